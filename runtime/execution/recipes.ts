/** Checks the recipes of a schedule's constants, and its oracles. Timing never follows one, so the validator leaves them alone. */
import type { Schedule } from "../../schedule/types.js";
import { stepProblem } from "../../tensor/check.js";
import { ingredientsOf } from "../../tensor/evaluate.js";
import { segmentsProblem } from "../../tensor/segments.js";
import type { TensorInfo } from "../../tensor/step.js";
import { elementCount } from "../../tensor/types.js";
import { fault } from "./fault.js";

const remedy = "Mend the recipe, or compile the model again";

function recipeProblem(tensor: TensorInfo, tensors: ReadonlyMap<string, TensorInfo>): string | undefined {
  const { name, shape, recipe } = tensor;
  if (recipe?.kind === "values" && recipe.values.length !== elementCount(shape)) {
    return `it lists ${recipe.values.length} values for ${elementCount(shape)} elements`;
  }
  const misshapen = recipe?.kind === "segments" ? segmentsProblem(recipe, shape, tensors) : undefined;
  if (misshapen) return misshapen;
  for (const step of recipe?.kind === "steps" ? recipe.steps : []) {
    const problem = step.output.tensor === name ? stepProblem(step, tensors) : `it writes "${step.output.tensor}"`;
    if (problem) return problem;
  }
  // Such a recipe would compute a layer for free, outside the tiles.
  const variable = ingredientsOf(tensor).find((ingredient) => !tensors.get(ingredient)?.recipe);
  return variable === undefined ? undefined : `it reads "${variable}", which is not a constant`;
}

/** A constant that can never be evaluated, since its recipe leads into a cycle. */
function findStuck(tensors: readonly TensorInfo[]): string | undefined {
  const awaited = new Map(tensors.map((tensor) => [tensor.name, new Set(ingredientsOf(tensor))]));
  const users = new Map(tensors.map(({ name }): [string, string[]] => [name, []]));
  for (const [name, ingredients] of awaited) for (const ingredient of ingredients) users.get(ingredient)?.push(name);
  const ready = new Set([...awaited].flatMap(([name, ingredients]) => (ingredients.size === 0 ? name : [])));
  for (const name of ready) {
    for (const user of users.get(name) ?? []) {
      const rest = awaited.get(user);
      if (rest?.delete(name) && rest.size === 0) ready.add(user);
    }
  }
  return tensors.find(({ name }) => !ready.has(name))?.name;
}

export function checkRecipes(tensors: readonly TensorInfo[]): void {
  const byName = new Map(tensors.map((tensor) => [tensor.name, tensor]));
  for (const tensor of tensors) {
    const problem = recipeProblem(tensor, byName);
    if (problem) throw fault(`The recipe of tensor "${tensor.name}": ${problem}`, remedy);
  }
  const stuck = findStuck(tensors);
  if (stuck !== undefined) throw fault(`The recipe of tensor "${stuck}" leads into a cycle`, remedy);
}

export function checkOracles({ phases, tensors }: Schedule): void {
  const byName = new Map(tensors.map((tensor) => [tensor.name, tensor]));
  for (const { name, programs } of phases) {
    for (const step of programs.flatMap(({ oracle = [] }) => oracle)) {
      const problem = stepProblem(step, byName);
      if (problem) throw fault(`The oracle of layer "${name}": ${problem}`, "Mend it, or compile the model again");
    }
  }
}

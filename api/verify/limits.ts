/** How large a model verification takes on. docs/verification.md states these figures. */
import type { Network } from "../../compiler/network.js";
import { TilecastError } from "../../errors.js";
import type { Schedule } from "../../schedule/types.js";
import { opRunsBound } from "../../schedule/walk.js";
import type { Step, TensorInfo } from "../../tensor/step.js";
import { elementBits, elementCount } from "../../tensor/types.js";

export const limits = {
  macs: 25e9,
  /** As the model stores them. */
  weightBytes: 1.5e9,
  /** Of all tensors that are not constants together, since the reference holds them at once; and of any one constant. */
  elements: 5e8,
  /** Each counted once per tile. */
  opRuns: 1e8,
} as const;

const narrow = "Verify a narrowed copy, with a smaller batch, image or sequence, or with fewer layers or channels";

function sum<Item>(items: readonly Item[], amount: (item: Item) => number): number {
  return items.reduce((total, item) => total + amount(item), 0);
}

/** What would run the model, and the way round its limits. */
interface Use {
  readonly name: string;
  readonly remedy: string;
}

const verifying: Use = { name: "verify", remedy: narrow };

function check(subject: string, amount: number, unit: string, limit: number, { name, remedy }: Use): void {
  if (amount <= limit) return;
  const [has, most] = [amount, limit].map((figure) => Math.ceil(figure).toLocaleString("en-US"));
  throw new TilecastError("LIMIT_EXCEEDED", `${subject} has ${has} ${unit}, and ${name} takes at most ${most}`, remedy);
}

function pointsOf(steps: readonly Step[]): number {
  return sum(steps, ({ loops }) => elementCount(loops.map(({ extent }) => extent)));
}

function checkSize(model: string, macs: number, tensors: readonly TensorInfo[], use: Use): void {
  const count = ({ shape }: TensorInfo): number => elementCount(shape);
  const stored = tensors.filter(({ recipe }) => recipe?.kind === "model");
  const weightBytes = sum(stored, (tensor) => (count(tensor) * elementBits[tensor.type]) / 8);
  const activations = tensors.filter(({ recipe }) => !recipe);
  const recipeSteps = tensors.flatMap(({ recipe }) => (recipe?.kind === "steps" ? recipe.steps : []));
  const recipePoints = pointsOf(recipeSteps);
  check(model, macs, "MACs", limits.macs, use);
  check(model, weightBytes, "bytes of weights", limits.weightBytes, use);
  check(model, sum(activations, count), "elements of inputs, activations and outputs", limits.elements, use);
  check(model, recipePoints, "operations on constants", limits.macs, use);
  for (const tensor of tensors) check(`Tensor "${tensor.name}"`, count(tensor), "elements", limits.elements, use);
}

/** Comes before mapping, so that the refusal is quick. */
export function checkNetworkSize({ name, layers, tensors }: Network, use = verifying): void {
  checkSize(
    name,
    sum(layers, ({ macs }) => macs),
    [...tensors.values()],
    use,
  );
}

export function checkScheduleSize({ model, phases, tensors }: Schedule): void {
  checkSize(
    model,
    sum(phases, ({ macs, programs }) => Math.max(macs, pointsOf(programs.flatMap(({ oracle = [] }) => oracle)) / 2)),
    tensors,
    verifying,
  );
}

/** The schedule's names must have been checked. */
export function checkOpRuns({ model, phases }: Schedule): void {
  const opRuns = sum(phases, ({ programs }) => sum(programs, opRunsBound));
  const remedy = `${narrow}, or use a target with a larger L1`;
  check(`The schedule of ${model}`, opRuns, "ops to run", limits.opRuns, { ...verifying, remedy });
}

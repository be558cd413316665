/** Looks back from a product for the steps that may make an attention block with it. */
import { operandsOf } from "../../../../tensor/operands.js";
import type { MatrixStep, Step } from "../../../../tensor/step.js";
import { type Draft, placesBy, refsRead, refsWritten, type Task, tensorInfo } from "../../draft.js";
import { kernelOf } from "../../expression.js";
import { type FactorRole, factorRoles, multipliesActivations } from "../bypass-copies.js";
import type { Chain } from "./describe.js";

/** Several times the longest softmax that exporters write out. It keeps the search linear in the size of the graph. */
const maxTensorsBack = 64;

/** A draft, with the places of the tasks that read and write each tensor. */
export interface Flow {
  readonly draft: Draft;
  readonly readers: ReadonlyMap<string, readonly number[]>;
  readonly writers: ReadonlyMap<string, readonly number[]>;
}

export function flowOf(draft: Draft): Flow {
  return { draft, readers: placesBy(draft.tasks, refsRead), writers: placesBy(draft.tasks, refsWritten) };
}

function writersOf({ draft, writers }: Flow, tensor: string): Task[] {
  return (writers.get(tensor) ?? []).map((place) => draft.tasks[place]);
}

export function stepsWriting(flow: Flow, tensor: string): Step[] {
  return writersOf(flow, tensor).flatMap(({ step }) => (step.kind === "host" ? [] : step));
}

/** The places of the tasks that lead to a tensor through vector steps alone, in order. */
function placesBehind(flow: Flow, tensor: string): number[] {
  const tensors = new Set([tensor]);
  const places: number[] = [];
  for (const name of tensors) {
    for (const place of flow.writers.get(name) ?? []) {
      const { step } = flow.draft.tasks[place];
      places.push(place);
      const operands = step.kind === "vector" ? step.operands : [];
      for (const operand of operands) if (tensors.size < maxTensorsBack) tensors.add(operand.tensor);
    }
  }
  return places.sort((a, b) => a - b);
}

/** The tensors with partial sums that a product adds to its own, each over other keys of the same weights. */
function partialSums(flow: Flow, { epilogue }: MatrixStep, weights: string): string[] {
  return epilogue.operands.flatMap(({ tensor }) => {
    const [step] = stepsWriting(flow, tensor);
    const isPartial = step?.kind === "matrix" && factorRoles.some((role) => step[role].tensor === weights);
    return isPartial && tensor !== weights ? [tensor, ...partialSums(flow, step, weights)] : [];
  });
}

/** One chain for each product that may give the scores, the nearest first. */
export function chainsTo(flow: Flow, last: MatrixStep, role: FactorRole): Chain[] {
  const { draft } = flow;
  const weights = last[role].tensor;
  const behind = placesBehind(flow, weights).map((place) => draft.tasks[place]);
  const products = behind.filter((task) => multipliesActivations(task, draft)).reverse();
  const partials = partialSums(flow, last, weights);
  const choices = partials.length > 0 ? [products] : products.map((product) => [product]);
  return choices.flatMap((sources) => {
    const reached = new Set(sources.map(({ step }) => step.output.tensor));
    for (const { step } of behind) {
      if (step.kind === "vector" && operandsOf(step).some(({ tensor }) => reached.has(tensor)))
        reached.add(step.output.tensor);
    }
    const inner = new Map([...reached, ...partials].map((tensor) => [tensor, stepsWriting(flow, tensor)]));
    const instructions = [...inner.values()].flat().flatMap(kernelOf);
    if (!reached.has(weights) || !instructions.some((each) => each.kind === "apply" && each.fn === "exp")) return [];
    return { last, role, weightType: tensorInfo(draft.tensors, weights).type, inner };
  });
}

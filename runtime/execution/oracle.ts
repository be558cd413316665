/** Works out the masks that a program should have been given, and sets the predicted ones beside them. */
import type { Program } from "../../schedule/types.js";
import { allocate } from "../../tensor/data.js";
import { evaluateStep } from "../../tensor/evaluate.js";
import { denseView, elementCount, type TensorData } from "../../tensor/types.js";
import type { MaskSource } from "./counts.js";
import type { Dram } from "./dram.js";

/** Only what is this narrow can be a mask, so that an oracle cannot do a layer's work. */
const mostMaskBits = 2;

/** For each mask, in the order of the steps: the share of its states that were predicted rightly. */
export function consultOracle({ oracle = [] }: Program, dram: Dram, source: MaskSource): number[] {
  const truths = new Map<string, TensorData>();
  const wholeOf = (tensor: string): Parameters<Dram["inspect"]>[0] => ({
    tensor,
    view: denseView(dram.declarationOf(tensor).shape),
  });
  const known = new Map<string, TensorData>();
  const read = (tensor: string): TensorData => {
    const isConstant = dram.declarationOf(tensor).recipe !== undefined;
    if (!truths.has(tensor) && !known.has(tensor))
      known.set(tensor, isConstant ? dram.constant(tensor) : dram.inspect(wholeOf(tensor)).data);
    return truths.get(tensor) ?? known.get(tensor) ?? new Float64Array(0);
  };
  for (const step of oracle) {
    const { name, type, shape } = dram.declarationOf(step.output.tensor);
    const values = truths.get(name) ?? allocate(type, elementCount(shape));
    evaluateStep(step, read, values);
    truths.set(name, values);
  }
  return [...truths].flatMap(([tensor, truth]) => {
    const { bits, recipe } = dram.declarationOf(tensor);
    if (bits > mostMaskBits || recipe) return [];
    const predicted = dram.inspect(wholeOf(tensor)).data;
    if (source === "exact") dram.overwrite(wholeOf(tensor), truth);
    return predicted.reduce((right, state, at) => right + Number(state === truth[at]), 0) / Math.max(1, truth.length);
  });
}

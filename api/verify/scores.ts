/**
 * A softmax turns the rounding of its scores, which grows with their size, into a relative error of its result. Where the
 * scores are not stored, execution cannot take the reference's, so what follows them needs room for that.
 */

import type { Tensor } from "../../tensor/types.js";
import { farthestNodes } from "./rounding.js";
import type { GraphUses } from "./uses.js";
import { maskMagnitude } from "./weights.js";

/** The inputs of the softmaxes that lead to a tensor with nothing stored on the way. */
export function scoresBehind(name: string, graph: GraphUses, isStored: (tensor: string) => boolean): string[] {
  const scores: string[] = [];
  const tensors = new Set([name]);
  for (const tensor of tensors) {
    const maker = graph.makerOf(tensor);
    const inputs = (maker?.input ?? []).filter((input) => graph.makerOf(input) && !isStored(input));
    if (maker?.opType === "Softmax") scores.push(...inputs);
    else for (const input of inputs) if (tensors.size < farthestNodes) tensors.add(input);
  }
  return scores;
}

/** One rounding of the largest score that has any weight. A row that is masked throughout is left out. */
export function scoreRounding({ shape, data }: Tensor, isHalf: boolean): number {
  const rowLength = shape.at(-1) ?? 1;
  let largest = 0;
  for (let start = 0; start < data.length; start += rowLength) {
    let top = -Infinity;
    for (let at = start; at < start + rowLength; at++) top = Math.max(top, data[at]);
    if (Math.abs(top) < maskMagnitude) largest = Math.max(largest, Math.abs(top));
  }
  return largest * 2 ** (isHalf ? -11 : -24);
}

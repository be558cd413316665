/** What a case of attention is, and short ways to write one. */
import type { Attention, Band } from "../../compiler/attention.js";
import type { LoadedModel } from "../../models/source.js";
import { by, type Change, padding } from "./attention-parts.js";
import { fusedModel } from "./fused-cases.js";
import type { GraphRecipe, TestGraph } from "./onnx-graph.js";

/** What the block's descriptor has. It has none of these that is not stated. */
export interface Features {
  readonly band?: Band;
  /** The score reads no table over queries and keys. */
  readonly maskIsPositions?: true;
  /** The keys and values lack a batch loop. */
  readonly sharesHeads?: true;
  readonly runs?: number;
  readonly sink?: true;
  readonly zeroesEmptyRows?: true;
  readonly weighting?: NonNullable<Attention["weighting"]>["type"];
  readonly projection?: true;
}

export interface AttentionCase {
  readonly name: string;
  readonly model: () => LoadedModel;
  readonly features: Features;
}

export function style(name: string, features: Features, recipe: GraphRecipe, opset = 18): AttentionCase {
  return { name, features, model: () => fusedModel(recipe, opset) };
}

export const causal = (after = 0, before = Infinity): Features => ({ band: { before, after } });
export const positional = (after = 0, before = Infinity): Features => ({
  ...causal(after, before),
  maskIsPositions: true,
});
export const adding =
  (g: TestGraph, mask: string): Change =>
  (x) =>
    g.op("Add", [x, mask]);
export const unless =
  (g: TestGraph, isKept: string, shut: number): Change =>
  (x) =>
    g.op("Where", [isKept, x, g.scalar(shut)]);
export const toFloat = (g: TestGraph, x: string): string => g.op("Cast", [x], { to: 1 });
export const toBool = (g: TestGraph, x: string): string => g.op("Cast", [x], { to: 9 });
export const atMost = (g: TestGraph, x: string, limit: number): string =>
  g.op("LessOrEqual", [x, g.scalar(limit, "int64")]);
export const paddingPenalty = (g: TestGraph, keys: number, shut: number): string =>
  by(g, "Mul", g.op("Sub", [g.scalar(1), padding(g, keys)]), shut);

/** How far a tensor may lie from the reference's. It follows from the model, never from the schedule under test. */
import type { LoadedModel } from "../../models/model.js";
import { nodesWithin } from "../../models/onnx/graphs.js";
import { dataTypeCodes } from "../../models/onnx/types.js";
import { elementBits, isFloat, type Tensor } from "../../tensor/types.js";
import { largestMagnitude, noDrift, quantises, roundingDrift } from "./rounding.js";
import { scoreRounding } from "./scores.js";
import { type GraphUses, integerAttribute } from "./uses.js";
import type { Supplied } from "./weights.js";

/** Shares of a tensor's largest magnitude. Half precision rounds by 5e-4 at each node, where execution does not round. */
export const relativeTolerances = { single: 1e-4, half: 1e-2 } as const;

/** The same share, after a quantisation inside the layer whose step is known only at run time: about two steps of 255. */
const dynamicTolerance = 1e-2;

export interface Tolerances {
  /** In these two cases every layer runs on the reference's own inputs, since roundings would grow from layer to layer. */
  readonly isQuantised: boolean;
  readonly isHalf: boolean;
  readonly relative: number;
  /** For a tensor of the reference: what its errors are measured against, and the largest difference allowed. */
  limitOf(name: string, tensor: Tensor): { readonly scale: number; readonly allowed: number };
}

/**
 * A mean or sum may cancel almost to nothing, as that of a normalised row does, while its terms' rounding errors do not.
 * So it is measured against at least this share of its largest term, which in float32 allows about eight roundings.
 */
const shareOfTerms = 0.01;
const summing = new Set(["ReduceMean", "ReduceSum", "GlobalAveragePool"]);

/** The tensor that this one is a mean or sum of, if it is one. */
export function termsOf(name: string, graph: GraphUses): string | undefined {
  const source = graph.sourceOf(name);
  return summing.has(source?.opType ?? "") ? source?.input[0] : undefined;
}

/** `tensors` are the inputs and results of the reference, and `scoresOf` gives those that `scoresBehind` names. */
export function tolerancesOf(
  model: LoadedModel,
  graph: GraphUses,
  supplied: ReadonlyMap<string, Supplied>,
  tensors: ReadonlyMap<string, Tensor>,
  scoresOf: (name: string) => readonly Tensor[],
): Tolerances {
  const nodes = nodesWithin(model.onnx.graph);
  const isQuantised = nodes.some(quantises);
  // A float32 tensor that was computed from half-precision ones is no more exact than they are.
  const isHalf =
    [...tensors.values()].some(({ type }) => type === "float16") ||
    nodes.some((node) => node.opType === "Cast" && integerAttribute(node, "to") === dataTypeCodes.float16);
  const relative = relativeTolerances[isHalf ? "half" : "single"];

  const driftOf = roundingDrift(graph, supplied, tensors);

  return {
    isQuantised,
    isHalf,
    relative,
    limitOf: (name, { type, data }) => {
      const terms = tensors.get(termsOf(name, graph) ?? "")?.data ?? [];
      // ONNX Runtime's sigmoid is a half plus an odd function, so one near 0 is such a sum.
      const largestTerm =
        graph.sourceOf(name, ["ReduceMean", "Slice", "Gather"])?.opType === "Sigmoid" ? 0.5 : largestMagnitude(terms);
      const scale = Math.max(largestMagnitude(data), shareOfTerms * largestTerm);
      const { amount, step, isDynamic } = isQuantised ? driftOf(name) : noDrift;
      const ofScores = scoresOf(name).reduce((sum, scores) => sum + scoreRounding(scores, isHalf), 0);
      const share = (isDynamic ? Math.max(relative, dynamicTolerance) : relative) + ofScores;
      if (isFloat(type)) return { scale, allowed: share * scale + amount };
      if (type === "bool" || elementBits[type] > 16 || (step === 0 && !isDynamic)) return { scale, allowed: 0 };
      const steps = step > 0 ? Math.round(amount / step) : 1;
      return { scale, allowed: steps + (isHalf ? Math.floor((relative + ofScores) * scale) : 0) };
    },
  };
}

/** The values of a model's weights as a run sees them: the file's own or seeded ones, and then pruned. */
import type { LoadedModel } from "../models/model.js";
import type { Pruning } from "../schedule/types.js";
import type { ModelTensorReader } from "../tensor/evaluate.js";
import { type Pruned, prunedWeights } from "./prune.js";
import { GraphUses } from "./verify/uses.js";
import { type Supplied, suppliedWeights, weightReader } from "./verify/weights.js";

export interface ModelValues {
  readonly graph: GraphUses;
  /** Those that are not simply as the file has them. */
  readonly supplied: ReadonlyMap<string, Supplied>;
  readonly pruned: Pruned;
  readonly readModel: ModelTensorReader;
}

/** `model` must be flat. */
export function modelValues(model: LoadedModel, seed: number, pruning: Pruning = {}): ModelValues {
  const graph = new GraphUses(model);
  const own = suppliedWeights(model, graph, seed);
  const pruned = prunedWeights(model, graph, own, pruning);
  const supplied = new Map([...own, ...pruned.weights]);
  return { graph, supplied, pruned, readModel: weightReader(model, supplied) };
}

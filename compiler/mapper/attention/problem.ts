/** An attention block restated for the mapper: its loops, and what it fetches at each stage. */
import { type Holding, operandKinds } from "../../../cost/compute-cost.js";
import { loopMask, maskOf } from "../../../cost/loops.js";
import type { Stream } from "../../../cost/workload.js";
import type { Machine, Role } from "../../../targets/machine.js";
import type { Factor, Operand } from "../../../tensor/step.js";
import { elementBits, isFloat } from "../../../tensor/types.js";
import { range } from "../../../tensor/view.js";
import { type Attention, type AttentionLoops, attentionLoops, type Projection } from "../../attention.js";
import { homeOf, streamOf, type Tensors } from "../problem.js";

/**
 * When an operand is fetched: once for a slice of queries; for each slice of keys, ahead of the first product, the softmax
 * or the second product; for a finished slice; and, in a projection, for each slice of its weights or its output.
 */
export type Stage = "queries" | "keys" | "scores" | "values" | "context" | "features" | "projected";

export interface Feed {
  /** Names its buffer, which the same operand of other runs shares. */
  readonly label: string;
  readonly stage: Stage;
  /** Absent unless it is fetched for each slice of keys. */
  readonly run?: number;
  readonly operand: Operand;
  readonly stream: Stream;
  readonly loops: number;
}

/** A buffer that computes write, and the loops along its axes. */
export interface Working extends Holding {
  readonly label: string;
}

export interface AttentionProblem {
  readonly block: Attention;
  /** Present if it is to be fused. */
  readonly projection?: Projection;
  readonly loop: AttentionLoops;
  readonly names: readonly string[];
  /** The key loop's is that of the longest run. */
  readonly extents: readonly number[];
  /** The batch loops and the queries: each of their points has a softmax of its own. */
  readonly items: readonly number[];
  /** Masks of batch loops: those along which keys and values are the same, and those that the projection sums over. */
  readonly shared: number;
  readonly heads: number;
  readonly feeds: readonly Feed[];
  /** Where two of these are one object, the later is computed in the place of the earlier. */
  readonly working: Readonly<
    Record<"scores" | "weights" | "maxima" | "totals" | "sums" | "context" | "projectedSums" | "projected", Working>
  >;
  readonly output: Stream;
  /** As in a workload. */
  readonly takenBytes?: number;
}

function feedsOf(block: Attention, projection: Projection | undefined, machine: Machine, tensors: Tensors): Feed[] {
  const { key } = attentionLoops(block.batch.length);
  const feeds: Feed[] = [];
  const feed = (name: string, stage: Stage, operand: Operand, role?: Role, run?: number): void => {
    const stream = streamOf(operand, role ?? "other", role ? homeOf(machine, role) : 0, tensors);
    const loops = loopMask(operand.index);
    // What is the same for all keys is fetched once, into a buffer for each run. The values' product may lag too far for that.
    const isSteady = run !== undefined && !role && stage !== "values" && !(loops & (1 << key));
    const isTaken = feeds.some(
      (other) => other.label === name && (isSteady || other.stream.bits !== stream.bits || other.run === undefined),
    );
    const label = isTaken ? `${name}_${run}` : name;
    feeds.push({ label, operand, stream, loops, ...(isSteady ? { stage: "queries" } : { stage, run }) });
  };
  const factor = (name: string, stage: Stage, operand: Factor, role: Role, run?: number): void => {
    feed(name, stage, operand, role, run);
    if (operand.zeroPoint) feed(`${name}_zeroPoint`, stage, operand.zeroPoint, undefined, run);
    if (operand.scale) feed(`${name}_scale`, stage, operand.scale, undefined, run);
  };
  const each = (name: string, stage: Stage, operands: readonly Operand[] = [], run?: number): void => {
    for (const [at, operand] of operands.entries()) feed(`${name}${at}`, stage, operand, undefined, run);
  };
  factor("queries", "queries", block.queries, "inputs");
  if (block.sink) feed("sink", "queries", block.sink);
  for (const [run, { keys, values, score }] of block.runs.entries()) {
    factor("keys", "keys", keys, "weights", run);
    each("bias", "scores", score.operands, run);
    factor("values", "values", values, "weights", run);
  }
  each("weighting", "scores", block.weighting?.operands, 0);
  each("extra", "context", block.epilogue.operands);
  if (projection) factor("projection", "features", projection.weights, "weights");
  each("residual", "projected", projection?.epilogue.operands);
  return feeds;
}

function workingOf(
  block: Attention,
  projection: Projection | undefined,
  machine: Machine,
  tensors: Tensors,
  heads: number,
): AttentionProblem["working"] {
  const { query, key, valueDepth, feature } = attentionLoops(block.batch.length);
  const { accumulator, activations } = machine.precision;
  const items = range(0, query + 1);
  const held = (label: string, role: Role | "other", memory: number, bits: number, loops: number[]): Working => ({
    label,
    memory,
    operand: operandKinds.indexOf(role),
    bits,
    index: loops.map((loop) => ({ terms: [{ loop, stride: 1 }], offset: 0 })),
  });
  const after = (before: Working, label: string, role: Role, memory: number, bits: number): Working =>
    before.memory === memory && before.bits === bits
      ? before
      : { ...before, label, memory, bits, operand: operandKinds.indexOf(role) };
  const [ofInputs, ofSums] = [homeOf(machine, "inputs"), homeOf(machine, "outputs")];
  const weightType = block.weighting?.type;
  const weightBits = weightType && !isFloat(weightType) ? elementBits[weightType] : activations;
  const scores = held("scores", "outputs", ofSums, accumulator, [...items, key]);
  const sums = held("sums", "outputs", ofSums, accumulator, [...items, valueDepth]);
  const contextBits = tensors(block.output.tensor).bits;
  const kept = items.filter((loop) => !(heads & (1 << loop)));
  const projectedSums = held("projectedSums", "outputs", ofSums, accumulator, [...kept, feature]);
  return {
    scores,
    weights: after(scores, "weights", "inputs", ofInputs, weightBits),
    maxima: held("maxima", "other", 0, accumulator, items),
    totals: held("totals", "other", 0, accumulator, items),
    sums,
    context: projection
      ? after(sums, "context", "inputs", ofInputs, contextBits)
      : after(sums, "results", "outputs", 0, contextBits),
    projectedSums,
    projected: after(projectedSums, "results", "outputs", 0, tensors((projection ?? block).output.tensor).bits),
  };
}

export function stateAttention(
  given: Attention,
  fusesProjection: boolean,
  machine: Machine,
  tensors: Tensors,
): AttentionProblem {
  // A feed is found by its operand, so no two uses may share one object.
  const block: Attention = { ...JSON.parse(JSON.stringify(given)), band: given.band };
  const projection = fusesProjection ? block.projection : undefined;
  const batch = range(0, block.batch.length);
  const ofKeys = loopMask(block.runs.flatMap(({ keys, values }) => [...keys.index, ...values.index]));
  const heads = projection ? maskOf(batch) & ~loopMask(projection.output.index) : 0;
  return {
    block,
    projection,
    loop: attentionLoops(batch.length),
    names: [...batch.map((loop) => `B${loop}`), "M", "N", "D", "E", "F"],
    extents: [
      ...block.batch.map(({ extent }) => extent),
      block.queryCount,
      Math.max(...block.runs.map(({ count }) => count)),
      block.depth,
      block.valueDepth,
      projection?.featureCount ?? 1,
    ],
    items: range(0, batch.length + 1),
    shared: maskOf(batch) & ~ofKeys,
    heads,
    feeds: feedsOf(block, projection, machine, tensors),
    working: workingOf(block, projection, machine, tensors, heads),
    output: streamOf((projection ?? block).output, "outputs", 0, tensors),
  };
}

/** The points that the item loops span, given a size for each loop. */
export function itemsIn({ items }: AttentionProblem, sizes: readonly number[]): number {
  return items.reduce((points, loop) => points * sizes[loop], 1);
}

/** The same for blocks that differ only in the names of their tensors. */
export function likenessOf(block: Attention, tensors: Tensors): string {
  return JSON.stringify(block, (key, value: unknown) => {
    if (key === "layer") return undefined;
    if (key !== "tensor" || typeof value !== "string") return value;
    const { shape, bits, layout, density, home } = tensors(value);
    return [shape, bits, layout, density, home !== undefined];
  });
}

/** The share of all pairs of a query and a key that lie in the block's band. */
export function bandShare({ band, queryCount, runs }: Attention): number {
  if (!band) return 1;
  const keyCount = runs.reduce((count, run) => count + run.count, 0);
  // The sum, over all queries, of how far each lies beyond a place.
  const excessOver = (place: number): number => {
    const first = Math.max(0, place);
    return first >= queryCount ? 0 : ((queryCount - first) * (first + queryCount - 1 - 2 * place)) / 2;
  };
  // Keys up to each query's last, less those that would lie past the end, less those before its first.
  const after = Math.min(band.after, keyCount);
  const pairs = queryCount * (after + 1) + excessOver(0) - excessOver(keyCount - 1 - after) - excessOver(band.before);
  return pairs / (queryCount * keyCount);
}

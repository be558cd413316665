/** The choices that lay an attention block over groups of tiles, and the buffers that follow from them. */
import type { Holding } from "../../../cost/compute-cost.js";
import { loopMask } from "../../../cost/loops.js";
import type { Means } from "../../../cost/relay.js";
import { tripsOf } from "../../../cost/workload.js";
import { bufferBytes } from "../../../schedule/ops.js";
import type { TileMapping } from "../../../schedule/types.js";
import type { Machine } from "../../../targets/machine.js";
import type { AttentionProblem } from "./problem.js";
import { type FusedVariant, fusedVariants, type Group, type Variant } from "./variants.js";

/** In trip `i` of a loop, the tile at `t` in the group at `g` takes the indices from `((i · across + g) · inGroup + t) · tile`. */
export interface AttentionTiling {
  readonly variant: FusedVariant;
  /** Groups of this shape cover the mesh, though a small block may leave part of each idle. */
  readonly group: Group;
  /** By loop. A group's columns split the keys and a projection's features, and its rows split the items. */
  readonly tile: readonly number[];
  readonly inGroup: readonly number[];
  readonly across: readonly number[];
  /** The loop of which two trips are in flight at once, each in a lane of its own. */
  readonly paired?: number;
}

export const products = ["scores", "context", "projection"] as const;
export type Product = (typeof products)[number];

export interface AttentionMapping extends AttentionTiling {
  readonly inTile: Readonly<Partial<Record<Product, TileMapping>>>;
  /** The array's. */
  readonly dataflow: string;
}

/** For the exchanges within a group. Between groups, a projection uses the best that the network has. */
export function groupMeans(variant: FusedVariant): Means {
  const { means = "hardware" }: Variant = fusedVariants[variant];
  return means;
}

/**
 * Whether DRAM multicasts straight to a group's columns, which all its ports face. Otherwise a tile on the group's edge loads
 * each slice and passes it on, since a tree from every channel would crowd the mesh's edge or cross it once for each tile.
 */
export function feedsColumnsDirectly({ dram }: Machine, variant: FusedVariant): boolean {
  return groupMeans(variant) === "hardware" && !dram.facesColumn.includes(true);
}

/** The rows of the group that one row of tiles along the keys takes up. */
export function foldsOf({ loop }: AttentionProblem, { group, inGroup }: AttentionTiling): number {
  return Math.ceil(inGroup[loop.key] / group.width);
}

export function tripsIn({ tile, inGroup, across }: AttentionTiling, loop: number, extent: number): number {
  return tripsOf(extent, inGroup[loop] * across[loop], tile[loop]);
}

export function pointsIn(loops: number, sizes: readonly number[]): number {
  return sizes.reduce((points, size, loop) => (loops & (1 << loop) ? points * size : points), 1);
}

/** Whether a projection's sums wait in the tile for heads still to come. */
export function keepsProjectedSums({ heads, extents }: AttentionProblem, tiling: AttentionTiling): boolean {
  return extents.some((extent, loop) => heads & (1 << loop) && tripsIn(tiling, loop, extent) > 1);
}

export interface PlannedBuffer {
  readonly holding: Holding;
  readonly elements: number;
  readonly copies: number;
}

/** By label. Most have a copy for each lane. */
export function buffersOf(
  machine: Machine,
  problem: AttentionProblem,
  tiling: AttentionTiling,
): Map<string, PlannedBuffer> {
  const { feeds, working, loop, extents, projection, heads } = problem;
  const { tile, inGroup, across } = tiling;
  const lanes = tiling.paired === undefined ? 1 : 2;
  const buffers = new Map<string, PlannedBuffer>();
  const plan = (label: string, holding: Holding, copies: number): void => {
    const elements = Math.max(buffers.get(label)?.elements ?? 0, pointsIn(loopMask(holding.index), tile));
    buffers.set(label, { holding, elements, copies });
  };
  const featureTrips = tripsIn(tiling, loop.feature, extents[loop.feature]);
  const turning = Math.min(2, featureTrips);
  for (const { label, stream, stage } of feeds)
    plan(label, stream, stage === "features" ? 2 : stage === "projected" ? turning : lanes);
  for (const each of [working.scores, working.weights, working.sums, working.context, working.totals])
    plan(each.label, each, lanes);
  // The maxima of the step before are needed beside the new ones.
  plan(working.maxima.label, working.maxima, 2 * lanes);
  plan("stepTotals", working.totals, lanes);
  const isRelayed = groupMeans(tiling.variant) !== "hardware";
  if (isRelayed && inGroup[loop.key] > 1) plan("inbox", { ...working.sums, memory: 0 }, 1);
  if (isRelayed && inGroup[loop.key] > 1) plan("rowInbox", working.totals, 1);
  if (!projection) return buffers;
  plan(working.projected.label, working.projected, turning);
  plan(
    working.projectedSums.label,
    working.projectedSums,
    keepsProjectedSums(problem, tiling) ? featureTrips : turning,
  );
  if (!machine.noc.reduction && pointsIn(heads, inGroup) * pointsIn(heads, across) > 1)
    plan("projectedInbox", { ...working.projectedSums, memory: 0 }, 1);
  return buffers;
}

/** The first memory that the buffers overflow, and the bytes that they need there. */
export function overflowOf(
  machine: Machine,
  problem: AttentionProblem,
  tiling: AttentionTiling,
): { readonly memory: number; readonly bytes: number } | undefined {
  const used = machine.memories.map((_, memory) => (memory === 0 ? (problem.takenBytes ?? 0) : 0));
  for (const { holding, elements, copies } of buffersOf(machine, problem, tiling).values())
    used[holding.memory] += bufferBytes({ elements, copies, bits: holding.bits });
  const memory = used.findIndex((bytes, at) => bytes > machine.memories[at].bytes);
  return memory < 0 ? undefined : { memory, bytes: used[memory] };
}

/**
 * Whether barriers separate the steps. They do in a group that refills its buffers, and in a tile that is to overlap nothing.
 */
export function isSynchronised({ block, items, extents, loop }: AttentionProblem, tiling: AttentionTiling): boolean {
  const repeats =
    block.runs.length > 1 || [...items, loop.key].some((each) => tripsIn(tiling, each, extents[each]) > 1);
  return repeats && (pointsIn(-1, tiling.inGroup) > 1 || !fusedVariants[tiling.variant].overlaps);
}

/** Counts DRAM traffic from the addresses that a transfer touches. It shares no formula with the cost model, which it checks. */
import { storedStrides } from "../../schedule/layout.js";
import type { TensorDeclaration } from "../../schedule/types.js";
import type { Target } from "../../targets/schema.js";
import { elementCount, rowMajorStrides, type View } from "../../tensor/types.js";
import { fault } from "./fault.js";
import { countOf, type Region } from "./region.js";

export type Bursts = Pick<Target["dram"], "burstBytes" | "burstsPer">;

/** How far a box's consecutive addresses run, and the axes along which such runs repeat, nearest first. */
function runOf(
  size: readonly number[],
  step: readonly number[],
  strides: readonly number[],
): { length: number; axes: number[]; distances: number[] } {
  const distances = strides.map((stride, axis) => Math.abs(stride) * step[axis]);
  const axes = [...size.keys()].filter((axis) => size[axis] > 1).sort((a, b) => distances[a] - distances[b] || 0);
  let length = 1;
  while (axes.length > 0 && distances[axes[0]] === length) length *= size[axes.splice(0, 1)[0]];
  return { length, axes, distances };
}

/** The runs that together are a region's addresses. */
function runsOf(region: Region, strides: readonly number[]): { starts: Float64Array; length: number } {
  const { start, size, step } = region;
  const { length, axes, distances } = runOf(size, step, strides);
  const starts = new Float64Array(countOf(region) / length);
  starts[0] = strides.reduce((address, stride, axis) => address + stride * start[axis], 0);
  let filled = 1;
  for (const axis of axes) {
    for (let i = filled; i < filled * size[axis]; i++) starts[i] = starts[i - filled] + distances[axis];
    filled *= size[axis];
  }
  return { starts, length };
}

/** The size of the union of the regions' addresses. */
function unionSize(regions: readonly Region[], strides: readonly number[]): number {
  const runs = regions.map((region) => runsOf(region, strides));
  const starts = new Float64Array(runs.reduce((count, run) => count + run.starts.length, 0));
  const ends = new Float64Array(starts.length);
  let count = 0;
  for (const run of runs) {
    for (const start of run.starts) {
      starts[count] = start;
      ends[count++] = start + run.length;
    }
  }
  // With starts and ends each in order, the union has a gap wherever the ith end lies before the next start.
  starts.sort();
  ends.sort();
  let sum = 0;
  for (let first = 0, last = 0; last < count; last++) {
    if (last + 1 < count && starts[last + 1] <= ends[last]) continue;
    sum += ends[last] - starts[first];
    first = last + 1;
  }
  return sum;
}

/** How many different elements these regions of one view have. */
export function distinctElements(regions: readonly Region[]): number {
  const distinct = [...new Map(regions.map((region) => [`${region.start};${region.size}`, region])).values()];
  if (distinct.length <= 1) return distinct.length === 0 ? 0 : countOf(distinct[0]);
  const reach = distinct[0].start.map((_, axis) =>
    distinct.reduce((most, { start, size, step }) => Math.max(most, start[axis] + size[axis] * step[axis]), 0),
  );
  return unionSize(distinct, rowMajorStrides(reach));
}

/**
 * Gives the bytes, in whole bursts, of one request for a box of a view. Along an axis of stride 0 each position is a run of
 * its own, and so is each row that an index buffer names along `rowsAxis`.
 */
export function burstMeter(
  tensor: TensorDeclaration,
  view: View,
  { burstBytes, burstsPer }: Bursts,
  rowsAxis?: number,
): (size: readonly number[], step: readonly number[]) => number {
  const { name, shape, bits, storedBits = bits, layout } = tensor;
  const stored = storedStrides(view, shape, layout === "packed" ? undefined : layout);
  if (!stored) throw fault(`a view of tensor "${name}" is not evenly strided in its layout`, "Leave the layout out");
  const strides = stored.map((stride, axis) => (axis === rowsAxis || stride === 0 ? Infinity : stride));
  return (size, step) => {
    const elements = elementCount(size);
    const length = layout === "packed" || burstsPer === "transfer" ? elements : runOf(size, step, strides).length;
    return elements === 0 ? 0 : (elements / length) * Math.ceil((length * storedBits) / 8 / burstBytes) * burstBytes;
  };
}

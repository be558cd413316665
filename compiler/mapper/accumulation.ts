/** The splits of the `accumulate` dataflow, which follow from the sizes of a filter and of the memory that holds it. */
import { loopMask, maskOf, pointsOf } from "../../cost/loops.js";
import type { Machine } from "../../targets/machine.js";
import { elementCount } from "../../tensor/types.js";
import type { Problem } from "./problem.js";

type Split = readonly number[];

/** Of one kind. A convolution in three dimensions has this many loops over positions, with its batch. */
const mostLoopsSplit = 4;

/** Every way to split these loops over at most so many tiles. */
function splitsOf(extents: readonly number[], loops: number, tiles: number): Split[] {
  const longest = [...extents.keys()].filter((loop) => loops & (1 << loop)).sort((a, b) => extents[b] - extents[a]);
  return longest.slice(0, mostLoopsSplit).reduce<Split[]>(
    (splits, loop) =>
      splits.flatMap((split) => {
        const length = Math.min(extents[loop], Math.floor(tiles / elementCount(split)));
        return Array.from({ length }, (_, at) => split.with(loop, at + 1));
      }),
    [extents.map(() => 1)],
  );
}

function over(pick: (...tiles: number[]) => number, splits: readonly Split[]): Split[] {
  const tiles = pick(...new Set(splits.map(elementCount)));
  return splits.filter((split) => elementCount(split) === tiles);
}

/** Whether a tile holds its share of a filter for each column of its array. In a memory with other operands, half is theirs. */
function holdsShare({ memories, array }: Machine, { workload, classes }: Problem, split: Split): boolean {
  const { index, memory, bits } = workload.fetched[1];
  const shares = Float64Array.from(workload.extents, (extent, loop) => Math.ceil(extent / split[loop]));
  const filters = Math.min(array.cols, pointsOf(maskOf(classes.channels), shares));
  const bytes = (filters * pointsOf(maskOf(classes.reduction) & loopMask(index), shares) * bits) / 8;
  return bytes <= memories[memory].bytes / (memory === 0 || memories[memory].holds.length > 1 ? 2 : 1);
}

/**
 * Equations 2 and 4 of Tiwari et al., "In-Network Accumulation". The masks are of the loops that the columns split, and
 * those that the groups of a column do. If a whole column is too small for a filter, all of it shares each sum.
 */
export function accumulationOf(
  machine: Machine,
  problem: Problem,
  columns: number,
  groups: number,
): { readonly splits: readonly Split[]; readonly holdsFilters: boolean } {
  const { extents } = problem.workload;
  const ofSums = splitsOf(extents, problem.spreadable & maskOf(problem.classes.reduction), machine.height);
  const holding = ofSums.filter((split) => holdsShare(machine, problem, split));
  const inGroup = holding.length > 0 ? over(Math.min, holding) : over(Math.max, ofSums);
  const parts = [
    inGroup,
    over(Math.max, splitsOf(extents, groups, Math.floor(machine.height / elementCount(inGroup[0])))),
    over(Math.max, splitsOf(extents, columns, machine.width)),
  ];
  const splits = parts.reduce((all, next) =>
    all.flatMap((split) => next.map((other) => split.map((count, loop) => count * other[loop]))),
  );
  return { splits, holdsFilters: holding.length > 0 };
}

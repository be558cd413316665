/** A dataflow is a set of constraints on the one space of mappings: some on the array, and some on the mesh. */
import { loopMask, maskOf } from "../../cost/loops.js";
import { ringLoopsOf } from "../../cost/ring.js";
import {
  type ArrayDataflow,
  type Dataflow,
  isMeshDataflow,
  type Machine,
  type MeshDataflow,
  meshDataflows,
  mixed,
  type Role,
} from "../../targets/machine.js";
import { accumulationOf } from "./accumulation.js";
import { freeUnrollings } from "./free-unrollings.js";
import { filterLoops, type LoopClasses, type Problem } from "./problem.js";

export type AxisLanes = readonly (readonly [loop: number, lanes: number])[];

/** How loops lie across the array's PEs. */
export interface Unrolling {
  readonly flatten: readonly (readonly number[])[];
  readonly rows: AxisLanes;
  readonly cols: AxisLanes;
}

export interface ArrayRules {
  readonly stationary?: Role;
  /** Of the loops inside a tile, outermost first. The innermost are those that the stationary operand lacks. */
  readonly order: readonly number[];
  /** Loops that a PE takes whole, if its registers allow. */
  readonly whole: readonly number[];
  readonly unrollings: readonly Unrolling[];
  /** The loops that may lie across the array's rows and its columns. */
  readonly across: Grid;
  /** Only `mixed` has these: further orders, each with the unrollings that suit it. */
  readonly others?: readonly Walk[];
}

export type Walk = Pick<ArrayRules, "order" | "unrollings">;

/** Masks of the loops that rows split, and of those that columns do. */
export interface Grid {
  readonly rows: number;
  readonly cols: number;
}

export interface MeshRules {
  /** A mask of the loops that tiles may split. */
  readonly spreadable: number;
  /** The only splits that are allowed, by loop, if it leaves no other choice. */
  readonly splits?: readonly (readonly number[])[];
  /** The operands that cross the DRAM interface only once. */
  readonly once: readonly Role[];
  readonly sharesHalo: boolean;
  /** Without one, the split's axes may lie anywhere. */
  readonly grid?: Grid;
  /** Whether the next inputs and weights must arrive while the last are used. */
  readonly doublesOperands?: boolean;
  readonly rotates?: boolean;
}

/** A mask of loops, and the most tiles that they may span between them. */
export interface Budget {
  readonly loops: number;
  readonly tiles: number;
}

const optionsPerAxis = 2;

/** The extent of each loop once the flattened ones are merged into their leaders. */
export function mergedExtents({ flatten }: Pick<Unrolling, "flatten">, tile: readonly number[]): number[] {
  const extents = [...tile];
  for (const [leader, ...others] of flatten) {
    for (const loop of others) {
      extents[leader] *= extents[loop];
      extents[loop] = 1;
    }
  }
  return extents;
}

/** The fullest few ways to lay loops along one axis of the array. The first loop always gets some lanes. */
function axisOptions(length: number, loops: readonly number[], extents: readonly number[]): AxisLanes[] {
  const [first, ...rest] = loops.filter((loop) => extents[loop] > 1);
  if (first === undefined || length === 1) return [[]];
  const options: { lanes: AxisLanes; speedup: number }[] = [];
  for (
    let lanes = Math.min(length, extents[first]);
    lanes > 1;
    lanes = Math.floor(length / (Math.floor(length / lanes) + 1))
  ) {
    const laid: [number, number][] = [[first, lanes]];
    let left = Math.floor(length / lanes);
    for (const loop of rest) {
      if (left > 1) laid.push([loop, Math.min(left, extents[loop])]);
      left = Math.floor(left / Math.min(left, extents[loop]));
    }
    const speedup = laid.reduce(
      (product, [loop, count]) => (product * extents[loop]) / Math.ceil(extents[loop] / count),
      1,
    );
    if (options.every((option) => speedup > 1.01 * option.speedup)) options.push({ lanes: laid, speedup });
  }
  return options.slice(-optionsPerAxis).map(({ lanes }) => lanes);
}

/** One way to use an axis: these loops in turn, after some are flattened into one. */
interface AxisUse {
  readonly loops: readonly number[];
  readonly flatten?: readonly number[];
}

function unrollings(
  machine: Machine,
  tile: readonly number[],
  rowUses: readonly AxisUse[],
  colUses: readonly AxisUse[],
): Unrolling[] {
  const found = new Map<string, Unrolling>();
  for (const rowUse of rowUses) {
    for (const colUse of colUses) {
      const flatten = [rowUse.flatten, colUse.flatten]
        .filter((group) => group !== undefined)
        .filter((group) => group.length > 1);
      const extents = mergedExtents({ flatten }, tile);
      for (const rows of axisOptions(machine.array.rows, rowUse.loops, extents)) {
        const left = [...extents];
        for (const [loop, lanes] of rows) left[loop] = Math.ceil(left[loop] / lanes);
        for (const cols of axisOptions(machine.array.cols, colUse.loops, left)) {
          found.set(`${flatten.join(";")}|${rows}|${cols}`, { flatten, rows, cols });
        }
      }
    }
  }
  return [...found.values()];
}

/** The loop over a window's output rows and the one over its filter rows, where the nest has them. */
function rowLoops({ classes, workload }: Problem): { outputRows: number[]; filterRows: number[]; filterRow: number[] } {
  const { positions } = classes;
  const outputRows = positions.length > 1 ? positions.slice(-2, -1) : [...positions];
  const windows = workload.fetched[0].index.filter(({ terms }) => terms.length === 2).map(({ terms }) => terms);
  const filters = windows.map(([, filter]) => filter.loop);
  const filterRows = windows.filter(([output]) => outputRows.includes(output.loop)).map(([, filter]) => filter.loop);
  // A one-dimensional filter is a single row.
  if (positions.length === 1) return { outputRows, filterRows: [], filterRow: filters };
  return { outputRows, filterRows, filterRow: filters.filter((loop) => !filterRows.includes(loop)).slice(-1) };
}

/** What the array may run under a dataflow. */
export function arrayDataflowsOf(machine: Machine, dataflow: Dataflow | "auto"): readonly ArrayDataflow[] {
  return dataflow === "auto" || isMeshDataflow(dataflow) ? machine.array.dataflows : [dataflow];
}

/**
 * What `auto` tries. A ring brings each tile the same bytes as a multicast does, and reads them once more on the way. The
 * mappings of `accumulate` are among those of `ws`, and on one tile those of all the others are among those of `mixed`.
 */
export function meshDataflowsOf({ noc, array, width, height }: Machine): readonly MeshDataflow[] {
  if (width * height === 1 && array.dataflows.includes(mixed)) return [];
  return meshDataflows.filter((each) => each !== "accumulate" && (each !== "ring" || !noc.multicast));
}

/** They take a search of their own, and are asked for again and again. */
const knownFreeRules = new WeakMap<LoopClasses, Map<string, ArrayRules>>();

/** `orders` are those in which the inputs, the weights and the sums stay put. */
function freeRules(
  { classes, workload }: Problem,
  machine: Machine,
  tile: readonly number[],
  orders: readonly (readonly number[])[],
): ArrayRules {
  const known = knownFreeRules.get(classes) ?? new Map<string, ArrayRules>();
  knownFreeRules.set(classes, known);
  const key = `${machine.array.rows} ${machine.array.cols} ${tile}`;
  const found = known.get(key);
  if (found) return found;
  const { fetched, output, sums = output } = workload;
  const inBoth = loopMask(fetched[0].index) & loopMask(fetched[1].index);
  const groups = [classes.positions, classes.reduction.filter((loop) => inBoth & (1 << loop))]
    .map((loops) => loops.filter((loop) => tile[loop] > 1))
    .filter(({ length }) => length > 1);
  const flattenings = Array.from({ length: groups.length + 1 }, (_, count) => groups.slice(0, count));
  const shapes = flattenings.map((flatten) => ({ flatten, extents: mergedExtents({ flatten }, tile) }));
  // A sum is both read and written.
  const operands = [fetched[0], fetched[1], { index: sums.index, bits: 2 * sums.bits }];
  const [first, ...others] = freeUnrollings(machine, operands, shapes).map((unrollings, at) => ({
    order: orders[at],
    unrollings,
  }));
  const rules = { ...first, others, whole: [], across: { rows: -1, cols: -1 } };
  known.set(key, rules);
  return rules;
}

export function arrayRules(
  dataflow: ArrayDataflow,
  problem: Problem,
  machine: Machine,
  tile: readonly number[],
): ArrayRules {
  const { batch, positions, channels, reduction } = problem.classes;
  const [inInputs, inWeights] = problem.workload.fetched.map(({ index }) => loopMask(index));
  // The sums of a systolic array run down its columns, so only a bus-fed one can put other loops in its spare rows.
  const spare = (loops: readonly number[]): readonly number[] => (machine.array.kind === "bus" ? loops : []);
  const summing = (others: readonly number[]): AxisUse[] => [
    {
      loops: [...reduction, ...spare(others)],
      flatten: reduction.filter((loop) => inInputs & inWeights & (1 << loop)),
    },
    { loops: [...reduction, ...spare(others)] },
  ];
  const overPositions: AxisUse[] = [
    { loops: [...positions, ...batch], flatten: positions },
    { loops: [...positions.toReversed(), ...batch] },
  ];
  const overChannels: AxisUse = { loops: [...channels, ...batch] };
  const filters = filterLoops(problem.workload.fetched);
  const lay = (rows: readonly AxisUse[], cols: readonly AxisUse[]): Pick<ArrayRules, "unrollings" | "across"> => {
    const [rowUses, colUses] = machine.array.spreadsOnlyChannels
      ? [[{ loops: reduction.filter((loop) => !(filters & (1 << loop))) }], [{ loops: channels }]]
      : [rows, cols];
    const maskOfAll = (uses: readonly AxisUse[]): number => maskOf(uses.flatMap(({ loops }) => loops));
    return {
      unrollings: unrollings(machine, tile, rowUses, colUses),
      across: { rows: maskOfAll(rowUses), cols: maskOfAll(colUses) },
    };
  };
  const streamingPositions = [...batch, ...channels, ...reduction, ...positions];
  const streamingSums = [...batch, ...positions, ...channels, ...reduction];
  const streamingChannels = [...batch, ...positions, ...reduction, ...channels];
  switch (dataflow) {
    case "mixed":
      return freeRules(problem, machine, tile, [streamingChannels, streamingPositions, streamingSums]);
    case "ws":
      return {
        stationary: "weights",
        order: streamingPositions,
        whole: [],
        ...lay(summing(overChannels.loops), [overChannels]),
      };
    case "os": {
      const overOutputs = { loops: [...channels, ...positions.toReversed(), ...batch] };
      return {
        stationary: "outputs",
        order: streamingSums,
        whole: [],
        ...lay(overPositions, [overChannels, overOutputs]),
      };
    }
    case "is":
      return { stationary: "inputs", order: streamingChannels, whole: [], ...lay(summing(batch), overPositions) };
    case "nlr":
      return { order: streamingPositions, whole: [], ...lay(summing(overChannels.loops), [overChannels]) };
    case "rs": {
      const { outputRows, filterRows, filterRow } = rowLoops(problem);
      const depth = reduction.filter((loop) => !filterRows.includes(loop) && !filterRow.includes(loop));
      const rows = [
        { loops: [...filterRows, ...depth, ...channels, ...batch] },
        { loops: [...filterRows, ...channels, ...batch, ...outputRows, ...depth] },
      ];
      const cols = [{ loops: [...outputRows, ...channels, ...batch, ...depth] }];
      return { stationary: "weights", order: streamingPositions, whole: filterRow, ...lay(rows, cols) };
    }
  }
}

/** The batch goes with the positions, unless there are no channels to take the columns, as in a depthwise convolution. */
function summaGrid({ classes, spreadable, workload }: Problem): Grid {
  const { batch, positions, channels } = classes;
  const cols = maskOf(channels.some((loop) => workload.extents[loop] > 1) ? channels : batch);
  return { rows: spreadable & maskOf([...batch, ...positions]) & ~cols, cols: spreadable & cols };
}

export function budgetsOf({ spreadable, grid }: MeshRules, { width, height }: Machine): Budget[] {
  if (!grid) return [{ loops: spreadable, tiles: width * height }];
  return [
    { loops: grid.rows, tiles: height },
    { loops: grid.cols, tiles: width },
  ];
}

export function meshRules(dataflow: Dataflow | "any", problem: Problem, machine: Machine): MeshRules {
  const { spreadable } = problem;
  const { batch, positions, channels } = problem.classes;
  const outputColumns = maskOf(positions.length > 1 ? positions.slice(-1) : []);
  switch (dataflow) {
    case "ws":
      return { spreadable, once: ["weights"], sharesHalo: false };
    case "is":
      return { spreadable, once: ["inputs"], sharesHalo: false };
    case "os":
      return { spreadable: spreadable & ~maskOf(problem.classes.reduction), once: ["outputs"], sharesHalo: false };
    case "rs":
      return { spreadable: spreadable & ~outputColumns, once: [], sharesHalo: true };
    case "ring": {
      const ring = ringLoopsOf(problem.workload);
      const groups = spreadable & maskOf([...batch, ...positions]) & ~outputColumns;
      const cells = ring ? 1 << ring.across : spreadable & maskOf(channels);
      const rotation = ring && { rotates: true, doublesOperands: true };
      return { spreadable: groups | cells, once: ["outputs"], sharesHalo: false, ...rotation };
    }
    case "summa": {
      const grid = summaGrid(problem);
      return { spreadable: grid.rows | grid.cols, once: ["outputs"], sharesHalo: false, grid, doublesOperands: true };
    }
    case "split-k":
      return { spreadable: spreadable & maskOf(problem.classes.reduction), once: ["outputs"], sharesHalo: false };
    case "accumulate": {
      const { rows: groups, cols } = summaGrid(problem);
      const { splits, holdsFilters } = accumulationOf(machine, problem, cols, groups);
      const rows = groups | (spreadable & maskOf(problem.classes.reduction));
      const once: Role[] = holdsFilters ? ["weights", "outputs"] : ["weights"];
      return { spreadable: rows | cols, splits, once, sharesHalo: false, grid: { rows, cols } };
    }
    case "nlr":
    case "mixed":
    case "any":
      // A vector unit's running maximum or product cannot be split over DRAM as a sum can.
      return { spreadable, once: problem.main.unit === "vector" ? ["outputs"] : [], sharesHalo: true };
  }
}

/** Chooses where a split's logical axes lie on the mesh, and which channels hold the weights. */

import { loopMask, maskOf, pointsOf } from "../../cost/loops.js";
import { type NetworkLoad, networkLoadOf } from "../../cost/network-load.js";
import { type Objective, scoreOf } from "../../cost/objective.js";
import type { Placement, Stream } from "../../cost/workload.js";
import type { Machine } from "../../targets/machine.js";
import { elementCount } from "../../tensor/types.js";
import type { Grid } from "./dataflows.js";
import { inOrder } from "./pins.js";
import type { Problem } from "./problem.js";

export const threeWayOrders = [
  [0, 1, 2],
  [0, 2, 1],
  [1, 0, 2],
  [1, 2, 0],
  [2, 0, 1],
  [2, 1, 0],
] as const;

/** A link that is not the busiest resource still delays a transfer's start and end. */
const idleLinkWeight = 0.25;
const weightStream = 1;

interface Choice {
  readonly load: NetworkLoad;
  /** Its place among the split's candidates. */
  readonly candidate: number;
}

/** Choices by the number of tiles along one kind of loop after another. */
interface Branch {
  readonly next: Map<number, Branch>;
  choice?: Choice;
}

/** The streams of a product whose channels are free to choose, the output after those fetched. */
export function placeableStreams({ workload: { fetched, output }, main }: Problem): number[] {
  return [...fetched, output].flatMap(({ order, index }, stream) => {
    // The slices of a window overlap, and an element has only one place. A packed constant is stored once for each.
    const isFree = order.packed || (order.placeable && index.every(({ terms }) => terms.length < 2));
    const isMain = main.unit === "matrix" && (stream <= weightStream || stream === fetched.length);
    return isFree && isMain ? [stream] : [];
  });
}

function bytesOf({ shape, bits }: Pick<Stream, "shape" | "bits">): number {
  return (elementCount(shape) * bits) / 8;
}

/** By flow: the traffic that a split has if every operand is fetched once. */
function typicalBytesOf({ workload, classes }: Problem, spread: ArrayLike<number>): number[] {
  const reduces = classes.reduction.some((loop) => spread[loop] > 1);
  const reducedBytes = reduces ? bytesOf({ shape: workload.output.shape, bits: workload.sums?.bits ?? 0 }) : 0;
  return [...workload.fetched.map(bytesOf), bytesOf(workload.output), reducedBytes, 0];
}

export function loadOfPlacement(
  machine: Machine,
  problem: Problem,
  spread: ArrayLike<number>,
  placement: Placement,
  rotates: boolean,
): NetworkLoad {
  return networkLoadOf(machine, problem.workload, spread, placement, typicalBytesOf(problem, spread), rotates);
}

export class Placements {
  private readonly known: Branch = { next: new Map() };
  private readonly classes: readonly (readonly number[])[];
  /** Masks of the loops that index the same streams. The network sees only how many tiles they span together. */
  private readonly kinds: Int32Array;
  /** Each with a mask of the loops that index it. */
  private readonly placeable: readonly { readonly stream: number; readonly loops: number }[];

  constructor(
    private readonly machine: Machine,
    private readonly problem: Problem,
    private readonly objective: Objective,
    private readonly grid?: Grid,
    /** The loop whose tiles pass the inputs round, if they do. */
    private readonly ringLoop?: number,
  ) {
    const { positions, channels, reduction } = problem.classes;
    const { fetched, output, extents } = problem.workload;
    // Output rows go last among the positions, so that tiles which share a halo are neighbours.
    const rowsLast = positions.length > 1 ? [...positions.slice(0, -2), ...positions.slice(-2).reverse()] : positions;
    this.classes = [rowsLast, channels, reduction];
    const masks = [...fetched, output].map(({ index }) => loopMask(index));
    this.placeable = placeableStreams(problem).map((stream) => ({ stream, loops: masks[stream] }));
    // Loops whose order on the mesh is fixed no longer count as one.
    const signatures = extents.map((_, loop) =>
      problem.pins?.mesh.axes?.includes(loop) ? `#${loop}` : masks.map((mask) => (mask >> loop) & 1).join(""),
    );
    this.kinds = Int32Array.from(new Set(signatures), (kind) =>
      maskOf([...extents.keys()].filter((loop) => signatures[loop] === kind)),
    );
  }

  loadOf(spread: Float64Array): NetworkLoad {
    return this.choiceFor(spread).load;
  }

  placementOf(spread: Float64Array): Placement {
    return this.candidates(spread)[this.choiceFor(spread).candidate];
  }

  knows(spread: Float64Array): boolean {
    return this.branchOf(spread).choice !== undefined;
  }

  private choiceFor(spread: Float64Array): Choice {
    const branch = this.branchOf(spread);
    branch.choice ??= this.choose(spread);
    return branch.choice;
  }

  private branchOf(spread: Float64Array): Branch {
    let branch = this.known;
    for (let kind = 0; kind < this.kinds.length; kind++) {
      const tiles = pointsOf(this.kinds[kind], spread);
      let next = branch.next.get(tiles);
      if (!next) {
        next = { next: new Map() };
        branch.next.set(tiles, next);
      }
      branch = next;
    }
    return branch;
  }

  private candidates(spread: Float64Array): Placement[] {
    const pins = this.problem.pins?.mesh;
    const free = this.freeCandidates(spread);
    if (!pins) return free;
    return free.map(({ axes, rowTiles, localStreams }) => ({
      axes: inOrder(axes, pins.axes),
      rowTiles: pins.rowTiles ?? rowTiles,
      localStreams: pins.localStreams ?? localStreams,
    }));
  }

  private freeCandidates(spread: Float64Array): Placement[] {
    const { machine, problem, grid } = this;
    const tilesOf = (loops: readonly number[]): number => loops.reduce((tiles, loop) => tiles * spread[loop], 1);
    const [batch, ...classes] = [problem.classes.batch, ...this.classes].map((loops) =>
      loops.filter((loop) => spread[loop] > 1),
    );
    if (grid) {
      const [rows, cols] = [grid.rows, grid.cols].map((mask) =>
        batch.concat(...classes).filter((loop) => mask & (1 << loop)),
      );
      return this.onChannels(spread, [...rows, ...cols], tilesOf(cols));
    }
    const orders = new Map(
      threeWayOrders.map((order) => order.filter((at) => classes[at].length > 0)).map((order) => [order.join(), order]),
    );
    return [...orders.values()].flatMap((order) => {
      const axes = batch.concat(...order.map((at) => classes[at]));
      // Where there is room, rows end early rather than break a group of neighbours.
      const innermost = tilesOf(order.length > 0 ? classes[order[order.length - 1]] : batch);
      const aligned = Math.floor(machine.width / innermost) * innermost;
      return this.onChannels(spread, axes, aligned * machine.height >= tilesOf(axes) ? aligned : machine.width);
    });
  }

  /** With every stream interleaved over the channels, and with some giving each of their groups a channel of its own. */
  private onChannels(spread: Float64Array, axes: readonly number[], rowTiles: number): Placement[] {
    const channels = this.machine.dram.ports.length;
    let possible = 0;
    let near = 0;
    for (const { stream, loops } of this.placeable) {
      if (channels === 1 || pointsOf(loops, spread) < channels) continue;
      possible |= 1 << stream;
      // Channels are numbered down the rows, as the groups of the slowest axes are.
      if (loops & (1 << axes[0])) near |= 1 << stream;
    }
    // A column's group is near no channel, but one tree from one of them crosses fewer links than a tree from each.
    const choices = new Set([0, near & (1 << weightStream), near, this.grid ? possible : near]);
    return Array.from(choices, (localStreams) => ({ axes, rowTiles, localStreams }));
  }

  private choose(spread: Float64Array): Choice {
    const { machine, objective } = this;
    const { workload } = this.problem;
    const bytes = typicalBytesOf(this.problem, spread);
    const weighted = (perByte: Float64Array, from = 0): number =>
      bytes.reduce((sum, size, flow) => sum + size * perByte[from + flow], 0);
    const inDram = [...workload.fetched, workload.output].filter(({ order }) => !order.resident);
    const dramPj = inDram.reduce((sum, stream) => sum + bytesOf(stream), 0) * machine.dram.pjPerByte;
    const scored = this.candidates(spread).map((placement, candidate) => {
      const load = networkLoadOf(machine, workload, spread, placement, bytes, spread[this.ringLoop ?? -1] > 1);
      let linkCycles = 0;
      for (let from = 0; from < load.cyclesPerByte.length; from += bytes.length) {
        linkCycles = Math.max(linkCycles, weighted(load.cyclesPerByte, from));
      }
      const channelCycles = weighted(load.channelShare) / machine.dram.channelBytesPerCycle;
      const cycles = Math.max(linkCycles, channelCycles) + idleLinkWeight * linkCycles;
      return { candidate, load, score: scoreOf(objective, cycles, dramPj + weighted(load.pjPerByte)) };
    });
    return scored.reduce((best, next) => (next.score < best.score ? next : best));
  }
}

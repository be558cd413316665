/** Every way to run one tiling over DRAM and the mesh that a mapping file may ask for, apart from those that cost the same. */
import { maskOf } from "../../../cost/loops.js";
import type { MeshModel } from "../../../cost/mesh-model.js";
import type { Placement, Streaming, Tiling, Traversal } from "../../../cost/workload.js";
import type { Machine } from "../../../targets/machine.js";
import { elementCount } from "../../../tensor/types.js";
import { streamingsOf } from "../judge.js";
import { placeableStreams } from "../placements.js";
import type { Problem } from "../problem.js";
import { combinations, permutations } from "./combinations.js";

export interface Walk extends Traversal, Streaming {
  readonly sharesHalo: boolean;
  readonly order: readonly number[];
  readonly heldFrom: readonly number[];
}

export function* placementsOf(machine: Machine, problem: Problem, spread: readonly number[]): Generator<Placement> {
  const { width, height, dram } = machine;
  const tiles = elementCount(spread);
  const placeable = dram.ports.length > 1 ? placeableStreams(problem) : [];
  for (const axes of permutations([...spread.keys()].filter((loop) => spread[loop] > 1))) {
    for (let rowTiles = Math.min(width, tiles); rowTiles * height >= tiles; rowTiles--) {
      for (const local of combinations(placeable.map((stream) => [0, 1 << stream])))
        yield { axes, rowTiles, localStreams: local.reduce((mask, bit) => mask | bit, 0) };
    }
  }
}

/** Loops that make one trip stay outermost. In a ring the sums' loops come last, and the one that turns last of all. */
function* ordersOf({ nest, ring }: MeshModel, { classes }: Problem): Generator<number[]> {
  const loops = [...nest.trips.keys()];
  const still = loops.filter((loop) => nest.trips[loop] === 1);
  const summed = maskOf(classes.reduction);
  const suitsRing = (order: readonly number[]): boolean =>
    order.at(-1) === ring?.turning &&
    order.every((loop, at) => at === 0 || summed & (1 << loop) || !(summed & (1 << order[at - 1])));
  for (const moving of permutations(loops.filter((loop) => nest.trips[loop] > 1)))
    if (!nest.rotates || suitsRing(moving)) yield [...still, ...moving];
}

/** For each stream and then the sums, a position for each place at which its buffer can be cut. */
function holdsOf(model: MeshModel, problem: Problem, order: readonly number[]): number[][] {
  const { fetched, output, nest } = model;
  return [...fetched, output].map((count, at) => {
    const mayStay = count === output ? problem.workload.sums !== undefined : at < 2 && !(at === 0 && nest.rotates);
    const byCut = new Map<number, number>();
    for (let position = order.length; position >= (mayStay ? 0 : order.length); position--) {
      count.place(position);
      // A vector unit's running maximum or product cannot be split over DRAM, and neither are a ring's sums.
      const spills = count === output && count.rounds > 1 && (problem.main.unit === "vector" || nest.rotates);
      if (!spills && !byCut.has(count.cut)) byCut.set(count.cut, position);
    }
    return [...byCut.values()];
  });
}

/** Whether their buffers fit is not checked. `model` may be used between two of them. */
export function* walksOf(model: MeshModel, problem: Problem, tiling: Omit<Tiling, "sharesHalo">): Generator<Walk> {
  model.setTiling({ ...tiling, sharesHalo: true });
  const hasHalo = !tiling.rotates && model.fetched.some((count) => count.sharesHalo);
  const streamings = streamingsOf(model.machine).filter(({ streamsSums }) => !streamsSums || model.relaysSums);
  for (const order of ordersOf(model, problem)) {
    model.setOrder(order);
    for (const heldFrom of combinations(holdsOf(model, problem, order)))
      for (const sharesHalo of hasHalo ? [true, false] : [false])
        for (const doubleOperands of tiling.rotates ? [true] : [true, false])
          for (const doubleOutputs of [true, false])
            for (const streaming of streamings)
              yield { order, heldFrom, sharesHalo, doubleOperands, doubleOutputs, ...streaming };
  }
}

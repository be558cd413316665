/**
 * Every mapping of a tiny step, by plain nested loops over the keys of docs/mappings.md. It knows nothing of the search, and
 * shares with it only the closed form that both are judged by. Rings are left out, so the targets must have no use for one.
 */
import { ClosedForm, tileWorkOf } from "../../../compiler/mapper/closed-form.js";
import type { Problem } from "../../../compiler/mapper/problem.js";
import { ComputeCost } from "../../../cost/compute-cost.js";
import { MatrixModel } from "../../../cost/matrix-model.js";
import { checkTileMapping } from "../../../schedule/check-mapping.js";
import type { TileMapping } from "../../../schedule/types.js";
import { type Machine, roles } from "../../../targets/machine.js";

const upTo = (from: number, to: number) => Array.from({ length: Math.max(0, to - from + 1) }, (_, at) => from + at);
const product = (numbers: readonly number[]) => numbers.reduce((all, each) => all * each, 1);

function tuples<T>(lists: readonly (readonly T[])[]): T[][] {
  return lists.reduce<T[][]>((all, list) => all.flatMap((tuple) => list.map((item) => [...tuple, item])), [[]]);
}

function orders<T>(items: readonly T[]): T[][] {
  return tuples(items.map(() => items)).filter((tuple) => new Set(tuple).size === items.length);
}

/** Lists of `for` lines, as [loop, size], that leave no piece longer than its lanes. */
function nests(pieces: readonly number[], lanes: readonly number[]): (readonly [number, number])[][] {
  const whole: (readonly [number, number])[][] = [];
  for (let growing: typeof whole = [[]]; growing.length > 0; ) {
    growing = growing.flatMap((nest) => {
      const left = pieces.map((size, loop) => nest.findLast(([each]) => each === loop)?.[1] ?? size);
      if (left.every((size, loop) => size <= lanes[loop])) whole.push(nest);
      return left.flatMap((size, loop) =>
        upTo(1, size - 1)
          .filter((next) => next % lanes[loop] === 0)
          .map((next) => [...nest, [loop, next] as const]),
      );
    });
  }
  return whole;
}

/** The target must have one level inside L1. */
function insides(machine: Machine, { main }: Problem, tile: readonly number[]): (TileMapping | undefined)[] {
  if (main.unit === "vector") return [undefined];
  const names = main.loopNames;
  const loops = [...names.keys()];
  const axes = (length: number) => tuples(loops.map(() => upTo(1, length))).filter((lanes) => product(lanes) <= length);
  const named = (lanes: number[]) =>
    lanes.flatMap((count, at) => (count > 1 ? [{ loop: names[at], lanes: count }] : []));
  const legal: TileMapping[] = [];
  // Each loop follows itself or an earlier one.
  for (const leaders of tuples(loops.map((loop) => upTo(0, loop)))) {
    if (leaders.some((leader) => leaders[leader] !== leader)) continue;
    const groups = loops.map((loop) => loops.filter((each) => leaders[each] === loop));
    const flatten = groups.filter(({ length }) => length > 1).map((group) => group.map((loop) => names[loop]));
    const pieces = groups.map((group) => product(group.map((loop) => tile[loop])));
    for (const [rows, cols] of tuples([axes(machine.array.rows), axes(machine.array.cols)])) {
      const bare = {
        flatten,
        rows: named(rows),
        cols: named(cols),
        loops: [],
        levels: { inputs: [], weights: [], outputs: [] },
      };
      let isLegal = true;
      checkTileMapping(bare, names, main, machine, (holds) => {
        isLegal &&= holds;
      });
      for (const nest of isLegal
        ? nests(
            pieces,
            rows.map((count, at) => count * cols[at]),
          )
        : []) {
        const stops = upTo(0, nest.length).map((outerLoops) => [{ memory: machine.memories[1].name, outerLoops }]);
        for (const [inputs, weights, outputs] of tuples(roles.map(() => [[], ...stops])))
          for (const stationary of [undefined, ...roles])
            legal.push({
              ...bare,
              loops: nest.map(([loop, size]) => ({ loop: names[loop], size })),
              levels: { inputs, weights, outputs },
              stationary,
            });
      }
    }
  }
  // Of those that the closed form cannot tell apart, one is enough.
  const box = Float64Array.from(tile);
  const cost = new ComputeCost(machine);
  const distinct = new Map<string, TileMapping>();
  for (const inTile of legal) {
    const model = new MatrixModel(machine, main, inTile);
    if (model.misfit(box)) continue;
    const prices = [false, true].map((accumulates) => {
      model.price(box, accumulates, cost);
      return [cost.cycles, cost.drainCycles, cost.portCycles(0), cost.energyPj()];
    });
    distinct.set(`${prices} ${model.nest.lanes} ${inTile.flatten}`, inTile);
  }
  return [...distinct.values()];
}

/** By objective. */
export function leastCostsOf(machine: Machine, problem: Problem) {
  const { extents, fetched, output, sums } = problem.workload;
  const loops = [...extents.keys()];
  const form = new ClosedForm(machine, problem);
  const least = { latency: Infinity, energy: Infinity, edp: Infinity };
  const flags = [false, true];
  const isProduct = problem.main.unit === "matrix";
  const placeable = [...fetched, output].flatMap(({ order, index }, at) => {
    const isFree = order.packed || (order.placeable && index.every(({ terms }) => terms.length < 2));
    return isProduct && isFree && (at < 2 || at === fetched.length) && machine.dram.ports.length > 1
      ? [[0, 1 << at]]
      : [];
  });
  const holds = tuples(
    [...fetched, output].map((_, at) =>
      (at === fetched.length ? sums : at < 2) ? upTo(0, loops.length) : [loops.length],
    ),
  );
  for (const tile of tuples(extents.map((extent, loop) => upTo(problem.tileable & (1 << loop) ? 1 : extent, extent)))) {
    const works = insides(machine, problem, tile).map((inTile) => tileWorkOf(machine, problem, inTile));
    const spreads = loops.map((loop) =>
      upTo(1, problem.spreadable & (1 << loop) ? Math.ceil(extents[loop] / tile[loop]) : 1),
    );
    for (const spread of tuples(spreads)) {
      const walks = new Map<string, { order: number[]; heldFrom: number[]; sharesHalo: boolean }>();
      for (const order of orders(loops))
        for (const heldFrom of holds)
          for (const sharesHalo of flags) {
            const walk = { order, heldFrom, sharesHalo };
            form.model.setMapping({ spread, tile, ...walk, doubleOperands: false, doubleOutputs: false });
            const counts = [...form.model.fetched, form.model.output];
            const traffic = counts.map((each) => [
              each.fills,
              each.reads,
              each.fetches,
              each.rounds,
              each.passes,
              each.residentTiles,
            ]);
            const innermost = order.findLast((loop) => spread[loop] * tile[loop] < extents[loop]);
            if (isProduct || form.model.output.rounds === 1) walks.set(`${traffic} ${innermost}`, walk);
          }
      for (const rowTiles of upTo(Math.ceil(product(spread) / machine.height), machine.width))
        for (const axes of orders(loops.filter((loop) => spread[loop] > 1)))
          for (const local of tuples(placeable))
            for (const walk of walks.values())
              for (const [doubleOperands, doubleOutputs] of tuples([flags, flags])) {
                const localStreams = local.reduce((mask, bit) => mask | bit, 0);
                const mesh = { spread, tile, ...walk, doubleOperands, doubleOutputs, axes, rowTiles, localStreams };
                const load = form.loadOf(mesh);
                for (const work of works) {
                  const figures = form.figuresOf(mesh, work, load);
                  if (!figures) break;
                  least.latency = Math.min(least.latency, figures.cycles);
                  least.energy = Math.min(least.energy, figures.energyPj);
                  least.edp = Math.min(least.edp, figures.cycles * figures.energyPj);
                }
              }
    }
  }
  return least;
}

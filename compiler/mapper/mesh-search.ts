/**
 * Searches the splits over the mesh and the tile sizes, for a given way of working inside a tile. Splits are ranked and
 * pruned by a bound, the best are tiled by descent, and the winner is polished.
 */

import { maskOf, pointsOf } from "../../cost/loops.js";
import { tripsOf } from "../../cost/workload.js";
import { type Budget, budgetsOf } from "./dataflows.js";
import type { Found, Judge, MeshMapping, Space } from "./judge.js";
import type { Problem } from "./problem.js";
import { meshSplits } from "./splits.js";

/** At the usual effort: how many splits are bounded, and how many of those are tiled on a mesh of any size. */
const usualSplits = 100;
const usualDescents = 3;
const polishingRounds = 4;
/** A loop whose halving loses this factor is not tried again in the same descent. */
const hopelessLoss = 1.03;
/**
 * The bound knows no buffer sizes and no network, so on a large mesh it cannot tell dozens of splits apart. While it is
 * this far below the best found, more of them are tiled: up to one for so many tiles.
 */
const looseBound = 1.15;
const tilesPerDescent = 32;
const mostDescents = 32;

export class MeshSearch {
  private readonly tiles: number;
  private readonly loops: readonly number[];
  private readonly tileable: number;
  /** Both those numbers grow by this factor, and so their cost about as the effort does. */
  private readonly breadth: number;

  constructor(
    private readonly judge: Judge,
    private readonly problem: Problem,
    effort: number,
  ) {
    this.breadth = Math.sqrt(effort);
    this.tiles = judge.model.machine.width * judge.model.machine.height;
    this.loops = [...problem.workload.extents.keys()];
    this.tileable = problem.tileable & ~maskOf(this.loops.filter((loop) => problem.pins?.mesh.tile[loop]));
  }

  /** The best mapping whose tiles come from halving. Splits whose bound is above `ceiling` are not tried. */
  rough(space: Space, ceiling: number): Found | undefined {
    const { judge } = this;
    judge.reset(space);
    const splits = space.rules.splits ?? this.splitsOf(space);
    const bounded = splits.map((spread) => {
      this.setSplit(space, spread);
      return { spread, bound: judge.bound(space.work) };
    });
    let best: Found | undefined;
    // The bound takes everything to overlap, so it is at its loosest where nothing does.
    const wanted = judge.model.machine.tilesOverlap ? this.tiles / tilesPerDescent : mostDescents;
    const sure = Math.max(1, Math.ceil(this.breadth * usualDescents));
    const descents = Math.max(sure, this.breadth * Math.min(mostDescents, wanted));
    bounded.sort((a, b) => a.bound - b.bound);
    for (const [rank, { spread, bound }] of bounded.slice(0, descents).entries()) {
      if ((rank < sure ? 1 : looseBound) * bound >= Math.min(ceiling, best?.score ?? Infinity)) break;
      this.descend(space, spread);
      if (judge.bestScore < (best?.score ?? Infinity)) best = judge.winner();
    }
    if (best || ceiling < Infinity) return best;
    // One tile needs no buffer for relayed sums, so it may fit where no split does.
    this.descend(
      space,
      this.loops.map(() => 1),
    );
    return judge.winner();
  }

  /** The best mapping near this one: single changes of a tile size or a spread, and trades between two. */
  polish(space: Space, start: MeshMapping): Found | undefined {
    const { judge } = this;
    const { spread, tile } = judge.tiling;
    const { extents } = space.grain;
    const keepsSplit = space.rules.splits !== undefined;
    const moves = [...this.tileMoves(space), ...(keepsSplit ? [] : this.spreadMoves(space))];
    const budgets = this.budgetsOf(space);
    // A collision would only cost a candidate its turn.
    const tried = new Set<number>();
    judge.reset(space);
    judge.setTiling(start);
    judge.evaluate(space, Infinity);
    for (let round = 0, before = Infinity; round < polishingRounds && judge.bestScore < before; round++) {
      before = judge.bestScore;
      for (const move of moves) {
        judge.returnToBest();
        move();
        let hash = 0;
        for (const loop of this.loops) {
          spread[loop] = Math.min(spread[loop], Math.ceil(extents[loop] / tile[loop]));
          hash = Math.imul(Math.imul(hash + spread[loop], 0x9e3779b1) + tile[loop], 0x85ebca6b) >> 2;
        }
        if (tried.has(hash) || budgets.some(({ loops, tiles }) => pointsOf(loops, spread) > tiles)) continue;
        if (keepsSplit && start.spread.some((tiles, loop) => tiles !== spread[loop])) continue;
        tried.add(hash);
        judge.evaluate(space, judge.bestScore);
      }
    }
    return judge.winner();
  }

  private budgetsOf({ rules }: Space): Budget[] {
    return budgetsOf(rules, this.judge.model.machine);
  }

  /** The loops whose spread is pinned take their tiles first. */
  private splitsOf(space: Space): number[][] {
    const limit = this.breadth * usualSplits;
    const pins = this.problem.pins?.mesh;
    if (!pins) return meshSplits(space.grain, this.budgetsOf(space), limit);
    const fixed = Float64Array.from(pins.spread, (tiles) => tiles || 1);
    const pinned = maskOf(this.loops.filter((loop) => pins.spread[loop] > 0));
    const mostTiles = (pins.rowTiles ?? Infinity) * this.judge.model.machine.height;
    const budgets = this.budgetsOf(space).map(({ loops, tiles }) => ({
      loops: loops & ~pinned,
      tiles: Math.max(1, Math.floor(Math.min(tiles, mostTiles) / pointsOf(loops, fixed))),
    }));
    return meshSplits(space.grain, budgets, limit).map((split) => split.map((tiles, loop) => tiles * fixed[loop]));
  }

  private trips(loop: number): number {
    const { spread, tile } = this.judge.tiling;
    return tripsOf(this.problem.workload.extents[loop], spread[loop], tile[loop]);
  }

  private retile({ grain }: Space, loop: number, trips: number): void {
    const { spread, tile } = this.judge.tiling;
    tile[loop] = grain.cover(loop, spread[loop] * Math.max(1, Math.floor(trips)));
  }

  private tileMoves(space: Space): (() => void)[] {
    const { spread, tile } = this.judge.tiling;
    const tileable = this.loops.filter((loop) => this.tileable & (1 << loop));
    const change = (loop: number, factor: number, extra: number): void =>
      this.retile(space, loop, factor * this.trips(loop) + extra);
    const even = (loop: number): void => {
      tile[loop] = Math.ceil(space.grain.extents[loop] / (spread[loop] * this.trips(loop)));
    };
    const trade = (smaller: number, larger: number): void => {
      if (this.trips(larger) === 1) return;
      change(smaller, 2, 0);
      change(larger, 0.5, 0);
    };
    return tileable.flatMap((loop) => [
      () => change(loop, 2, 0),
      () => change(loop, 0.5, 0),
      () => change(loop, 1, 1),
      () => change(loop, 1, -1),
      () => even(loop),
      ...tileable.filter((other) => other !== loop).map((other) => () => trade(loop, other)),
    ]);
  }

  private spreadMoves(space: Space): (() => void)[] {
    const { spread, tile } = this.judge.tiling;
    const spreadable = this.loops.filter((loop) => space.rules.spreadable & (1 << loop));
    const budgets = this.budgetsOf(space);
    const change = (loop: number, factor: number, keeps: "trips" | "size"): void => {
      const { loops, tiles } = budgets.find((budget) => budget.loops & (1 << loop)) ?? budgets[0];
      const trips = this.trips(loop);
      spread[loop] = Math.max(1, Math.floor(spread[loop] * Math.min(factor, tiles / pointsOf(loops, spread))));
      this.retile(
        space,
        loop,
        keeps === "trips" ? trips : Math.round(space.grain.extents[loop] / (spread[loop] * tile[loop])),
      );
    };
    const trade = (wider: number, narrower: number): void => {
      if (spread[narrower] === 1) return;
      change(narrower, 0.5, "size");
      change(wider, 2, "size");
    };
    return spreadable.flatMap((loop) => [
      () => change(loop, 0.5, "trips"),
      () => change(loop, 0.5, "size"),
      () => change(loop, Infinity, "size"),
      ...spreadable.filter((other) => other !== loop).map((other) => () => trade(loop, other)),
    ]);
  }

  /** Gives each tile its whole share as one box, as far as a ring allows. */
  private setSplit({ grain, rules }: Space, spread: readonly number[]): void {
    const { tiling } = this.judge;
    for (let loop = 0; loop < spread.length; loop++) {
      tiling.tile[loop] = Math.min(grain.extents[loop], Math.max(grain.lanes[loop], grain.cover(loop, spread[loop])));
      tiling.spread[loop] = Math.ceil(grain.extents[loop] / tiling.tile[loop]);
      if (!rules.splits || tiling.spread[loop] === spread[loop]) continue;
      // The largest box that leaves none of the split's tiles idle.
      tiling.tile[loop] = Math.min(
        Math.ceil(grain.extents[loop] / spread[loop]),
        Math.ceil(grain.extents[loop] / (spread[loop] - 1)) - 1,
      );
      tiling.spread[loop] = spread[loop];
    }
    const { ring } = this.judge.model;
    if (ring && tiling.rotates) tiling.tile[ring.turning] = grain.cover(ring.turning, tiling.spread[ring.across]);
  }

  /** Halves the tile along whichever loop helps most, until it fits and no halving helps. */
  private descend(space: Space, split: readonly number[]): void {
    const { judge } = this;
    const { spread, tile } = judge.tiling;
    judge.reset(space);
    this.setSplit(space, split);
    let promising = this.tileable;
    for (let guide = judge.evaluate(space, Infinity); ; ) {
      // Until something fits, the least bad halving has to be taken.
      const current = judge.bestScore === Infinity ? Infinity : guide;
      let bestLoop = -1;
      guide = current;
      for (let loop = 0; loop < tile.length; loop++) {
        const size = tile[loop];
        if (size === 1 || !(promising & (1 << loop))) continue;
        tile[loop] = space.grain.halved(loop, spread[loop], size);
        const next = judge.evaluate(space, hopelessLoss * current);
        tile[loop] = size;
        if (current < Infinity && next >= hopelessLoss * current) promising &= ~(1 << loop);
        if (next >= guide) continue;
        guide = next;
        bestLoop = loop;
      }
      if (bestLoop < 0) return;
      tile[bestLoop] = space.grain.halved(bestLoop, spread[bestLoop], tile[bestLoop]);
    }
  }
}

/** The expressions of a tiled attention block: where each tile is on the mesh, and in each loop. */
import {
  add,
  all,
  divide,
  type Expr,
  less,
  linearIndex,
  max,
  min,
  modulo,
  multiply,
  subtract,
} from "../../../schedule/expr.js";
import type { Axis } from "../../../schedule/types.js";
import type { AttentionProblem } from "../../mapper/attention/problem.js";
import { type AttentionTiling, foldsOf, tripsIn } from "../../mapper/attention/tiling.js";
import type { Line } from "../collectives.js";
import { type Cut, cutOf, hasWork } from "../frame.js";

/** The trip that a lane is in, for each loop that has more than one. */
export interface Trips {
  readonly lane: number;
  readonly trips: Readonly<Record<number, Expr>>;
  /** Of the keys. */
  readonly run: number;
}

/** The axis along a group's rows, which splits the keys and then the features. */
export const columnAxis = "x";

export class Layout {
  readonly axes: readonly Axis[];
  readonly groupAxes: readonly Axis[];
  /** The item loops, outermost first. A projection's heads come last, and last of all the loop that is paired. */
  readonly order: readonly number[];

  constructor(
    readonly problem: AttentionProblem,
    readonly tiling: AttentionTiling,
  ) {
    const { items, heads, names, loop } = problem;
    const { inGroup, across, paired } = tiling;
    const rank = (item: number): number => (item === paired ? 2 : heads & (1 << item) ? 1 : 0);
    this.order = items.toSorted((a, b) => rank(a) - rank(b));
    const axesOf = (prefix: string, loops: readonly number[], sizes: readonly number[]): Axis[] =>
      loops.map((item) => ({ name: prefix + names[item], size: sizes[item] })).filter(({ size }) => size > 1);
    const columns = inGroup[loop.key] > 1 ? [{ name: columnAxis, size: inGroup[loop.key] }] : [];
    this.groupAxes = [...axesOf("t", items, inGroup), ...columns];
    // Groups that add their heads together are neighbours.
    const headsLast = items.toSorted((a, b) => ((heads >> a) & 1) - ((heads >> b) & 1));
    this.axes = [...axesOf("g", headsLast, across), ...this.groupAxes];
  }

  tileOn(meshWidth: number): Expr {
    const { width, height } = this.tiling.group;
    const groupsInRow = Math.floor(meshWidth / width);
    const group = linearIndex(this.axes.filter((axis) => !this.groupAxes.includes(axis)));
    const row = linearIndex(this.groupAxes.filter(({ name }) => name !== columnAxis));
    const folds = foldsOf(this.problem, this.tiling);
    const column = this.inGroup(this.problem.loop.key);
    const [down, along] = folds > 1 ? [divide(column, width), modulo(column, width)] : [0, column];
    const y = add(multiply(divide(group, groupsInRow), height), add(multiply(row, folds), down));
    return add(multiply(y, meshWidth), add(multiply(modulo(group, groupsInRow), width), along));
  }

  inGroup(loop: number): Expr {
    if (this.tiling.inGroup[loop] === 1) return 0;
    return this.problem.items.includes(loop) ? `t${this.problem.names[loop]}` : columnAxis;
  }

  across(loop: number): Expr {
    return this.tiling.across[loop] === 1 ? 0 : `g${this.problem.names[loop]}`;
  }

  extentOf(loop: number, run = 0): number {
    const { problem } = this;
    return loop === problem.loop.key ? problem.block.runs[run].count : problem.extents[loop];
  }

  tripsOf(loop: number, run = 0): number {
    return tripsIn(this.tiling, loop, this.extentOf(loop, run));
  }

  /** The keys of the runs before this one. */
  keysBefore(run: number): number {
    return this.problem.block.runs.slice(0, run).reduce((keys, { count }) => keys + count, 0);
  }

  /** The trips over a run's keys that any tile needs while the queries go from one trip to another. There is at least one. */
  keyTrips(run: number, firstQueryTrip: Expr, lastQueryTrip: Expr): { readonly first: Expr; readonly count: Expr } {
    const { block, loop } = this.problem;
    const { tile, inGroup, across } = this.tiling;
    const { before = Infinity, after = Infinity } = block.band ?? {};
    const trips = this.tripsOf(loop.key, run);
    if (trips === 1) return { first: 0, count: 1 };
    const queries = tile[loop.query] * inGroup[loop.query] * across[loop.query];
    const tripOf = (queryTrip: Expr, shift: number): Expr =>
      divide(add(multiply(queryTrip, queries), shift - this.keysBefore(run)), tile[loop.key] * inGroup[loop.key]);
    const first = before === Infinity ? 0 : min(trips - 1, max(0, tripOf(firstQueryTrip, -before)));
    const end = after === Infinity ? trips : min(trips, add(tripOf(lastQueryTrip, queries - 1 + after), 1));
    if (first === 0 && run === 0 && after >= 0) return { first, count: end };
    // Said outright, the most that a window can span lets the simulator see that the loops are steady.
    const spanned = (firstQueryTrip === lastQueryTrip ? 1 : 2) * queries + before + after;
    const most = Math.min(trips, Math.ceil(spanned / (tile[loop.key] * inGroup[loop.key])) + 1);
    return { first, count: min(most, max(1, subtract(end, first))) };
  }
}

/** What a tile has in hand in one lane at one time. */
export class Place {
  readonly cuts: readonly Cut[];
  readonly lane: number;
  readonly run: number;
  /** Whether the tile has queries. */
  readonly isBusy: Expr;

  constructor(
    readonly layout: Layout,
    private readonly at: Trips,
  ) {
    const { problem, tiling } = layout;
    const { tile, inGroup, across, paired } = tiling;
    this.lane = at.lane;
    this.run = at.run;
    this.cuts = problem.names.map((name, loop) => {
      const trips = layout.tripsOf(loop, at.run);
      const group = add(multiply(this.tripOf(loop), across[loop]), layout.across(loop));
      const piece = add(multiply(group, inGroup[loop]), layout.inGroup(loop));
      // After an odd number of trips, the second lane goes through one more.
      const walked = loop === paired && at.lane === 1 ? trips + (trips % 2) : trips;
      return cutOf(name, layout.extentOf(loop, at.run), tile[loop], piece, walked * across[loop] * inGroup[loop]);
    });
    this.isBusy = all(problem.items.map((loop) => hasWork(this.cuts[loop])));
  }

  tripOf(loop: number): Expr {
    return this.at.trips[loop] ?? 0;
  }

  inTrip(loop: number, trip: Expr, run = this.run): Place {
    return new Place(this.layout, { lane: this.lane, trips: { ...this.at.trips, [loop]: trip }, run });
  }

  /** The step's number, counted over all runs. */
  get step(): Expr {
    const { layout, run } = this;
    const { key } = layout.problem.loop;
    const earlier = layout.problem.block.runs.slice(0, run).map((_, at) => layout.tripsOf(key, at));
    return earlier.reduce<Expr>(add, this.tripOf(key));
  }

  /** Whether the band holds a pair of a query and a key: this tile's, or any of those that its group has in this step. */
  meetsBand(queries: "tile" | "group", keys: "tile" | "group"): Expr {
    const { block, loop } = this.layout.problem;
    const hasKeys = keys === "tile" ? hasWork(this.cuts[loop.key]) : 1;
    if (!block.band) return hasKeys;
    const { before, after } = block.band;
    const [query, key] = [this.spanOf(loop.query, queries), this.spanOf(loop.key, keys)];
    const shift = this.layout.keysBefore(this.run);
    const keyEnd = min(add(key.start, key.size), this.cuts[loop.key].extent);
    return all([
      hasKeys,
      after === Infinity ? 1 : less(key.start, add(query.start, query.size + after - shift)),
      before === Infinity ? 1 : less(add(query.start, -before - shift), keyEnd),
    ]);
  }

  /** Whether this is the first step in which the tile's row of the group meets the band, given that it does. */
  get isFirst(): Expr {
    const { block, loop } = this.layout.problem;
    const { before = Infinity } = block.band ?? {};
    const keyStart = add(this.spanOf(loop.key, "group").start, this.layout.keysBefore(this.run));
    if (before !== Infinity) {
      const isOnlyStep = block.runs.length === 1 && this.layout.tripsOf(loop.key) === 1;
      return isOnlyStep ? 1 : less(keyStart, max(1, add(this.cuts[loop.query].start, 1 - before)));
    }
    return this.run > 0 ? 0 : less(keyStart, 1);
  }

  /** The group's axes along these item loops. */
  linesInGroup(loops: readonly number[]): Line[] {
    const { layout } = this;
    return loops.flatMap((loop) => this.lineOf(loop, layout.inGroup(loop), layout.tiling.inGroup[loop], 1));
  }

  /** The axes of groups along these item loops, and then those within a group. */
  linesOverMesh(loops: readonly number[]): Line[] {
    const { layout } = this;
    const { inGroup, across } = layout.tiling;
    return [
      ...loops.flatMap((loop) => this.lineOf(loop, layout.across(loop), across[loop], inGroup[loop])),
      ...this.linesInGroup(loops),
    ];
  }

  /** The tile's row of the group. */
  get row(): Line[] {
    const size = this.layout.tiling.inGroup[this.layout.problem.loop.key];
    return size > 1 ? [{ axis: columnAxis, size }] : [];
  }

  private lineOf(loop: number, axis: Expr, size: number, stride: number): Line[] {
    const cut = this.cuts[loop];
    if (typeof axis !== "string") return [];
    return [{ axis, size, ...(cut.idles && { takesPart: (ahead: number) => hasWork(cut, ahead * stride) }) }];
  }

  private spanOf(loop: number, whose: "tile" | "group"): { readonly start: Expr; readonly size: number } {
    const { layout } = this;
    const { tile, inGroup, across } = layout.tiling;
    if (whose === "tile") return { start: this.cuts[loop].start, size: tile[loop] };
    const size = tile[loop] * inGroup[loop];
    return { start: multiply(add(multiply(this.tripOf(loop), across[loop]), layout.across(loop)), size), size };
  }
}

/** The expressions of a mapped nest: where each tile is in each loop, and the boxes that follow from that. */
import { stepOf } from "../../cost/axis-overlap.js";
import { ringLoopsOf, roundsOf } from "../../cost/ring.js";
import { isPlain, type StreamCount } from "../../cost/stream-count.js";
import { type Stream, tripsOf, type Workload } from "../../cost/workload.js";
import { add, divide, type Expr, less, max, min, modulo, multiply, subtract } from "../../schedule/expr.js";
import type { Axis, LoopRange, Range, Statement } from "../../schedule/types.js";
import type { MeshMapping } from "../mapper/judge.js";

/** The part of a loop that a tile has in one trip. */
export interface Cut extends LoopRange {
  readonly extent: number;
  readonly tile: number;
  /** Whether its last trip leaves some tiles without work. */
  readonly idles: boolean;
}

export interface MappedLoop extends Cut {
  readonly number: number;
  /** In the mapping's order. */
  readonly position: number;
  readonly trips: number;
  readonly spread: number;
  /** Its variable over DRAM and its axis of tiles, with the value of each: 0 where there is only one. */
  readonly variable: string;
  readonly trip: Expr;
  readonly axis: string;
  readonly coordinate: Expr;
  /** If its slices go round a ring. `variable` then counts whole turns of that, and `round` the trips of one. */
  readonly ring?: { readonly axis: string; readonly size: number; readonly round: string };
}

/** Piece number `piece` of the `pieces` that all tiles and trips have between them. */
export function cutOf(name: string, extent: number, tile: number, piece: Expr, pieces: number): Cut {
  const start = multiply(piece, tile);
  const size = extent % tile === 0 ? tile : min(tile, subtract(extent, start));
  return { name, extent, tile, start, size, idles: Math.ceil(extent / tile) < pieces };
}

/** Whether the tile `ahead` places along the loop's axis has work in this trip. */
export function hasWork(loop: Cut, ahead = 0): Expr {
  return loop.idles ? less(loop.start, loop.extent - ahead * loop.tile) : 1;
}

/** The part of a stream that a tile with these cuts needs, without its padding. */
export function rangesUnder(cuts: readonly Cut[], { index, shape }: Pick<Stream, "index" | "shape">): Range[] {
  const [tiles, extents] = [cuts.map(({ tile }) => tile), cuts.map(({ extent }) => extent)];
  return index.map((axisIndex, axis) => {
    const { terms, offset } = axisIndex;
    const step = stepOf(axisIndex, tiles);
    const sum = (part: (cut: Cut) => Expr): Expr =>
      terms.reduce<Expr>((total, { loop, stride }) => add(total, multiply(part(cuts[loop]), stride)), 0);
    const first = add(
      sum(({ start }) => start),
      offset,
    );
    const stepped = step > 1 && { step };
    if (isPlain(axisIndex, shape[axis], extents)) {
      return { start: first, size: terms.length > 0 ? cuts[terms[0].loop].size : 1, ...stepped };
    }
    const span = sum(({ size, tile }) => (tile > 1 ? subtract(size, 1) : 0));
    const reach = terms.reduce((last, { loop, stride }) => last + (extents[loop] - 1) * stride, offset);
    if (offset >= 0 && reach < shape[axis]) return { start: first, size: add(divide(span, step), 1), ...stepped };
    const start = offset < 0 ? max(first, modulo(first, step)) : first;
    const last = reach < shape[axis] ? add(first, span) : min(add(first, span), shape[axis] - 1);
    return { start, size: add(divide(subtract(last, start), step), 1), ...stepped };
  });
}

export function guarded(condition: Expr, body: readonly Statement[]): readonly Statement[] {
  if (condition === 0 || body.length === 0) return [];
  return condition === 1 ? body : [{ if: condition, body }];
}

export function repeated(
  variable: string,
  count: Expr,
  body: (trip: Expr) => readonly Statement[],
): readonly Statement[] {
  return count === 1 ? body(0) : [{ for: variable, count, body: body(variable) }];
}

/** The loop as the tiles along this axis walk it, each starting a turn from its own place. */
function turning(loop: MappedLoop, axis: string, size: number): MappedLoop {
  const { name, extent, tile, variable } = loop;
  const trips = roundsOf(loop.trips, size);
  const round = `r${name}`;
  const first = trips > size ? multiply(variable, size) : 0;
  const cut = cutOf(name, extent, tile, add(first, modulo(add(round, axis), size)), trips);
  return { ...loop, ...cut, trips, trip: add(first, round), ring: { axis, size, round } };
}

/** The body, once for each of the loop's trips. */
export function walking({ variable, trips, ring }: MappedLoop, body: readonly Statement[]): readonly Statement[] {
  if (!ring) return [{ for: variable, count: trips, body }];
  return repeated(variable, trips / ring.size, () => [{ for: ring.round, count: ring.size, body }]);
}

/** The trips since the first in which the tile had work. */
export function tripsDone({ trip, ring, extent, tile }: MappedLoop): Expr {
  const slices = Math.ceil(extent / tile);
  if (!ring || slices >= ring.size) return trip;
  return subtract(trip, min(subtract(ring.size, ring.axis), multiply(less(slices - 1, ring.axis), ring.size)));
}

export class Frame {
  /** By number. */
  readonly loops: readonly MappedLoop[];
  /** Those that make more than one trip, outermost first. */
  readonly walked: readonly MappedLoop[];
  /** Those that are spread, in the order of the program's axes. */
  readonly spread: readonly MappedLoop[];

  constructor(workload: Workload, mapping: MeshMapping) {
    const ringLoops = mapping.rotates ? ringLoopsOf(workload) : undefined;
    this.loops = workload.extents.map((extent, number) => {
      const name = workload.loopNames[number];
      const spread = mapping.spread[number];
      const tile = mapping.tile[number];
      const trips = tripsOf(extent, spread, tile);
      const variable = `i${name}`;
      const axis = `t${name}`;
      const trip = trips > 1 ? variable : 0;
      const coordinate = spread > 1 ? axis : 0;
      const cut = cutOf(name, extent, tile, add(multiply(trip, spread), coordinate), trips * spread);
      const loop = {
        ...cut,
        number,
        position: mapping.order.indexOf(number),
        trips,
        spread,
        variable,
        trip,
        axis,
        coordinate,
      };
      if (ringLoops?.turning !== number) return loop;
      return turning(loop, `t${workload.loopNames[ringLoops.across]}`, mapping.spread[ringLoops.across]);
    });
    this.walked = mapping.order.map((number) => this.loops[number]).filter(({ trips }) => trips > 1);
    this.spread = mapping.axes.map((number) => this.loops[number]);
  }

  axes(loops: readonly MappedLoop[] = this.spread): Axis[] {
    return loops.map(({ axis, spread }) => ({ name: axis, size: spread }));
  }

  /** How many walked loops lie around the place where a stream moves: it is inside the last one that indexes it. */
  depthOf(count: StreamCount): number {
    return 1 + this.walked.findLastIndex(({ number }) => count.relevant & (1 << number));
  }

  /** Slices take the copies of a buffer in turn. */
  copyOf(count: StreamCount, copies: number): Expr {
    const causes = this.walked.filter(({ number, position }) => count.causesFetches(number, position));
    const turn = causes.reduce<Expr>((index, { trip, trips }) => add(multiply(index, trips), trip), 0);
    return copies >= count.fetches ? turn : modulo(turn, copies);
  }

  rangesOf(stream: Pick<Stream, "index" | "shape">): Range[] {
    return rangesUnder(this.loops, stream);
  }
}

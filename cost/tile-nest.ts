/**
 * Counts what crosses a boundary inside a tile, exactly, for loops that need not divide.
 *
 * Fills are the sum of all the tiles' sizes, less what each shares with the one before. Steps are classed by the outermost
 * loop that advances in them. Within a class the overlap is a product over the operand's axes, and each axis has only a few
 * distinct pieces, so the work does not grow with the trip counts.
 */
import type { AxisIndex, TileMapping } from "../schedule/types.js";
import { Refills } from "./whole-accesses.js";
import { Kept, Move, type Window, windowElements, windowOverlap } from "./window.js";

/** An operand's axes, in terms of the loops that remain after flattening. */
export interface Footprint {
  readonly ordinary: Int32Array;
  readonly windows: readonly Window[];
  readonly irrelevant: Int32Array;
}

/** The moves that one loop makes in a class of steps, and how many times it makes each. */
class Moves {
  readonly moves: Move[];
  readonly counts: Float64Array;
  length = 0;

  constructor(capacity: number) {
    this.moves = Array.from({ length: capacity }, () => new Move());
    this.counts = new Float64Array(capacity);
  }

  push(before: number, after: number, shift: number, lanes: number, count: number): void {
    const move = this.moves[this.length];
    move.before = before;
    move.after = after;
    move.shift = shift;
    move.lanes = lanes;
    this.counts[this.length++] = count;
  }
}

/** The class of the one step that leads from the previous `compute` into this one. */
const carriedOver = -1;
const maxDepth = 32;
const scratch = [new Moves(2 * maxDepth), new Moves(2 * maxDepth)];
const overlap = new Kept();
const refills = new Refills();
const still = [new Move(), new Move()];

/** Adds to `refills` the case of a window whose loops make these moves. */
function addWindow(window: Window, p: Move, r: Move, count: number, keeps: boolean, byInstance: boolean): void {
  if (keeps) windowOverlap(window, p, r, overlap);
  const kept = keeps ? (byInstance ? overlap.fills : overlap.reads) : 0;
  if (!byInstance) {
    refills.add(count, windowElements(p.after, window.outputStride, r.after, window.filterStride), kept);
    return;
  }
  const pes = Math.min(p.after, p.lanes) * Math.min(r.after, r.lanes);
  windowOverlap(window, stayingAt(p, still[0]), stayingAt(r, still[1]), overlap);
  refills.add(count * pes, overlap.fills / pes, kept / pes);
}

function stayingAt({ after, lanes }: Move, move: Move): Move {
  move.before = move.after = after;
  move.lanes = lanes;
  return move;
}

export class TileNest {
  /** PEs along each loop. */
  readonly lanes: Float64Array;
  /** For each loop, the one that stands for it: the first of its flattened group, or itself. */
  readonly leaders: Int32Array;
  /** Of the leaders, after `setExtents`. */
  readonly extents: Float64Array;
  /** The loop that each level of the mapping walks. */
  readonly walked: Int32Array;
  private readonly loopCount: number;
  private readonly flattened: Uint8Array;
  /** At `loop · stride + depth`: the sizes of the pieces that each loop is cut into, outermost first. */
  private readonly chains: Float64Array;
  /** At `position · loopCount + loop`: how many of the mapping's first `position` levels walk the loop. */
  private readonly depths: Int32Array;
  /** The distinct pieces of each loop at each depth, `stride` to a depth and `stride²` to a loop. */
  private readonly pieceSizes: Float64Array;
  private readonly pieceCounts: Float64Array;
  private readonly distinctPieces: Int32Array;
  private readonly stride: number;
  private readonly previousExtents: Float64Array;
  private readonly shifts: Float64Array;
  private hasPrevious = false;

  /** The mapping must have been validated against these loops. */
  constructor(names: readonly string[], mapping: TileMapping) {
    const loopCount = names.length;
    this.loopCount = loopCount;
    this.leaders = Int32Array.from(names.keys());
    this.flattened = new Uint8Array(loopCount);
    for (const group of mapping.flatten) {
      for (const name of group) {
        this.leaders[names.indexOf(name)] = names.indexOf(group[0]);
        this.flattened[names.indexOf(name)] = 1;
      }
    }
    this.lanes = new Float64Array(loopCount).fill(1);
    for (const { loop, lanes } of [...mapping.rows, ...mapping.cols]) this.lanes[names.indexOf(loop)] *= lanes;
    this.walked = Int32Array.from(mapping.loops, ({ loop }) => names.indexOf(loop));
    this.depths = new Int32Array((this.walked.length + 1) * loopCount);
    let deepest = 0;
    for (let position = 0; position < this.walked.length; position++) {
      this.depths.copyWithin((position + 1) * loopCount, position * loopCount, (position + 1) * loopCount);
      deepest = Math.max(deepest, ++this.depths[(position + 1) * loopCount + this.walked[position]]);
    }
    this.stride = 1 + deepest;
    this.chains = new Float64Array(loopCount * this.stride);
    for (const [position, { size }] of mapping.loops.entries()) this.resize(position, size);
    this.pieceSizes = new Float64Array(loopCount * this.stride ** 2);
    this.pieceCounts = new Float64Array(loopCount * this.stride ** 2);
    this.distinctPieces = new Int32Array(loopCount * this.stride);
    this.extents = new Float64Array(loopCount);
    this.previousExtents = new Float64Array(loopCount);
    this.shifts = new Float64Array(loopCount);
  }

  /** A flattened loop addresses the operand as im2col's copy of it, in which windows do not overlap. */
  footprint(index: readonly AxisIndex[]): Footprint {
    const windows: Window[] = [];
    let used = 0;
    let ordinary = 0;
    for (const { terms } of index) {
      const isWindow = terms.length === 2 && !this.flattened[terms[0].loop] && !this.flattened[terms[1].loop];
      for (const { loop } of terms) {
        used |= 1 << this.leaders[loop];
        if (!isWindow) ordinary |= 1 << this.leaders[loop];
      }
      if (!isWindow) continue;
      const [p, r] = terms;
      windows.push({ output: p.loop, filter: r.loop, outputStride: p.stride, filterStride: r.stride });
    }
    const leadersIn = (mask: number): Int32Array =>
      this.leaders.filter((leader, loop) => leader === loop && mask & (1 << loop));
    return { ordinary: leadersIn(ordinary), windows, irrelevant: leadersIn(~used) };
  }

  /** Changes the size of the pieces that one level of the mapping cuts. */
  resize(position: number, size: number): void {
    const loop = this.walked[position];
    this.chains[loop * this.stride + this.depths[position * this.loopCount + loop]] = size;
  }

  /** Starts a `compute` over a box of these sizes, with every level empty. */
  setExtents(sizes: Float64Array): void {
    const { extents, leaders, loopCount, stride, pieceSizes, pieceCounts, distinctPieces } = this;
    this.hasPrevious = false;
    for (let loop = 0; loop < loopCount; loop++) extents[loop] = 1;
    for (let loop = 0; loop < loopCount; loop++) extents[leaders[loop]] *= sizes[loop];
    for (let loop = 0; loop < loopCount; loop++) {
      const depths = this.depths[this.walked.length * loopCount + loop];
      let row = loop * stride;
      pieceSizes[row * stride] = extents[loop];
      pieceCounts[row * stride] = 1;
      distinctPieces[row] = 1;
      for (let depth = 0; depth < depths; depth++, row++) {
        const size = this.chains[row];
        const from = row * stride;
        let to = from + stride;
        let whole = 0;
        for (let i = from; i < from + distinctPieces[row]; i++) {
          const fit = Math.floor(pieceSizes[i] / size);
          whole += fit * pieceCounts[i];
          if (pieceSizes[i] === fit * size) continue;
          pieceSizes[to] = pieceSizes[i] - fit * size;
          pieceCounts[to++] = pieceCounts[i];
        }
        if (whole > 0) {
          pieceSizes[to] = size;
          pieceCounts[to++] = whole;
        }
        distinctPieces[row + 1] = to - from - stride;
      }
    }
  }

  /** The levels still hold the last tiles of a `compute` over a box of these sizes, which started `shifts` earlier. */
  setPrevious(sizes: Float64Array, shifts: Float64Array): void {
    this.hasPrevious = true;
    this.previousExtents.fill(1);
    this.shifts.fill(0);
    for (let loop = 0; loop < this.loopCount; loop++) {
      const leader = this.leaders[loop];
      this.previousExtents[leader] *= sizes[loop];
      // Two different boxes of a flattened group have no index in common.
      if (shifts[loop] !== 0) this.shifts[leader] = this.flattened[loop] ? Infinity : shifts[loop];
    }
  }

  /** How many pieces a loop is in, inside the mapping's first `position` levels. */
  pieces(loop: number, position: number): number {
    const row = loop * this.stride + this.depths[position * this.loopCount + loop];
    let count = 0;
    for (let i = 0; i < this.distinctPieces[row]; i++) count += this.pieceCounts[row * this.stride + i];
    return count;
  }

  /** The largest of those pieces. */
  largestPiece(loop: number, position: number): number {
    return this.firstPiece(loop, this.extents[loop], 0, this.depths[position * this.loopCount + loop]);
  }

  /** The most elements that one instance of a level holds, if `cut` levels of the mapping lie outside it. */
  tileElements(footprint: Footprint, cut: number, perPe: boolean): number {
    const { ordinary, windows } = footprint;
    let elements = 1;
    for (let i = 0; i < ordinary.length; i++) elements *= this.shareOf(ordinary[i], cut, perPe);
    for (let i = 0; i < windows.length; i++) {
      const { output, filter, outputStride, filterStride } = windows[i];
      const outputStep = outputStride * (perPe ? this.lanes[output] : 1);
      const filterStep = filterStride * (perPe ? this.lanes[filter] : 1);
      elements *= windowElements(
        this.shareOf(output, cut, perPe),
        outputStep,
        this.shareOf(filter, cut, perPe),
        filterStep,
      );
    }
    return elements;
  }

  private shareOf(loop: number, cut: number, perPe: boolean): number {
    return Math.ceil(this.largestPiece(loop, cut) / (perPe ? this.lanes[loop] : 1));
  }

  /**
   * Sets `moved.fills` to the elements written into all instances of a level, and `moved.reads` to those read for them if
   * each step reads an element once however many PEs want it.
   */
  crossings(footprint: Footprint, cut: number, perPe: boolean, keeps: boolean, carries: boolean, moved: Kept): void {
    moved.fills = 0;
    moved.reads = 0;
    // In the class `cut` no loop moves, so every tile is counted whole.
    this.addOverlaps(footprint, cut, cut, perPe, 1, moved);
    if (!keeps) return;
    for (let advancing = cut - 1; advancing >= 0; advancing--) {
      this.addOverlaps(footprint, advancing, cut, perPe, -1, moved);
    }
    if (carries && this.hasPrevious) this.addOverlaps(footprint, carriedOver, cut, perPe, -1, moved);
  }

  /**
   * `crossings` with each refill rounded up to a multiple of `grain` elements: its fills if `byInstance`, and otherwise its
   * reads. Along a window, each PE is taken to move the mean of them all.
   */
  roundedCrossings(
    footprint: Footprint,
    cut: number,
    perPe: boolean,
    keeps: boolean,
    carries: boolean,
    byInstance: boolean,
    grain: number,
  ): number {
    if (!keeps) return this.listRefills(footprint, cut, cut, perPe, false, byInstance).total(grain);
    const carried = carries && this.hasPrevious;
    let elements = this.listRefills(footprint, carriedOver, cut, perPe, carried, byInstance).total(grain);
    for (let advancing = 0; advancing < cut; advancing++) {
      const loop = this.walked[advancing];
      if (this.largestPiece(loop, advancing + 1) === this.largestPiece(loop, advancing)) continue;
      elements += this.listRefills(footprint, advancing, cut, perPe, true, byInstance).total(grain);
    }
    return elements;
  }

  private listRefills(
    { ordinary, windows, irrelevant }: Footprint,
    advancing: number,
    cut: number,
    perPe: boolean,
    keeps: boolean,
    byInstance: boolean,
  ): Refills {
    const p = scratch[0];
    const r = scratch[1];
    // With no axis at all, the operand is one element.
    refills.clear();
    refills.add(1, 1, keeps ? 1 : 0);
    refills.endAxis();
    for (let i = 0; i < ordinary.length; i++) {
      this.listMoves(ordinary[i], advancing, cut, perPe && byInstance, p);
      for (let m = 0; m < p.length; m++) {
        const { before, after, shift, lanes } = p.moves[m];
        const same = keeps && shift === 0 ? Math.min(before, after) : 0;
        // The first PEs have one index more than the others.
        for (let pe = 0, end = 0; pe < lanes; pe = end) {
          end = Math.min(after % lanes > pe ? after % lanes : lanes, same % lanes > pe ? same % lanes : lanes);
          refills.add(p.counts[m] * (end - pe), Math.ceil((after - pe) / lanes), Math.ceil((same - pe) / lanes));
        }
      }
      refills.endAxis();
    }
    for (let i = 0; i < irrelevant.length; i++) {
      this.listMoves(irrelevant[i], advancing, cut, perPe, p);
      for (let m = 0; m < p.length; m++) {
        const pes = Math.min(p.moves[m].after, p.moves[m].lanes);
        const staying = keeps ? Math.min(p.moves[m].before, pes) : 0;
        if (byInstance) refills.add(p.counts[m] * staying, 1, 1);
        if (byInstance) refills.add(p.counts[m] * (pes - staying), 1, 0);
        else refills.add(p.counts[m], 1, staying === pes ? 1 : 0);
      }
      refills.endAxis();
    }
    for (let i = 0; i < windows.length; i++) {
      this.listMoves(windows[i].output, advancing, cut, perPe, p);
      this.listMoves(windows[i].filter, advancing, cut, perPe, r);
      for (let m = 0; m < p.length; m++) {
        for (let n = 0; n < r.length; n++)
          addWindow(windows[i], p.moves[m], r.moves[n], p.counts[m] * r.counts[n], keeps, byInstance);
      }
      refills.endAxis();
    }
    return refills;
  }

  private addOverlaps(
    footprint: Footprint,
    advancing: number,
    cut: number,
    perPe: boolean,
    sign: number,
    sum: Kept,
  ): void {
    const { ordinary, windows, irrelevant } = footprint;
    const p = scratch[0];
    const r = scratch[1];
    let fills = sign;
    for (let i = 0; i < ordinary.length; i++) {
      this.listMoves(ordinary[i], advancing, cut, perPe, p);
      let same = 0;
      for (let m = 0; m < p.length; m++) {
        if (p.moves[m].shift === 0) same += p.counts[m] * Math.min(p.moves[m].before, p.moves[m].after);
      }
      if (same === 0) return;
      fills *= same;
    }
    let reads = fills;
    for (let i = 0; i < irrelevant.length; i++) {
      this.listMoves(irrelevant[i], advancing, cut, perPe, p);
      let staying = 0;
      let unread = 0;
      for (let m = 0; m < p.length; m++) {
        const { before, after, lanes } = p.moves[m];
        // A PE that sat a step out has nothing, so the element is read again for it.
        staying += p.counts[m] * Math.min(before, after, lanes);
        if (Math.min(after, lanes) <= before) unread += p.counts[m];
      }
      if (staying === 0) return;
      fills *= staying;
      reads *= unread;
    }
    for (let i = 0; i < windows.length; i++) {
      this.listMoves(windows[i].output, advancing, cut, perPe, p);
      this.listMoves(windows[i].filter, advancing, cut, perPe, r);
      let staying = 0;
      let unread = 0;
      for (let m = 0; m < p.length; m++) {
        for (let n = 0; n < r.length; n++) {
          windowOverlap(windows[i], p.moves[m], r.moves[n], overlap);
          staying += p.counts[m] * r.counts[n] * overlap.fills;
          unread += p.counts[m] * r.counts[n] * overlap.reads;
        }
      }
      if (staying === 0) return;
      fills *= staying;
      reads *= unread;
    }
    sum.fills += fills;
    sum.reads += reads;
  }

  private listMoves(loop: number, advancing: number, cut: number, perPe: boolean, list: Moves): void {
    const lanes = perPe ? this.lanes[loop] : 1;
    const cutDepth = this.depths[cut * this.loopCount + loop];
    list.length = 0;
    if (advancing === carriedOver) {
      const before = this.lastPiece(loop, this.previousExtents[loop], 0, cutDepth);
      const shift = this.shifts[loop] - (this.previousExtents[loop] - before);
      list.push(before, this.firstPiece(loop, this.extents[loop], 0, cutDepth), shift, lanes, 1);
      return;
    }
    const depth = this.depths[advancing * this.loopCount + loop];
    const row = loop * this.stride + depth;
    const advances = advancing < cut && this.walked[advancing] === loop;
    for (let i = 0; i < this.distinctPieces[row]; i++) {
      const size = this.pieceSizes[row * this.stride + i];
      const count = this.pieceCounts[row * this.stride + i];
      if (!advances) {
        const before = this.lastPiece(loop, size, depth, cutDepth);
        list.push(before, this.firstPiece(loop, size, depth, cutDepth), before - size, lanes, count);
        continue;
      }
      const step = this.chains[row];
      if (size <= step) continue;
      const whole = Math.floor(size / step);
      const rest = size - whole * step;
      const before = this.lastPiece(loop, step, depth + 1, cutDepth);
      if (whole > 1)
        list.push(before, this.firstPiece(loop, step, depth + 1, cutDepth), before, lanes, count * (whole - 1));
      if (rest > 0) list.push(before, this.firstPiece(loop, rest, depth + 1, cutDepth), before, lanes, count);
    }
  }

  private firstPiece(loop: number, size: number, fromDepth: number, toDepth: number): number {
    return toDepth > fromDepth ? Math.min(size, this.chains[loop * this.stride + toDepth - 1]) : size;
  }

  private lastPiece(loop: number, size: number, fromDepth: number, toDepth: number): number {
    let last = size;
    for (let row = loop * this.stride + fromDepth; row < loop * this.stride + toDepth; row++) {
      last -= Math.floor((last - 1) / this.chains[row]) * this.chains[row];
    }
    return last;
  }
}

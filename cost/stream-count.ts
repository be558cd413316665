/** Counts, exactly, the elements of one stream that leave its tensor and that enter the tiles. */

import type { AxisIndex } from "../schedule/types.js";
import type { Machine } from "../targets/machine.js";
import { AxisOverlap, advances, restarts, stays } from "./axis-overlap.js";
import { burstBytesOf, type StoredOrder } from "./bursts.js";
import { loopMask, pointsOf } from "./loops.js";
import type { NestState, Stream, Workload } from "./workload.js";

/** Whether the axis is one whole loop, so that its slices neither overlap nor run into padding. */
export function isPlain(index: AxisIndex, size: number, extents: readonly number[]): boolean {
  const last = index.terms.reduce((sum, { loop, stride }) => sum + (extents[loop] - 1) * stride, index.offset);
  return index.terms.length <= 1 && index.offset >= 0 && last < size;
}

export class StreamCount {
  /** Bit masks of loops: those that index it, and those whose tiles do not fetch it at all. */
  readonly relevant: number;
  readonly ignored: number;
  /** The largest slice, and what DRAM moves per byte of it. Set by `retile`. */
  boxElements = 0;
  burstFactor = 1;
  /** The tiles that want each slice. */
  groupSize = 1;
  keeps = false;
  /** The position in the order at which the stream's buffer is cut. This and the rest are set by `traverse`. */
  cut = 0;
  residentTiles = 1;
  /** How many times a tile fetches, and how many times it fetches each slice. */
  fetches = 1;
  rounds = 1;
  /** The passes that are made over the resident tiles. */
  passes = 1;
  fills = 0;
  reads = 0;
  readonly bytesPerElement: number;
  readonly memory: number;
  readonly late: boolean;
  /** Whether its tensor lives on the tiles. */
  readonly resident: boolean;
  /** Whether one read from DRAM serves a whole group, by multicast or by relay. */
  readonly isShared: boolean;
  /** The loop along which tiles can share a halo, the output loop of its first window; -1 if it has none. */
  readonly haloLoop: number;
  /** By axis: its two loops, each -1 if absent. */
  private readonly outputLoops: Int32Array;
  private readonly filterLoops: Int32Array;
  /** The axes that are not plain, and the loops of those that are. */
  private readonly overlapping: {
    readonly axis: number;
    readonly known: Map<number, AxisOverlap>;
    now?: AxisOverlap;
  }[] = [];
  private readonly plainLoops: number;
  private readonly plainElements: number;
  private readonly storedOrder: StoredOrder;
  private readonly sizes: Float64Array;
  private readonly steps: Float64Array;
  private readonly moves: Uint8Array;

  constructor(
    private readonly machine: Machine,
    workload: Workload,
    private readonly nest: NestState,
    readonly stream: Stream,
  ) {
    const { extents } = workload;
    const { index } = stream;
    const plain = index.map((axisIndex, axis) => isPlain(axisIndex, stream.shape[axis], extents));
    this.relevant = loopMask(index);
    this.ignored = stream.late ? ~loopMask(workload.output.index) : 0;
    this.bytesPerElement = stream.bits / 8;
    this.memory = stream.memory;
    this.late = stream.late;
    this.resident = stream.order.resident;
    this.isShared = !stream.indexed && (machine.noc.multicast || !stream.late);
    this.haloLoop = index.find(({ terms }) => terms.length === 2)?.terms[0].loop ?? -1;
    this.outputLoops = Int32Array.from(index, ({ terms }) => terms.at(0)?.loop ?? -1);
    this.filterLoops = Int32Array.from(index, ({ terms }) => terms.at(1)?.loop ?? -1);
    for (const axis of index.keys())
      if (!plain[axis]) this.overlapping.push({ axis, known: new Map(), now: undefined });
    this.plainLoops = loopMask(index.filter((_, axis) => plain[axis]));
    this.plainElements = pointsOf(this.plainLoops, nest.extents);
    this.storedOrder = stream.order;
    this.sizes = new Float64Array(index.length);
    this.steps = Float64Array.from(index, ({ terms }) => terms.at(0)?.stride ?? 1);
    this.moves = new Uint8Array(extents.length);
  }

  get sharesHalo(): boolean {
    const { haloLoop, nest } = this;
    return nest.sharesHalo && haloLoop >= 0 && nest.spread[haloLoop] > 1 && this.machine.noc.multicast && this.isShared;
  }

  /** Follows a change to the tile or the spread of these loops. */
  retile(changed: number): void {
    const { machine, sizes, steps, overlapping, outputLoops } = this;
    const { spread, tile } = this.nest;
    this.groupSize = pointsOf(~(this.relevant | this.ignored), spread);
    // A relay passes on whole slices, and the rows that an index buffer names need not repeat.
    const whole = !this.isShared || (this.groupSize > 1 && (this.nest.rotates || !machine.noc.multicast));
    this.keeps = this.haloLoop >= 0 && !whole && machine.memories[this.memory].keeps;
    if (this.boxElements > 0 && !(changed & this.relevant)) return;
    for (let axis = 0; axis < sizes.length; axis++) sizes[axis] = outputLoops[axis] < 0 ? 1 : tile[outputLoops[axis]];
    for (let at = 0; at < overlapping.length; at++) {
      const { axis, known } = overlapping[at];
      const overlap = this.overlapOf(axis, known);
      overlapping[at].now = overlap;
      sizes[axis] = overlap.longest;
      steps[axis] = overlap.step;
    }
    this.boxElements = pointsOf(-1, sizes);
    const paidBytes = burstBytesOf(sizes, steps, this.storedOrder, machine.dram);
    this.burstFactor = paidBytes / (this.boxElements * this.bytesPerElement);
  }

  /** The largest slice, by axis. */
  boxSizes(): number[] {
    return [...this.sizes];
  }

  private overlapOf(axis: number, known: Map<number, AxisOverlap>): AxisOverlap {
    const { extents, spread, tile } = this.nest;
    const output = this.outputLoops[axis];
    const filter = this.filterLoops[axis];
    const shared = filter >= 0 && output === this.haloLoop && this.sharesHalo;
    let key = output < 0 ? 0 : spread[output] * (extents[output] + 1) + tile[output];
    if (filter >= 0) key = 2 * (key * (extents[filter] + 1) + tile[filter]) + (shared ? 1 : 0);
    let overlap = known.get(key);
    if (!overlap) {
      overlap = new AxisOverlap(this.stream.index[axis], this.stream.shape[axis], this.nest, shared);
      known.set(key, overlap);
    }
    return overlap;
  }

  /** Works out where the stream is fetched, and what stays resident. */
  place(heldFrom: number): void {
    const { relevant, ignored } = this;
    const { order, trips } = this.nest;
    let cut = Math.min(heldFrom, order.length);
    while (cut > 0 && !(relevant & (1 << order[cut - 1]) && trips[order[cut - 1]] > 1)) cut--;
    let slices = 1;
    let residentTiles = 1;
    let rounds = 1;
    let passes = 1;
    for (let position = 0; position < order.length; position++) {
      const loop = order[position];
      if (relevant & (1 << loop)) {
        slices *= trips[loop];
        if (position >= cut) residentTiles *= trips[loop];
      } else if (ignored & (1 << loop)) continue;
      else if (position < cut) rounds *= trips[loop];
      else if (residentTiles === 1) passes *= trips[loop];
    }
    this.cut = cut;
    this.residentTiles = residentTiles;
    this.rounds = rounds;
    this.passes = passes;
    this.fetches = slices * rounds;
  }

  /** `place`, and then counts `fills` and `reads`. */
  traverse(heldFrom: number): void {
    const { order, trips } = this.nest;
    this.place(heldFrom);
    this.fills = this.reads = 0;
    for (let loop = 0; loop < this.moves.length; loop++) this.moves[loop] = stays;
    this.addOverlap(1);
    if (!this.keeps) return;
    for (let position = order.length - 1; position >= 0; position--) {
      const loop = order[position];
      if (trips[loop] === 1 || !this.causesFetches(loop, position)) continue;
      // Two slices of a plain axis never meet, so nothing survives this loop or any outside it.
      if (this.plainLoops & (1 << loop)) return;
      this.moves[loop] = advances;
      this.addOverlap(-1);
      this.moves[loop] = restarts;
    }
  }

  /** Whether each trip of the loop, at this position in the order, fetches anew. */
  causesFetches(loop: number, position: number): boolean {
    return (this.relevant & (1 << loop)) !== 0 || (position < this.cut && !(this.ignored & (1 << loop)));
  }

  /** Adds what successive slices have in common, over all the steps in which the loops make the current moves. */
  private addOverlap(sign: number): void {
    const { moves, overlapping, outputLoops, filterLoops } = this;
    const { extents, spread, tile, trips, order } = this.nest;
    let fills = sign * this.plainElements;
    let reads = fills;
    for (let at = 0; at < overlapping.length; at++) {
      const { axis, now } = overlapping[at];
      if (!now) continue;
      const outputMove = outputLoops[axis] < 0 ? stays : moves[outputLoops[axis]];
      const filterMove = filterLoops[axis] < 0 ? stays : moves[filterLoops[axis]];
      fills *= now.keptFills(outputMove, filterMove);
      reads *= now.keptReads(outputMove, filterMove);
    }
    for (let position = 0; position < order.length; position++) {
      const loop = order[position];
      if ((this.relevant | this.ignored) & (1 << loop)) continue;
      const count = position < this.cut ? trips[loop] : 1;
      const pieces = position < this.cut ? Math.ceil(extents[loop] / tile[loop]) : spread[loop];
      const busyInLast = pieces - (count - 1) * spread[loop];
      if (moves[loop] === restarts) {
        fills *= busyInLast;
        reads *= busyInLast === spread[loop] ? 1 : 0;
      } else {
        fills *= pieces - moves[loop] * spread[loop];
        reads *= count - moves[loop];
      }
    }
    this.fills += fills;
    this.reads += this.isShared ? reads : fills;
  }
}

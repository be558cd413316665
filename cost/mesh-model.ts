/** The closed form that the mapper ranks by: a nest's traffic, and the waits that its buffers cannot hide. */
import type { Machine } from "../targets/machine.js";
import { type Access, latencyCyclesOf } from "../targets/routes.js";
import { maskOf } from "./loops.js";
import { MeshTraffic } from "./mesh-traffic.js";
import { reduceFlow, reloadFlow, storeFlow } from "./network-load.js";
import { RelayedSlices } from "./relayed-slices.js";
import type { StreamCount } from "./stream-count.js";
import type { Streaming, Traversal, Workload } from "./workload.js";

export class MeshModel extends MeshTraffic {
  private readonly relayed: RelayedSlices;
  private readonly relayedSums: RelayedSlices;
  private readonly filterLoops: number;
  /** Of the slowest of the streams that the first step waits for, and of a store. */
  private readonly fetchAccess: Access;
  private readonly storeAccess: Access;

  constructor(machine: Machine, workload: Workload) {
    super(machine, workload);
    this.relayed = new RelayedSlices(machine, "multicast", this.nest.spread);
    this.relayedSums = new RelayedSlices(machine, "reduce", this.nest.spread);
    this.filterLoops = maskOf(
      workload.fetched.flatMap(({ index }) => index.flatMap(({ terms }) => terms.slice(1).map(({ loop }) => loop))),
    );
    this.fetchAccess = this.fetched.every(({ resident }) => resident) && this.fetched.length > 0 ? "pull" : "read";
    this.storeAccess = this.output.resident ? "none" : "write";
  }

  /** Adds what the buffers cannot hide: the start, the end, and waits for a free copy. Follows `bound`. */
  addWaits(
    { doubleOperands, doubleOutputs }: Pick<Traversal, "doubleOperands" | "doubleOutputs">,
    { streamsFetches = false, streamsSums = false }: Streaming,
  ): void {
    const { machine, fetched, output, portions, mainCycles, drainCycles, relayed, relayedSums } = this;
    const first = fetched.length;
    const distance = this.load?.distance ?? 0;
    const latency = latencyCyclesOf(machine, distance, this.fetchAccess);

    // Nothing can start until the first slice of each stream is in.
    let fetches = 1;
    let largest = 0;
    relayed.clear();
    this.setPortions(0);
    for (let at = 0; at < first; at++) {
      portions[at] = this.fetchesPerWindow(fetched[at]) / fetched[at].fetches;
      if (fetched[at].late) continue;
      fetches = Math.max(fetches, fetched[at].fetches);
      if (this.dramBytes[at] > this.dramBytes[largest]) largest = at;
      if (at === 0 && this.ringSize > 1) portions[at] = Math.min(1, this.ringSize * portions[at]);
      else if (!machine.noc.multicast) relayed.add(fetched[at], fetched[at].bytesPerElement, streamsFetches);
    }
    const relay = relayed.latencyCycles;
    const head = latency + relay + this.transferCycles();
    for (let at = 0; at < first; at++) portions[at] = 1;
    portions[first + reloadFlow] = portions[first + reduceFlow] = 1;
    const relaying = machine.tilesOverlap ? (fetches - 1) * relayed.periodCycles : relayed.inTurnCycles;
    const fetching = this.transferCycles() + fetches * latency + relay + relaying;

    // What one tile of sums goes through once the array is done with it.
    relayedSums.clear();
    if (this.relaysSums) relayedSums.add(output, this.bytesPerSum, streamsSums);
    const finish = drainCycles + this.reduceCycles(distance) + (this.epilogueCycles * output.rounds) / output.fetches;
    this.setPortions(0);
    portions[first + storeFlow] = 1 / output.fetches;
    const storing = this.transferCycles();
    const storeLatency = latencyCyclesOf(machine, distance, this.storeAccess);
    const store = storeLatency + storing;
    const bothWays = output.resident ? latency + storeLatency : 2 * latency;

    // A copy of a buffer is filled, used and emptied in turn, so with two copies each round takes half the sum of those.
    const staysForStore = this.workload.finishesInPlace ? store : 0;
    const turnover =
      output.rounds > 1 ? finish + store + latency : this.bytesPerSum > 0 ? finish + staysForStore : store - latency;
    const overlapped = relayedSums.latencyCycles - relayedSums.periodCycles;
    const finishing = (output.fetches - 1) * (output.residentTiles > 1 ? 0 : turnover - overlapped);
    const serial = mainCycles + fetching - head;
    // After a short last trip of the innermost loop, too little work is left to hide the next fetch behind.
    const uneven = this.unevenness * Math.min(mainCycles, fetching - head);
    let busy = Math.max(this.engineCycles, doubleOperands ? Math.max(serial / 2, uneven) : serial);
    busy = Math.max(busy, (mainCycles + finishing) / (doubleOutputs ? 2 : 1));
    // The busiest tile's sends follow each other. Its last sums are counted in `finish`, and its first slices in `head`.
    busy = Math.max(
      busy,
      relayed.busyCycles * (1 - 1 / fetches),
      relayedSums.busyCycles * (1 - 1 / output.fetches) + mainCycles / output.fetches,
    );
    // All tiles store at once, and the next fetch queues behind them while the array has only one step's work in hand.
    busy = Math.max(busy, mainCycles + (output.fetches - 1) * (storing - mainCycles / this.steps));
    for (let at = 0; at < first; at++) {
      if (fetched[at].residentTiles > 1) continue;
      if (fetched[at].late) {
        busy = Math.max(busy, this.lateTurnCycles(at, latency + finish) / (doubleOutputs ? 2 : 1));
        continue;
      }
      busy = Math.max(busy, mainCycles + Math.max(this.windowWaitCycles(at), this.shortTripWaitCycles(at)));
    }
    if (!machine.tilesOverlap) busy = Math.max(busy, serial + (output.fetches - 1) * (finish + store));

    // When DRAM is the limit, the work on the last slice of the largest stream is still to do once that is in.
    const lastStep = mainCycles / (first > 0 ? fetched[largest].fetches : this.steps);
    let cycles = Math.max(
      head + busy + finish + store,
      this.allPortCycles + bothWays,
      this.allTransferCycles + relay + lastStep + finish + bothWays,
    );
    for (let at = 0; at <= first; at++) {
      const count = at < first ? fetched[at] : output;
      if (count.residentTiles === 1) continue;
      // Resident tiles all move in one of the passes over them, which may then wait while the others do not.
      this.setPortions(1 / count.passes);
      portions[at] = 1;
      if (at === first) portions[first + reduceFlow] = 1;
      const heavy = Math.max(busy / count.passes, this.transferCycles());
      this.setPortions(1 - 1 / count.passes);
      portions[at] = 0;
      if (at === first) portions[first + reduceFlow] = 0;
      const light = Math.max(busy * (1 - 1 / count.passes), this.transferCycles());
      cycles = Math.max(cycles, heavy + light + finish + bothWays + (at < first ? store : head));
    }
    this.setCycles(cycles);
  }

  /** A copy of an epilogue's operand is refilled only once the sums before are finished, and then waits behind all other traffic. */
  private lateTurnCycles(stream: number, turnCycles: number): number {
    const {
      fetches,
      stream: { order },
    } = this.fetched[stream];
    // A constant gets more copies wherever there is room.
    if (order.packed) return 0;
    return (fetches - 1) * (turnCycles + this.allTransferCycles / fetches);
  }

  /** Each new window has only the last piece of the old one's filter to hide behind, and a store is in its way. */
  private windowWaitCycles(stream: number): number {
    const { fetched, portions } = this;
    const bunched = this.fetchesPerWindow(fetched[stream]);
    if (bunched === 1) return 0;
    const windows = fetched[stream].fetches / bunched;
    const later = 1 - 1 / windows;
    this.setPortions(0);
    portions[stream] = later;
    portions[fetched.length + storeFlow] = later * Math.min(1, windows / this.output.fetches);
    return this.transferCycles() - (later * this.mainCycles) / bunched;
  }

  /** `unevenness` for a stream that is fetched further out: a whole slice has to hide behind the work on a short one. */
  private shortTripWaitCycles(stream: number): number {
    const { order, trips, tile } = this.nest;
    const { cut, fetches } = this.fetched[stream];
    if (cut === 0 || fetches === this.steps) return 0;
    const loop = order[cut - 1];
    const share = this.lastPiece(loop) / tile[loop];
    const hidingCycles = share * this.mainCycles;
    if (share === 1 || hidingCycles >= this.allTransferCycles) return 0;
    this.setPortions(0);
    this.portions[stream] = 1;
    return ((this.transferCycles() - hidingCycles) * (1 - trips[loop] / fetches)) / (trips[loop] - 1 + share);
  }

  /** The fetches in a row that differ only in their piece of the filter. The first brings nearly all, and the rest keep it. */
  private fetchesPerWindow(count: StreamCount): number {
    if (!count.keeps) return 1;
    const { order, trips } = this.nest;
    let fetches = 1;
    for (let position = order.length - 1; position >= 0; position--) {
      const loop = order[position];
      if (trips[loop] === 1 || !count.causesFetches(loop, position)) continue;
      if (count.relevant & ~this.filterLoops & (1 << loop)) break;
      fetches *= trips[loop];
    }
    return fetches;
  }

  /** For one tile of sums. */
  private reduceCycles(distance: number): number {
    if (this.sumGroupSize === 1) return 0;
    if (this.relaysSums) return this.relayedSums.latencyCycles;
    this.setPortions(0);
    this.portions[this.fetched.length + reduceFlow] = 1 / this.output.fetches;
    return this.transferCycles() + latencyCyclesOf(this.machine, Math.min(distance, this.sumGroupSize - 1), "none");
  }

  private setPortions(portion: number): void {
    for (let flow = 0; flow < this.portions.length; flow++) this.portions[flow] = portion;
  }
}

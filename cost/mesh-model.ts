/**
 * The closed form that the mapper ranks by: a nest's cycles, energy and buffer space under a tiling, a placement and a
 * traversal. It is the search's hot path, so once built it allocates nothing but the odd table of a window.
 */
import type { Machine } from "../targets/machine.js";
import { type Access, latencyCyclesOf } from "../targets/routes.js";
import { ComputeCost, type ComputeModel } from "./compute-cost.js";
import { maskOf, pointsOf } from "./loops.js";
import { extraFlows, type NetworkLoad, reduceFlow, reloadFlow, storeFlow } from "./network-load.js";
import type { PeBuffer } from "./pe-buffer.js";
import { RelayedSlices } from "./relayed-slices.js";
import { type RingLoops, ringLoopsOf, roundsOf } from "./ring.js";
import { StreamCount } from "./stream-count.js";
import { paddingOf } from "./whole-accesses.js";
import { NestState, type Streaming, type Tiling, type Traversal, tripsOf, type Workload } from "./workload.js";

/** What a tile does with a box of the nest. */
export interface TileWork {
  readonly main: ComputeModel;
  readonly epilogue?: ComputeModel;
  /** By loop: a piece shorter than this takes as long as one of this length. */
  readonly lanes: Float64Array;
}

/** The weights' place among the fetched streams of a product. */
const weightStream = 1;

export class MeshModel {
  readonly fetched: readonly StreamCount[];
  /** Also says where the sums are cut, since they have the output's axes. */
  readonly output: StreamCount;
  readonly nest: NestState;
  /** The tiles that share each sum. */
  sumGroupSize = 1;
  readonly ring: RingLoops | undefined;
  /** 1 unless the inputs rotate. */
  ringSize = 1;
  /** The boxes that the busiest tile works through. */
  steps = 1;
  cycles = 0;
  energyPj = 0;
  /** Of the busiest channel or link. Set by `bound`. */
  allTransferCycles = 0;
  private readonly cost: ComputeCost;
  private readonly relayed: RelayedSlices;
  private readonly relayedSums: RelayedSlices;
  private readonly usedBytes: Float64Array;
  /** By flow. */
  private readonly linkBytes: Float64Array;
  private readonly dramBytes: Float64Array;
  /** What the L1s that are the homes of tensors give and take. */
  private homeReadBytes = 0;
  private homeWrittenBytes = 0;
  private readonly portions: Float64Array;
  private readonly outputElements: number;
  /** 0 if the nest has no sums. */
  private readonly bytesPerSum: number;
  private readonly sumMemory: number;
  private readonly takenBytes: number;
  private readonly filterLoops: number;
  /** Of the slowest of the streams that the first step waits for, and of a store. */
  private readonly fetchAccess: Access;
  private readonly storeAccess: Access;
  private load: NetworkLoad | undefined = undefined;
  private tiles = 1;
  /** The innermost loop's trips, over what they would come to if its last were counted by its size. */
  private unevenness = 1;
  private mainCycles = 0;
  private drainCycles = 0;
  private epilogueCycles = 0;
  /** Of L1's main port, and of the one for writes if it has that. */
  private portCycles = 0;
  private writePortCycles = 0;
  /** If the weights' buffer lies in the PEs: how, and the most that one of them holds of a copy. */
  private peBuffer: PeBuffer | undefined = undefined;
  private peShareElements = 0;
  private computePj = 0;
  private dynamicPj = 0;
  private engineCycles = 0;
  private allPortCycles = 0;

  constructor(
    readonly machine: Machine,
    readonly workload: Workload,
  ) {
    this.nest = new NestState(workload.extents);
    this.fetched = workload.fetched.map((stream) => new StreamCount(machine, workload, this.nest, stream));
    this.output = new StreamCount(machine, workload, this.nest, workload.output);
    this.ring = ringLoopsOf(workload);
    this.cost = new ComputeCost(machine);
    this.relayed = new RelayedSlices(machine, "multicast", this.nest.spread);
    this.relayedSums = new RelayedSlices(machine, "reduce", this.nest.spread);
    this.usedBytes = new Float64Array(machine.memories.length);
    this.linkBytes = new Float64Array(this.fetched.length + extraFlows);
    this.dramBytes = new Float64Array(this.linkBytes.length);
    this.portions = new Float64Array(this.linkBytes.length);
    this.bytesPerSum = (workload.sums?.bits ?? 0) / 8;
    this.sumMemory = workload.sums?.memory ?? 0;
    this.takenBytes = workload.takenBytes ?? 0;
    this.filterLoops = maskOf(
      workload.fetched.flatMap(({ index }) => index.flatMap(({ terms }) => terms.slice(1).map(({ loop }) => loop))),
    );
    this.fetchAccess = this.fetched.every(({ resident }) => resident) && this.fetched.length > 0 ? "pull" : "read";
    this.storeAccess = this.output.resident ? "none" : "write";
    this.outputElements = workload.output.shape.reduce((count, size) => count * size, 1);
  }

  setTiling(tiling: Tiling): void {
    const { nest } = this;
    const { extents, spread, tile, trips } = nest;
    let changed = tiling.sharesHalo === nest.sharesHalo ? 0 : -1;
    nest.sharesHalo = tiling.sharesHalo;
    for (let loop = 0; loop < extents.length; loop++) {
      if (spread[loop] === tiling.spread[loop] && tile[loop] === tiling.tile[loop]) continue;
      changed |= 1 << loop;
      spread[loop] = tiling.spread[loop];
      tile[loop] = tiling.tile[loop];
      trips[loop] = tripsOf(extents[loop], spread[loop], tile[loop]);
    }
    this.ringSize = tiling.rotates && this.ring ? spread[this.ring.across] : 1;
    nest.rotates = this.ringSize > 1;
    if (this.ring) {
      const { turning } = this.ring;
      trips[turning] = roundsOf(tripsOf(extents[turning], spread[turning], tile[turning]), this.ringSize);
    }
    this.tiles = pointsOf(-1, spread);
    this.steps = pointsOf(-1, trips);
    for (let at = 0; at < this.fetched.length; at++) this.fetched[at].retile(changed);
    this.output.retile(changed);
    this.sumGroupSize = this.output.groupSize;
  }

  /** Prices one whole box, and scales it to the busiest tile's time and to the energy of all. Follows `setTiling`. */
  setWork(work: TileWork): void {
    const { cost, output } = this;
    const { extents, tile, trips } = this.nest;
    let boxes = 1;
    let busiestBoxes = 1;
    let outputBoxes = 1;
    let busiestOutputBoxes = 1;
    for (let loop = 0; loop < extents.length; loop++) {
      const last = this.lastPiece(loop);
      const lastSteps = Math.ceil(last / work.lanes[loop]) / Math.ceil(tile[loop] / work.lanes[loop]);
      // The memories' work goes with the piece's size, even where the array's is less.
      const busiest = trips[loop] - 1 + Math.max(lastSteps, last / tile[loop]);
      boxes *= extents[loop] / tile[loop];
      busiestBoxes *= busiest;
      if (!(output.relevant & (1 << loop))) continue;
      outputBoxes *= extents[loop] / tile[loop];
      busiestOutputBoxes *= busiest;
    }
    work.main.price(tile, busiestBoxes > busiestOutputBoxes, cost);
    this.mainCycles = cost.cycles * busiestBoxes;
    this.drainCycles = cost.drainCycles;
    this.portCycles = cost.mainPortCycles(0) * busiestBoxes;
    this.writePortCycles = cost.writePortCycles(0) * busiestBoxes;
    this.setPeBuffer(work.main.peBuffer);
    this.computePj = cost.energyPj() * boxes;
    this.epilogueCycles = 0;
    if (!work.epilogue) return;
    work.epilogue.price(tile, false, cost);
    this.epilogueCycles = cost.cycles * busiestOutputBoxes;
    this.portCycles += cost.mainPortCycles(0) * busiestOutputBoxes;
    this.writePortCycles += cost.writePortCycles(0) * busiestOutputBoxes;
    this.computePj += cost.energyPj() * outputBoxes;
  }

  /** Part of `setWork`, and all of it that `bytesByMemory` needs. Follows `setTiling`. */
  setPeBuffer(peBuffer: PeBuffer | undefined): void {
    this.peBuffer = peBuffer;
    this.peShareElements = peBuffer ? peBuffer.shareElements(this.nest.tile) : 0;
  }

  /** What one copy of a stream's buffer takes of one instance of its memory. Without a mapping, the PEs share it evenly. */
  heldElements({ memory, boxElements }: StreamCount): number {
    const { memories, array } = this.machine;
    if (!memories[memory].perPe) return boxElements;
    return this.peBuffer ? this.peShareElements : Math.ceil(boxElements / (array.rows * array.cols));
  }

  /** What the first tile along a loop has in its last trip. */
  private lastPiece(loop: number): number {
    const { extents, spread, tile, trips, rotates } = this.nest;
    // In every round of a ring, some tile has a whole slice or waits for one.
    if (rotates && loop === this.ring?.turning) return tile[loop];
    return Math.min(tile[loop], extents[loop] - (trips[loop] - 1) * spread[loop] * tile[loop]);
  }

  /** Without a load, the network is taken to be as good as any placement could make it. */
  setNetwork(load: NetworkLoad | undefined): void {
    this.load = load;
  }

  /** All that a finished mapping says of the traffic. */
  setMapping(mapping: Tiling & Traversal): void {
    this.setTiling(mapping);
    this.setOrder(mapping.order);
    this.setHolds(mapping.heldFrom);
  }

  setOrder(order: ArrayLike<number>): void {
    for (let position = 0; position < order.length; position++) this.nest.order[position] = order[position];
  }

  /** Counts the traffic. Follows `setTiling` and `setOrder`. */
  setHolds(heldFrom: ArrayLike<number>): void {
    const { fetched, output, linkBytes, dramBytes } = this;
    const { order, trips, tile } = this.nest;
    this.homeReadBytes = 0;
    for (let at = 0; at < fetched.length; at++) {
      const count = fetched[at];
      count.traverse(heldFrom[at]);
      linkBytes[at] = (count.fills * count.bytesPerElement) / count.groupSize;
      dramBytes[at] = count.resident ? 0 : count.reads * count.bytesPerElement * count.burstFactor;
      if (count.resident) this.homeReadBytes += count.reads * count.bytesPerElement;
    }
    let innermost = order.length - 1;
    while (innermost >= 0 && trips[order[innermost]] === 1) innermost--;
    const loop = innermost < 0 ? -1 : order[innermost];
    this.unevenness = loop < 0 ? 1 : trips[loop] / (trips[loop] - 1 + this.lastPiece(loop) / tile[loop]);
    output.place(heldFrom[fetched.length]);
    const outputBytes = this.outputElements * output.bytesPerElement;
    const sumBytes = this.outputElements * this.bytesPerSum;
    const spillBytes = sumBytes * (output.rounds - 1);
    const first = fetched.length;
    linkBytes[first + storeFlow] = outputBytes + spillBytes;
    linkBytes[first + reloadFlow] = spillBytes;
    linkBytes[first + reduceFlow] = this.sumGroupSize > 1 ? sumBytes * output.rounds : 0;
    this.homeWrittenBytes = output.resident ? outputBytes : 0;
    // Partial sums wait in DRAM wherever the results go.
    dramBytes[first + storeFlow] = output.resident ? 0 : (outputBytes + spillBytes) * output.burstFactor;
    dramBytes[first + reloadFlow] = (output.resident ? 2 : 1) * spillBytes * output.burstFactor;
  }

  /** A buffer has a copy for each resident tile, and one to fill ahead if it is doubled and ever refilled. */
  copiesOf(count: StreamCount, doubled: boolean): number {
    return count.residentTiles + (doubled && count.fetches > count.residentTiles ? 1 : 0);
  }

  /** 0 if the results take their sums' places. */
  resultCopies(doubled: boolean): number {
    if (this.workload.finishesInPlace) return 0;
    return doubled && this.output.fetches > 1 ? 2 : 1;
  }

  /** Whether partial sums arrive as unicasts, and so need a buffer of their own. */
  get relaysSums(): boolean {
    return this.sumGroupSize > 1 && !this.machine.noc.reduction;
  }

  /** What the buffers take. Follows `setHolds`, and is good until the next call. */
  bytesByMemory(doubleOperands: boolean, doubleOutputs: boolean): Float64Array {
    const { usedBytes, fetched, output } = this;
    for (let memory = 0; memory < usedBytes.length; memory++) usedBytes[memory] = 0;
    for (let at = 0; at < fetched.length; at++) {
      const { memory, late, bytesPerElement } = fetched[at];
      const copies = this.copiesOf(fetched[at], late ? doubleOutputs : doubleOperands);
      usedBytes[memory] += copies * Math.ceil(this.heldElements(fetched[at]) * bytesPerElement);
    }
    usedBytes[0] += this.resultCopies(doubleOutputs) * Math.ceil(output.boxElements * output.bytesPerElement);
    const sumBytes = Math.ceil(output.boxElements * this.bytesPerSum);
    usedBytes[this.sumMemory] += this.copiesOf(output, doubleOutputs) * sumBytes;
    if (this.relaysSums) usedBytes[0] += sumBytes;
    return usedBytes;
  }

  /** The buffers' share of the room in the fullest memory, above 1 if they do not fit. Follows `setHolds`. */
  fullness(doubleOperands: boolean, doubleOutputs: boolean): number {
    const usedBytes = this.bytesByMemory(doubleOperands, doubleOutputs);
    let fullness = 0;
    for (let memory = 0; memory < usedBytes.length; memory++) {
      const roomBytes = this.machine.memories[memory].bytes - (memory === 0 ? this.takenBytes : 0);
      fullness = Math.max(fullness, usedBytes[memory] / roomBytes);
    }
    return fullness;
  }

  /** Sets `cycles` and `energyPj` to bounds that no buffering beats: everything overlaps. Follows `setHolds`. */
  bound(): void {
    const { machine, fetched, linkBytes, dramBytes, load } = this;
    const l1 = machine.memories[0];
    let energyPj = this.computePj + this.homeReadBytes * l1.readPjPerByte + this.homeWrittenBytes * l1.writePjPerByte;
    // What a tile passes on, it reads once more.
    let l1Bytes = this.ringSize > 1 ? linkBytes[0] * (this.ringSize - 1) : 0;
    energyPj += l1Bytes * l1.readPjPerByte;
    let l1ReadBytes = l1Bytes;
    for (let flow = 0; flow < linkBytes.length; flow++) {
      const members = this.membersOf(flow);
      const memory = flow < fetched.length ? machine.memories[fetched[flow].memory] : l1;
      const networkPj = load
        ? load.pjPerByte[flow]
        : members * machine.noc.routerPjPerByte + (members - 1) * machine.noc.linkPjPerByte;
      const isStore = flow === fetched.length + storeFlow;
      const padding = memory.accessBytes > 0 ? paddingOf(memory, this.sliceBytes(flow)) : 1;
      let accessPj = padding * (isStore ? memory.readPjPerByte : memory.writePjPerByte);
      if (memory.perPe) accessPj = (this.peBuffer?.replicas ?? 1) * (accessPj + machine.array.wirePjPerByte);
      const dramPjPerByte = isStore ? machine.dram.writePjPerByte : machine.dram.pjPerByte;
      energyPj += dramBytes[flow] * dramPjPerByte + linkBytes[flow] * (networkPj + members * accessPj);
      this.portions[flow] = 1;
      if (memory !== l1) continue;
      l1Bytes += linkBytes[flow] * members * padding;
      if (isStore || flow === fetched.length + reduceFlow) l1ReadBytes += linkBytes[flow] * members * padding;
    }
    this.allPortCycles = this.portCyclesWith(l1Bytes, l1ReadBytes);
    this.dynamicPj = energyPj;
    this.allTransferCycles = this.transferCycles();
    this.engineCycles = Math.max(this.mainCycles, this.epilogueCycles, this.portCycles, this.writePortCycles);
    this.setCycles(Math.max(this.engineCycles, this.allPortCycles, this.allTransferCycles));
  }

  /** What one transfer of a flow moves in one instance of its memory. */
  private sliceBytes(flow: number): number {
    const { fetched, output } = this;
    if (flow < fetched.length) return this.heldElements(fetched[flow]) * fetched[flow].bytesPerElement;
    return output.boxElements * (flow === fetched.length + storeFlow ? output.bytesPerElement : this.bytesPerSum);
  }

  /** The time of the busier port of a tile's L1, if transfers move so many bytes in all tiles, and read so many of them. */
  private portCyclesWith(bytes: number, readBytes: number): number {
    const { machine, tiles, homeReadBytes, homeWrittenBytes } = this;
    const { bytesPerCycle, writeBytesPerCycle } = machine.memories[0];
    const homes = machine.width * machine.height;
    if (writeBytesPerCycle === undefined)
      return this.portCycles + (bytes / tiles + (homeReadBytes + homeWrittenBytes) / homes) / bytesPerCycle;
    return Math.max(
      this.portCycles + (readBytes / tiles + homeReadBytes / homes) / bytesPerCycle,
      this.writePortCycles + ((bytes - readBytes) / tiles + homeWrittenBytes / homes) / writeBytesPerCycle,
    );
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
      if (fetched[at].residentTiles > 1 || fetched[at].late) continue;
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

  private setCycles(cycles: number): void {
    this.cycles = cycles;
    this.energyPj = this.dynamicPj + cycles * this.machine.staticPjPerCycle;
  }

  private membersOf(flow: number): number {
    if (flow < this.fetched.length) return this.fetched[flow].groupSize;
    return flow === this.fetched.length + reduceFlow ? this.sumGroupSize : 1;
  }

  /** The busiest channel's or link's time for the current portion of each flow. */
  private transferCycles(): number {
    const { machine, load, linkBytes, dramBytes, portions } = this;
    const flows = linkBytes.length;
    let channelBytes = 0;
    for (let flow = 0; flow < flows; flow++) {
      channelBytes +=
        portions[flow] * dramBytes[flow] * (load ? load.channelShare[flow] : 1 / machine.dram.ports.length);
    }
    let busiest = channelBytes / machine.dram.channelBytesPerCycle;
    if (this.peBuffer) {
      const { memory, groupSize } = this.fetched[weightStream];
      const bytes = (portions[weightStream] * linkBytes[weightStream] * groupSize) / this.tiles;
      busiest = Math.max(busiest, this.peBuffer.fillCycles(machine, memory, bytes));
    }
    if (!load) {
      let deliveredBytes = 0;
      for (let flow = 0; flow < this.fetched.length; flow++)
        deliveredBytes += portions[flow] * linkBytes[flow] * this.membersOf(flow);
      return Math.max(busiest, deliveredBytes / this.tiles / machine.noc.linkBytesPerCycle);
    }
    for (let link = 0; link < load.cyclesPerByte.length; link += flows) {
      let cycles = 0;
      for (let flow = 0; flow < flows; flow++)
        cycles += portions[flow] * linkBytes[flow] * load.cyclesPerByte[link + flow];
      busiest = Math.max(busiest, cycles);
    }
    return busiest;
  }
}

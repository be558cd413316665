/**
 * A nest's work, traffic and buffer space under a tiling, a placement and a traversal, and what they take if everything
 * overlaps. It is the search's hot path, so once built it allocates nothing but the odd table of a window.
 */
import type { Machine } from "../targets/machine.js";
import { ComputeCost, type ComputeModel } from "./compute-cost.js";
import { pointsOf } from "./loops.js";
import { extraFlows, type NetworkLoad, reduceFlow, reloadFlow, storeFlow } from "./network-load.js";
import type { PeBuffer } from "./pe-buffer.js";
import { type RingLoops, ringLoopsOf, roundsOf } from "./ring.js";
import { StreamCount } from "./stream-count.js";
import { paddingOf } from "./whole-accesses.js";
import { NestState, type Tiling, type Traversal, tripsOf, type Workload } from "./workload.js";

/** What a tile does with a box of the nest. */
export interface TileWork {
  readonly main: ComputeModel;
  readonly epilogue?: ComputeModel;
}

/** The weights' place among the fetched streams of a product. */
const weightStream = 1;

export class MeshTraffic {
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
  private readonly usedBytes: Float64Array;
  /** By flow. */
  private readonly linkBytes: Float64Array;
  protected readonly dramBytes: Float64Array;
  /** What the L1s that are the homes of tensors give and take. */
  private homeReadBytes = 0;
  private homeWrittenBytes = 0;
  protected readonly portions: Float64Array;
  private readonly outputElements: number;
  /** 0 if the nest has no sums. */
  protected readonly bytesPerSum: number;
  private readonly sumMemory: number;
  private readonly takenBytes: number;
  protected load: NetworkLoad | undefined = undefined;
  private tiles = 1;
  /** The innermost loop's trips, over what they would come to if its last were counted by its size. */
  protected unevenness = 1;
  protected mainCycles = 0;
  protected drainCycles = 0;
  protected epilogueCycles = 0;
  /** Of L1's main port, and of the one for writes if it has that. */
  private portCycles = 0;
  private writePortCycles = 0;
  /** If the weights' buffer lies in the PEs: how, and the most that one of them holds of a copy. */
  private peBuffer: PeBuffer | undefined = undefined;
  private peShareElements = 0;
  private computePj = 0;
  private dynamicPj = 0;
  protected engineCycles = 0;
  protected allPortCycles = 0;

  constructor(
    readonly machine: Machine,
    readonly workload: Workload,
  ) {
    this.nest = new NestState(workload.extents);
    this.fetched = workload.fetched.map((stream) => new StreamCount(machine, workload, this.nest, stream));
    this.output = new StreamCount(machine, workload, this.nest, workload.output);
    this.ring = ringLoopsOf(workload);
    this.cost = new ComputeCost(machine);
    this.usedBytes = new Float64Array(machine.memories.length);
    this.linkBytes = new Float64Array(this.fetched.length + extraFlows);
    this.dramBytes = new Float64Array(this.linkBytes.length);
    this.portions = new Float64Array(this.linkBytes.length);
    this.bytesPerSum = (workload.sums?.bits ?? 0) / 8;
    this.sumMemory = workload.sums?.memory ?? 0;
    this.takenBytes = workload.takenBytes ?? 0;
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
      const lastSteps = last < tile[loop] ? (work.main.stepShare?.(tile, loop, last) ?? 0) : 1;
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
  protected lastPiece(loop: number): number {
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

  protected setCycles(cycles: number): void {
    this.cycles = cycles;
    this.energyPj = this.dynamicPj + cycles * this.machine.staticPjPerCycle;
  }

  private membersOf(flow: number): number {
    if (flow < this.fetched.length) return this.fetched[flow].groupSize;
    return flow === this.fetched.length + reduceFlow ? this.sumGroupSize : 1;
  }

  /** The busiest channel's or link's time for the current portion of each flow. */
  protected transferCycles(): number {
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

/**
 * Cycles and energy that no mapping with a tiling in a region gets below, by the closed form. Each term is one of
 * `MeshModel`'s, with every range at its kindest end and every operand moved only once.
 */
import { touchedAlong } from "../../../cost/compulsory.js";
import { ComputeCost } from "../../../cost/compute-cost.js";
import { loopMask, pointsOf } from "../../../cost/loops.js";
import { type RingLoops, ringLoopsOf } from "../../../cost/ring.js";
import { isPlain } from "../../../cost/stream-count.js";
import { VectorModel } from "../../../cost/vector-model.js";
import { type Stream, tripsOf, type Workload } from "../../../cost/workload.js";
import type { Machine } from "../../../targets/machine.js";
import { interleavedOver, wholeMesh } from "../../../targets/regions.js";
import { latencyCyclesOf, routesOf } from "../../../targets/routes.js";
import { fetchJourneys } from "../../../targets/transactions.js";
import { elementCount } from "../../../tensor/types.js";
import type { Problem } from "../problem.js";
import { ends, leastSpread, leastTile, mostSpread, mostTile, type Region } from "./region.js";
import { TileFloor } from "./tile-floor.js";

/** What does not depend on the tiling. */
interface Flow {
  readonly stream: Stream;
  /** Masks of the loops: that index it, that index its plain axes, and whose tiles all want the same slice. */
  readonly own: number;
  readonly plain: number;
  readonly sharing: number;
  /** Those whose trips can each make a fetch that brings less than a slice. */
  readonly cutting: number;
  readonly bytes: number;
  /** In DRAM, before bursts. */
  readonly storedBytes: number;
}

function flowOf(stream: Stream, { extents, output }: Workload): Flow {
  const { index, shape, bits, order, late } = stream;
  const own = loopMask(index);
  const isPlainAt = (axis: Stream["index"][number], at: number): boolean => isPlain(axis, shape[at], extents);
  const plain = loopMask(index.filter(isPlainAt));
  const windows = index.map((axis, at) => (isPlainAt(axis, at) ? 1 : touchedAlong(axis, shape[at], extents)));
  const touched = stream === output ? shape : [pointsOf(plain, Float64Array.from(extents)), ...windows];
  return {
    stream,
    own,
    plain,
    sharing: ~own & (late ? loopMask(output.index) : -1),
    cutting: index.some(({ terms }) => terms.length === 2) ? -1 : own,
    bytes: (elementCount(touched) * bits) / 8,
    storedBytes: order.resident ? 0 : (elementCount(touched) * order.bits) / 8,
  };
}

/** A smallest access only adds to a cost, but not evenly: a smaller box may waste less of it. */
export function withoutSmallestAccesses(machine: Machine): Machine {
  return { ...machine, memories: machine.memories.map((memory) => ({ ...memory, accessBytes: 0 })) };
}

export class RegionFloor {
  /** Infinity if nothing in the region fits. */
  cycles = 0;
  energyPj = 0;
  readonly main: TileFloor | VectorModel;
  private readonly epilogue: VectorModel | undefined;
  private readonly cost: ComputeCost;
  private readonly fetched: readonly Flow[];
  private readonly output: Flow;
  private readonly ring: RingLoops | undefined;
  private readonly tiles: number;
  private readonly fetchCycles: number;
  private readonly storeCycles: number;
  private readonly bothWaysCycles: number;
  /** For a byte that goes on to one more tile. */
  private readonly hopPj: number;
  /** The least part of a slice on the tiles that lies in others than the one that wants it. */
  private readonly remoteShare: number;
  private readonly usedBytes: Float64Array;
  /** By loop. */
  private readonly extents: Float64Array;
  private readonly leastSpread: Float64Array;
  private readonly mostSpread: Float64Array;
  private readonly leastTile: Float64Array;
  private readonly mostTile: Float64Array;
  private readonly leastTrips: Float64Array;
  private readonly mostTrips: Float64Array;
  /** In boxes of the largest size: what the busiest tile has at the least, and what all have. */
  private readonly busiestBoxes: Float64Array;
  private readonly boxes: Float64Array;
  /** Of L1's main port, and of the one for writes if it has that. */
  private portCycles = 0;
  private writePortCycles = 0;

  constructor(
    private readonly machine: Machine,
    private readonly problem: Problem,
  ) {
    const { workload, main, epilogue } = problem;
    const { noc } = machine;
    this.main =
      main.unit === "matrix" ? new TileFloor(machine, main, workload.extents) : new VectorModel(machine, main);
    this.epilogue = epilogue && new VectorModel(machine, epilogue);
    this.cost = new ComputeCost(withoutSmallestAccesses(machine));
    this.fetched = workload.fetched.map((stream) => flowOf(stream, workload));
    this.output = flowOf(workload.output, workload);
    this.ring = ringLoopsOf(workload);
    this.tiles = machine.width * machine.height;
    // Every placement uses the first tile, and is taken to be as far from DRAM as that is.
    const { distance } = routesOf(machine).sumOf(fetchJourneys(machine, undefined, [0]), 1);
    const pulls = workload.fetched.length > 0 && workload.fetched.every(({ order }) => order.resident);
    const { resident } = workload.output.order;
    this.fetchCycles = latencyCyclesOf(machine, distance, pulls ? "pull" : "read");
    this.storeCycles = latencyCyclesOf(machine, distance, resident ? "none" : "write");
    this.bothWaysCycles = this.fetchCycles + (resident ? this.storeCycles : this.fetchCycles);
    this.hopPj = noc.buses || noc.isCrossbar ? 0 : noc.routerPjPerByte + noc.linkPjPerByte;
    this.remoteShare = 1 - 1 / interleavedOver(wholeMesh(machine), 0, machine).tiles.length;
    this.usedBytes = new Float64Array(machine.memories.length);
    const byLoop = (): Float64Array => Float64Array.from(workload.extents);
    [this.extents, this.leastSpread, this.mostSpread, this.leastTile] = [byLoop(), byLoop(), byLoop(), byLoop()];
    [this.mostTile, this.leastTrips, this.mostTrips] = [byLoop(), byLoop(), byLoop()];
    [this.busiestBoxes, this.boxes] = [byLoop(), byLoop()];
  }

  /** Sets `cycles` and `energyPj`. */
  price(region: Region): void {
    const { machine, fetched, output } = this;
    const { dram, memories } = machine;
    const [l1] = memories;
    const dramBytesPerCycle = dram.channelBytesPerCycle * dram.ports.length;
    this.setRegion(region);
    this.cycles = this.energyPj = this.fits() ? 0 : Infinity;
    if (this.cycles === Infinity) return;
    this.portCycles = this.writePortCycles = 0;
    const mainCycles = this.addWork(this.main, -1);
    const epilogueCycles = this.epilogue ? this.addWork(this.epilogue, output.own) : 0;

    let dramBytes = 0;
    let firstBytes = 0;
    let linkCycles = 0;
    let firstLinkCycles = 0;
    let l1Bytes = 0;
    let homeBytes = 0;
    let fetches = 1;
    for (let at = 0; at < fetched.length; at++) {
      const flow = fetched[at];
      const { memory, late, order } = flow.stream;
      const members = pointsOf(flow.sharing, this.leastSpread);
      const paidBytes = this.paidBytes(flow);
      const slices = pointsOf(flow.cutting, this.mostTrips);
      const cycles = at < 2 ? this.linkCycles(flow) : 0;
      dramBytes += paidBytes;
      firstBytes += paidBytes / slices;
      linkCycles = Math.max(linkCycles, cycles);
      firstLinkCycles = Math.max(firstLinkCycles, cycles / slices);
      this.energyPj += flow.bytes * (members * memories[memory].writePjPerByte + (members - 1) * this.hopPj);
      if (memory === 0) l1Bytes += flow.bytes * members;
      if (order.resident) homeBytes += flow.bytes;
      if (!late) fetches = Math.max(fetches, pointsOf(flow.own, this.leastTrips));
    }
    const { sums } = this.problem.workload;
    const sumBytes = sums ? (output.bytes * sums.bits) / output.stream.bits : 0;
    const summers = pointsOf(~output.own, this.leastSpread);
    const reducedBytes = summers > 1 ? sumBytes * summers : 0;
    const keptBytes = output.stream.order.resident ? output.bytes : 0;
    const storedBytes = this.paidBytes(output);
    this.energyPj +=
      dramBytes * dram.pjPerByte +
      storedBytes * dram.writePjPerByte +
      (homeBytes + output.bytes) * l1.readPjPerByte +
      (keptBytes + reducedBytes) * l1.writePjPerByte +
      sumBytes * (summers - 1) * this.hopPj;

    const stores = pointsOf(output.own, this.mostTrips);
    const head = this.fetchCycles + Math.max(firstBytes / dramBytesPerCycle, firstLinkCycles);
    const finish = (this.main instanceof TileFloor ? this.main.drainCycles : 0) + epilogueCycles / stores;
    // A spilt sum may be narrower than a result.
    const lastBytes = sums ? storedBytes * Math.min(1, sumBytes / output.bytes) : storedBytes;
    const store = this.storeCycles + lastBytes / stores / dramBytesPerCycle;
    const waiting = (head + mainCycles + fetches * this.fetchCycles) / 2;
    const moving = Math.max((dramBytes + storedBytes) / dramBytesPerCycle, linkCycles, this.linkCycles(output));
    const readBytes = (output.bytes + reducedBytes) / this.mostTiles(-1) + homeBytes / this.tiles;
    const writtenBytes = l1Bytes / this.mostTiles(-1) + keptBytes / this.tiles;
    const busy = Math.max(mainCycles, epilogueCycles, this.portCycles, this.writePortCycles);
    this.cycles = Math.max(
      Math.max(head + busy, waiting) + finish + store,
      this.portCyclesWith(readBytes, writtenBytes) + this.bothWaysCycles,
      moving + mainCycles / pointsOf(-1, this.mostTrips) + finish + this.bothWaysCycles,
    );
    this.energyPj += this.cycles * machine.staticPjPerCycle;
  }

  /** With so many bytes of transfers in one tile. */
  private portCyclesWith(readBytes: number, writtenBytes: number): number {
    const [{ bytesPerCycle, writeBytesPerCycle }] = this.machine.memories;
    if (writeBytesPerCycle === undefined) return this.portCycles + (readBytes + writtenBytes) / bytesPerCycle;
    return Math.max(
      this.portCycles + readBytes / bytesPerCycle,
      this.writePortCycles + writtenBytes / writeBytesPerCycle,
    );
  }

  private setRegion({ ranges, rotates }: Region): void {
    const { extents, leastTrips, mostTrips, ring } = this;
    for (let loop = 0, at = 0; loop < extents.length; loop++, at += ends) {
      const extent = extents[loop];
      this.leastSpread[loop] = ranges[at + leastSpread];
      this.mostSpread[loop] = ranges[at + mostSpread];
      this.leastTile[loop] = ranges[at + leastTile];
      this.mostTile[loop] = ranges[at + mostTile];
      leastTrips[loop] = tripsOf(extent, ranges[at + mostSpread], ranges[at + mostTile]);
      mostTrips[loop] = tripsOf(extent, ranges[at + leastSpread], ranges[at + leastTile]);
      const share = Math.max(Math.ceil(extent / ranges[at + mostSpread]), ranges[at + leastTile]);
      this.busiestBoxes[loop] = share / ranges[at + mostTile];
      this.boxes[loop] = extent / ranges[at + mostTile];
    }
    if (!rotates || !ring) return;
    const { turning, across } = ring;
    leastTrips[turning] = Math.max(leastTrips[turning], this.leastSpread[across]);
    mostTrips[turning] = mostTrips[turning] + this.mostSpread[across] - 1;
    const rounds = (leastTrips[turning] * this.leastTile[turning]) / this.mostTile[turning];
    this.busiestBoxes[turning] = Math.max(this.busiestBoxes[turning], rounds);
  }

  /** Whether one copy of each of the smallest slices does. */
  private fits(): boolean {
    const { usedBytes, output, leastTile: sizes } = this;
    const { sums, takenBytes = 0, finishesInPlace } = this.problem.workload;
    usedBytes.fill(0);
    usedBytes[0] = takenBytes + (finishesInPlace ? 0 : (pointsOf(output.plain, sizes) * output.stream.bits) / 8);
    if (sums) usedBytes[sums.memory] += (pointsOf(output.plain, sizes) * sums.bits) / 8;
    for (const { stream, plain } of this.fetched)
      usedBytes[stream.memory] += (pointsOf(plain, sizes) * stream.bits) / 8;
    const { memories, array } = this.machine;
    return memories.every(
      ({ bytes, perPe }, memory) => usedBytes[memory] <= bytes * (perPe ? array.rows * array.cols : 1),
    );
  }

  private mostTiles(loops: number): number {
    return Math.min(pointsOf(loops, this.mostSpread), Math.floor(this.tiles / pointsOf(~loops, this.leastSpread)));
  }

  /** Adds the energy and L1's time of work that is done once for each box of these loops, and returns its own time. */
  private addWork(model: TileFloor | VectorModel, loops: number): number {
    const { cost, mostTile: sizes } = this;
    const boxes = pointsOf(loops, this.boxes);
    const busiest = Math.max(pointsOf(loops, this.busiestBoxes), boxes / this.mostTiles(loops));
    if (model instanceof TileFloor) model.priceWith(sizes, this.freshShare(), cost);
    else model.price(sizes, false, cost);
    this.energyPj += boxes * cost.energyPj();
    this.portCycles += busiest * cost.mainPortCycles(0);
    this.writePortCycles += busiest * cost.writePortCycles(0);
    // A vector unit's steps are rounded up in each box, and a smaller box may lose less.
    return busiest * (model instanceof TileFloor ? cost.cycles : cost.engineCycles - this.machine.vector.stepCycles);
  }

  /** Sums start from zero only where no loop of theirs makes a second trip, and then once in each tile that shares them. */
  private freshShare(): number {
    const summed = ~this.output.own;
    if (pointsOf(summed, this.leastTrips) > 1) return 0;
    const most = Math.min(this.mostTiles(summed), pointsOf(summed, this.extents) / pointsOf(summed, this.leastTile));
    return Math.max(1, most / pointsOf(summed, this.boxes));
  }

  /** No slice costs less than a burst. */
  private paidBytes({ stream, own, plain, bytes, storedBytes }: Flow): number {
    if (own !== plain || storedBytes === 0) return storedBytes;
    const sliceBytes = (pointsOf(own, this.mostTile) * stream.bits) / 8;
    return Math.max(storedBytes, (bytes * this.machine.dram.burstBytes) / sliceBytes);
  }

  /** A tile's share goes over its own link, unless it comes by bus or lives in the tile. */
  private linkCycles({ stream, own, bytes }: Flow): number {
    const { buses, linkBytesPerCycle } = this.machine.noc;
    const remote = buses ? 0 : stream.order.resident ? this.remoteShare : 1;
    return (remote * bytes) / this.mostTiles(own) / linkBytesPerCycle;
  }
}

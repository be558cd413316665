/** Closed forms for collectives along one line of neighbouring tiles, and the best way to make them of unicasts. */
import type { Machine } from "../targets/machine.js";
import { latencyCyclesOf } from "../targets/routes.js";
import { barrierCost } from "./barrier.js";

/**
 * `software` is the sooner of a pipelined `chain` and a `tree`. With `unicast` the root deals with each tile in turn, and
 * each transfer ends before the next begins. A `stream` is a chain with a single batch: the slowest way to the last tile,
 * but the one that asks least of any tile, and so the best for a long run of collectives.
 */
export type Means = "hardware" | "software" | "chain" | "tree" | "stream" | "unicast";
export type RelayKind = "multicast" | "reduce";

/** What a line of tiles passes on. */
export interface Relay {
  readonly tiles: number;
  /** For all the data: crossing one link, passing L1's port once, and being combined in one tile (0 in a multicast). */
  readonly passCycles: number;
  readonly portCycles: number;
  readonly combineCycles: number;
  /** The most batches that the data can be cut into. */
  readonly extent: number;
  /** Whether the first tile is still fetching the data, in the same batches. */
  readonly isFetched: boolean;
}

export interface RelayPlan {
  readonly shape: "chain" | "tree";
  readonly batches: number;
  readonly cycles: number;
  /** For how long it occupies the busiest tile, whose next collective has to wait. */
  readonly busyCycles: number;
}

/** More batches must gain this share, since each is an op on every tile. */
const worthwhileGain = 0.01;
/** Beyond the first few, batch counts are tried in this ratio. The time is flat enough near its least. */
const batchRatio = 1.15;
/** Two operands are read from L1, and one is written. */
const combiningAccesses = 3;

/** The best that the target's network offers, for a collective by itself or for one of a stream. */
export function meansOf({ noc }: Machine, kind: RelayKind, isStreamed = false): Means {
  if (kind === "multicast" ? noc.multicast : noc.reduction) return "hardware";
  return isStreamed ? "stream" : "software";
}

export function relayOf(machine: Machine, kind: RelayKind, tiles: number, bytes: number, elements: number): Relay {
  const { noc, vector, memories } = machine;
  const portCycles = bytes / memories[0].bytesPerCycle;
  const laneCycles = (elements / vector.lanes) * vector.stepCycles;
  return {
    tiles,
    passCycles: Math.max(bytes / noc.linkBytesPerCycle, portCycles),
    portCycles,
    combineCycles: kind === "reduce" ? Math.max(laneCycles, combiningAccesses * portCycles) : 0,
    extent: elements,
    isFetched: false,
  };
}

/** What a transfer between tiles takes beyond the time that its bytes take to pass. */
function overheadCycles(machine: Machine, distance: number): number {
  return latencyCyclesOf(machine, distance, "none") + machine.noc.syncCycles;
}

/** One batch's way to a tile this far off, with what that tile does to it. */
function stepCycles(machine: Machine, relay: Relay, batches: number, distance: number): number {
  return (relay.passCycles + relay.combineCycles) / batches + overheadCycles(machine, distance);
}

/**
 * From one batch to the next, for a tile that sends or receives it this many times. Even where batches may follow on each
 * other's heels, none passes faster than it starts.
 */
function intervalCycles(machine: Machine, relay: Relay, batches: number, distance: number, transfers: number): number {
  const { relaysInSteps, startCycles } = machine.noc;
  const passCycles = relay.passCycles / batches + (relaysInSteps ? overheadCycles(machine, distance) : 0);
  const accesses = transfers + (relay.combineCycles > 0 ? combiningAccesses : 0);
  return Math.max(passCycles, startCycles, relay.combineCycles / batches, (accesses * relay.portCycles) / batches);
}

/** Each tile passes a batch on while it receives the next. */
function chainCycles(machine: Machine, relay: Relay, batches: number): number {
  return (
    (relay.isFetched ? relay.passCycles / batches : 0) +
    (relay.tiles - 1) * stepCycles(machine, relay, batches, 1) +
    (batches - 1) * intervalCycles(machine, relay, batches, 1, Math.min(2, relay.tiles - 1))
  );
}

/** A line that is longer than the mesh is wide goes on in the next row. */
function hopsOver({ width }: Machine, places: number): number {
  return (places % width) + Math.floor(places / width);
}

/** The number of tiles that have the data doubles, or halves, in each round. A batch is combined while the next arrives. */
function treeCycles(machine: Machine, relay: Relay, batches: number): number {
  let cycles = relay.isFetched ? relay.passCycles : 0;
  for (let places = 1; places < relay.tiles; places *= 2) {
    const hops = hopsOver(machine, places);
    cycles +=
      stepCycles(machine, relay, batches, hops) + (batches - 1) * intervalCycles(machine, relay, batches, hops, 1);
  }
  return cycles;
}

/** A tile in a chain deals with each batch once, and the root of a tree once in every round. */
function busyCyclesOf(machine: Machine, relay: Relay, shape: RelayPlan["shape"], batches: number): number {
  // With one batch, a tile cannot take in the next sums while it combines the last.
  const turn = (hops: number): number =>
    relay.combineCycles > 0 && batches === 1
      ? stepCycles(machine, relay, 1, hops)
      : batches * intervalCycles(machine, relay, batches, hops, 1);
  if (shape === "chain") return turn(1);
  let cycles = 0;
  for (let places = 1; places < relay.tiles; places *= 2) cycles += turn(hopsOver(machine, places));
  return cycles;
}

function bestBatching(machine: Machine, relay: Relay, shape: RelayPlan["shape"]): RelayPlan {
  const cyclesOf = shape === "chain" ? chainCycles : treeCycles;
  let batches = 1;
  let cycles = cyclesOf(machine, relay, 1);
  for (
    let count = 2, before = cycles;
    count <= relay.extent;
    count = Math.max(count + 1, Math.floor(count * batchRatio))
  ) {
    const tried = cyclesOf(machine, relay, count);
    if (tried >= before) break;
    before = tried;
    if (tried > (1 - worthwhileGain) * cycles) continue;
    batches = count;
    cycles = tried;
  }
  return { shape, batches, cycles, busyCycles: busyCyclesOf(machine, relay, shape, batches) };
}

export function planRelay(machine: Machine, means: Exclude<Means, "hardware" | "unicast">, relay: Relay): RelayPlan {
  if (means === "stream") return bestBatching(machine, { ...relay, extent: 1 }, "chain");
  if (means !== "software") return bestBatching(machine, relay, means);
  const chain = bestBatching(machine, relay, "chain");
  const tree = bestBatching(machine, relay, "tree");
  return chain.cycles < tree.cycles ? chain : tree;
}

/** From or to the tile at one end of the line. */
export function collectiveCycles(
  machine: Machine,
  means: Means,
  kind: RelayKind,
  tiles: number,
  bytes: number,
  elements: number,
): number {
  if (tiles < 2) return 0;
  const relay = relayOf(machine, kind, tiles, bytes, elements);
  if (means === "hardware") {
    const { noc, vector } = machine;
    const borrowedCycles = kind === "reduce" && noc.borrowsVector ? (elements / vector.lanes) * vector.stepCycles : 0;
    // A line that starts on a boundary has an aligned set for each 1 in its length.
    const transactions = noc.masksAddresses ? tiles.toString(2).replaceAll("0", "").length : 1;
    return transactions * (Math.max(relay.passCycles, borrowedCycles) + noc.startCycles) + (tiles - 1) * noc.hopCycles;
  }
  if (means === "unicast") return (tiles - 1) * stepCycles(machine, relay, 1, tiles / 2);
  return planRelay(machine, means, relay).cycles;
}

/** Over a rectangle of neighbouring tiles. */
export function barrierCycles(machine: Machine, width: number, height: number): number {
  const tiles = Array.from(
    { length: width * height },
    (_, at) => Math.floor(at / width) * machine.width + (at % width),
  );
  return barrierCost(machine, tiles).cycles;
}

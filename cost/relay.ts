/** Closed forms for collectives along one line of neighbouring tiles, and the best way to make them of unicasts. */
import type { Machine } from "../targets/machine.js";
import { latencyCyclesOf } from "../targets/routes.js";

/**
 * `software` is the sooner of a pipelined `chain` and a `tree`. With `unicast` the root deals with each tile in turn, and
 * each transfer ends before the next begins.
 */
export type Means = "hardware" | "software" | "chain" | "tree" | "unicast";
export type CollectiveKind = "multicast" | "reduce";

/** What a line of tiles passes on. */
export interface Relay {
  readonly tiles: number;
  /** For all the data: crossing one link, and being combined in one tile (0 in a multicast). */
  readonly passCycles: number;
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
}

/** More batches must gain this share, since each is an op on every tile. */
const worthwhileGain = 0.01;
/** Beyond the first few, batch counts are tried in this ratio. The time is flat enough near its least. */
const batchRatio = 1.15;

/** The best that the target's network offers. */
export function meansOf({ noc }: Machine, kind: CollectiveKind): Means {
  return (kind === "multicast" ? noc.multicast : noc.reduction) ? "hardware" : "software";
}

function passCyclesOf({ noc, memories }: Machine, bytes: number): number {
  return bytes / Math.min(noc.linkBytesPerCycle, memories[0].bytesPerCycle);
}

/** Two operands are read from L1, and one is written. */
function combineCyclesOf({ vector, memories }: Machine, bytes: number, elements: number): number {
  return Math.max((elements / vector.lanes) * vector.stepCycles, (3 * bytes) / memories[0].bytesPerCycle);
}

export function relayOf(machine: Machine, kind: CollectiveKind, tiles: number, bytes: number, elements: number): Relay {
  const combineCycles = kind === "reduce" ? combineCyclesOf(machine, bytes, elements) : 0;
  return { tiles, passCycles: passCyclesOf(machine, bytes), combineCycles, extent: elements, isFetched: false };
}

/** One batch's way to a tile this far off, with what that tile does to it. */
function stepCycles(machine: Machine, relay: Relay, batches: number, distance: number): number {
  return (relay.passCycles + relay.combineCycles) / batches + latencyCyclesOf(machine, distance, "none");
}

/** From one batch to the next. None passes faster than a transfer starts. */
function intervalCycles(machine: Machine, { passCycles, combineCycles }: Relay, batches: number): number {
  return Math.max(passCycles / batches, machine.noc.startCycles, combineCycles / batches);
}

/** Each tile passes a batch on while it receives the next. */
function chainCycles(machine: Machine, relay: Relay, batches: number): number {
  return (
    (relay.isFetched ? relay.passCycles / batches : 0) +
    (relay.tiles - 1) * stepCycles(machine, relay, batches, 1) +
    (batches - 1) * intervalCycles(machine, relay, batches)
  );
}

/** The number of tiles that have the data doubles, or halves, in each round. A batch is combined while the next arrives. */
function treeCycles(machine: Machine, relay: Relay, batches: number): number {
  let cycles = relay.isFetched ? relay.passCycles : 0;
  for (let distance = 1; distance < relay.tiles; distance *= 2)
    cycles += stepCycles(machine, relay, batches, distance) + (batches - 1) * intervalCycles(machine, relay, batches);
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
  return { shape, batches, cycles };
}

export function planRelay(machine: Machine, means: "software" | RelayPlan["shape"], relay: Relay): RelayPlan {
  if (means !== "software") return bestBatching(machine, relay, means);
  const chain = bestBatching(machine, relay, "chain");
  const tree = bestBatching(machine, relay, "tree");
  return chain.cycles < tree.cycles ? chain : tree;
}

/** A multicast in software whose data takes `passCycles` to cross a link, and can be cut `extent` ways. */
export function relayCycles(machine: Machine, tiles: number, passCycles: number, extent: number): number {
  return planRelay(machine, "software", { tiles, passCycles, combineCycles: 0, extent, isFetched: false }).cycles;
}

/** From or to the tile at one end of the line. */
export function collectiveCycles(
  machine: Machine,
  means: Means,
  kind: CollectiveKind,
  tiles: number,
  bytes: number,
  elements: number,
): number {
  if (tiles < 2) return 0;
  const relay = relayOf(machine, kind, tiles, bytes, elements);
  if (means === "hardware") return relay.passCycles + latencyCyclesOf(machine, tiles - 1, "none");
  if (means === "unicast") return (tiles - 1) * stepCycles(machine, relay, 1, tiles / 2);
  return planRelay(machine, means, relay).cycles;
}

/** Read, modify and write. */
const atomicCycles = 3;

/** For tiles this many hops from the first, which arrive together. The first notes them all, and releases them. */
export function barrierCyclesOver({ noc }: Machine, distances: readonly number[]): number {
  if (distances.length < 2) return 0;
  const arrivals = distances.map((distance) => distance * noc.hopCycles).sort((a, b) => a - b);
  const farthest = arrivals[arrivals.length - 1];
  const noted = noc.reduction
    ? farthest
    : arrivals.reduce((free, arrival) => Math.max(free, arrival) + atomicCycles, 0);
  return noc.startCycles + noted + farthest;
}

/** Over a rectangle of neighbouring tiles. */
export function barrierCycles(machine: Machine, width: number, height: number): number {
  const distances = Array.from({ length: width * height }, (_, at) => (at % width) + Math.floor(at / width));
  return barrierCyclesOver(machine, distances);
}

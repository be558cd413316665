/** Adds up what the parts of one transfer ask of channels, links and ports. */
import type { Machine } from "../../targets/machine.js";
import { flitsOf, type PacketFormat, wireBytesOf } from "../../targets/packets.js";
import { type Access, type Journey, latencyCyclesOf, networkPjPerByte } from "../../targets/routes.js";
import { addUse, busiestCyclesOf, type NetworkUse, sumOfUses, useOfRoute } from "./network-use.js";
import type { Resources } from "./resources.js";
import type { Site } from "./site.js";
import type { Part, Transfer } from "./work.js";

/** What each transaction of a transfer carries. */
type Payload = Pick<Part, "elements" | "dramBytes">;

function tilesOf(journey: Journey): Pick<Part, "from" | "to" | "holders"> {
  switch (journey.kind) {
    case "fromDram":
      return { from: [], to: journey.tiles };
    case "fromTile":
      return { from: [journey.source], to: journey.tiles };
    case "toDram":
      return { from: journey.tiles, to: [] };
    case "toTile":
      return { from: journey.tiles, to: [journey.destination] };
    case "fromHolders":
      return { from: [], to: journey.tiles, holders: journey.holders };
    case "toHolders":
      return { from: journey.tiles, to: [], holders: journey.holders };
  }
}

const accesses: Readonly<Record<Journey["kind"], Access>> = {
  fromDram: "read",
  toDram: "write",
  fromHolders: "pull",
  toHolders: "none",
  fromTile: "none",
  toTile: "none",
};

/** Transactions that one tile starts, one after another. */
export function partsAlong({ machine, routes }: Resources, journeys: readonly Journey[], payload: Payload): Part[] {
  const { elements } = payload;
  let startCycle = 0;
  return journeys.map((journey) => {
    const route = routes.routeOf(journey);
    const access = accesses[journey.kind];
    const latencyCycles = startCycle + latencyCyclesOf(machine, route.distance, access);
    // What is fetched must arrive before it is passed on.
    startCycle = access === "read" || access === "pull" ? latencyCycles : startCycle + machine.noc.startCycles;
    const dramBytes = access === "read" || access === "write" ? payload.dramBytes : 0;
    const { from, to, holders } = tilesOf(journey);
    // With every key: a copy that adds one is slow to make, and slow to read.
    return {
      journey,
      route,
      elements,
      dramBytes,
      from,
      to,
      holders,
      latencyCycles,
      ride: undefined,
      isActivated: false,
    };
  });
}

export function packetsFor({ noc }: Machine, { ride }: Part): PacketFormat {
  return (ride && noc.gather?.packets) || noc.packets;
}

/** Where one end is in DRAM, the buffer at the other stands for both. */
export type Ends = Pick<Transfer, "dram" | "source" | "sink">;

export function transferOf(
  { resources, scratchCycles }: Site,
  { dram, source, sink }: Ends,
  parts: readonly Part[],
): Transfer {
  const { machine, routes } = resources;
  const inTiles: number[] = [];
  const uses: NetworkUse[] = [];
  const occupy = (resource: number, cycles: number): void => {
    if (cycles === 0) return;
    if (scratchCycles[resource] === 0) inTiles.push(resource);
    scratchCycles[resource] += cycles;
  };
  let reads = 0;
  let writes = 0;
  let dramElements = 0;
  let dramBytes = 0;
  let byteHops = 0;
  let networkPj = 0;
  let latencyCycles = 0;
  for (const part of parts) {
    const { route, elements, from, to, holders } = part;
    const bytes = (elements * source.bits) / 8;
    const packets = packetsFor(machine, part);
    // What rides in another tile's packet passes only its own router by itself.
    const ownBytes = part.ride?.shares ? Math.floor(bytes / packets.payloadBytes) * packets.payloadBytes : bytes;
    const onBus = route.busTiles > 0;
    const wireBytes = onBus ? bytes : wireBytesOf(packets, ownBytes);
    const linkCycles = onBus ? bytes / machine.noc.linkBytesPerCycle : flitsOf(packets, ownBytes) * packets.flitCycles;
    if (elements > 0) uses.push(useOfRoute(resources, route, linkCycles, part.dramBytes));
    for (const tile of from)
      occupy(resources.port(source.memory, tile), bytes / machine.memories[source.memory].bytesPerCycle);
    for (const tile of to)
      occupy(resources.port(sink.memory, tile), bytes / machine.memories[sink.memory].bytesPerCycle);
    for (let at = 0; holders && at < holders.tiles.length; at++)
      occupy(resources.port(0, holders.tiles[at]), (holders.shares[at] * bytes) / machine.memories[0].bytesPerCycle);
    reads += elements * (from.length || (holders ? 1 : 0));
    writes += elements * (to.length || (holders ? 1 : 0));
    dramElements += part.dramBytes > 0 ? elements : 0;
    dramBytes += part.dramBytes;
    byteHops += wireBytes * route.hops;
    networkPj += wireBytes * networkPjPerByte(machine, route) + (bytes - ownBytes) * machine.noc.routerPjPerByte;
    networkPj += elements * Math.max(0, from.length - 1) * machine.noc.reductionOpPj;
    if (part.isActivated) networkPj += elements * machine.noc.activationPj;
    for (const [tile, merges] of machine.noc.borrowsVector ? route.merges : [])
      occupy(resources.vectorEngine + tile, ((merges * elements) / machine.vector.lanes) * machine.vector.stepCycles);
    latencyCycles = Math.max(latencyCycles, part.latencyCycles);
  }
  const network = sumOfUses(uses, scratchCycles, routes);
  const inTileCycles: number[] = [];
  let serviceCycles = busiestCyclesOf(network, routes.channelCount);
  for (const resource of inTiles) {
    inTileCycles.push(scratchCycles[resource]);
    serviceCycles = Math.max(serviceCycles, scratchCycles[resource]);
    scratchCycles[resource] = 0;
  }
  return {
    kind: "transfer",
    runs: 0,
    walkedRuns: 0,
    parts,
    network,
    inTiles,
    inTileCycles,
    serviceCycles,
    latencyCycles: serviceCycles > 0 ? latencyCycles : 0,
    dram,
    source,
    sink,
    reads,
    writes,
    dramElements,
    dramBytes,
    byteHops,
    networkPj,
  };
}

/** Adds to each resource's cycles those of this many runs. */
export function addCycles(cycles: Float64Array, transfer: Transfer, runs: number, { routes }: Resources): void {
  const { network, inTiles, inTileCycles } = transfer;
  addUse(cycles, network, runs, routes.channelCount);
  for (let i = 0; i < inTiles.length; i++) cycles[inTiles[i]] += runs * inTileCycles[i];
}

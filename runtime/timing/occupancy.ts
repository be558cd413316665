/** Adds up what the parts of one transfer ask of channels, links and ports. */
import type { Holders } from "../../targets/regions.js";
import { type Access, type Journey, latencyCyclesOf, networkPjPerByte, type Route } from "../../targets/routes.js";
import { addUse, busiestCyclesOf, type NetworkUse, sumOfUses, useOfRoute } from "./network-use.js";
import type { Resources } from "./resources.js";
import type { Site } from "./site.js";
import type { Transfer } from "./work.js";

/** Some elements on their way along one route, from the buffers of some tiles to those of others. */
export interface Part {
  readonly route: Route;
  readonly elements: number;
  /** 0 unless one end is in DRAM. */
  readonly dramBytes: number;
  readonly from: readonly number[];
  readonly to: readonly number[];
  /** They stand for whichever of those two is empty, if that end is not in DRAM. */
  readonly holders?: Holders;
  readonly latencyCycles: number;
}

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
    return { route, elements, dramBytes, from, to, holders, latencyCycles };
  });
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
    if (elements > 0) uses.push(useOfRoute(resources, route, bytes, part.dramBytes));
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
    byteHops += bytes * route.hops;
    networkPj +=
      bytes * networkPjPerByte(machine, route) + elements * Math.max(0, from.length - 1) * machine.noc.reductionOpPj;
    for (const [tile, merges] of machine.noc.borrowsVector ? route.merges : [])
      occupy(resources.vectorEngine + tile, ((merges * elements) / machine.vector.lanes) * machine.vector.stepCycles);
    latencyCycles = Math.max(latencyCycles, part.latencyCycles);
  }
  const network = sumOfUses(uses, scratchCycles, routes.channelCount);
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

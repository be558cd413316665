/** A network of routers on its own, with a record of what it sends and delivers. */
import { type Delivery, Network, type NetworkSettings } from "../../../runtime/network/network.js";
import { Wiring } from "../../../runtime/network/wiring.js";
import type { Router } from "../../../targets/router.js";
import type { Topology } from "../../../targets/topology/graph.js";
import { type Grid, mesh } from "../../../targets/topology/mesh.js";

/** BookSim's, with one cycle for each stage and channel. */
export const booksimRouter: Router = {
  vcs: 4,
  slots: 8,
  routeCycles: 1,
  vcAllocationCycles: 1,
  forwardCycles: 3,
  creditCycles: 2,
  injectionCycles: 2,
  allocator: "islip",
};

export const upTo = (length: number): number[] => Array.from({ length }, (_, at) => at);

/** One terminal on each router. */
export const gridOf = (width: number, height: number): Grid => ({ width, height, routers: upTo(width * height) });
export const meshOf = (width: number, height = 1): Topology => mesh(gridOf(width, height), false);

export interface Arrival extends Delivery {
  readonly tag: number;
  readonly cycle: number;
}

export type BenchSettings = Partial<Router> & Partial<Omit<NetworkSettings, "router">>;

export function benchOf(topology: Topology, settings: BenchSettings = {}) {
  const arrivals: Arrival[] = [];
  const departures: number[] = [];
  const router = { ...booksimRouter, ...settings };
  const network: Network = new Network(
    new Wiring(topology),
    { seed: 0, ...settings, router },
    {
      sent: (tag) => departures.push(tag),
      delivered: (tag, delivery) => arrivals.push({ ...delivery, tag, cycle: network.now }),
    },
  );
  /** Runs until nothing moves, and fails rather than hangs if that is never. */
  const drain = (afterEachCycle?: () => void): Arrival[] => {
    for (const end = network.now + 200_000; !network.isStill; afterEachCycle?.()) {
      if (network.now === end) throw new Error("The network does not come to rest");
      network.step();
    }
    return arrivals;
  };
  return { network, router, arrivals, departures, drain };
}

/** Takes a transfer apart into what the routers carry: a stream of packets from each of its sources. */
import { hopsBetween } from "../../../targets/grid.js";
import { flitsOf, type PacketFormat } from "../../../targets/packets.js";
import { hopCyclesOf } from "../../../targets/router.js";
import type { Journey } from "../../../targets/routes.js";
import { columnFirst, rowFirst } from "../../../targets/topology/mesh.js";
import type { MergeTree } from "../../network/merges.js";
import type { Network } from "../../network/network.js";
import { none } from "../../network/packets.js";
import { packetsFor } from "../occupancy.js";
import type { Resources } from "../resources.js";
import type { Part, Transfer } from "../work.js";

/** Terminals are numbered as in the topology. */
export interface Leg {
  readonly source: number;
  readonly destinations: readonly number[];
  readonly plan: number;
  /** Of its journey's bytes. */
  readonly share: number;
  /** The DRAM channel at one end, which takes or gives its packets at its own rate. `none` between tiles. */
  readonly channel: number;
  /** Only for several destinations, and for several sources. */
  readonly tree: number;
  readonly merges: MergeTree | undefined;
}

/** What all transfers along one route share. */
export interface Path {
  readonly legs: readonly Leg[];
  /** The flits that may be under way on it, and those that are. */
  readonly windowFlits: number;
  openFlits: number;
  /** The tags of the streams that wait for room in the window, in order. */
  readonly waiting: number[];
}

/** A part of a transfer, as the network sees it. */
export interface Consignment {
  readonly part: Part;
  readonly path: Path;
  readonly bytes: number;
  readonly packets: PacketFormat;
  readonly flits: number;
  /** The latency that lies outside the routers: the DMA engine's start, a read's request, and the DRAM's own. */
  readonly restCycles: number;
}

export interface Shipment {
  readonly consignments: readonly Consignment[];
  /** The latency if no packet has to wait. */
  readonly leastCycles: number;
}

export class Shipments {
  private readonly byWork = new WeakMap<Transfer, Shipment>();
  private readonly byRoute = new Map<Part["route"], Path>();

  constructor(
    private readonly resources: Resources,
    private readonly network: Network,
  ) {}

  of(work: Transfer): Shipment {
    const shipment = this.byWork.get(work) ?? this.plan(work);
    this.byWork.set(work, shipment);
    return shipment;
  }

  private plan({ parts, source, latencyCycles }: Transfer): Shipment {
    const { machine } = this.resources;
    const { router, stepCycles } = machine.noc;
    // What `transfer` had to foresee, the routers find out.
    const foreseen = ({ ride, isActivated }: Part): number => (ride?.waitCycles ?? 0) + (isActivated ? stepCycles : 0);
    const inTurnCycles = latencyCycles - parts.reduce((most, part) => Math.max(most, part.latencyCycles), 0);
    const consignments = parts.flatMap((part): Consignment[] => {
      const { journey, route } = part;
      if (!journey || part.elements === 0) return [];
      const path = this.byRoute.get(route) ?? this.pathOf(journey);
      this.byRoute.set(route, path);
      const bytes = (part.elements * source.bits) / 8;
      const packets = packetsFor(machine, part);
      const transitCycles = (router.injectionCycles + (route.distance + 1) * hopCyclesOf(router) - 1) * stepCycles;
      const ownCycles = part.latencyCycles + (part.from.length > 0 ? inTurnCycles : 0) - foreseen(part);
      const restCycles = Math.max(0, ownCycles - transitCycles);
      return path.legs.length > 0 ? [{ part, path, bytes, packets, flits: flitsOf(packets, bytes), restCycles }] : [];
    });
    const leastCycles = latencyCycles - parts.reduce((most, part) => Math.max(most, foreseen(part)), 0);
    return { consignments, leastCycles: Math.max(0, leastCycles) };
  }

  /** The window is what an idle network holds of a stream at full rate, so it never slows one that is alone. */
  private pathOf(journey: Journey): Path {
    const { machine } = this.resources;
    const { wiring } = this.network;
    const { router, packets } = machine.noc;
    const legs = this.legsOf(journey);
    // The heads of very short packets come faster than a channel takes them, and stand behind each other in each router.
    const standingCycles = packets.flits < router.routeCycles + router.vcAllocationCycles ? router.vcs : 0;
    const transitOf = ({ source, destinations }: Leg): number => {
      const hops = destinations.map((each) => hopsBetween(machine, wiring.routerOf(source), wiring.routerOf(each)));
      return router.injectionCycles + (1 + Math.max(0, ...hops)) * (hopCyclesOf(router) + standingCycles);
    };
    const windowFlits = legs.reduce((flits, leg) => flits + leg.share * transitOf(leg), packets.flits - 1);
    return { legs, windowFlits, openFlits: 0, waiting: [] };
  }

  private leg(source: number, destinations: readonly number[], share = 1, plan = rowFirst, channel = none): Leg {
    const tree = destinations.length > 1 ? this.network.trees.treeOf(plan, source, destinations) : none;
    return { source, destinations, plan, share, channel, tree, merges: undefined };
  }

  /** What stays in its tile has a leg too, without destinations, so that the shares come to 1. */
  private legsOf(journey: Journey): Leg[] {
    const { routes } = this.resources;
    const { tiles } = journey;
    switch (journey.kind) {
      case "fromTile":
        return [this.leg(journey.source, tiles)];
      case "toTile": {
        const leg = this.leg(tiles[0], [journey.destination]);
        return [tiles.length > 1 ? { ...leg, merges: this.network.mergeTreeOf(tiles, journey.destination) } : leg];
      }
      case "fromHolders":
      case "toHolders":
        return journey.holders.tiles.map((holder, at) => {
          const others = tiles.filter((tile) => tile !== holder);
          const share = journey.holders.shares[at];
          if (journey.kind === "fromHolders") return this.leg(holder, others, share);
          return this.leg(tiles[0], others.length > 0 ? [holder] : [], share);
        });
      default: {
        if (routes.goesByBus(journey)) return [];
        const only = routes.channelOf(journey);
        const channels = only === undefined ? [...this.resources.machine.dram.ports.keys()] : [only];
        const turns = routes.turnsOf(journey);
        return channels.map((channel) => {
          const [port, plan] = [routes.tileCount + channel, turns[channel] ? columnFirst : rowFirst];
          const [from, to] = journey.kind === "fromDram" ? [port, tiles] : [tiles[0], [port]];
          return this.leg(from, to, 1 / channels.length, plan, channel);
        });
      }
    }
  }
}

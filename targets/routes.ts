/** The shared resources of a target's network, and the share of a transfer's bytes that each one carries. */
import { TilecastError } from "../errors.js";
import { nearestChannel } from "./grid.js";
import { Lines, leastWeight, type Span } from "./lines.js";
import type { Machine } from "./machine.js";
import type { Holders } from "./regions.js";
import { TupleCache } from "./tuple-cache.js";

export type Journey =
  /** From one channel, or evenly from all of them, on a tree that reaches each of the tiles. */
  | { readonly kind: "fromDram"; readonly channel: number | undefined; readonly tiles: readonly number[] }
  /** From one tile, on a tree that reaches each of the others. */
  | { readonly kind: "fromTile"; readonly source: number; readonly tiles: readonly number[] }
  /** To one channel, or evenly to all of them. */
  | { readonly kind: "toDram"; readonly channel?: number; readonly tiles: readonly [number] }
  /** From one tile to another, or from several whose streams merge where their routes meet. */
  | { readonly kind: "toTile"; readonly tiles: readonly number[]; readonly destination: number }
  /** From the L1s that hold a tensor, each on a tree of its own, or to them. What stays in its tile takes no link. */
  | { readonly kind: "fromHolders"; readonly holders: Holders; readonly tiles: readonly number[] }
  | { readonly kind: "toHolders"; readonly holders: Holders; readonly tiles: readonly [number] };

/** Per byte of a transfer. */
export interface Route {
  readonly resources: Int32Array;
  readonly shares: Float64Array;
  /** Router-to-router links crossed. */
  readonly hops: number;
  /** Routers crossed. */
  readonly routers: number;
  /** The most links between a source and a destination. */
  readonly distance: number;
  /** Tiles left, and tiles entered. */
  readonly senders: number;
  readonly receivers: number;
  /** Tiles passed on buses. */
  readonly busTiles: number;
  /** By the tile at a router: how many times two streams are combined there. */
  readonly merges: ReadonlyMap<number, number>;
}

export type DramJourney = Extract<Journey, { readonly kind: "fromDram" | "toDram" }>;

const noMerges: Route["merges"] = new Map();

const kindNumbers = { fromDram: 0, fromTile: 1, toDram: 2, toTile: 3, fromHolders: 4, toHolders: 5 } as const;

/** What is at the other end from the journey's `tiles`. */
function farEndOf(journey: Journey): readonly number[] {
  if ("holders" in journey) return journey.holders.tiles;
  if (journey.kind === "fromTile") return [journey.source];
  if (journey.kind === "toTile") return [journey.destination];
  return journey.channel === undefined ? [] : [journey.channel];
}

/**
 * Resources are numbered: DRAM channels first, then each channel's port in both directions, each tile's link to and from
 * its router, the links along rows, those along columns, each router's combiner if it takes only so many streams at once,
 * and any buses. Routes go along the row, then along the column, unless the target lets those of its DRAM ports turn either way.
 */
export class Routes {
  readonly tileCount: number;
  readonly channelCount: number;
  readonly resourceCount: number;
  readonly firstBus: number;
  private readonly firstTileLink: number;
  private readonly firstCombiner: number;
  private readonly rows: Lines;
  private readonly columns: Lines;
  private readonly known = new TupleCache<Route>();
  /** While a route is traced, in units of one channel's part of a journey. */
  private readonly weights: Float64Array;
  private readonly touched: Int32Array;
  private touchedCount = 0;
  private hops = 0;
  private trees = 0;
  private distance = 0;
  private senders = 0;
  private receivers = 0;
  private busTiles = 0;
  private readonly merges = new Map<number, number>();

  constructor(private readonly machine: Machine) {
    if (machine.target.noc.topology === "torus") {
      const problem = "A torus carries only the synthetic traffic of tilecast noc, not a schedule";
      throw new TilecastError("TARGET_UNSUITED", problem, "Set noc.topology to mesh or crossbar");
    }
    this.tileCount = machine.width * machine.height;
    this.channelCount = machine.dram.ports.length;
    this.firstTileLink = 3 * this.channelCount;
    const { width, height, noc } = machine;
    this.rows = new Lines(this.firstTileLink + 2 * this.tileCount, noc.rows, width);
    this.columns = new Lines(this.rows.endResource, width, noc.rows);
    this.firstCombiner = this.columns.endResource;
    this.firstBus = this.firstCombiner + (Number.isFinite(noc.reductionInputs) ? width * noc.rows : 0);
    this.resourceCount = this.firstBus + (noc.buses ? height + width : 0);
    this.weights = new Float64Array(this.resourceCount);
    this.touched = new Int32Array(this.resourceCount);
  }

  routeOf(journey: Journey): Route {
    const { known } = this;
    known.clearKey();
    known.push(kindNumbers[journey.kind]);
    known.pushList(journey.tiles);
    known.pushList(farEndOf(journey));
    if ("holders" in journey) known.pushList(journey.holders.shares);
    return known.get() ?? known.set(this.sumOf([journey], 1));
  }

  /** The load of journeys that each carry this share of the bytes. */
  sumOf(journeys: readonly Journey[], share: number): Route {
    this.touchedCount = this.hops = this.trees = this.distance = this.senders = this.receivers = this.busTiles = 0;
    this.merges.clear();
    for (const journey of journeys) this.trace(journey);
    this.rows.drain(this.use);
    this.columns.drain(this.use);
    const unit = share / this.channelCount;
    const resources = this.touched.slice(0, this.touchedCount);
    const shares = this.takeShares(resources, unit);
    const hops = this.hops * unit;
    // A tree has one router more than it has links.
    return {
      resources,
      shares,
      hops,
      routers: hops + this.trees * share,
      distance: this.distance,
      senders: this.senders * share,
      receivers: this.receivers * share,
      busTiles: this.busTiles * share,
      merges:
        this.merges.size === 0
          ? noMerges
          : new Map(Array.from(this.merges, ([router, count]) => [router, count * share])),
    };
  }

  /** Evenly to or from all channels, by a way outside the network. */
  channelsAlone(): Route {
    const resources = Int32Array.from(this.machine.dram.ports.keys());
    return { ...this.sumOf([], 1), resources, shares: new Float64Array(resources.length).fill(1 / resources.length) };
  }

  /** The one channel that serves a journey, unless all do evenly. */
  channelOf(journey: DramJourney): number | undefined {
    const { machine } = this;
    if (!machine.dram.isShared) return this.channelCount === 1 ? 0 : journey.channel;
    return this.goesByBus(journey) ? undefined : nearestChannel(machine, journey.tiles[0]);
  }

  goesByBus({ kind }: Journey): boolean {
    return kind === "fromDram" && this.machine.noc.buses !== undefined;
  }

  /** By channel: whether its part of a journey goes along the column first. */
  turnsOf({ kind, tiles }: DramJourney): readonly boolean[] {
    const { dram, noc } = this.machine;
    if (!noc.portsTurnEitherWay) return [];
    const outward = kind === "fromDram";
    const [plain, turned] = [this.spansOf(tiles, outward).length, this.spansOf(tiles, !outward).length];
    // The tree with fewer branches, or else the one whose trunk is the port's own line, which keeps the edge clear.
    return dram.facesColumn.map((facesColumn) => (turned === plain ? facesColumn === outward : turned < plain));
  }

  /** Kept apart: with this loop inside it, Node 20 throws away the optimised code of `sumOf` on every call. */
  private takeShares(resources: Int32Array, unit: number): Float64Array {
    const shares = new Float64Array(resources.length);
    for (let i = 0; i < resources.length; i++) {
      shares[i] = this.weights[resources[i]] * unit;
      this.weights[resources[i]] = 0;
    }
    return shares;
  }

  private readonly use = (resource: number, weight: number): void => {
    if (this.weights[resource] === 0) this.touched[this.touchedCount++] = resource;
    this.weights[resource] += weight;
  };

  private traceHolders({ tiles: holders, shares }: Holders, tiles: readonly number[], outward: boolean): void {
    const { channelCount, firstTileLink } = this;
    const spans = this.spansOf(tiles, outward);
    let [far, near] = [0, 0];
    for (let at = 0; at < holders.length; at++) {
      if (tiles.length === 1 && tiles[0] === holders[at]) continue;
      this.use(firstTileLink + 2 * holders[at] + (outward ? 0 : 1), shares[at] * channelCount);
      this.addTree(this.machine.noc.tileRouters[holders[at]], spans, outward, outward, shares[at] * channelCount);
      far += shares[at];
    }
    for (const tile of tiles) {
      const share = 1 - (shares[holders.indexOf(tile)] ?? 0);
      if (share > leastWeight) this.use(firstTileLink + 2 * tile + (outward ? 1 : 0), share * channelCount);
      near += share;
    }
    this.trees += far;
    this.senders += outward ? far : near;
    this.receivers += outward ? near : far;
  }

  private trace(journey: Journey): void {
    if ("holders" in journey) {
      this.traceHolders(journey.holders, journey.tiles, journey.kind === "fromHolders");
      return;
    }
    if (journey.kind === "fromDram" && this.goesByBus(journey)) {
      this.traceBuses(journey);
      return;
    }
    const { channelCount, firstTileLink } = this;
    const { dram, noc } = this.machine;
    this.trees++;
    const outward = journey.kind === "fromDram" || journey.kind === "fromTile";
    for (const tile of journey.tiles) this.use(firstTileLink + 2 * tile + (outward ? 1 : 0), channelCount);
    if (outward) this.receivers += journey.tiles.length;
    else this.senders += journey.tiles.length;
    const plain = this.spansOf(journey.tiles, outward);
    if (journey.kind === "toTile" || journey.kind === "fromTile") {
      const root = journey.kind === "toTile" ? journey.destination : journey.source;
      this.use(firstTileLink + 2 * root + (outward ? 0 : 1), channelCount);
      this.addTree(noc.tileRouters[root], plain, outward, outward, channelCount);
      if (outward) this.senders++;
      else this.receivers++;
      if (!outward && journey.tiles.length > 1) this.addMerges(noc.tileRouters[root], journey.tiles);
      return;
    }
    const turned = noc.portsTurnEitherWay ? this.spansOf(journey.tiles, !outward) : plain;
    const turnsByChannel = this.turnsOf(journey);
    const only = this.channelOf(journey);
    const weight = only === undefined ? 1 : channelCount;
    for (let channel = only ?? 0; channel < (only === undefined ? channelCount : only + 1); channel++) {
      this.use(channel, weight);
      this.use(channelCount + 2 * channel + (outward ? 0 : 1), weight);
      const turns = noc.portsTurnEitherWay && turnsByChannel[channel];
      this.addTree(dram.ports[channel], turns ? turned : plain, outward !== turns, outward, weight);
    }
  }

  /** On the buses of the tiles' rows, or of their columns if those are fewer. A bus's share is scaled to the rate of a link. */
  private traceBuses(journey: DramJourney): void {
    const { channelCount, firstBus } = this;
    const { width, height, noc } = this.machine;
    const only = this.channelOf(journey);
    for (let channel = only ?? 0; channel < (only === undefined ? channelCount : only + 1); channel++)
      this.use(channel, only === undefined ? 1 : channelCount);
    const rows = new Set(journey.tiles.map((tile) => Math.floor(tile / width)));
    const columns = new Set(journey.tiles.map((tile) => height + (tile % width)));
    const buses = noc.buses?.hasColumns && columns.size < rows.size ? columns : rows;
    for (const bus of buses)
      this.use(firstBus + bus, (channelCount * noc.linkBytesPerCycle) / (noc.buses?.bytesPerCycle ?? Infinity));
    this.busTiles += buses.size * (buses === rows ? width : height);
    this.receivers += journey.tiles.length;
  }

  /** Follows each stream towards the root, until it meets another. */
  private addMerges(root: number, tiles: readonly number[]): void {
    const { width, noc } = this.machine;
    const inputs = new Map<number, number>();
    for (const tile of tiles) {
      let router = noc.isCrossbar ? root : noc.tileRouters[tile];
      for (; !inputs.has(router) && router !== root; ) {
        inputs.set(router, 1);
        router += Math.sign((root % width) - (router % width)) || width * Math.sign(root - router);
      }
      inputs.set(router, (inputs.get(router) ?? 0) + 1);
    }
    for (const [router, count] of inputs) {
      if (count === 1) continue;
      // A router without a tile borrows from the last before it that has one.
      const tile =
        noc.tileRouters[router] === router
          ? router
          : noc.tileRouters.findLastIndex((each, at) => each <= router || at === 0);
      this.merges.set(tile, (this.merges.get(tile) ?? 0) + count - 1);
      // Each further beat takes the result so far as one of its inputs.
      const beats = Math.ceil((count - 1) / (noc.reductionInputs - 1));
      if (beats > 0) this.use(this.firstCombiner + router, beats * this.channelCount);
    }
  }

  /** The branches of a tree: by column if its trunk is a row, and otherwise by row. */
  private spansOf(tiles: readonly number[], trunkIsRow: boolean): Span[] {
    const { width, noc } = this.machine;
    const spans = new Map<number, Span>();
    for (const tile of tiles) {
      const router = noc.tileRouters[tile];
      const line = trunkIsRow ? router % width : Math.floor(router / width);
      const place = trunkIsRow ? Math.floor(router / width) : router % width;
      const span = spans.get(line) ?? { line, first: place, last: place };
      span.first = Math.min(span.first, place);
      span.last = Math.max(span.last, place);
      spans.set(line, span);
    }
    return [...spans.values()];
  }

  /** A trunk through the root, and a branch across it for each span. */
  private addTree(root: number, spans: readonly Span[], trunkIsRow: boolean, outward: boolean, weight: number): void {
    const { width, noc } = this.machine;
    if (noc.isCrossbar) return;
    const along = trunkIsRow ? root % width : Math.floor(root / width);
    const across = trunkIsRow ? Math.floor(root / width) : root % width;
    const trunk = { line: across, first: along, last: along };
    for (const span of spans) {
      this.hops += weight * (trunkIsRow ? this.columns : this.rows).addFan(span, across, outward, weight);
      this.distance = Math.max(
        this.distance,
        Math.abs(span.line - along) + Math.max(span.last - across, across - span.first),
      );
      trunk.first = Math.min(trunk.first, span.line);
      trunk.last = Math.max(trunk.last, span.line);
    }
    this.hops += weight * (trunkIsRow ? this.rows : this.columns).addFan(trunk, along, outward, weight);
  }
}

const routesByMachine = new WeakMap<Machine, Routes>();

/** Routes are traced once per machine. */
export function routesOf(machine: Machine): Routes {
  let routes = routesByMachine.get(machine);
  if (!routes) {
    routes = new Routes(machine);
    routesByMachine.set(machine, routes);
  }
  return routes;
}

/** What a transfer asks of DRAM. One that will `pull` its data from other tiles asks nothing. */
export type Access = "read" | "write" | "pull" | "none";

/** From the start of a transfer to its end, less the time that its bytes take to pass. */
export function latencyCyclesOf(machine: Machine, distance: number, access: Access): number {
  const { startCycles, hopCycles } = machine.noc;
  // A request has to reach the channel, or the tile, first.
  const hops = access === "read" || access === "pull" ? 2 * distance : distance;
  return startCycles + hops * hopCycles + (access === "read" || access === "write" ? machine.dram.latencyCycles : 0);
}

export function networkPjPerByte({ noc }: Machine, route: Route): number {
  const endsPj = route.senders * noc.sendPjPerByte + route.receivers * noc.receivePjPerByte;
  const busPj = route.busTiles * (noc.buses?.pjPerByteAndTile ?? 0);
  return route.hops * noc.linkPjPerByte + route.routers * noc.routerPjPerByte + endsPj + busPj;
}

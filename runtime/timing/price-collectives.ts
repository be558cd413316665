/** Prices the collectives among the tiles of a group. */
import { pointsOf } from "../../cost/loops.js";
import { barrierCyclesOver } from "../../cost/relay.js";
import { Groups } from "../../schedule/members.js";
import type { Barrier, Exchange } from "../../schedule/types.js";
import type { Runner } from "../../schedule/walk.js";
import { networkPjPerByte } from "../../targets/routes.js";
import { BoxHistory } from "./history.js";
import { type Part, transferOf } from "./occupancy.js";
import type { Site } from "./site.js";
import { type Transfer, TupleCache } from "./work.js";

/** One flit of the narrow network that barriers use, so that they never wait behind data. */
const signalBytes = 8;

export function priceExchange(op: Exchange, site: Site): Runner {
  const { routes } = site.resources;
  const history = new BoxHistory(op, site.context, 0);
  const groups = new Groups(site.program.axes, op.group);
  const holding = site.holdingOf(op.slot);
  const cache = new TupleCache<Transfer>();
  const partsOf = (group: readonly number[]): Part[] => {
    const tiles = group.map((member) => site.tiles[member]);
    const [root, ...others] = tiles;
    if (others.length === 0) return [];
    const load = (at: number): Pick<Part, "elements" | "dramBytes"> => ({
      elements: pointsOf(-1, history.sizesOn(group[at])),
      dramBytes: 0,
    });
    const inwards = (from: readonly number[], at: number): Part => ({
      route: routes.routeOf({ kind: "toTile", tiles: from, destination: root }),
      ...load(at),
      from,
      to: [root],
    });
    if (op.op === "gather") return others.map((tile, at) => inwards([tile], at + 1));
    // The root of a reduction sends its own values to its router, to meet the others there.
    if (op.op === "reduce") return [inwards(tiles, 0)];
    const route = routes.routeOf({ kind: "fromTile", source: root, tiles: others });
    return [{ route, ...load(0), from: [root], to: others }];
  };
  const price = (group: readonly number[]): Transfer =>
    transferOf(site, { dram: "none", source: holding, sink: holding }, partsOf(group));
  return (members, weight) => {
    for (const group of weight > 0 ? groups.of(members) : []) {
      cache.clearKey();
      for (let i = 0; i < group.length; i++) {
        cache.push(group[i]);
        if (i > 0 && op.op !== "gather") continue;
        for (let axis = 0; axis < history.rank; axis++) cache.push(history.sizes[axis].at(group[i]));
      }
      site.emit(cache.get() ?? cache.set(price(group)), group, weight);
    }
  };
}

export function priceBarrier(op: Barrier, site: Site): Runner {
  const { machine, routes } = site.resources;
  const groups = new Groups(site.program.axes, op.group);
  const holding = { memory: 0, operand: 0, bits: 0 };
  const free = transferOf(site, { dram: "none", source: holding, sink: holding }, []);
  const cache = new TupleCache<Transfer>();
  const price = (group: readonly number[]): Transfer => {
    const [root, ...others] = group.map((member) => site.tiles[member]);
    const arrivals = others.map((tile) => routes.routeOf({ kind: "toTile", tiles: [tile], destination: root }));
    const merged = routes.routeOf({ kind: "toTile", tiles: others, destination: root });
    const release = routes.routeOf({ kind: "fromTile", source: root, tiles: others });
    const journeys = [
      ...(machine.noc.reduction ? [merged] : arrivals),
      ...(machine.noc.multicast ? [release] : arrivals),
    ];
    return {
      ...free,
      runs: 0,
      walkedRuns: 0,
      latencyCycles: barrierCyclesOver(machine, [0, ...arrivals.map(({ distance }) => distance)]),
      networkPj: signalBytes * journeys.reduce((pj, route) => pj + networkPjPerByte(machine, route), 0),
    };
  };
  const workOf = (group: readonly number[]): Transfer => {
    cache.clearKey();
    for (let i = 0; i < group.length; i++) cache.push(group[i]);
    return cache.get() ?? cache.set(price(group));
  };
  return (members, weight) => {
    for (const group of weight > 0 ? groups.of(members) : [])
      site.emit(group.length === 1 ? free : workOf(group), group, weight);
  };
}

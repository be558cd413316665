/** Prices the collectives among the tiles of a group. */
import { barrierCost } from "../../cost/barrier.js";
import { pointsOf } from "../../cost/loops.js";
import { Groups } from "../../schedule/members.js";
import type { Barrier, Exchange } from "../../schedule/types.js";
import type { Runner } from "../../schedule/walk.js";
import type { Journey } from "../../targets/routes.js";
import { multicastJourneys, reductionJourneys } from "../../targets/transactions.js";
import { TupleCache } from "../../targets/tuple-cache.js";
import { BoxHistory } from "./history.js";
import { partsAlong, transferOf } from "./occupancy.js";
import { transferPricer } from "./price-ports.js";
import { ridesOf } from "./rides.js";
import type { Site } from "./site.js";
import type { Part, Transfer } from "./work.js";

export function priceExchange(op: Exchange, site: Site): Runner {
  const { resources } = site;
  const history = new BoxHistory(op, site.context, 0);
  const groups = new Groups(site.program.axes, op.group);
  const holding = site.holdingOf(op.slot);
  const cache = new TupleCache<Transfer>();
  const partsOf = (group: readonly number[]): Part[] => {
    const tiles = group.map((member) => site.tiles[member]);
    const along = (journeys: readonly Journey[], member: number): Part[] =>
      partsAlong(resources, journeys, {
        elements: pointsOf(-1, history.sizesOn(member)),
        dramBytes: 0,
      });
    if (op.op === "multicast") return along(multicastJourneys(resources.machine, tiles), group[0]);
    if (op.op === "reduce") return along(reductionJourneys(resources.machine, tiles), group[0]);
    const parts = group
      .slice(1)
      .flatMap((member) => along([{ kind: "toTile", tiles: [site.tiles[member]], destination: tiles[0] }], member));
    const { noc } = resources.machine;
    if (!noc.gather) return parts;
    const root = { destination: tiles[0], router: noc.tileRouters[tiles[0]] };
    const riders = parts.map(({ from, elements }) => ({
      ...root,
      tile: from[0],
      bytes: (elements * holding.bits) / 8,
    }));
    return ridesOf(resources.machine, riders).map((ride, at) => ({
      ...parts[at],
      ride,
      latencyCycles: parts[at].latencyCycles + ride.waitCycles,
    }));
  };
  const priced = transferPricer(site, { dram: "none", source: holding, sink: holding }, op.slot);
  return (members, weight) => {
    for (const group of weight > 0 ? groups.of(members) : []) {
      cache.clearKey();
      for (let i = 0; i < group.length; i++) {
        cache.push(group[i]);
        if (i > 0 && op.op !== "gather") continue;
        for (let axis = 0; axis < history.rank; axis++) cache.push(history.sizes[axis].at(group[i]));
      }
      site.emit(cache.get() ?? cache.set(priced(partsOf(group))), group, weight);
    }
  };
}

export function priceBarrier(op: Barrier, site: Site): Runner {
  const groups = new Groups(site.program.axes, op.group);
  const holding = { memory: 0, operand: 0, bits: 0 };
  const free = transferOf(site, { dram: "none", source: holding, sink: holding }, []);
  const cache = new TupleCache<Transfer>();
  const price = (group: readonly number[]): Transfer => {
    const tiles = group.map((member) => site.tiles[member]);
    const { cycles, energyPj } = barrierCost(site.resources.machine, tiles, op.software);
    const signals = { tiles, software: op.software === true };
    return { ...free, runs: 0, walkedRuns: 0, signals, latencyCycles: cycles, networkPj: energyPj };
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

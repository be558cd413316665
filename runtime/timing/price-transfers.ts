/** Works out what each run of a fetch, a `store` or a `send` asks of channels, links and ports. */
import { burstBytesOf, storedOrderOf } from "../../cost/bursts.js";
import { operandKinds } from "../../cost/compute-cost.js";
import { pointsOf } from "../../cost/loops.js";
import { type Cell, cellsOf } from "../../schedule/cells.js";
import type { Column } from "../../schedule/columns.js";
import { variablesOf } from "../../schedule/expr.js";
import { holdersIn } from "../../schedule/homes.js";
import { Groups, receiverOf } from "../../schedule/members.js";
import type { Host, Load, Multicast, Send, Slice, Slot, Store } from "../../schedule/types.js";
import type { Runner } from "../../schedule/walk.js";
import { type Journey, latencyCyclesOf } from "../../targets/routes.js";
import { fetchJourneys, storeJourney, type Whereabouts } from "../../targets/transactions.js";
import { TupleCache } from "../../targets/tuple-cache.js";
import { BoxHistory } from "./history.js";
import { type Ends, partsAlong, transferOf } from "./occupancy.js";
import { transferPricer } from "./price-ports.js";
import { type Ride, type Rider, rideNumber, ridesOf } from "./rides.js";
import type { Site } from "./site.js";
import type { Transfer } from "./work.js";

function burstsOf(site: Site, op: Slice, lookupAxis?: number): (sizes: Float64Array) => number {
  const tensor = site.tensorNamed(op.tensor);
  const order = storedOrderOf(op.view, tensor, lookupAxis);
  const steps = Float64Array.from(op.ranges, ({ step = 1 }) => step);
  return (sizes) => burstBytesOf(sizes, steps, order, site.resources.machine.dram);
}

/** The end of a fetch or a store that is in its tensor. */
class FarEnd {
  readonly ends: Ends;
  private readonly channel: Column | undefined;
  private readonly holdersOf: ReturnType<typeof holdersIn> | undefined;
  /** Whether its tiles depend on where a box starts. */
  private readonly inBlocks: boolean;
  private readonly step: readonly number[];

  constructor(
    op: Load | Multicast | Store,
    slot: Slot,
    private readonly site: Site,
    private readonly starts: readonly Column[],
  ) {
    const { home } = site.tensorNamed(op.tensor);
    const near = site.holdingOf(slot);
    const far = home ? { ...near, memory: 0 } : near;
    this.ends =
      op.op === "store"
        ? { dram: home ? "none" : "write", source: near, sink: far }
        : { dram: home ? "none" : "read", source: far, sink: near };
    this.channel = op.channel === undefined ? undefined : site.context.column(op.channel);
    this.holdersOf = home && holdersIn(home, op.view, site.resources.machine);
    this.inBlocks = home?.blocks !== undefined;
    this.step = op.ranges.map(({ step = 1 }) => step);
  }

  /** Adds to the key all that `whereabouts` takes from the member's run. */
  describe(member: number, cache: TupleCache<unknown>): void {
    cache.push(this.channel?.at(member) ?? -1);
    for (let axis = 0; this.inBlocks && axis < this.starts.length; axis++) cache.push(this.starts[axis].at(member));
  }

  /** Of a box that starts so far from the member's own. */
  whereabouts(member: number, size: Float64Array, shift?: Float64Array): Whereabouts {
    if (!this.holdersOf) return this.channel?.at(member);
    const tile = this.site.tiles[member];
    if (size.some((length) => length <= 0)) return { tiles: [tile], shares: [1] };
    const start = this.starts.map((column, axis) => column.at(member) + (shift?.[axis] ?? 0));
    return this.holdersOf({ start, size, step: this.step }, tile);
  }
}

export function priceFetch(op: Load | Multicast, site: Site): Runner {
  const { context, tiles, program } = site;
  const history = new BoxHistory(op, context, tiles.length);
  const { rank, starts, sizes, previousStarts, previousSizes } = history;
  const axes = op.op === "multicast" ? op.group : [];
  const groups = new Groups(program.axes, axes);
  const far = new FarEnd(op, op.to, site, starts);
  const along = transferPricer(site, far.ends, op.to);
  const bursts = burstsOf(site, op, op.op === "load" ? op.rows?.axis : undefined);
  const differs = op.ranges.some(({ start, size }) =>
    [start, size].flatMap(variablesOf).some((name) => axes.includes(name)),
  );
  // Groups whose members' boxes lie alike are cut alike, whatever their routes. Cells start from the first member's box.
  const cuts = new TupleCache<{ readonly number: number; readonly cells: readonly Cell[] }>();
  const transfers = new TupleCache<Transfer>();
  let cutCount = 0;

  const steps = op.ranges.map(({ step = 1 }) => step);
  const cellsFor = (group: readonly number[]): Cell[] => {
    if (!differs && !op.keep)
      return [{ start: new Float64Array(rank), size: history.sizesOn(group[0]), wishes: [...group.keys()] }];
    const wishes = group.map((member) => {
      const before = (values: Float64Array): Float64Array => values.subarray(member * rank, (member + 1) * rank);
      const wants = { start: starts.map((start) => start.at(member)), size: sizes.map((size) => size.at(member)) };
      const keeps = op.keep && history.hasPrevious(member);
      return { wants, has: keeps ? { start: before(previousStarts), size: before(previousSizes) } : undefined };
    });
    return cellsOf(wishes, steps, op.view.shape).map((cell) => ({
      ...cell,
      start: cell.start.map((start, axis) => start - starts[axis].at(group[0])),
    }));
  };
  const price = (group: readonly number[], cells: readonly Cell[]): Transfer => {
    const parts = cells.flatMap(({ start, size, wishes }) => {
      const to = wishes.map((number) => tiles[group[number]]);
      const journeys = fetchJourneys(site.resources.machine, far.whereabouts(group[0], size, start), to);
      return partsAlong(site.resources, journeys, {
        elements: pointsOf(-1, size),
        dramBytes: bursts(size),
      });
    });
    const whole = along(parts);
    const passedOn = parts.filter(({ from }) => from.length > 0);
    if (passedOn.length === 0) return whole;
    // The two legs of a split multicast follow each other, even where they share no link.
    const inTurn = along(parts.filter(({ from }) => from.length === 0)).serviceCycles + along(passedOn).serviceCycles;
    return { ...whole, latencyCycles: whole.latencyCycles + inTurn - whole.serviceCycles };
  };
  const describeBoxes = (group: readonly number[]): void => {
    cuts.clearKey();
    cuts.push(group.length);
    for (let i = 0; i < (differs || op.keep ? group.length : 1); i++) {
      const member = group[i];
      const keeps = op.keep === true && history.hasPrevious(member);
      cuts.push(keeps ? 1 : 0);
      for (let axis = 0; axis < rank; axis++) {
        const start = starts[axis].at(member);
        cuts.push(sizes[axis].at(member));
        if (differs) cuts.push(start - starts[axis].at(group[0]));
        if (!keeps) continue;
        cuts.push(start - previousStarts[member * rank + axis]);
        cuts.push(previousSizes[member * rank + axis]);
      }
    }
  };
  return (members, weight) => {
    for (const group of weight > 0 ? groups.of(members) : []) {
      describeBoxes(group);
      const cut = cuts.get() ?? cuts.set({ number: cutCount++, cells: cellsFor(group) });
      transfers.clearKey();
      transfers.push(cut.number);
      far.describe(group[0], transfers);
      for (let i = 0; i < group.length; i++) transfers.push(group[i]);
      site.emit(transfers.get() ?? transfers.set(price(group, cut.cells)), group, weight);
    }
    if (op.keep) history.remember(members);
  };
}

/** For the ops that take one tile's box to one place. */
export function priceMove(op: Store | Send, site: Site): Runner {
  const { context, tiles, program } = site;
  const syncCycles = op.op === "send" && op.blocking ? site.resources.machine.noc.syncCycles : 0;
  const history = new BoxHistory(op, context, 0);
  const alone = Array.from(tiles, (_, member) => [member]);
  const receiver = op.op === "send" ? receiverOf(op, program.axes, context) : undefined;
  const bursts = op.op === "store" ? burstsOf(site, op) : undefined;
  const far = op.op === "store" ? new FarEnd(op, op.from, site, history.starts) : undefined;
  const cache = new TupleCache<Transfer>();
  const source = site.holdingOf(op.from);
  const ends = far?.ends ?? { dram: "none", source, sink: op.op === "send" ? site.holdingOf(op.to) : source };
  const { machine, routes } = site.resources;
  const along = transferPricer(site, ends, op.op === "send" ? op.to : op.from);
  const isActivated = op.op === "store" && op.activation !== undefined;
  const journeyOf = (member: number, to: number, sizes: Float64Array): Journey =>
    far
      ? storeJourney(far.whereabouts(member, sizes), tiles[member])
      : { kind: "toTile", tiles: [tiles[member]], destination: tiles[to] };
  const price = (member: number, to: number, ride: Ride | undefined): Transfer => {
    const sizes = history.sizesOn(member);
    const payload = { elements: pointsOf(-1, sizes), dramBytes: bursts?.(sizes) ?? 0 };
    const [part] = partsAlong(site.resources, [journeyOf(member, to, sizes)], payload);
    const waitCycles = syncCycles + (ride?.waitCycles ?? 0) + (isActivated ? machine.noc.stepCycles : 0);
    return along([{ ...part, latencyCycles: part.latencyCycles + waitCycles, ride, isActivated }]);
  };
  // Only a result with one destination can go in a gather packet.
  const riderOf = (member: number): Rider | undefined => {
    const [tile, sizes] = [tiles[member], history.sizesOn(member)];
    const journey = journeyOf(member, member, sizes);
    const bytes = (pointsOf(-1, sizes) * source.bits) / 8;
    const channel = journey.kind === "toDram" ? routes.channelOf(journey) : undefined;
    if (channel !== undefined) return { tile, destination: ~channel, router: machine.dram.ports[channel], bytes };
    const [holder, ...others] = journey.kind === "toHolders" ? journey.holders.tiles : [];
    if (holder === undefined || holder === tile || others.length > 0) return undefined;
    return { tile, destination: holder, router: machine.noc.tileRouters[holder], bytes };
  };
  const describe = (member: number, key: TupleCache<unknown>): void => {
    far?.describe(member, key);
    key.push(member);
    for (let axis = 0; axis < history.rank; axis++) key.push(history.sizes[axis].at(member));
  };
  const transferFor = (member: number, ride?: Ride): Transfer => {
    const to = receiver ? receiver(member) : member;
    cache.clearKey();
    describe(member, cache);
    if (receiver) cache.push(to);
    if (ride) cache.push(rideNumber(ride));
    return cache.get() ?? cache.set(price(member, to, ride));
  };
  const rounds = new TupleCache<readonly Transfer[]>();
  const gathered = (members: Int32Array): readonly Transfer[] => {
    rounds.clearKey();
    for (let i = 0; i < members.length; i++) describe(members[i], rounds);
    const known = rounds.get();
    if (known) return known;
    const riders = Array.from(members, riderOf).filter((rider) => rider !== undefined);
    const rides = new Map(ridesOf(machine, riders).map((ride, at) => [riders[at].tile, ride]));
    return rounds.set(Array.from(members, (member) => transferFor(member, rides.get(tiles[member]))));
  };
  return (members, weight) => {
    const transfers = far && machine.noc.gather && weight > 0 ? gathered(members) : undefined;
    for (let i = 0; weight > 0 && i < members.length; i++)
      site.emit(transfers ? transfers[i] : transferFor(members[i]), alone[members[i]], weight);
  };
}

/** The host's own link and time are not modelled, so only the channels are occupied. */
export function priceHost(op: Host, site: Site): Runner {
  const { machine, routes } = site.resources;
  const history = new BoxHistory(op, site.context, 0);
  const bursts = burstsOf(site, op);
  const route = routes.channelsAlone();
  const latencyCycles = latencyCyclesOf(machine, 0, op.access);
  const operand = operandKinds.indexOf(op.access === "read" ? "inputs" : "outputs");
  const holding = { memory: 0, operand, bits: site.tensorNamed(op.tensor).bits };
  return (members, weight) => {
    for (const member of weight > 0 ? members : []) {
      const sizes = history.sizesOn(member);
      const part = { route, elements: pointsOf(-1, sizes), dramBytes: bursts(sizes), from: [], to: [], latencyCycles };
      site.emit(transferOf(site, { dram: op.access, source: holding, sink: holding }, [part]), [member], weight);
    }
  };
}

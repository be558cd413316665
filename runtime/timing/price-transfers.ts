/** Works out what each run of a fetch, a `store` or a `send` asks of channels, links and ports. */
import { burstBytesOf, storedOrderOf } from "../../cost/bursts.js";
import { operandKinds } from "../../cost/compute-cost.js";
import { pointsOf } from "../../cost/loops.js";
import { type Cell, cellsOf } from "../../schedule/cells.js";
import { variablesOf } from "../../schedule/expr.js";
import { Groups, receiverOf } from "../../schedule/members.js";
import type { Host, Load, Multicast, Send, Slice, Store } from "../../schedule/types.js";
import type { Runner } from "../../schedule/walk.js";
import { type Journey, latencyCyclesOf } from "../../targets/routes.js";
import { fetchJourneys } from "../../targets/transactions.js";
import { BoxHistory } from "./history.js";
import { type Ends, type Part, partsAlong, transferOf } from "./occupancy.js";
import type { Site } from "./site.js";
import { type Transfer, TupleCache } from "./work.js";

function burstsOf(site: Site, op: Slice, lookupAxis?: number): (sizes: Float64Array) => number {
  const tensor = site.tensorNamed(op.tensor);
  const order = storedOrderOf(op.view, tensor, lookupAxis);
  const steps = Float64Array.from(op.ranges, ({ step = 1 }) => step);
  return (sizes) => burstBytesOf(sizes, steps, order, site.resources.machine.dram.burstBytes);
}

export function priceFetch(op: Load | Multicast, site: Site): Runner {
  const { context, tiles, program } = site;
  const history = new BoxHistory(op, context, tiles.length);
  const { rank, starts, sizes, previousStarts, previousSizes } = history;
  const axes = op.op === "multicast" ? op.group : [];
  const groups = new Groups(program.axes, axes);
  const channel = op.channel === undefined ? undefined : context.column(op.channel);
  const bursts = burstsOf(site, op, op.op === "load" ? op.rows?.axis : undefined);
  const differs = op.ranges.some(({ start, size }) =>
    [start, size].flatMap(variablesOf).some((name) => axes.includes(name)),
  );
  const sink = site.holdingOf(op.to);
  // Groups whose members' boxes lie alike are cut alike, whatever their routes.
  const cuts = new TupleCache<{ readonly number: number; readonly cells: readonly Cell[] }>();
  const transfers = new TupleCache<Transfer>();
  let cutCount = 0;

  const steps = op.ranges.map(({ step = 1 }) => step);
  const cellsFor = (group: readonly number[]): Cell[] => {
    if (!differs && !op.keep) return [{ size: history.sizesOn(group[0]), wishes: [...group.keys()] }];
    const wishes = group.map((member) => {
      const before = (values: Float64Array): Float64Array => values.subarray(member * rank, (member + 1) * rank);
      const wants = { start: starts.map((start) => start.at(member)), size: sizes.map((size) => size.at(member)) };
      const keeps = op.keep && history.hasPrevious(member);
      return { wants, has: keeps ? { start: before(previousStarts), size: before(previousSizes) } : undefined };
    });
    return cellsOf(wishes, steps, op.view.shape);
  };
  const price = (group: readonly number[], cells: readonly Cell[]): Transfer => {
    const parts = cells.flatMap(({ size, wishes }) => {
      const to = wishes.map((number) => tiles[group[number]]);
      const journeys = fetchJourneys(site.resources.machine, channel?.at(group[0]), to);
      return partsAlong(site.resources, journeys, {
        elements: pointsOf(-1, size),
        dramBytes: bursts(size),
      });
    });
    const along = (some: readonly Part[]): Transfer => transferOf(site, { dram: "read", source: sink, sink }, some);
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
      transfers.push(channel?.at(group[0]) ?? -1);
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
  const channel = op.op === "store" && op.channel !== undefined ? context.column(op.channel) : undefined;
  const cache = new TupleCache<Transfer>();
  const source = site.holdingOf(op.from);
  const ends: Ends = {
    dram: bursts ? "write" : "none",
    source,
    sink: op.op === "send" ? site.holdingOf(op.to) : source,
  };
  const price = (member: number, to: number): Transfer => {
    const sizes = history.sizesOn(member);
    const from = [tiles[member]] as const;
    const journey: Journey = bursts
      ? { kind: "toDram", channel: channel?.at(member), tiles: from }
      : { kind: "toTile", tiles: from, destination: tiles[to] };
    const payload = { elements: pointsOf(-1, sizes), dramBytes: bursts?.(sizes) ?? 0 };
    const [part] = partsAlong(site.resources, [journey], payload);
    return transferOf(site, ends, [{ ...part, latencyCycles: part.latencyCycles + syncCycles }]);
  };
  return (members, weight) => {
    for (let i = 0; weight > 0 && i < members.length; i++) {
      const member = members[i];
      const to = receiver ? receiver(member) : member;
      cache.clearKey();
      cache.push(channel?.at(member) ?? to);
      cache.push(member);
      for (let axis = 0; axis < history.rank; axis++) cache.push(history.sizes[axis].at(member));
      site.emit(cache.get() ?? cache.set(price(member, to)), alone[member], weight);
    }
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

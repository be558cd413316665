/** Multicast and reduction as `send`s along one line of tiles: on a pipelined chain, on a tree, or tile by tile. */
import { type Means, planRelay, type RelayKind, type RelayPlan, relayOf } from "../../cost/relay.js";
import { add, all, type Expr, equal, less, min, modulo, multiply, substitute, subtract } from "../../schedule/expr.js";
import type { Load, LoopRange, NetworkReducer, Range, Send, Slot, Statement } from "../../schedule/types.js";
import type { Machine } from "../../targets/machine.js";
import { elementCount, type Shape } from "../../tensor/types.js";
import { guarded, repeated } from "./frame.js";

/** What is passed on. */
export interface Parcel {
  readonly slot: Slot;
  readonly ranges: readonly Range[];
  /** The most that each range holds. */
  readonly sizes: Shape;
  readonly bits: number;
}

/** An axis of the program, longer than 1. */
export interface Line {
  readonly axis: string;
  readonly size: number;
  /** Whether the tile that many places further on reaches the collective. Those that do come first. All do if absent. */
  takesPart?(ahead: number): Expr;
}

/** How a tile combines a box of a tensor of this shape with what arrives in `inbox`. */
interface Combining {
  readonly reducer: NetworkReducer;
  readonly shape: Shape;
  readonly inbox: Slot;
}

type Relayed = Exclude<Means, "hardware">;

/** A part of a parcel. All but the first are added to what the slot holds. */
type Batch = Pick<Send, "ranges" | "partial">;

interface Batching {
  readonly shape: RelayPlan["shape"];
  /** A loop over the batches. */
  each(body: (batch: Batch) => readonly Statement[]): readonly Statement[];
}

/** Cuts along the longest axis. If the batches are fetched as they go, each is a multiple of `fetchGrain` long. */
function batchingOf(
  machine: Machine,
  means: Exclude<Relayed, "unicast">,
  kind: RelayKind,
  line: Line,
  { ranges, sizes, bits }: Parcel,
  fetchGrain?: number,
): Batching {
  const elements = elementCount(sizes);
  const longest = Math.max(1, ...sizes);
  const grain = fetchGrain ?? 1;
  const { shape, batches } = planRelay(machine, means, {
    ...relayOf(machine, kind, line.size, (elements * bits) / 8, elements),
    extent: Math.ceil(longest / grain),
    isFetched: fetchGrain !== undefined,
  });
  const length = Math.ceil(longest / batches / grain) * grain;
  if (length >= longest) return { shape, each: (body) => body({ ranges }) };
  const axis = sizes.indexOf(longest);
  const { start, size, step = 1 } = ranges[axis];
  const batchOf = (batch: Expr): Batch => ({
    ranges: ranges.with(axis, {
      ...ranges[axis],
      start: add(start, multiply(batch, length * step)),
      size: min(length, subtract(size, multiply(batch, length))),
    }),
    partial: less(0, batch),
  });
  return { shape, each: (body) => repeated("batch", Math.ceil(longest / length), (at) => body(batchOf(at))) };
}

/**
 * The indices of the parcel's longest axis that are sure to fill whole bursts, however the tensor is laid out. Undefined
 * if the load cannot be cut into batches, or would then read more.
 */
function burstGrain({ dram }: Machine, load: Load, { sizes, bits }: Parcel): number | undefined {
  const grain = (8 * dram.burstBytes) / bits;
  const longest = Math.max(1, ...sizes);
  const cutsCleanly = longest % grain === 0 || longest === elementCount(sizes);
  return !load.keep && !load.rows && Number.isInteger(grain) && grain < longest && cutsCleanly ? grain : undefined;
}

/** The distances of a tree's rounds, shortest first. */
export function treeDistances(tiles: number): number[] {
  return Array.from({ length: Math.ceil(Math.log2(tiles)) }, (_, round) => 2 ** round);
}

export function atOrigin(lines: readonly Line[]): Expr {
  return all(lines.map(({ axis }) => equal(axis, 0)));
}

function takesPart(line: Line, ahead: number): Expr {
  return all([less(line.axis, line.size - ahead), line.takesPart?.(ahead) ?? 1]);
}

/** On the root: whether the tile at `1 + peer` takes part, which is what the one before it would say of its neighbour. */
function peerTakesPart(line: Line, peer: Expr): Expr {
  return substitute(line.takesPart?.(1) ?? 1, line.axis, peer);
}

function sendTo(line: Line, at: Expr, batch: Batch, from: Slot, to: Slot, blocking: boolean): Send {
  return { op: "send", ...batch, from, to, destination: [{ axis: line.axis, at }], ...(blocking && { blocking }) };
}

/** From the first tile of the line to the others. With a `load`, that tile fetches the parcel on the way. */
export function relayOut(
  machine: Machine,
  means: Relayed,
  line: Line,
  parcel: Parcel,
  load?: Load,
): readonly Statement[] {
  const { slot, ranges } = parcel;
  const { axis } = line;
  const fetch = (batch: Batch): readonly Statement[] => (load ? guarded(equal(axis, 0), [{ ...load, ...batch }]) : []);
  if (means === "unicast") {
    const sends = repeated("peer", line.size - 1, (peer) =>
      guarded(peerTakesPart(line, peer), [sendTo(line, add(peer, 1), { ranges }, slot, slot, true)]),
    );
    return [...fetch({ ranges }), ...guarded(equal(axis, 0), sends)];
  }
  const pass = (sends: Expr, distance: number, batch: Batch): readonly Statement[] =>
    guarded(all([sends, takesPart(line, distance)]), [
      sendTo(line, add(axis, distance), batch, slot, slot, machine.noc.relaysInSteps),
    ]);
  const grain = load && burstGrain(machine, load, parcel);
  const { shape, each } = batchingOf(machine, means, "multicast", line, parcel, grain);
  if (shape === "tree") {
    const rounds = treeDistances(line.size)
      .reverse()
      .flatMap((distance) => pass(equal(modulo(axis, 2 * distance), 0), distance, { ranges }));
    return [...fetch({ ranges }), ...rounds];
  }
  if (grain) return each((batch) => [...fetch(batch), ...pass(1, 1, batch)]);
  return [...fetch({ ranges }), ...each((batch) => pass(1, 1, batch))];
}

export function combine(slot: Slot, ranges: readonly Range[], { reducer, shape, inbox }: Combining): Statement {
  const loops: LoopRange[] = ranges.map(({ start, size }, axis) => ({ name: `A${axis}`, start, size }));
  const index = ranges.map((_, loop) => ({ terms: [{ loop, stride: 1 }], offset: 0 }));
  const own = { ...slot, shape, index };
  return {
    op: "compute",
    unit: "vector",
    loops,
    reduced: [],
    operands: [own, { ...inbox, shape, index }],
    kernel: [
      { kind: "operand", operand: 0 },
      { kind: "operand", operand: 1 },
      { kind: "apply", fn: reducer === "sum" ? "add" : "max", args: [0, 1] },
    ],
    output: own,
    partial: 1,
  };
}

/** Into the first tile of the line. */
export function relayIn(
  machine: Machine,
  means: Relayed,
  line: Line,
  parcel: Parcel,
  combining: Combining,
): readonly Statement[] {
  const { slot, ranges } = parcel;
  const { axis } = line;
  const hop = (sends: Expr, to: Expr, combines: Expr, batch: Batch): Statement[] => [
    ...guarded(sends, [
      sendTo(line, to, batch, slot, combining.inbox, means === "unicast" || machine.noc.relaysInSteps),
    ]),
    ...guarded(combines, [combine(slot, batch.ranges, combining)]),
  ];
  if (means === "unicast") {
    return repeated("peer", line.size - 1, (peer) =>
      hop(equal(axis, add(peer, 1)), 0, all([equal(axis, 0), peerTakesPart(line, peer)]), { ranges }),
    );
  }
  const { shape, each } = batchingOf(machine, means, "reduce", line, parcel);
  if (shape === "tree") {
    return treeDistances(line.size).flatMap((distance) => {
      const place = modulo(axis, 2 * distance);
      const combines = all([equal(place, 0), takesPart(line, distance)]);
      return each((batch) => hop(equal(place, distance), subtract(axis, distance), combines, batch));
    });
  }
  return each((batch) =>
    repeated("hop", line.size - 1, (step) => {
      const isAt = (place: number): Expr => equal(axis, subtract(place, step));
      return hop(isAt(line.size - 1), subtract(axis, 1), all([isAt(line.size - 2), takesPart(line, 1)]), batch);
    }),
  );
}

/** The ops of one collective by one algorithm, on a one-dimensional array of values. */
import {
  add,
  all,
  divide,
  type Expr,
  equal,
  linearIndex,
  min,
  modulo,
  multiply,
  subtract,
} from "../../schedule/expr.js";
import type { Program, Range, Send, Slot, Statement } from "../../schedule/types.js";
import type { Machine } from "../../targets/machine.js";
import { denseView } from "../../tensor/types.js";
import { broadcast, fetchShared, type Line, type Means, reduceInto } from "../lowering/collectives.js";
import { guarded, repeated } from "../lowering/frame.js";
import { atOrigin, combine, treeDistances } from "../lowering/relays.js";
import type { CollectiveKind, CollectiveRequest, SingleAlgorithm } from "./request.js";

/** The tensor that a multicast from memory reads. */
export const sourceTensor = "input";

/** Declares a buffer, and names its first copy. */
export type Declare = (label: "data" | "inbox", elements: number, copies: number) => Slot;

/** Runs `body` on each of the pieces in which a tile holds some values. */
type Pieces = (body: (slot: Slot, range: Range) => Statement) => readonly Statement[];

export interface Plan extends Program {
  /** The tile's number among those that take part; the root's is 0. */
  readonly rank: Expr;
  /** Of the array. */
  readonly length: number;
  /** What the tiles must hold beforehand. */
  readonly given: Pieces;
}

/** Sums have the accumulator's width. Anything else is just bytes. */
export function elementBitsOf({ precision }: Machine, kind: CollectiveKind): number {
  return kind === "reduce" || kind === "allreduce" ? precision.accumulator : 8;
}

export function elementsOf(machine: Machine, { kind, bytes }: CollectiveRequest): number {
  return (8 * bytes) / elementBitsOf(machine, kind);
}

function whole(holders: Expr, slot: Slot, range: Range): Pieces {
  return (body) => guarded(holders, [body(slot, range)]);
}

/** Along the rows first, and then down the first column. */
function gridOf(
  machine: Machine,
  { tiles }: CollectiveRequest,
): Pick<Plan, "axes" | "tile" | "rank"> & { lines: Line[] } {
  const axes = [
    { name: "y", size: tiles.height },
    { name: "x", size: tiles.width },
  ];
  const lines = axes.toReversed().flatMap(({ name, size }) => (size > 1 ? [{ axis: name, size }] : []));
  return { axes, tile: add(multiply("y", machine.width), "x"), rank: linearIndex(axes), lines };
}

function planBarrier(machine: Machine, request: CollectiveRequest, software: boolean): Plan {
  const { lines, ...grid } = gridOf(machine, request);
  const body: Statement[] = [{ op: "barrier", group: lines.map(({ axis }) => axis), ...(software && { software }) }];
  return { ...grid, body, length: 0, given: () => [] };
}

/** A multicast, a reduction, or the one after the other. */
function planRooted(machine: Machine, request: CollectiveRequest, means: Means, declare: Declare): Plan {
  const { kind, from } = request;
  const { lines, ...grid } = gridOf(machine, request);
  const length = elementsOf(machine, request);
  const range = { start: 0, size: length };
  const slot = declare("data", length, 1);
  const parcel = { slot, ranges: [range], sizes: [length], bits: elementBitsOf(machine, kind) };
  if (from === "memory") {
    const fetch = { tensor: sourceTensor, view: denseView([length]), ranges: parcel.ranges, to: slot };
    return { ...grid, length, body: fetchShared(machine, means, lines, fetch, parcel), given: () => [] };
  }
  const inbox = (): Slot => declare("inbox", length, 1);
  const body = [
    ...(kind === "multicast" ? [] : reduceInto(machine, means, lines, parcel, "sum", [length], inbox)),
    ...(kind === "reduce" ? [] : broadcast(machine, means, lines, parcel)),
  ];
  return { ...grid, length, body, given: whole(kind === "multicast" ? atOrigin(lines) : 1, slot, range) };
}

/** Each tile has its own stretch of the array. In each round of a tree, half of those that are left pass on all they have. */
function planGather(machine: Machine, request: CollectiveRequest, onTree: boolean, declare: Declare): Plan {
  const { lines, ...grid } = gridOf(machine, request);
  const { bytes, tiles } = request;
  const length = bytes * tiles.width * tiles.height;
  const slot = declare("data", length, 1);
  const own = { start: multiply(grid.rank, bytes), size: bytes };
  const roundsAlong = ({ axis, size }: Line, at: number): Statement[] =>
    treeDistances(size).flatMap((distance) => {
      const bytesPerPlace = axis === "x" ? bytes : bytes * tiles.width;
      const send: Send = {
        op: "send",
        ranges: [{ start: own.start, size: multiply(min(distance, subtract(size, axis)), bytesPerPlace) }],
        from: slot,
        to: slot,
        destination: [{ axis, at: subtract(axis, distance) }],
        partial: 1,
        ...(machine.noc.relaysInSteps && { blocking: true }),
      };
      return guarded(all([atOrigin(lines.slice(0, at)), equal(modulo(axis, 2 * distance), distance)]), [send]);
    });
  const body: Statement[] = onTree
    ? lines.flatMap(roundsAlong)
    : [{ op: "gather", group: lines.map(({ axis }) => axis), ranges: [own], slot }];
  return { ...grid, length, body, given: whole(1, slot, own) };
}

/**
 * An all-reduce on a ring that snakes along the rows. The array is cut into a piece for each tile. Every piece goes round
 * once to be summed, and once more to be handed out. Each is a copy of the buffer, so that they all move at once.
 */
function planRing(machine: Machine, request: CollectiveRequest, declare: Declare): Plan {
  const { width, height } = request.tiles;
  const count = width * height;
  const length = elementsOf(machine, request);
  const pieceLength = Math.ceil(length / count);
  const data = declare("data", pieceLength, count);
  // The link that closes the ring crosses the mesh, and a piece is on its way for each hop of that.
  const inboxes = Math.min(count, width + height);
  const inbox = declare("inbox", pieceLength, inboxes);
  const rangeOf = (piece: Expr): Range => {
    const start = multiply(piece, pieceLength);
    return { start, size: min(pieceLength, subtract(length, start)) };
  };
  const pass = (piece: Expr, to: Slot): Send => ({
    op: "send",
    ranges: [rangeOf(piece)],
    from: { ...data, copy: piece },
    to,
    destination: [{ axis: "place", at: modulo(add("place", 1), count) }],
    ...(machine.noc.relaysInSteps && { blocking: true }),
  });
  const pieceAt = (offset: number, step: Expr): Expr => modulo(subtract(add("place", offset), step), count);
  const summing = repeated("step", count - 1, (step) => {
    const arrived = { ...inbox, copy: modulo(step, inboxes) };
    const piece = pieceAt(-1, step);
    return [
      pass(pieceAt(0, step), arrived),
      combine({ ...data, copy: piece }, [rangeOf(piece)], { reducer: "sum", shape: [length], inbox: arrived }),
    ];
  });
  const handingOut = repeated("step", count - 1, (step) => [
    pass(pieceAt(1, step), { ...data, copy: pieceAt(1, step) }),
  ]);
  const pieces: Pieces = (body) =>
    repeated("piece", count, (piece) => [body({ ...data, copy: piece }, rangeOf(piece))]);
  // Over two rows the column counts up and then down again.
  const turn = modulo("place", 2 * width);
  const column = min(turn, subtract(2 * width - 1, turn));
  return {
    axes: [{ name: "place", size: count }],
    tile: add(multiply(divide("place", width), machine.width), column),
    rank: "place",
    length,
    body: [...summing, ...handingOut],
    given: pieces,
  };
}

/** The algorithm must be one of the collective's candidates. */
export function planCollective(
  machine: Machine,
  request: CollectiveRequest,
  algorithm: SingleAlgorithm,
  declare: Declare,
): Plan {
  if (request.kind === "barrier") return planBarrier(machine, request, algorithm === "software");
  if (request.kind === "gather") return planGather(machine, request, algorithm === "tree", declare);
  return algorithm === "ring" ? planRing(machine, request, declare) : planRooted(machine, request, algorithm, declare);
}

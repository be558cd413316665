/** What a user has fixed of a mapping, by the numbers of loops and memories. The search fills in the rest. */
import type { Placement, Streaming, Traversal } from "../../cost/workload.js";
import type { TileMapping } from "../../schedule/types.js";
import type { Role } from "../../targets/machine.js";
import type { Unrolling } from "./dataflows.js";

export interface MeshPins extends Partial<Placement> {
  /** By loop; 0 where it is free. */
  readonly spread: readonly number[];
  readonly tile: readonly number[];
  /** Like `axes`, it orders only the loops that it lists. */
  readonly order?: readonly number[];
  /** The loop from which an operand's tiles stay, or -1 for one tile at a time. */
  readonly resident: Readonly<Partial<Record<Role, number>>>;
  readonly buffering?: Pick<Traversal, "doubleOperands" | "doubleOutputs">;
  readonly streaming?: Required<Streaming>;
  readonly sharesHalo?: boolean;
  readonly rotates?: boolean;
}

export interface ArrayPins extends Partial<Unrolling> {
  /** Null for none. */
  readonly stationary?: Role | null;
  /** The loops that it leaves out are walked outermost. */
  readonly nest?: Pick<TileMapping, "loops" | "levels">;
  readonly order?: readonly number[];
  /** Indices of a loop in one instance of a level. */
  readonly blocks: readonly { readonly memory: number; readonly loop: number; readonly size: number }[];
  /** The levels whose operands are fixed. */
  readonly levels: readonly { readonly memory: number; readonly holds: readonly Role[] }[];
}

export interface Pins {
  readonly mesh: MeshPins;
  readonly array: ArrayPins;
}

/** The listed loops change places among themselves, so as to come in the listed order. */
export function inOrder(loops: readonly number[], order: readonly number[] = []): number[] {
  const listed = order.filter((loop) => loops.includes(loop));
  let next = 0;
  return loops.map((loop) => (listed.includes(loop) ? listed[next++] : loop));
}

/** Moves a tiling to the nearest that the pins allow, with no tile idle in the first trip. */
export function pinTiling(pins: MeshPins, extents: ArrayLike<number>, spread: Float64Array, tile: Float64Array): void {
  for (let loop = 0; loop < extents.length; loop++) {
    tile[loop] = pins.tile[loop] || tile[loop];
    spread[loop] = pins.spread[loop] || Math.min(spread[loop], Math.ceil(extents[loop] / tile[loop]));
    if (spread[loop] > 1) tile[loop] = Math.min(tile[loop], Math.ceil(extents[loop] / (spread[loop] - 1)) - 1);
  }
}

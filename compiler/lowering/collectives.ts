/** Multicast and reduction over lines of tiles, by the network's own means or by `send`s, one line after another. */
import type { Means } from "../../cost/relay.js";
import type { Load, NetworkReducer, Slot, Statement } from "../../schedule/types.js";
import type { Machine } from "../../targets/machine.js";
import type { Shape } from "../../tensor/types.js";
import { guarded } from "./frame.js";
import { atOrigin, type Line, type Parcel, relayIn, relayOut } from "./relays.js";

export type { Means } from "../../cost/relay.js";
export type { Line, Parcel } from "./relays.js";

function groupOf(lines: readonly Line[]): string[] {
  return lines.map(({ axis }) => axis);
}

/** From the tile at the origin of the lines to all the others. */
export function broadcast(machine: Machine, means: Means, lines: readonly Line[], parcel: Parcel): Statement[] {
  if (lines.length === 0) return [];
  if (means === "hardware")
    return [{ op: "multicast", group: groupOf(lines), ranges: parcel.ranges, slot: parcel.slot }];
  return lines.flatMap((line, at) => guarded(atOrigin(lines.slice(at + 1)), relayOut(machine, means, line, parcel)));
}

/** From DRAM to every tile of the lines. The parcel is what the fetch brings. */
export function fetchShared(
  machine: Machine,
  means: Means,
  lines: readonly Line[],
  fetch: Omit<Load, "op">,
  parcel: Parcel,
): Statement[] {
  const load: Load = { op: "load", ...fetch };
  if (lines.length === 0) return [load];
  if (means !== "hardware") {
    return lines.flatMap((line, at) =>
      guarded(atOrigin(lines.slice(at + 1)), relayOut(machine, means, line, parcel, at === 0 ? load : undefined)),
    );
  }
  // Only a load can name its rows by an index.
  if (fetch.rows) return [...guarded(atOrigin(lines), [load]), ...broadcast(machine, means, lines, parcel)];
  return [{ op: "multicast", group: groupOf(lines), ...fetch }];
}

/**
 * Combines a box of a tensor of this shape into the tile at the origin of the lines; what the others then hold of it is
 * unspecified. `inbox` is called, once, only if a buffer of the parcel's size is needed for what arrives.
 */
export function reduceInto(
  machine: Machine,
  means: Means,
  lines: readonly Line[],
  parcel: Parcel,
  reducer: NetworkReducer,
  shape: Shape,
  inbox: () => Slot,
): Statement[] {
  if (lines.length === 0) return [];
  const { ranges, slot } = parcel;
  if (means === "hardware")
    return [{ op: "reduce", group: groupOf(lines), ranges, slot, ...(reducer !== "sum" && { reducer }) }];
  const combining = { reducer, shape, inbox: inbox() };
  return lines.flatMap((line, at) =>
    guarded(atOrigin(lines.slice(0, at)), relayIn(machine, means, line, parcel, combining)),
  );
}

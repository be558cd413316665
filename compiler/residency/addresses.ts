/** Gives the tensors that stay on the tiles their addresses, at the low end of L1. */
import type { Lifetime } from "./lifetimes.js";

export interface Lodger extends Omit<Lifetime, "uses"> {
  /** In each tile. */
  readonly bytes: number;
}

export interface Addresses {
  /** By tensor. One for which there was no gap is left out. */
  readonly offsets: ReadonlyMap<string, number>;
  /** By turn: where the highest tensor that is live then ends. */
  readonly takenBytes: Float64Array;
}

/** The largest go first, each to the lowest gap that is free for all its life, and below each of its turns' limits. */
export function assignAddresses(lodgers: readonly Lodger[], limits: ArrayLike<number>): Addresses {
  const offsets = new Map<string, number>();
  const takenBytes = new Float64Array(limits.length);
  const live = Array.from(takenBytes, (): (readonly [start: number, end: number])[] => []);
  for (const { tensor, first, last, bytes } of lodgers.toSorted((a, b) => b.bytes - a.bytes || a.first - b.first)) {
    const neighbours = new Set<(typeof live)[number][number]>();
    let limit = Infinity;
    for (let turn = first; turn <= last; turn++) {
      for (const span of live[turn]) neighbours.add(span);
      limit = Math.min(limit, limits[turn]);
    }
    let offset = 0;
    for (const [start, end] of [...neighbours].sort((a, b) => a[0] - b[0])) {
      if (start >= offset + bytes) break;
      offset = Math.max(offset, end);
    }
    if (offset + bytes > limit) continue;
    offsets.set(tensor, offset);
    const span = [offset, offset + bytes] as const;
    for (let turn = first; turn <= last; turn++) {
      live[turn].push(span);
      takenBytes[turn] = Math.max(takenBytes[turn], span[1]);
    }
  }
  return { offsets, takenBytes };
}

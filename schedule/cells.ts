/**
 * How a fetch reaches its tensor. It is cut into boxes that each go whole to one set of members: a shared halo goes to several,
 * and a kept part to none. Each box is a request of its own, with bursts of its own.
 */
import type { Shape } from "../tensor/types.js";

export interface Patch {
  readonly start: ArrayLike<number>;
  readonly size: ArrayLike<number>;
}

/** What a member needs, and what it can keep from last time. */
export interface Wish {
  readonly wants: Patch;
  readonly has: Patch | undefined;
}

export interface Cell {
  readonly start: Float64Array;
  readonly size: Float64Array;
  /** The numbers of the wishes that it goes to. */
  readonly wishes: readonly number[];
}

/** `[from, to)` on each axis. */
type Extent = readonly (readonly [from: number, to: number])[];

interface Pending {
  readonly number: number;
  readonly wants: Extent;
  /** Absent once it is clear that the member lacks the cell. */
  readonly has: Extent | undefined;
}

/** `cell` is what the axes so far have narrowed it to. */
function cut(pending: readonly Pending[], cell: Extent): { extent: Extent; wishes: number[] }[] {
  const axis = cell.length;
  if (axis === pending[0].wants.length) {
    const wishes = pending.filter(({ has }) => !has).map(({ number }) => number);
    return wishes.length > 0 ? [{ extent: cell, wishes }] : [];
  }
  const edges = new Set<number>();
  for (const { wants, has } of pending) {
    edges.add(wants[axis][0]).add(wants[axis][1]);
    if (has) edges.add(has[axis][0]).add(has[axis][1]);
  }
  const sorted = [...edges].sort((a, b) => a - b);
  return sorted.slice(1).flatMap((to, at) => {
    const covers = (extent: Extent): boolean => extent[axis][0] <= sorted[at] && to <= extent[axis][1];
    const here = pending
      .filter(({ wants }) => covers(wants))
      .map(({ number, wants, has }) => ({ number, wants, has: has && covers(has) ? has : undefined }));
    return here.length > 0 ? cut(here, [...cell, [sorted[at], to]]) : [];
  });
}

/** For slices of a view of this shape, whose indices are `steps` apart. */
export function cellsOf(wishes: readonly Wish[], steps: ArrayLike<number>, shape: Shape): Cell[] {
  // Indices a step apart are numbered consecutively, and those in between are set further away than any slice is long.
  const gaps = shape.map(
    (size, axis) => wishes.reduce((gap, { wants }) => Math.max(gap, wants.start[axis] + wants.size[axis]), size) + 1,
  );
  const extentOf = ({ start, size }: Patch): Extent =>
    gaps.map((gap, axis) => {
      const index = Math.floor(start[axis] / steps[axis]);
      const from = (start[axis] - index * steps[axis]) * gap + index;
      return [from, from + Math.max(0, size[axis])];
    });
  const pending = wishes.map((wish, number) => {
    const wants = extentOf(wish.wants);
    const has = wish.has && extentOf(wish.has);
    // The edges of a previous box that has nothing in common with the present one cut nothing.
    const overlaps = has?.every(([from, to], axis) => Math.max(from, wants[axis][0]) < Math.min(to, wants[axis][1]));
    return { number, wants, has: overlaps ? has : undefined };
  });
  const needy = pending.filter(({ wants }) => wants.every(([from, to]) => from < to));
  return (needy.length > 0 ? cut(needy, []) : []).map(({ extent, wishes: numbers }) => ({
    start: Float64Array.from(
      extent,
      ([from], axis) => (from % gaps[axis]) * steps[axis] + Math.floor(from / gaps[axis]),
    ),
    size: Float64Array.from(extent, ([from, to]) => to - from),
    wishes: numbers,
  }));
}

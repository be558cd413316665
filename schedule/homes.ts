/** What follows from a tensor's home: the room that it needs, the tiles that hold a slice, and the rows that a view reaches. */
import { type Holders, interleavedOver } from "../targets/regions.js";
import { TupleCache } from "../targets/tuple-cache.js";
import { elementCount, rowMajorStrides, type View } from "../tensor/types.js";
import type { BlockAxis, Home, Ruler, TensorDeclaration } from "./types.js";
import { memberTiles } from "./walk.js";

/** In the tile that holds the most. */
export function homeBytes(
  { shape, bits }: Pick<TensorDeclaration, "shape" | "bits">,
  { tiles, blocks, window }: Omit<Home, "offsetBytes" | "bytes">,
): number {
  const all = window
    ? (elementCount(shape) / window.extent) * Math.min(window.size, window.extent)
    : elementCount(shape);
  const inFirst = ({ extent, block, size }: BlockAxis): number =>
    Math.floor(extent / (block * size)) * block + Math.min(block, extent % (block * size));
  const elements = blocks
    ? blocks.axes.reduce((count, axis) => (count / axis.extent) * inFirst(axis), all)
    : Math.ceil(all / (tiles.width * tiles.height));
  return Math.ceil((elements * bits) / 8);
}

/** The view's axes that can change the index along a ruler. */
export function axesMoving({ shape, strides, offset }: View, { stride, extent }: Ruler): number[] {
  const moving = [...shape.keys()].filter((axis) => shape[axis] > 1 && strides[axis] % (stride * extent) !== 0);
  const below = moving.filter((axis) => strides[axis] % stride !== 0);
  const reach = below.reduce((sum, axis) => sum + strides[axis] * (shape[axis] - 1), offset % stride);
  const carries = reach >= stride || below.some((axis) => strides[axis] < 0);
  return carries ? moving : moving.filter((axis) => !below.includes(axis));
}

/** The first and the last index that a view touches along a ruler; all of them, if it wraps round. */
export function reachOf(view: View, ruler: Ruler): readonly [first: number, last: number] {
  const { stride, extent } = ruler;
  const period = stride * extent;
  let [first, last] = [view.offset % period, view.offset % period];
  for (const moving of axesMoving(view, ruler)) {
    const span = view.strides[moving] * (view.shape[moving] - 1);
    if (span < 0) first += span;
    else last += span;
  }
  return first < 0 || last >= period ? [0, extent - 1] : [Math.floor(first / stride), Math.floor(last / stride)];
}

/** Axes of a view and axes of tiles that depend on each other, and on no others. */
interface Knot {
  readonly viewAxes: readonly number[];
  readonly tileAxes: readonly (BlockAxis & { readonly memberStride: number })[];
}

function knotsOf(view: View, axes: readonly BlockAxis[]): Knot[] {
  const memberStrides = rowMajorStrides(axes.map(({ size }) => size));
  return axes.reduce<Knot[]>((knots, axis, at) => {
    const moving = axesMoving(view, axis);
    const tied = knots.filter(({ viewAxes }) => viewAxes.some((each) => moving.includes(each)));
    const knot = {
      viewAxes: [...new Set([...moving, ...tied.flatMap(({ viewAxes }) => viewAxes)])],
      tileAxes: [{ ...axis, memberStride: memberStrides[at] }, ...tied.flatMap(({ tileAxes }) => tileAxes)],
    };
    return [...knots.filter((each) => !tied.includes(each)), knot];
  }, []);
}

/** A box of a view that is not empty. */
export interface SteppedBox {
  readonly start: ArrayLike<number>;
  readonly size: ArrayLike<number>;
  readonly step: ArrayLike<number>;
}

/** By what the knot's axes of tiles add to a member's number: the share of the box that lies there. */
function sharesAlong({ viewAxes, tileAxes }: Knot, view: View, box: SteppedBox, origin: number): Map<number, number> {
  const counts = new Map<number, number>();
  const visit = (depth: number, address: number): void => {
    if (depth < viewAxes.length) {
      const axis = viewAxes[depth];
      for (let at = 0; at < box.size[axis]; at++) visit(depth + 1, address + at * box.step[axis] * view.strides[axis]);
      return;
    }
    let member = 0;
    for (const { stride, extent, block, size, memberStride } of tileAxes)
      member += (Math.floor((Math.floor(address / stride) % extent) / block) % size) * memberStride;
    counts.set(member, (counts.get(member) ?? 0) + 1);
  };
  visit(0, origin);
  const points = elementCount(viewAxes.map((axis) => box.size[axis]));
  for (const [member, count] of counts) counts.set(member, count / points);
  return counts;
}

/** Gives the tiles that hold a box of the view, for the tile that asks. */
export function holdersIn(
  { tiles, blocks }: Home,
  view: View,
  mesh: { readonly width: number; readonly height: number },
): (box: SteppedBox, asker: number) => Holders {
  if (!blocks) return (_, asker) => interleavedOver(tiles, asker, mesh);
  const places = memberTiles(blocks);
  const knots = knotsOf(view, blocks.axes);
  const known = new TupleCache<Map<number, number>>();
  const originOf = ({ start }: SteppedBox): number =>
    view.strides.reduce((address, stride, axis) => address + stride * start[axis], view.offset);
  /** Only the knot's own axes move its rulers, so boxes that differ along the others are counted once. */
  const sharesOf = (number: number, box: SteppedBox): Map<number, number> => {
    const knot = knots[number];
    known.clearKey();
    known.push(number);
    for (const axis of knot.viewAxes) {
      known.push(box.start[axis]);
      known.push(box.size[axis]);
      known.push(box.step[axis]);
    }
    return known.get() ?? known.set(sharesAlong(knot, view, box, originOf(box)));
  };
  return (box) => {
    let members = [0];
    let shares = [1];
    for (let number = 0; number < knots.length; number++) {
      const before = members;
      const sharesBefore = shares;
      members = [];
      shares = [];
      sharesOf(number, box).forEach((share, added) => {
        for (let at = 0; at < before.length; at++) {
          members.push(before[at] + added);
          shares.push(sharesBefore[at] * share);
        }
      });
    }
    return { tiles: members.map((member) => places[member]), shares };
  };
}

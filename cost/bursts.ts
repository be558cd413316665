import { storedStrides } from "../schedule/layout.js";
import type { TensorDeclaration, View } from "../schedule/types.js";
import type { Machine } from "../targets/machine.js";

/** How a view lies in DRAM. A packed constant has no axes here: any slice of it is one run. */
export interface StoredOrder {
  /** The view's axes, nearest neighbours first. */
  readonly axes: Int32Array;
  /** By view axis, in elements. */
  readonly strides: Float64Array;
  readonly packed: boolean;
  /** Whether each slice may be put on a channel of the mapper's choosing. */
  readonly placeable: boolean;
  /** Whether it lives on the tiles instead, so that DRAM moves none of it. */
  readonly resident: boolean;
  /** What an element takes there; a mean, if the tensor is compressed. */
  readonly bits: number;
}

/** Along `lookupAxis` the rows are named by an index, so they are never neighbours. */
export function storedOrderOf(
  view: View,
  { name, shape, layout, home, placeable = false, bits: denseBits, storedBits: bits = denseBits }: TensorDeclaration,
  lookupAxis?: number,
): StoredOrder {
  if (layout === "packed")
    return {
      axes: new Int32Array(0),
      strides: new Float64Array(0),
      packed: true,
      placeable: true,
      resident: false,
      bits,
    };
  const strides = storedStrides(view, shape, layout)?.map((stride, axis) =>
    axis === lookupAxis ? Number.MAX_SAFE_INTEGER : Math.abs(stride),
  );
  if (!strides) throw new Error(`The layout of ${name} does not suit one of its views`);
  const axes = [...strides.keys()].filter((axis) => strides[axis] > 0);
  return {
    axes: Int32Array.from(axes.sort((a, b) => strides[a] - strides[b])),
    strides: Float64Array.from(strides),
    packed: false,
    placeable,
    resident: home !== undefined,
    bits,
  };
}

/** The bytes that DRAM moves for a box: each contiguous run costs whole bursts. Runs are taken to start on a burst. */
export function burstBytesOf(
  sizes: Float64Array,
  steps: Float64Array,
  order: StoredOrder,
  { burstBytes, burstsPer }: Machine["dram"],
): number {
  let elements = 1;
  for (let axis = 0; axis < sizes.length; axis++) elements *= sizes[axis];
  if (elements <= 0) return 0;
  let run = order.packed || burstsPer === "transfer" ? elements : 1;
  for (let i = 0; i < order.axes.length && run < elements; i++) {
    const axis = order.axes[i];
    if (sizes[axis] === 1) continue;
    if (order.strides[axis] * steps[axis] !== run) break;
    run *= sizes[axis];
  }
  return (elements / run) * Math.ceil((run * order.bits) / 8 / burstBytes) * burstBytes;
}

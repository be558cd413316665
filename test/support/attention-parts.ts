/** The pieces that exporters write attention with. Heads are batch × heads × tokens × size. */
import { makeTensor } from "../../models/onnx/tensors.js";
import type { Shape } from "../../tensor/types.js";
import type { TestGraph } from "./onnx-graph.js";

export const lowest = -3.4028234663852886e38;

export interface Sizes {
  readonly queries?: number;
  readonly keys?: number;
  readonly kvHeads?: number;
  readonly valueDepth?: number;
}

/** Inputs for 2 sequences and 4 heads of size 3. */
export function heads(
  g: TestGraph,
  { queries = 5, keys = queries, kvHeads = 4, valueDepth = 3 }: Sizes = {},
): string[] {
  return [g.input([2, 4, queries, 3]), g.input([2, kvHeads, keys, 3]), g.input([2, kvHeads, keys, valueDepth])];
}

export function reshape(g: TestGraph, x: string, ...shape: Shape): string {
  return g.op("Reshape", [x, g.ints(...shape)]);
}

export function transpose(g: TestGraph, x: string, ...perm: number[]): string {
  return g.op("Transpose", [x], { perm });
}

export function slice(g: TestGraph, x: string, axis: number, start: number, end: number): string {
  return g.op("Slice", [x, g.ints(start), g.ints(end), g.ints(axis)]);
}

/** `x` and a number, by a binary operator. */
export function by(g: TestGraph, op: string, x: string, value: number): string {
  return g.op(op, [x, g.scalar(value)]);
}

export function scores(g: TestGraph, queries: string, keys: string): string {
  return g.op("MatMul", [queries, transpose(g, keys, 0, 1, 3, 2)]);
}

export function softmax(g: TestGraph, x: string): string {
  return g.op("Softmax", [x], { axis: -1 });
}

export type Change = (x: string) => string;

/** The usual three nodes, with `mask` on the scores and `weigh` on the softmax's result. */
export function attend(
  g: TestGraph,
  [q, k, v]: readonly string[],
  mask: Change = (x) => x,
  weigh: Change = (x) => x,
): string {
  return g.op("MatMul", [weigh(softmax(g, mask(scores(g, q, k)))), v]);
}

/** A stored queries × keys table. */
export function table(
  g: TestGraph,
  type: "float32" | "bool",
  [rows, columns]: Shape,
  element: (query: number, key: number) => number | boolean,
): string {
  const values = Array.from({ length: rows * columns }, (_, at) =>
    Number(element(Math.floor(at / columns), at % columns)),
  );
  return g.constant(type, [rows, columns], values);
}

export function filled(g: TestGraph, shape: Shape, value: number): string {
  return g.op("ConstantOfShape", [g.ints(...shape)], { value: makeTensor("value", "float32", [1], [value]) });
}

export function positions(g: TestGraph, start: number, end: number): string {
  return g.op(
    "Range",
    [start, end, 1].map((value) => g.scalar(value, "int64")),
  );
}

/** Each key's position less each query's. */
export function distances(g: TestGraph, queries: number, keys: number): string {
  return g.op("Sub", [positions(g, 0, keys), reshape(g, positions(g, keys - queries, keys), queries, 1)]);
}

/** The lowest float above the diagonal, and 0 elsewhere. */
export function upperTriangle(g: TestGraph, queries: number, keys = queries): string {
  return g.op("Trilu", [filled(g, [queries, keys], lowest), g.scalar(1 + keys - queries, "int64")]);
}

/** 2 × 1 × 1 × keys floats that come at run time, 1 for a token and 0 for padding. The first is never padding. */
export function padding(g: TestGraph, keys: number): string {
  const first = g.constant(
    "int64",
    [keys],
    Array.from({ length: keys }, (_, at) => Number(at === 0)),
  );
  return reshape(g, g.op("Cast", [g.op("Max", [g.input([2, keys], "int64"), first])], { to: 1 }), 2, 1, 1, keys);
}

/** From 2 heads to 4, as `repeat_kv` does. */
export function repeated(g: TestGraph, x: string, tokens: number): string {
  return reshape(g, g.op("Expand", [reshape(g, x, 2, 2, 1, tokens, 3), g.ints(2, 2, 2, tokens, 3)]), 2, 4, tokens, 3);
}

/** Merges the heads, and applies a linear layer with a bias and a residual. */
export function project(g: TestGraph, x: string, queries = 5): string {
  const merged = reshape(g, transpose(g, x, 0, 2, 1, 3), 2, queries, 12);
  return g.op("Add", [
    g.op("Add", [g.op("MatMul", [merged, g.weight([12, 7])]), g.weight([7])]),
    g.input([2, queries, 7]),
  ]);
}

export function requantised(
  g: TestGraph,
  x: string,
  step: number,
  zeroPoint: number,
  type: "uint8" | "int8" = "uint8",
): string {
  const parameters = [g.scalar(step), g.scalar(zeroPoint, type)];
  return g.op("DequantizeLinear", [g.op("QuantizeLinear", [x, ...parameters]), ...parameters]);
}

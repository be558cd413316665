import { expect, test } from "vitest";
import { loadRuntime, runReference } from "../../api/verify/reference.js";
import { type TestGraph, testModel } from "../support/onnx-graph.js";

const depth = 64;
const full = (value: number): number[] => new Array(depth).fill(value);

const linear = (g: TestGraph, op: string, x: string, shape: number[]): string => {
  const [one, zero] = [g.scalar(1), g.scalar(0, "uint8")];
  const weights = [g.constant("int8", shape, full(127)), one, g.scalar(0, "int8")];
  return g.op(op, [x, one, zero, ...weights, g.scalar(depth * 255), zero]);
};

// Two products of 255 × 127 pass 16 bits.
// biome-ignore format: one case per line
test.each<[string, number[], number, (g: TestGraph, x: string) => string]>([
  ["MatMulInteger", [1, depth], depth * 255 * 127, (g, x) => g.op("MatMulInteger", [x, g.constant("int8", [depth, 1], full(127))])],
  ["MatMulInteger with zero points", [1, depth], depth * 250 * 130, (g, x) => g.op("MatMulInteger", [x, g.constant("int8", [depth, 1], full(127)), g.scalar(5, "uint8"), g.scalar(-3, "int8")])],
  ["QLinearMatMul", [1, depth], 127, (g, x) => linear(g, "QLinearMatMul", x, [depth, 1])],
  ["QLinearConv", [1, depth, 1, 1], 127, (g, x) => linear(g, "QLinearConv", x, [1, depth, 1, 1])],
])("the reference's %s does not saturate", async (_, shape, expected, recipe) => {
  const model = testModel((g) => recipe(g, g.input(shape, "uint8")));
  const output = model.onnx.graph.output[0].name ?? "";
  const feeds = new Map([["x0", { type: "uint8" as const, shape, data: Float64Array.from(full(255)) }]]);
  const results = await runReference(await loadRuntime(), model, feeds, [output]);
  expect([...(results.get(output)?.data ?? [])]).toEqual([expected]);
});

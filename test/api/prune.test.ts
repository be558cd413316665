import { describe, expect, it } from "vitest";
import { estimate } from "../../api/index.js";
import { modelValues } from "../../api/model-values.js";
import type { Pruning } from "../../schedule/types.js";
import { type GraphRecipe, seededValues, type TestGraph, testModel } from "../support/onnx-graph.js";

/** The tensors that pruning changes, by name. */
function pruned(recipe: GraphRecipe, pruning: Pruning): Record<string, number[]> {
  const { weights } = modelValues(testModel(recipe, 21), 0, pruning).pruned;
  return Object.fromEntries([...weights].map(([name, { read }]) => [name, [...read()]]));
}

const warningsOf = (recipe: GraphRecipe, pruning: Pruning) =>
  modelValues(testModel(recipe), 0, pruning).pruned.warnings;
const column = (values: ArrayLike<number>) => (g: TestGraph) =>
  g.op("MatMul", [g.input([1, values.length]), g.constant("float32", [values.length, 1], values)]);

describe("pruning by magnitude", () => {
  it.each([
    [0.5, [3, 0, 0, -4, 2, 0]],
    [0.3, [3, 0, 0, -4, 2, -1]],
    [0.1, [3, -1, 0, -4, 2, -1]],
    [1, [0, 0, 0, 0, 0, 0]],
  ])("takes the nearest count to %d of the weights, and of equals the first", (matmul, left) => {
    expect(pruned(column([3, -1, 0.5, -4, 2, -1]), { matmul })).toEqual({ c0: left });
  });

  it("finds the weights on the left of a product, with a zero point for each row", () => {
    const float: GraphRecipe = (g) => g.op("MatMul", [g.constant("float32", [2, 2], [3, -1, 2, -4]), g.input([2, 1])]);
    expect(pruned(float, { matmul: 0.5 })).toEqual({ c0: [3, 0, 0, -4] });
    // The rows stand for 1, 9 and for -8, 2.
    const integer: GraphRecipe = (g) =>
      g.op("MatMulInteger", [
        g.constant("uint8", [2, 2], [2, 10, 12, 22]),
        g.input([2, 1], "uint8"),
        g.constant("uint8", [2], [1, 20]),
      ]);
    expect(pruned(integer, { matmul: 0.5 })).toEqual({ c0: [1, 10, 12, 20] });
  });

  it("takes those that sorting puts first", () => {
    for (let count = 1; count <= 40; count++) {
      const values = [...seededValues(count, count, -6, 6)].map((value) => Math.round(value) + 0.5);
      const order = [...values.keys()].sort((a, b) => Math.abs(values[a]) - Math.abs(values[b]));
      const gone = order.slice(0, Math.round(0.6 * count));
      expect(pruned(column(values), { matmul: 0.6 }).c0).toEqual(values.map((v, at) => (gone.includes(at) ? 0 : v)));
    }
  });

  it.each<[keyof Pruning, string[]]>([
    ["pointwise", ["c0", "c1"]],
    ["depthwise", ["c2", "c3"]],
    ["conv", ["c4", "c5"]],
    ["matmul", ["c6"]],
  ])("of %s layers leaves the others, and biases, alone", (kind, names) => {
    const recipe: GraphRecipe = (g) => {
      const conv = (shape: number[], group: number) =>
        g.op("Conv", [g.input([1, group * shape[1], 3, 3]), g.weight(shape)], { group });
      return [
        conv([4, 4, 1, 1], 1),
        conv([4, 2, 1, 1], 2),
        conv([4, 1, 3, 3], 4),
        conv([4, 1, 1, 1], 4),
        conv([4, 2, 3, 3], 2),
        conv([4, 1, 3, 3], 1),
        g.op("Gemm", [g.input([1, 4]), g.weight([4, 4]), g.weight([4])]),
      ];
    };
    expect(Object.keys(pruned(recipe, { [kind]: 0.5 }))).toEqual(names);
  });

  describe("of quantised weights goes by what they stand for, and leaves zero points", () => {
    // The rows stand for 1, 8, -5, 9 and for 10, -20, 2, 4.
    const rows = [11, 18, 5, 19, 105, 90, 101, 102];
    const left = [10, 18, 10, 19, 105, 90, 100, 100];
    const grid = (g: TestGraph, shape = [2]) => [
      g.constant("float32", shape, [1, 2]),
      g.constant("uint8", shape, [10, 100]),
    ];
    const product = (g: TestGraph, depth: number, weights: string) => g.op("MatMul", [g.input([1, depth]), weights]);
    const stored = (g: TestGraph, ...shape: number[]) => g.constant("uint8", shape, rows);
    const unit = (g: TestGraph) => [g.scalar(1), g.scalar(0, "uint8")];

    it.each<[string, GraphRecipe]>([
      ["by row", (g) => product(g, 2, g.op("DequantizeLinear", [stored(g, 2, 4), ...grid(g)], { axis: 0 }))],
      [
        "transposed afterwards",
        (g) => product(g, 4, g.op("Transpose", [g.op("DequantizeLinear", [stored(g, 2, 4), ...grid(g)], { axis: 0 })])),
      ],
      ...[1, -1].map((axis): [string, GraphRecipe] => [
        `transposed first, along axis ${axis}`,
        (g) => product(g, 4, g.op("DequantizeLinear", [g.op("Transpose", [stored(g, 2, 4)]), ...grid(g)], { axis })),
      ]),
      [
        "in blocks",
        (g) =>
          product(g, 1, g.op("DequantizeLinear", [stored(g, 1, 8), ...grid(g, [1, 2])], { axis: 1, block_size: 4 })),
      ],
      [
        "in QLinearConv",
        (g) => {
          const weights = [stored(g, 2, 4, 1), ...grid(g)];
          return g.op("QLinearConv", [g.input([1, 4, 3], "uint8"), ...unit(g), ...weights, ...unit(g)]);
        },
      ],
    ])("%s", (_, recipe) => {
      expect(pruned(recipe, { matmul: 0.5, pointwise: 0.5 })).toEqual({ c0: left });
    });
  });

  it("says what it cannot do", () => {
    expect(warningsOf(column([1, 2]), { matmul: 0.5, depthwise: 0.5 })).toEqual([
      "--prune finds no depthwise layer with weights of its own.",
    ]);
    expect(warningsOf(column([1, 2]), { pointwise: 0.5, depthwise: 0.5, conv: 0.5, matmul: 0.5 })).toEqual([]);
    const computed: GraphRecipe = (g) => [
      column([1, 2])(g),
      g.op("MatMul", [g.input([1, 2]), g.op("Reshape", [g.weight([4]), g.ints(2, 2)])]),
      g.op("MatMul", [g.input([1, 2]), g.op("Relu", [g.input([2, 2])])]),
    ];
    expect(warningsOf(computed, { matmul: 0.5 })).toEqual([
      '--prune leaves "MatMul1" alone, whose weights are packed or computed.',
    ]);
  });

  it("spares a target that skips zeros that share of its MACs, and another nothing", async () => {
    const on = (target: string) => estimate("gemm:m=4,n=8,k=16", { target, prune: 0.75 });
    expect((await on("archon-sparse")).totals.executedMacs).toBe((4 * 8 * 16) / 4);
    const dense = await on("archon-baseline");
    expect(dense.totals.executedMacs).toBe(4 * 8 * 16);
    expect(dense.warnings.join()).toContain("pruning has no effect");
  });
});

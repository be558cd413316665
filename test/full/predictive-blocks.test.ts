import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { type CompileOptions, estimate } from "../../api/index.js";
import {
  type Activation,
  type BlockShape,
  block,
  bytesOf,
  expectFusedAndVerified,
  onArchon,
  type Quantisation,
  quantisedBlock,
  relu,
  relu6,
  stepsFromOriginal,
} from "../compiler/predictive/blocks.js";
import type { GraphRecipe } from "../support/onnx-graph.js";
import { diceOf } from "../support/random-case.js";

const targets: readonly CompileOptions[] = [
  { target: "archon" },
  { target: "archon", set: { "tile.l1.bytes": "1 KiB" } },
  { target: "mesh8x8" },
  { target: "mesh8x8", set: { "mesh.width": 3, "mesh.height": 2, "tile.l1.bytes": "2 KiB" } },
];

describe("under exact masks, fused bottlenecks give what ONNX Runtime does", () => {
  it("whatever their shape, their activations and the target", async () => {
    const scaledClip: Activation = (g, x) => g.op("Mul", [relu6(g, g.op("Sub", [g.scalar(1), x])), g.scalar(0.75)]);
    const hardSigmoid: Activation = (g, x) => g.op("HardSigmoid", [x]);
    const property = fc.asyncProperty(fc.noBias(fc.gen()), async (generate) => {
      const dice = diceOf(generate);
      const groups = dice.pick([1, 1, 2, 3]);
      const size = Array.from({ length: dice.pick([1, 2, 2]) }, () => dice.int(5, 9));
      const each = (low: number, high: number): number[] => size.map(() => dice.int(low, high));
      const [inputs, mid, outputs] = [dice.int(2, 6), dice.pick([3, 7, 35]), dice.int(1, 6)].map((n) => n * groups);
      const shortcut = dice.int(0, 3) === 0;
      const shape: BlockShape = {
        batch: dice.pick([1, 1, 2]),
        size,
        groups,
        channels: [inputs, mid, shortcut ? inputs : outputs],
        offset: dice.pick(["bias", "norm", "none"] as const),
        first: dice.pick([relu, relu6, scaledClip, hardSigmoid]),
        second: dice.pick([relu, relu6, scaledClip]),
        shortcut,
        ...(!shortcut && {
          kernel: each(1, 3),
          window: { strides: each(1, 3), dilations: each(1, 2), pads: [...each(0, 2), ...each(0, 2)] },
        }),
      };
      const options = { ...dice.pick(targets), prune: dice.pick([0, 0.3]) };
      await expectFusedAndVerified(
        bytesOf((g) => block(g, shape)),
        options,
      ).catch((error) => {
        throw new Error(JSON.stringify({ shape, options }), { cause: error });
      });
    });
    await fc.assert(property, { seed: 6, numRuns: 8, endOnFailure: true });
  });

  it.each<CompileOptions>([{}, { stages: 2 }])("in a row on mesh8x8, with %o", async (options) => {
    const model = bytesOf((g) => block(g, { first: relu6, shortcut: true }, block(g, { groups: 2 })));
    await expectFusedAndVerified(model, { target: "mesh8x8", ...options }, 2);
  });

  const gridded: Activation = (g, x) => {
    const grid = [g.scalar(1 / 16), g.scalar(100, "uint8")];
    return g.op("DequantizeLinear", [g.op("QuantizeLinear", [x, ...grid]), ...grid]);
  };
  const ofOneRow = { size: [1, 5], first: relu6 };

  it.each<[string, GraphRecipe, CompileOptions]>([
    ["one position", (g) => block(g, { size: [1, 1], first: relu6 }), {}],
    ["one input and one output", (g) => block(g, { ...ofOneRow, channels: [1, 5, 1] }), {}],
    ["one unit in each group", (g) => block(g, { ...ofOneRow, channels: [8, 4, 8], groups: 4 }), {}],
    ["three dimensions", (g) => block(g, { size: [3, 2, 4], first: relu6 }), {}],
    ["no weight left in the filter", (g) => block(g, { shortcut: true }), { prune: { depthwise: 1 } }],
    ["an input that is transposed", (g) => block(g, {}, g.op("Transpose", [g.input([5, 4, 4, 1])])), {}],
    [
      "quantisers on both sides of each ReLU, and a quantised shortcut",
      (g) => {
        const first: Activation = (_, x) => gridded(g, relu(g, gridded(g, x)));
        return gridded(g, block(g, { first, shortcut: true }, gridded(g, g.input([1, 4, 4, 5]))));
      },
      {},
    ],
  ])("with %s", async (_, recipe, options) => {
    await expectFusedAndVerified(bytesOf(recipe), options);
  });

  it.each<[Quantisation, CompileOptions]>([
    [{ form: "QLinearConv", type: "int8" }, { target: "mesh8x8" }],
    [{ form: "QLinearConv", type: "uint8" }, { prune: 0.3 }],
    [{ form: "QDQ", type: "int8", innerZero: 0, activation: relu }, { prune: 0.3 }],
    [{ form: "QDQ", type: "uint8", innerZero: 17, activation: relu6, perChannel: true }, { target: "mesh8x8" }],
  ])("quantised as %o, with %o", async (quantisation, options) => {
    const model = bytesOf((g) => quantisedBlock(g, quantisation));
    expect(stepsFromOriginal(await expectFusedAndVerified(model, options))).toBeLessThan(1.5);
  });
});

describe("Olyaiy et al.'s networks take the millions of MACs that they give, unfused and fused", () => {
  it.each([
    ["mobilenetv2-modified", ["144/14", "79/9", "34/5", "7/2"]],
    // Table 2 prints 103 in the third row, whose own sizes come to 110.
    ["fusionet", ["182/7", "109/8", "110/10", "16/2"]],
  ])("%s", async (model, rows) => {
    const prune = { pointwise: 0.8, depthwise: 0.7 };
    const { layers } = await estimate(model, { ...onArchon, prune, fidelity: "analytic" });
    const millions = (row: number, figure: "macs" | "executedMacs"): number => {
      const own = layers.filter(({ name }) => name.startsWith(`row${row + 1}.`));
      return Math.round(own.reduce((sum, layer) => sum + layer[figure], 0) / 1e6);
    };
    expect(rows.map((_, row) => `${millions(row, "macs")}/${millions(row, "executedMacs")}`)).toEqual(rows);
  });
});

import { describe, expect, it } from "vitest";
import { readModel } from "../../../api/network.js";
import { networksFor } from "../../../api/prepare.js";
import { loadTarget } from "../../../targets/load.js";
import type { GraphRecipe, TestGraph } from "../../support/onnx-graph.js";
import { type Activation, block, bytesOf, onArchon, quantisedBlock, relu, relu6 } from "./blocks.js";

const networkOf = (recipe: GraphRecipe) => networksFor(readModel(bytesOf(recipe)), onArchon)(loadTarget("archon"));

const pointwise = (g: TestGraph, x: string, attributes = {}, depth = 4) =>
  g.op("Conv", [x, g.weight([4, depth, 1, 1])], attributes);
const depthwise = (g: TestGraph, x: string, weights = g.weight([4, 1, 3, 3])) =>
  relu(g, g.op("Conv", [x, weights], { group: 4, pads: [1, 1, 1, 1] }));
const image = (g: TestGraph) => g.input([1, 4, 6, 6]);
const expanded = (g: TestGraph, attributes = {}, depth = 4) => relu(g, pointwise(g, image(g), attributes, depth));
const withFirst = (first: Activation) => (g: TestGraph) => block(g, { first, second: relu });
const withSecond = (second: Activation) => (g: TestGraph) => block(g, { second });

const squeezeExcite: Activation = (g, x) => {
  const y = relu(g, x);
  const gate = g.op("Sigmoid", [g.op("Conv", [g.op("GlobalAveragePool", [y]), g.weight([6, 6, 1, 1])])]);
  return g.op("Mul", [y, gate]);
};
const shuffle: Activation = (g, x) => {
  const halves = g.op("Reshape", [relu(g, x), g.ints(1, 2, 3, 4, 5)]);
  return g.op("Reshape", [g.op("Transpose", [halves], { perm: [0, 2, 1, 3, 4] }), g.ints(1, 6, 4, 5)]);
};

describe("a block is left alone, with the reason", () => {
  it.each<[string, GraphRecipe, RegExp]>([
    ["hard-swish", withFirst((g, x) => g.op("HardSwish", [x])), /before it is not a ReLU.*hard-swish/],
    ["SiLU", withSecond((g, x) => g.op("Mul", [x, g.op("Sigmoid", [x])])), /after it is not a ReLU.*SiLU/],
    ["a leaky ReLU", withSecond((g, x) => g.op("LeakyRelu", [x])), /after it is not a ReLU/],
    ["a rounding that is no quantiser's", withFirst((g, x) => relu(g, g.op("Round", [x]))), /Round node/],
    [
      "a bias for each position",
      withFirst((g, x) => relu(g, g.op("Add", [x, g.weight([4, 5])]))),
      /before it is not a ReLU/,
    ],
    ["squeeze-and-excite", withSecond(squeezeExcite), /squeeze-and-excite/],
    ["no first ReLU", withFirst((_, x) => x), /no ReLU before it/],
    ["no second ReLU", withSecond((_, x) => x), /no ReLU after it/],
    ["a clip from -1", withSecond((g, x) => g.op("Clip", [x, g.scalar(-1), g.scalar(6)])), /lower bound other than 0/],
    ["a norm after the clip", withFirst((g, x) => g.batchNorm(relu6(g, x), 6)), /lower bound other than 0/],
    [
      "a quantiser that keeps negative values",
      (g) => quantisedBlock(g, { form: "QLinearConv", type: "uint8", innerZero: 9 }),
      /lower bound other than 0/,
    ],
    ["a shuffle in the middle", withFirst(shuffle), /shuffled|no pointwise convolution comes just before/],
    [
      "a map that is turned in the middle",
      (g) => pointwise(g, depthwise(g, g.op("Transpose", [expanded(g)], { perm: [0, 1, 3, 2] }))),
      /shuffled|no pointwise convolution comes just before/,
    ],
    ["no expansion", (g) => pointwise(g, depthwise(g, image(g))), /no pointwise convolution comes just before/],
    ["no projection", (g) => depthwise(g, expanded(g)), /no pointwise convolution comes just after/],
    ["a strided expansion", (g) => pointwise(g, depthwise(g, expanded(g, { strides: [2, 2] }))), /stride or padding/],
    [
      "a padded projection",
      (g) => pointwise(g, depthwise(g, expanded(g)), { pads: [0, 0, 1, 1] }),
      /stride or padding/,
    ],
    ["unlike groups", (g) => pointwise(g, depthwise(g, expanded(g, { group: 2 }, 2))), /have 2 and 1 groups/],
    ["1,025 units", (g) => block(g, { channels: [1, 1025, 1] }), /1025 channels.*10 bits.*1024/],
    [
      "weights that are an input",
      (g) => pointwise(g, depthwise(g, expanded(g), g.op("Tanh", [g.input([4, 1, 3, 3])]))),
      /weights depend on the model's inputs/,
    ],
    ["a first inner tensor that is an output", (g) => [block(g), "Relu0"], /before it is needed elsewhere/],
    ["a second inner tensor that is an output", (g) => [block(g), "Relu1"], /after it is needed elsewhere/],
    [
      "a first inner tensor with another reader",
      (g) => [block(g), g.op("GlobalMaxPool", ["Relu0"])],
      /before it is needed elsewhere/,
    ],
  ])("for %s", (_, recipe, reason) => {
    const { layers, predictive, warnings } = networkOf(recipe);
    expect(layers.map(({ kind }) => kind)).not.toContain("bottleneck");
    expect(predictive?.declined.map((each) => each.reason)).toEqual([expect.stringMatching(reason)]);
    expect(warnings.join()).toContain("No bottleneck was fused");
  });

  it("if its expansion is the projection of the block before, as in MobileNet v1", () => {
    const { layers, predictive } = networkOf((g) =>
      pointwise(g, depthwise(g, relu(g, pointwise(g, depthwise(g, expanded(g)))))),
    );
    expect(layers.map(({ kind }) => kind)).toEqual(["bottleneck", "conv", "conv"]);
    expect(predictive?.declined).toEqual([{ layer: "Conv3", reason: expect.stringMatching(/ends another fused/) }]);
  });

  it("but not for 1,024 units in each of two groups", () => {
    const { layers } = networkOf((g) => block(g, { channels: [2, 2048, 2], groups: 2 }));
    expect(layers.map(({ kind }) => kind)).toEqual(["bottleneck"]);
  });
});

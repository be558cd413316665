import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { buildNetwork } from "../../../compiler/frontend/index.js";
import type { Network } from "../../../compiler/network.js";
import type { Step } from "../../../tensor/step.js";
import type { Shape } from "../../../tensor/types.js";
import { type GraphRecipe, TestGraph, testModel } from "../../support/onnx-graph.js";
import { expectMatchesReference } from "../../support/reference.js";
import { runsOf } from "../../support/runs.js";

function build(recipe: GraphRecipe): Promise<Network> {
  return expectMatchesReference(testModel(recipe));
}

function outline(network: Network): string[] {
  return network.layers.map((layer) => `${layer.kind} ${layer.nodes.join(" ")}`);
}

function functionsOf(step: Step): string[] {
  const kernel = step.kind === "vector" ? step.kernel : step.epilogue.kernel;
  return kernel.flatMap((instruction) => (instruction.kind === "apply" ? instruction.fn : []));
}

/** A 3 × 3 convolution that keeps the image's size. */
function conv(g: TestGraph, x: string, from: number, to: number, group = 1): string {
  return g.op("Conv", [x, g.weight([to, from / group, 3, 3]), g.weight([to])], { pads: [1, 1, 1, 1], group });
}

const image = [2, 4, 5, 5];

describe("fusion", () => {
  test("batch norm and per-channel arithmetic fold into the weights and one bias", async () => {
    const network = await build((g) => {
      const normalised = g.batchNorm(conv(g, g.input(image), 4, 6, 2), 6);
      const scaled = g.op("Div", [g.op("Mul", [g.weight([6, 1, 1]), normalised]), g.scalar(3)]);
      return g.op("Relu", [g.op("Sub", [scaled, g.weight([6, 1, 1])])]);
    });
    expect(outline(network)).toEqual(["conv Conv0 BatchNormalization0 Mul0 Div0 Sub0 Relu0"]);
    expect(network.layers[0].steps.map(functionsOf)).toEqual([["add", "max"]]);
    expect(network.layers[0].macs).toBe(2 * 6 * 25 * 2 * 9);
  });

  test("a scale that varies over the image stays in the epilogue", async () => {
    const network = await build((g) => g.op("Mul", [conv(g, g.input(image), 4, 4), g.weight([5, 5])]));
    expect(network.layers[0].steps.map(functionsOf)).toEqual([["add", "mul"]]);
  });

  test("weights that two layers share are scaled for each on its own", async () => {
    await build((g) => {
      const weights = g.weight([4, 4, 1, 1]);
      return g.batchNorm(g.op("Conv", [g.batchNorm(g.op("Conv", [g.input(image), weights]), 4), weights]), 4);
    });
  });

  test("a batch norm that cannot fold is one multiply and one add", async () => {
    const network = await build((g) =>
      g.op("Add", [g.op("Mul", [g.batchNorm(g.input(image), 4), g.weight([4, 1, 1])]), g.weight([4, 1, 1])]),
    );
    expect(network.layers.flatMap((layer) => layer.steps.map(functionsOf))).toEqual([["mul", "add"]]);
  });

  test("a residual add joins the later of its two convolutions", async () => {
    const network = await build((g) => {
      const x = g.input(image);
      return g.op("Relu", [g.op("Add", [g.batchNorm(conv(g, x, 4, 4), 4), conv(g, x, 4, 4)])]);
    });
    expect(outline(network)).toEqual(["conv Conv0 BatchNormalization0", "conv Conv1 Add0 Relu0"]);
  });

  test("a convolution waits for a residual that is computed after it", async () => {
    const network = await build((g) => {
      const x = g.input(image);
      const [early, late] = [conv(g, x, 4, 4), conv(g, x, 4, 4)];
      return [g.op("Add", [early, late]), late];
    });
    expect(outline(network)).toEqual(["conv Conv1", "conv Conv0 Add0"]);
  });

  test("an activation that reads its input twice still joins the product", async () => {
    const network = await build((g) => {
      const y = g.op("MatMul", [g.input([3, 4]), g.weight([4, 5])]);
      return g.op("Mul", [y, g.op("Sigmoid", [y])]);
    });
    expect(outline(network)).toEqual(["matmul MatMul0 Sigmoid0 Mul0"]);
  });

  test("element-wise work joins the head of a reduction and the tail of a pooling", async () => {
    const network = await build((g) => {
      const pooled = g.op("Tanh", [g.op("MaxPool", [g.input(image)], { kernel_shape: [2, 2] })]);
      return [pooled, g.op("GlobalAveragePool", [g.op("Relu", [pooled])])];
    });
    expect(outline(network)).toEqual(["vector MaxPool0 Tanh0", "vector Relu0 GlobalAveragePool0"]);
  });

  test("a result that is broadcast is not computed again for each repeat", async () => {
    const network = await build((g) => g.op("Mul", [g.input(image), g.op("Sigmoid", [g.input([4, 1, 1])])]));
    expect(outline(network)).toEqual(["vector Sigmoid0", "vector Mul0"]);
  });

  test("work whose result only has its shape taken is dropped", async () => {
    const network = await build((g) =>
      g.op("Reshape", [g.op("Relu", [g.input([200])]), g.op("Shape", [conv(g, g.input(image), 4, 4)])]),
    );
    expect(outline(network)).toEqual(["vector Relu0 Reshape0"]);
    expect(network.foldedNodes).toEqual(["Conv0", "Shape0"]);
    expect(network.parameters).toBe(0);
  });
});

describe("views and copies", () => {
  test("a transpose and a slice are folded into their reader's addressing", async () => {
    const network = await build((g) => {
      const part = g.op("Slice", [g.op("Transpose", [g.input([6, 4])]), g.ints(1), g.ints(3)]);
      return g.op("MatMul", [part, g.weight([6, 2])]);
    });
    expect(outline(network)).toEqual(["matmul Transpose0 Slice0 MatMul0"]);
    expect(network.layers[0].steps).toHaveLength(1);
  });

  const shuffle = (g: TestGraph, x: string): string => {
    const swapped = g.op("Transpose", [g.op("Reshape", [x, g.ints(2, 2, 3, 5, 5)])], { perm: [0, 2, 1, 3, 4] });
    return conv(g, g.op("Reshape", [swapped, g.ints(2, 6, 5, 5)]), 6, 2);
  };

  test("a channel shuffle is a paid copy", async () => {
    const network = await build((g) => shuffle(g, conv(g, g.input(image), 4, 6)));
    expect(network.layers.map((layer) => layer.kind)).toEqual(["conv", "move", "conv"]);
  });

  test("unless the convolution before it has the same groups, and can write them shuffled", async () => {
    const network = await build((g) => shuffle(g, conv(g, g.input(image), 4, 6, 2)));
    expect(network.layers.map((layer) => layer.kind)).toEqual(["conv", "conv"]);
  });

  test("nested concatenations share one tensor that their producers write", async () => {
    const network = await build((g) => {
      let joined = conv(g, g.input(image), 4, 2);
      for (const channels of [2, 5, 8]) joined = g.op("Concat", [joined, conv(g, joined, channels, 3)], { axis: 1 });
      return joined;
    });
    const targets = network.layers.flatMap((layer) =>
      layer.steps.map(({ output }) => [output.tensor, output.view.offset]),
    );
    expect(targets).toEqual([0, 2, 5, 8].map((channel) => ["Concat2", channel * 25]));
  });

  test("a concatenation pays for the parts that cannot live in it", async () => {
    const network = await build((g) => {
      const x = g.input(image);
      const y = g.op("Relu", [x]);
      return g.op("Concat", [x, y, y, g.weight(image)], { axis: 1 });
    });
    expect(outline(network)).toEqual(["vector Relu0", "move Concat0"]);
    expect(network.layers[1].steps).toHaveLength(3);
  });

  test("every output is a dense tensor of its own", async () => {
    const network = await build((g) => {
      const y = g.op("Relu", [g.input([2, 3])]);
      return [y, g.op("Identity", [y]), g.op("Transpose", [y])];
    });
    expect(outline(network)).toEqual(["vector Relu0", "move Identity0", "move Transpose0"]);
    const view = { shape: [3, 2], strides: [2, 1], offset: 0 };
    expect(network.values.get("Transpose0")).toEqual({ tensor: "Transpose0", view });
  });
});

interface Grown {
  readonly name: string;
  readonly shape: Shape;
}

/** Adds an operator that reads `x`, a 4-D value. `peer` has the same shape, and `pick` chooses below its argument. */
type Growth = (g: TestGraph, x: Grown, peer: string, pick: (count: number) => number) => string;

const growths: Growth[] = [
  (g, x) => g.op("Relu", [x.name]),
  (g, x) => g.op("Identity", [x.name]),
  (g, x) => g.batchNorm(x.name, x.shape[1]),
  (g, x, peer, pick) => g.op(["Add", "Sub", "Mul"][pick(3)], [peer, x.name]),
  (g, x, _, pick) =>
    g.op(["Add", "Sub", "Mul"][pick(3)], [x.name, g.weight(x.shape.map((size) => (pick(3) ? 1 : size)))]),
  (g, x) => conv(g, x.name, x.shape[1], 4, x.shape[1] % 2 === 0 ? 2 : 1),
  (g, x) => g.op("MatMul", [x.name, g.weight([x.shape[3], 4])]),
  (g, x, peer) => g.op("MatMul", [x.name, g.op("Transpose", [peer], { perm: [0, 1, 3, 2] })]),
  (g, x, _, pick) => g.op(pick(2) ? "MaxPool" : "AveragePool", [x.name], { kernel_shape: [2, 2], pads: [1, 0, 0, 1] }),
  (g, x) => g.op("LRN", [x.name], { size: 3 }),
  (g, x, _, pick) => g.op("Softmax", [x.name], { axis: pick(4) }),
  (g, x, _, pick) => g.op("ReduceMax", [x.name, g.ints(pick(4))]),
  (g, x, peer, pick) => g.op("Concat", [x.name, peer], { axis: pick(4) }),
  (g, x, _, pick) => g.op("Concat", [g.op("Neg", [x.name]), x.name], { axis: pick(4) }),
  (g, x, _, pick) =>
    g.op("Transpose", [x.name], {
      perm: [
        [0, 2, 3, 1],
        [1, 0, 3, 2],
        [0, 2, 1, 3],
      ][pick(3)],
    }),
  (g, { name, shape: [n, c, h, w] }, _, pick) =>
    g.op("Reshape", [
      name,
      g.ints(
        ...[
          [n, h, c, w],
          [1, n * c, w, h],
          [n, c, 1, h * w],
        ][pick(3)],
      ),
    ]),
  (g, x, _, pick) => g.op("Slice", [x.name, g.ints(-1), g.ints(-99), g.ints(pick(4)), g.ints(-1 - pick(2))]),
  (g, x, _, pick) => g.op("Expand", [x.name, g.ints(...x.shape.map((size) => (size === 1 ? 1 + pick(2) : size)))]),
  (g, x, _, pick) => g.op("Gather", [x.name, g.ints(-1, 0, 0)], { axis: pick(4) }),
  (g, x, _, pick) => g.op("Pad", [x.name, g.ints(0, 1, 0, 1, 0, 0, 1, 0), g.scalar(pick(2))]),
];

test("random graphs compute what ONNX Runtime computes", async () => {
  const property = fc.asyncProperty(fc.gen(), async (draw) => {
    const pick = (count: number): number => draw(() => fc.noBias(fc.nat(count - 1)));
    const g = new TestGraph();
    const shape = [1 + pick(2), 4, 2, 3];
    const grown: Grown[] = [{ name: g.input(shape), shape }];
    for (let count = 2 + pick(9); count > 0; count--) {
      const x = grown[pick(4) ? grown.length - 1 : pick(grown.length)];
      const peers = grown.filter((other) => other.shape.join() === x.shape.join());
      const name = growths[pick(growths.length)](g, x, peers[pick(peers.length)].name, pick);
      grown.push({ name, shape: buildNetwork(g.model(name)).values.get(name)?.view.shape ?? [] });
    }
    const outputs = grown.slice(1).filter((_, at) => at === grown.length - 2 || pick(6) === 0);
    await expectMatchesReference(g.model(...outputs.map((output) => output.name)));
  });
  await fc.assert(property, { seed: 1, numRuns: runsOf(100) });
});

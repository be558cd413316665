/** Draws small networks with branches, and small targets on which their tensors may or may not fit. */
import type { GraphRecipe, TestGraph } from "./onnx-graph.js";
import type { Dice } from "./random-case.js";

interface Value {
  readonly name: string;
  /** Batch, channels, rows and columns. */
  readonly shape: readonly number[];
}

function conv(g: TestGraph, dice: Dice, { name, shape }: Value, keepsShape = false, channels?: number): Value {
  const [batch, depth, ...sizes] = shape;
  const isDepthwise = channels === undefined && dice.int(0, 3) === 0;
  const filters = channels ?? (isDepthwise || keepsShape ? depth : dice.int(2, 6));
  const [kernel, dilation] = [dice.pick([1, 3, 3]), dice.pick([1, 1, 1, 2])];
  const stride = keepsShape ? 1 : dice.pick([1, 1, 2]);
  const span = (kernel - 1) * dilation;
  const before = keepsShape ? dice.int(0, span) : dice.int(0, span + 1);
  const after = keepsShape ? span - before : Math.max(dice.int(0, span + 1), span + 1 - before - Math.min(...sizes));
  const weights = g.weight([filters, isDepthwise ? 1 : depth, kernel, kernel]);
  const sums = g.op("Conv", [name, weights, g.weight([filters])], {
    group: isDepthwise ? depth : 1,
    strides: [stride, stride],
    dilations: [dilation, dilation],
    pads: [before, before, after, after],
  });
  const outputs = sizes.map((size) => Math.floor((size + before + after - span - 1) / stride) + 1);
  return { name: dice.flip() ? g.op("LeakyRelu", [sums]) : sums, shape: [batch, filters, ...outputs] };
}

const blocks: readonly ((g: TestGraph, dice: Dice, x: Value) => Value)[] = [
  conv,
  conv,
  conv,
  (g, dice, x) => ({ ...x, name: g.op("Add", [conv(g, dice, conv(g, dice, x, true), true).name, x.name]) }),
  (g, dice, x) => {
    const axis = dice.pick([1, 1, 2]);
    const parts = [0, 1].map(() => conv(g, dice, x, true).name);
    return { name: g.op("Concat", parts, { axis }), shape: x.shape.with(axis, 2 * x.shape[axis]) };
  },
  (g, _, x) => ({ ...x, name: g.op("MaxPool", [x.name], { kernel_shape: [3, 3], pads: [1, 1, 1, 1] }) }),
  (g, dice, x) => ({ ...x, name: g.op("Softmax", [x.name], { axis: dice.int(1, 3) }) }),
  (g, _, x) => ({ ...x, name: g.op("Mul", [x.name, g.op("GlobalAveragePool", [x.name])]) }),
  (g, _, { name, shape: [n, c, h, w] }) => ({
    name: g.op("Transpose", [name], { perm: [0, 1, 3, 2] }),
    shape: [n, c, w, h],
  }),
  (g, _, { name, shape }) => {
    const flat = g.op("Reshape", [name, g.ints(-1, shape[3])]);
    const product = g.op("MatMul", [flat, g.weight([shape[3], 5])]);
    return { name: g.op("Reshape", [product, g.ints(...shape.with(3, 5))]), shape: shape.with(3, 5) };
  },
];

export function randomNetwork(dice: Dice): GraphRecipe {
  return (g) => {
    const shape = [dice.pick([1, 1, 2, 5]), dice.int(1, 4), dice.int(9, 30), dice.int(4, 9)];
    const values = [conv(g, dice, { name: g.input(shape), shape })];
    for (let left = dice.int(2, 5); left > 0; left--) values.unshift(dice.pick(blocks)(g, dice, values[0]));
    return [...new Set([values[0].name, dice.int(0, 4) === 0 ? dice.pick(values).name : values[0].name])];
  };
}

/** DRAM is slow and dear, so that keeping a tensor on the tiles pays wherever it can be done. */
export function randomSmallTarget(dice: Dice) {
  const collectives = dice.flip();
  return {
    "mesh.width": dice.int(1, 3),
    "mesh.height": dice.int(1, 4),
    "tile.array.rows": 3,
    "tile.array.cols": 4,
    "tile.array.dataflows": dice.pick(["[ws]", "[os]", "[rs]"]),
    "tile.l1.bytes": dice.pick([384, 1024, 2048, 65536]),
    "noc.multicast": collectives,
    "noc.reduction": collectives,
    "noc.addressing": dice.pick(["any", "any", "mask"]),
    "dram.channels": dice.int(1, 2),
    "dram.channelGBps": 0.05,
    "dram.burstBytes": 2,
  };
}

import { describe, expect, test } from "vitest";
import { verifySchedule } from "../../../api/verify/run.js";
import { tolerancesOf } from "../../../api/verify/tolerance.js";
import { GraphUses } from "../../../api/verify/uses.js";
import { buildNetwork } from "../../../compiler/frontend/index.js";
import type { Network } from "../../../compiler/network.js";
import type { Attributes } from "../../../models/onnx/make.js";
import { simulateSchedule } from "../../../runtime/simulate.js";
import { type ElementType, isFloat, type Shape } from "../../../tensor/types.js";
import { type Cases, checkCases, contribOp, contribOps, fusedModel, integers } from "../../support/fused-cases.js";
import type { GraphRecipe, TestGraph } from "../../support/onnx-graph.js";
import { refusal } from "../../support/refusal.js";
import { everyTarget, expectVerified, scheduleOf } from "../../support/verified.js";

/** A scale and a zero point. */
function grid(g: TestGraph, scale = 0.0091, zeroPoint = 120): string[] {
  return [g.scalar(scale), g.scalar(zeroPoint, "uint8")];
}

/** A quantised input, with its scale and zero point. */
function bytes(g: TestGraph, shape: Shape, scale?: number, zeroPoint?: number): string[] {
  const own = grid(g, scale, zeroPoint);
  return [g.op("QuantizeLinear", [g.input(shape), ...own]), ...own];
}

function roundTrip(g: TestGraph, x: string, own = grid(g)): string {
  return g.op("DequantizeLinear", [g.op("QuantizeLinear", [x, ...own]), ...own]);
}

function stored(g: TestGraph, shape: Shape, gridShape: Shape = [], type: ElementType = "uint8"): string[] {
  return [integers(g, type, shape), g.weight(gridShape, 0.002, 0.01), integers(g, type, gridShape)];
}

function weights(g: TestGraph, shape: Shape, gridShape: Shape, type: ElementType, attributes: Attributes = {}): string {
  return g.op("DequantizeLinear", stored(g, shape, gridShape, type), attributes);
}

function qdqConv(g: TestGraph, x: string, channels: number, attributes: Attributes = { pads: [1, 1, 1, 1] }): string {
  const bias = g.op("DequantizeLinear", [integers(g, "int32", [4], [-900, 900]), g.weight([4], 1e-4, 2e-4)], {
    axis: 0,
  });
  return g.op("Conv", [x, weights(g, [4, channels, 3, 3], [4], "int8", { axis: 0 }), bias], attributes);
}

function nBits(depth: number, bits: number, zeroPoints?: "packed" | "float", attributes: Attributes = {}): GraphRecipe {
  return (g) => {
    const blocks = Math.ceil(depth / 16);
    const packed = zeroPoints === "packed" ? integers(g, "uint8", [6, Math.ceil((blocks * bits) / 8)]) : "";
    const offsets = zeroPoints === "float" ? g.weight([6, blocks], 5, 9) : packed;
    const inputs = [
      g.input([2, 3, depth]),
      integers(g, "uint8", [6, blocks, 2 * bits]),
      g.weight([6, blocks]),
      offsets,
    ];
    return contribOp(g, "MatMulNBits", [...inputs, "", g.weight([6])], {
      K: depth,
      N: 6,
      bits,
      block_size: 16,
      ...attributes,
    });
  };
}

const image = [1, 3, 6, 5];

// biome-ignore format: one case per line
const qdq: Cases = {
  "a residual block": (g) => {
    const x = roundTrip(g, g.op("Relu", [qdqConv(g, roundTrip(g, g.input(image)), 3)]), grid(g, 0.02, 0));
    return roundTrip(g, g.op("Add", [x, roundTrip(g, qdqConv(g, x, 4), grid(g, 0.11))]), grid(g, 0.07));
  },
  "padded pools": (g) => ["MaxPool", "AveragePool"].map((op) => roundTrip(g, g.op(op, [roundTrip(g, g.input(image))], { kernel_shape: [3, 3], pads: [1, 1, 1, 1] }), grid(g, 0.00737))),
  "a concatenation": (g) => {
    const x = roundTrip(g, g.input(image));
    const parts = [roundTrip(g, qdqConv(g, x, 3), grid(g, 0.05)), x];
    return roundTrip(g, qdqConv(g, roundTrip(g, g.op("Concat", parts, { axis: 1 }), grid(g, 0.05)), 7));
  },
  "a transposed, flattened input": (g) => {
    const x = g.op("DequantizeLinear", [g.op("Transpose", [bytes(g, image)[0]], { perm: [0, 2, 3, 1] }), ...grid(g)]);
    return roundTrip(g, g.op("Gemm", [g.op("Flatten", [x]), weights(g, [5, 90], [5], "int8", { axis: 0 })], { transB: 1 }), grid(g, 0.1));
  },
  "two activations": (g) => roundTrip(g, g.op("MatMul", [roundTrip(g, g.input([2, 4, 6])), roundTrip(g, g.input([2, 6, 3]))])),
  "4-bit blocks": (g) => g.op("MatMul", [g.input([3, 32]), weights(g, [32, 6], [4, 6], "int4", { axis: 0, block_size: 8 })]),
  "blocks with a short last one": (g) => g.op("MatMul", [g.input([3, 20]), weights(g, [20, 6], [3, 6], "uint4", { axis: 0, block_size: 8 })]),
  "scales along the sum": (g) => g.op("MatMul", [g.input([3, 8]), weights(g, [8, 6], [8], "int16", { axis: 0 })]),
  "a table with a scale per row": (g) => g.op("Gather", [weights(g, [9, 8], [9], "int8", { axis: 0 }), g.input([2, 3], "int64")]),
  "weights quantised in the graph": (g) => g.op("MatMul", [g.input([3, 8]), roundTrip(g, g.weight([8, 6]))]),
  "a transposed convolution": (g) => roundTrip(g, g.op("ConvTranspose", [roundTrip(g, g.input(image)), weights(g, [3, 2, 3, 3], [2], "int8", { axis: 1 })], { strides: [2, 2] })),
};

checkCases("A QDQ graph of", qdq, [
  "a residual block",
  "padded pools",
  "a concatenation",
  "4-bit blocks",
  "a table with a scale per row",
]);

function innerTypes({ layers, tensors, outputs, values }: Network): ElementType[] {
  const results = outputs.map((name) => values.get(name)?.tensor);
  const steps = layers.flatMap((layer) => layer.steps);
  const factors = steps.flatMap((step) => (step.kind === "matrix" ? [step.weights] : []));
  const inner = [...steps.map((step) => step.output), ...factors].filter(({ tensor }) => !results.includes(tensor));
  return inner.map(({ tensor }) => tensors.get(tensor)?.type ?? "float32");
}

test.each(Object.keys(qdq))(
  "a QDQ graph of %s stores no floats between its layers, and has no float weights",
  (name) => {
    expect(innerTypes(buildNetwork(fusedModel(qdq[name]))).filter(isFloat)).toEqual([]);
  },
);

// biome-ignore format: one case per line
checkCases("The quantised operator", {
  "QuantizeLinear per axis": (g) => g.op("QuantizeLinear", [g.input(image), ...stored(g, [], [6], "int8").slice(1)], { axis: -2 }),
  "QuantizeLinear in blocks": (g) => g.op("QuantizeLinear", [g.input([4, 10]), g.weight([4, 3], 0.01, 0.02)], { block_size: 4, output_dtype: 3 }),
  "QuantizeLinear to 16 bits": (g) => g.op("QuantizeLinear", [g.input(image), g.scalar(3e-3), integers(g, "uint16", [])]),
  DynamicQuantizeLinear: (g) => g.ops("DynamicQuantizeLinear", [g.input(image)], 3),
  QLinearConv: (g) => g.op("QLinearConv", [...bytes(g, [1, 4, 6, 5]), ...stored(g, [6, 2, 3, 3], [6]).with(2, g.scalar(99, "uint8")), ...grid(g, 0.03), integers(g, "int32", [6], [-999, 999])], { group: 2, pads: [1, 2, 0, 1], strides: [2, 1] }),
  "QLinearConv with channels last": (g) => contribOp(g, "QLinearConv", [...bytes(g, [1, 6, 5, 3]), ...stored(g, [4, 3, 2, 2]), ...grid(g, 0.03)], { channels_last: 1 }),
  QLinearMatMul: (g) => g.op("QLinearMatMul", [...bytes(g, [2, 3, 8]), ...stored(g, [8, 5], [5]), ...grid(g, 0.03)]),
  ConvInteger: (g) => g.op("ConvInteger", [bytes(g, image)[0], integers(g, "uint8", [2, 3, 3, 3]), g.scalar(7, "uint8"), g.scalar(130, "uint8")], { pads: [1, 1, 1, 1] }),
  MatMulInteger: (g) => g.op("MatMulInteger", [bytes(g, [3, 2000])[0], integers(g, "uint8", [2000, 4]), "", integers(g, "uint8", [4], [0, 9])]),
  QGemm: (g) => contribOp(g, "QGemm", [...bytes(g, [8, 3]), ...stored(g, [5, 8], [5]), integers(g, "int32", [5], [-999, 999]), ...grid(g, 0.03)], { transA: 1, transB: 1, alpha: { float: 0.7 } }),
  "QGemm to floats": (g) => contribOp(g, "QGemm", [...bytes(g, [3, 8]), ...stored(g, [8, 5])]),
  MatMulIntegerToFloat: (g) => {
    const [a, b] = [bytes(g, [2, 3, 8]), stored(g, [8, 5], [5])];
    return contribOp(g, "MatMulIntegerToFloat", [...a.flatMap((part, at) => [part, b[at]]), g.weight([5])]);
  },
  DynamicQuantizeMatMul: (g) => contribOp(g, "DynamicQuantizeMatMul", [g.input([2, 3, 8]), ...stored(g, [8, 5], [5]), g.weight([5])]),
  MatMulNBits: nBits(48, 4),
  "MatMulNBits with packed zero points and a short last block": nBits(40, 4, "packed"),
  "MatMulNBits with float zero points": nBits(32, 4, "float"),
  "MatMulNBits of 8 bits": nBits(32, 8, "packed"),
  GatherBlockQuantized: (g) => {
    const [table, ...own] = stored(g, [7, 32], [7, 2], "int4");
    return contribOp(g, "GatherBlockQuantized", [table, g.ints(3, -1, 0), ...own], { block_size: 16 });
  },
  "GatherBlockQuantized of uint4": (g) => contribOp(g, "GatherBlockQuantized", [integers(g, "uint4", [7, 32]), g.input([4], "int64"), g.weight([7, 2])], { block_size: 16 }),
  "GatherBlockQuantized of bytes": (g) => ["", integers(g, "uint8", [7, 2])].map((zeroPoints) => contribOp(g, "GatherBlockQuantized", [integers(g, "uint8", [7, 24]), g.input([2, 3], "int64"), g.weight([7, 3]), zeroPoints], { block_size: 16 })),
  "QLinearAdd and QLinearMul": (g) => ["QLinearAdd", "QLinearMul"].map((op) => contribOp(g, op, [...bytes(g, image), ...bytes(g, [3, 1, 5], 0.0123), ...grid(g, 0.0171)])),
  QLinearSigmoid: (g) => contribOp(g, "QLinearSigmoid", [...bytes(g, image), ...grid(g, 0.004, 0)]),
  QLinearLeakyRelu: (g) => contribOp(g, "QLinearLeakyRelu", [...bytes(g, image), ...grid(g, 0.0053)], { alpha: { float: 0.3 } }),
  QLinearSoftmax: (g) => [11, 13].map((opset) => contribOp(g, "QLinearSoftmax", [...bytes(g, [2, 3, 4]), ...grid(g, 1 / 256, 0)], { axis: 1, opset })),
  QLinearConcat: (g) => contribOp(g, "QLinearConcat", [...grid(g), ...bytes(g, [2, 3]), ...bytes(g, [2, 5], 0.0213)], { axis: 1 }),
  QLinearWhere: (g) => contribOp(g, "QLinearWhere", [g.input([2, 3], "bool"), ...bytes(g, [2, 3]), ...bytes(g, [3], 0.0213), ...grid(g, 0.0111)]),
  QLinearAveragePool: (g) => [0, 1].map((channels_last) => contribOp(g, "QLinearAveragePool", [...bytes(g, image), ...grid(g, 0.00537)], { kernel_shape: [2, 3], pads: [1, 1, 0, 1], count_include_pad: channels_last, channels_last })),
  QLinearGlobalAveragePool: (g) => [0, 1].map((channels_last) => contribOp(g, "QLinearGlobalAveragePool", [...bytes(g, image), ...grid(g, 0.00537)], { channels_last })),
  NhwcMaxPool: (g) => contribOp(g, "NhwcMaxPool", [bytes(g, image)[0]], { kernel_shape: [2, 3], pads: [1, 1, 0, 1] }),
  QAttention: (g) => {
    const [x, w] = [bytes(g, [2, 3, 8]), stored(g, [8, 24], [24])];
    const inputs = [x[0], w[0], g.weight([24]), x[1], w[1], g.constant("int32", [2], [5, 4]), x[2], w[2], g.input([2, 2, 2, 2, 4])];
    return contribOps(g, "QAttention", inputs, 2, { num_heads: 2, unidirectional: 1 });
  },
  QEmbedLayerNormalization: (g) => {
    const parts = [[9, 8], [6, 8], [2, 8], [8], [8]].map((shape) => stored(g, shape));
    const [ids, segments, mask] = [0, 1, 2].map(() => g.input([2, 4], "int32"));
    const [tables, scales, zeroPoints] = [0, 1, 2].map((at) => parts.map((part) => part[at]));
    return contribOps(g, "QEmbedLayerNormalization", [ids, segments, ...tables, mask, ...scales, ...zeroPoints], 2);
  },
  DynamicQuantizeLSTM: (g) => {
    const [w, r] = [stored(g, [1, 5, 16], [1]), stored(g, [1, 4, 16], [1])];
    const inputs = [g.input([3, 1, 5]), w[0], r[0], g.weight([1, 32]), "", g.input([1, 1, 4]), "", "", ...w.slice(1), ...r.slice(1)];
    return contribOps(g, "DynamicQuantizeLSTM", inputs, 3, { hidden_size: 4 });
  },
}, ["QLinearConv", "MatMulInteger", "DynamicQuantizeMatMul", "MatMulNBits with packed zero points and a short last block", "GatherBlockQuantized of bytes"]);

describe("DRAM traffic", () => {
  /** On one tile that holds everything, with bursts of one byte, each tensor moves exactly once. */
  function dramBytes(recipe: GraphRecipe): number {
    const set = { "mesh.width": 1, "mesh.height": 1, "dram.channels": 1, "dram.burstBytes": 1 };
    return simulateSchedule(scheduleOf(fusedModel(recipe), { set }), { fidelity: "analytic", exact: false }).totals
      .dramBytes;
  }

  test("of a QDQ convolution is that of its integers", () => {
    const recipe: GraphRecipe = (g) => {
      const x = g.op("DequantizeLinear", [g.input([1, 8, 10, 10], "uint8"), ...grid(g)]);
      return g.op("QuantizeLinear", [g.op("Relu", [qdqConv(g, x, 8)]), ...grid(g)]);
    };
    // Per output channel: a zero point, a 32-bit bias, and 16-bit scales of the weights and the bias.
    const [input, zeroPoint, filters, perChannel, output] = [8 * 100, 1, 4 * 8 * 9, 4 * (1 + 4 + 2 + 2), 4 * 100];
    expect(dramBytes(recipe)).toBe(input + zeroPoint + filters + perChannel + output);
  });

  test("of MatMulNBits has half a byte for each weight", () => {
    const [input, packed, zeroPoints, scales, bias, output] = [
      2 * 6 * 64,
      (6 * 64) / 2,
      (6 * 4) / 2,
      2 * 6 * 4,
      2 * 6,
      2 * 6 * 6,
    ];
    expect(dramBytes(nBits(64, 4, "packed"))).toBe(input + packed + zeroPoints + scales + bias + output);
  });
});

test("a reshape between a dequantisation and the same quantisation costs no layer", () => {
  const { layers } = buildNetwork(
    fusedModel((g) => {
      const x = roundTrip(g, g.op("Flatten", [roundTrip(g, g.input(image))]));
      return g.op("MatMul", [x, weights(g, [90, 4], [], "int8")]);
    }),
  );
  expect(layers.map(({ steps }) => steps.map(({ kind }) => kind))).toEqual([["vector"], ["matrix"]]);
});

describe("verify", () => {
  const small = everyTarget["a 3 × 5 mesh with a 16 KiB L1"];
  const scaledBy =
    (scale: number): GraphRecipe =>
    (g) =>
      roundTrip(g, qdqConv(g, roundTrip(g, g.input(image)), 3), grid(g, scale));

  test("catches a requantisation that is a few steps off", async () => {
    const { failure } = await verifySchedule(
      fusedModel(scaledBy(0.02)),
      scheduleOf(fusedModel(scaledBy(0.021)), small),
    );
    expect(failure?.layer).toBe("Conv0");
  });

  test("takes MatMulNBits at full accuracy", async () => {
    const model = fusedModel(nBits(64, 4, undefined, { accuracy_level: 4 }));
    await expectVerified(model, scheduleOf(model, small));
  });

  test("takes a 4-bit input", async () => {
    const model = fusedModel((g) => g.op("DequantizeLinear", [g.input([3, 5], "int4"), g.scalar(0.1)]));
    await expectVerified(model, scheduleOf(model, small));
  });

  test("allows for a step that flips inside a layer, and for no more", () => {
    const model = fusedModel((g) => {
      const inner = roundTrip(g, g.input([4]), grid(g, 0.5));
      return g.op("QuantizeLinear", [g.op("Relu", [inner]), ...grid(g, 0.2)]);
    });
    const tensor = { type: "uint8", shape: [1], data: Float64Array.of(200) } as const;
    const allowed = (...names: string[]): number => {
      const tensors = new Map(["x0", "QuantizeLinear1", ...names].map((name) => [name, tensor]));
      return tolerancesOf(model, new GraphUses(model), new Map(), tensors, () => []).limitOf("QuantizeLinear1", tensor)
        .allowed;
    };
    // A step of 0.5 is two and a half of 0.2.
    expect([allowed(), allowed("QuantizeLinear0")]).toEqual([3, 1]);
  });

  test("takes 4-bit activations", async () => {
    const model = fusedModel((g) => {
      const x = roundTrip(g, g.input([3, 8]), [g.scalar(0.13), integers(g, "int4", [], [0, 1])]);
      return g.op("MatMul", [x, weights(g, [8, 6], [], "int4")]);
    });
    const { tensors } = await expectVerified(model, scheduleOf(model, small));
    expect(tensors.map(({ name }) => name)).toContain("QuantizeLinear0");
  });
});

test.each([
  [nBits(32, 2), /OPERATOR_UNSUPPORTED.*MatMulNBits0.*a width of 2 bits/],
  [nBits(32, 4, undefined, { weight_prepacked: 1 }), /OPERATOR_UNSUPPORTED.*weight_prepacked/],
  [nBits(32, 4, undefined, { block_size: 8 }), /SHAPE_MISMATCH.*scales/],
  [(g: TestGraph) => weights(g, [4, 5], [3], "int8"), /SHAPE_MISMATCH.*must have \[5\]/],
  [(g: TestGraph) => g.op("DequantizeLinear", [g.input([2]), g.scalar(1)]), /MODEL_INVALID.*cannot be float32/],
])("a quantised operator that cannot be modelled is refused (%#)", (recipe, message) => {
  expect(refusal(() => buildNetwork(fusedModel(recipe)))).toMatch(message);
});

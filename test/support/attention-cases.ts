import { loadModel } from "../../models/source.js";
import { masks } from "./attention-masks.js";
import {
  attend,
  by,
  type Change,
  heads,
  padding,
  project,
  repeated,
  requantised,
  reshape,
  scores,
  slice,
  softmax,
  transpose,
  upperTriangle,
} from "./attention-parts.js";
import {
  type AttentionCase,
  adding,
  type Features,
  paddingPenalty,
  positional,
  style,
  toBool,
  toFloat,
  unless,
} from "./attention-style.js";
import { contribOp, contribOps } from "./fused-cases.js";
import type { TestGraph } from "./onnx-graph.js";

function builtin(name: string, features: Features): AttentionCase {
  return { name, features, model: () => loadModel(name) };
}

const layouts = [
  style("three nodes", {}, (g) => attend(g, heads(g))),
  style("cross attention with deeper values", {}, (g) =>
    attend(g, heads(g, { keys: 7, valueDepth: 6 }), (x) => by(g, "Div", x, 1.7)),
  ),
  style("one query", {}, (g) => attend(g, heads(g, { queries: 1, keys: 11 }))),
  style("one key", {}, (g) => attend(g, heads(g, { keys: 1 }))),
  style("matrices without a batch", {}, (g) =>
    g.op("Gemm", [
      softmax(g, g.op("Gemm", [g.input([5, 3]), g.input([7, 3])], { transB: 1, alpha: { float: 0.5 } })),
      g.input([7, 2]),
    ]),
  ),
  style("scales on queries and keys", {}, (g) =>
    attend(
      g,
      heads(g).map((x, at) => (at < 2 ? by(g, "Mul", x, 0.76) : x)),
    ),
  ),
  style("heads split from tokens, and a projection", { projection: true }, (g) =>
    project(
      g,
      attend(
        g,
        [0, 1, 2].map(() => transpose(g, reshape(g, g.input([2, 5, 12]), 2, 5, 4, 3), 0, 2, 1, 3)),
      ),
    ),
  ),
  style("products over batch · heads, with a mask over the batch", { projection: true }, (g) => {
    const [q, k, v] = [0, 1, 2].map(() =>
      reshape(g, transpose(g, reshape(g, g.input([2, 5, 12]), 2, 5, 4, 3), 0, 2, 1, 3), 8, 5, 3),
    );
    const masked = g.op("Add", [
      reshape(g, g.op("MatMul", [q, transpose(g, k, 0, 2, 1)]), 2, 4, 5, 5),
      paddingPenalty(g, 5, -1e4),
    ]);
    return project(g, reshape(g, g.op("MatMul", [softmax(g, reshape(g, masked, 8, 5, 5)), v]), 2, 4, 5, 3));
  }),
  style("tokens first, as nn.MultiheadAttention has them", { projection: true }, (g) => {
    const [q, k, v] = [0, 1, 2].map(() => reshape(g, g.input([5, 2, 12]), 5, 8, 3));
    const weights = softmax(g, g.op("MatMul", [by(g, "Div", transpose(g, q, 1, 0, 2), 1.7), transpose(g, k, 1, 2, 0)]));
    const merged = reshape(g, transpose(g, g.op("MatMul", [weights, transpose(g, v, 1, 0, 2)]), 1, 0, 2), 10, 12);
    return g.op("Gemm", [merged, g.weight([7, 12]), g.weight([7])], { transB: 1 });
  }),
  style("shifted windows with a bias and a mask for each", {}, (g) => {
    const [q, k, v] = [0, 1, 2].map(() => g.input([6, 2, 4, 3]));
    return attend(g, [q, k, v], (x) => {
      const byWindow = reshape(g, g.op("Add", [x, g.weight([1, 2, 4, 4])]), 2, 3, 2, 4, 4);
      return reshape(g, g.op("Add", [byWindow, g.weight([1, 3, 1, 4, 4], -100, 0)]), 6, 2, 4, 4);
    });
  }),
  style("values times transposed weights", {}, (g) => {
    const [q, k, v] = [0, 1, 2].map(() => g.input([2, 2, 3, 7]));
    return g.op("MatMul", [v, transpose(g, softmax(g, g.op("MatMul", [transpose(g, q, 0, 1, 3, 2), k])), 0, 1, 3, 2)]);
  }),
  style("keys times queries, with the softmax down the columns", {}, (g) => {
    const [q, k, v] = heads(g, { keys: 7 });
    return g.op("MatMul", [transpose(g, v, 0, 1, 3, 2), g.op("Softmax", [scores(g, k, q)], { axis: 2 })]);
  }),
  style("Einsum by token", positional(2), (g) => {
    const products = g.op("Einsum", [g.input([2, 5, 4, 3]), g.input([2, 7, 4, 3])], { equation: "bqhd,bkhd->bhqk" });
    return g.op("Einsum", [softmax(g, g.op("Add", [products, upperTriangle(g, 5, 7)])), g.input([2, 7, 4, 3])], {
      equation: "bhqk,bkhd->bqhd",
    });
  }),
  style("Einsum with one head of keys", { sharesHeads: true }, (g) => {
    const products = g.op("Einsum", [g.input([2, 4, 5, 3]), g.input([2, 7, 3])], { equation: "bhid,bjd->bhij" });
    return g.op("Einsum", [softmax(g, products), g.input([2, 7, 3])], { equation: "bhij,bjd->bhid" });
  }),
  style("Einsum with one query", {}, (g) => {
    const products = g.op("Einsum", [g.input([2, 4, 3]), g.input([2, 4, 7, 3])], { equation: "bhd,bhkd->bhk" });
    return g.op("Einsum", [softmax(g, products), g.input([2, 4, 7, 3])], { equation: "bhk,bhkd->bhd" });
  }),
  style("one head of weights for several of values", {}, (g) =>
    attend(g, [g.input([2, 1, 5, 3]), g.input([2, 1, 7, 3]), g.input([2, 4, 7, 3])]),
  ),
  style("a Softmax of opset 11", {}, (g) => attend(g, heads(g)), 11),
];

const sharedHeads = [
  style("heads repeated by Expand", { sharesHeads: true, projection: true }, (g) =>
    project(
      g,
      attend(
        g,
        heads(g, { kvHeads: 2 }).map((x, at) => (at > 0 ? repeated(g, x, 5) : x)),
      ),
    ),
  ),
  style("heads repeated by Tile", { sharesHeads: true }, (g) =>
    attend(
      g,
      heads(g, { kvHeads: 2 }).map((x, at) => (at > 0 ? g.op("Tile", [x, g.ints(1, 2, 1, 1)]) : x)),
    ),
  ),
  style("one head that MatMul broadcasts", { sharesHeads: true }, (g) => attend(g, heads(g, { kvHeads: 1 }))),
  style("a cache that is extended, repeated and scaled", { sharesHeads: true, ...positional(4) }, (g) => {
    const [q, ...fresh] = heads(g, { queries: 3, kvHeads: 2 });
    const [k, v] = fresh.map((x) => g.op("Concat", [g.input([2, 2, 4, 3]), x], { axis: 2 }));
    return [
      attend(g, [q, by(g, "Mul", repeated(g, k, 7), 0.76), repeated(g, v, 7)], adding(g, upperTriangle(g, 3, 7))),
      k,
      v,
    ];
  }),
  style("a group's heads folded into the queries", { sharesHeads: true, ...positional() }, (g) => {
    const [q, k, v] = heads(g, { kvHeads: 2 });
    return attend(g, [reshape(g, q, 2, 2, 10, 3), k, v], (x) =>
      reshape(g, g.op("Add", [reshape(g, x, 2, 4, 5, 5), upperTriangle(g, 5)]), 2, 2, 10, 5),
    );
  }),
  style("a cache read in place, masked after its scores are joined", { runs: 2, ...positional(4) }, (g) => {
    const [q, k, v] = heads(g, { queries: 3 });
    const joined = g.op("Concat", [scores(g, q, g.input([2, 4, 4, 3])), scores(g, q, k)], { axis: 3 });
    const weights = softmax(g, g.op("Add", [joined, upperTriangle(g, 3, 7)]));
    return g.op("Add", [
      g.op("MatMul", [slice(g, weights, 3, 0, 4), g.input([2, 4, 4, 3])]),
      g.op("MatMul", [slice(g, weights, 3, 4, 7), v]),
    ]);
  }),
];

function spelledOut(g: TestGraph, x: string, shifts: boolean): string {
  const exponential = g.op("Exp", [shifts ? g.op("Sub", [x, g.op("ReduceMax", [x, g.ints(-1)])]) : x]);
  return g.op("Div", [exponential, g.op("ReduceSum", [exponential, g.ints(-1)])]);
}

function quantisedBlock(g: TestGraph, [q, k, v]: readonly string[], mask: Change = (x) => x): string {
  const operands = [
    requantised(g, q, 0.0173, 121),
    requantised(g, k, 0.0191, 3, "int8"),
    requantised(g, v, 0.0167, 130),
  ];
  const result = attend(
    g,
    operands,
    (x) => mask(requantised(g, x, 0.0713, 127)),
    (p) => requantised(g, p, 1 / 255, 0),
  );
  return requantised(g, result, 0.0157, 125);
}

const softmaxes = [
  style("a soft cap", positional(), (g) =>
    attend(g, heads(g), (x) =>
      g.op("Add", [by(g, "Mul", g.op("Tanh", [by(g, "Div", x, 0.6)]), 0.6), upperTriangle(g, 5)]),
    ),
  ),
  style("Dropout, Identity and casts", {}, (g) =>
    attend(
      g,
      heads(g),
      (x) => g.op("Cast", [g.op("Identity", [x])], { to: 11 }),
      (p) => g.op("Dropout", [toFloat(g, p)]),
    ),
  ),
  ...[true, false].map((shifts) =>
    style(`a softmax spelt out ${shifts ? "with" : "without"} its maximum`, positional(), (g) => {
      const [q, k, v] = heads(g);
      return g.op("MatMul", [spelledOut(g, g.op("Add", [scores(g, q, k), upperTriangle(g, 5)]), shifts), v]);
    }),
  ),
  style("a sink as one more column", { sink: true, ...positional() }, (g) =>
    attend(
      g,
      heads(g),
      (x) => {
        const sinks = g.op("Expand", [g.weight([1, 4, 1, 1]), g.ints(2, 4, 5, 1)]);
        const all = g.op("Concat", [g.op("Add", [x, upperTriangle(g, 5)]), sinks], { axis: 3 });
        return g.op("Sub", [all, g.op("ReduceMax", [all, g.ints(-1)])]);
      },
      (p) => slice(g, p, 3, 0, 5),
    ),
  ),
  style("padding that is zeroed after the softmax too", { weighting: "float32" }, (g) => {
    const isKept = toBool(g, padding(g, 5));
    return attend(g, heads(g), unless(g, isKept, -Infinity), unless(g, isKept, 0));
  }),
  style("a head mask", { weighting: "float32", ...positional() }, (g) =>
    attend(g, heads(g), adding(g, upperTriangle(g, 5)), (p) => g.op("Mul", [p, g.input([1, 4, 1, 1])])),
  ),
  style("Q and DQ around everything", { weighting: "uint8" }, (g) => quantisedBlock(g, heads(g, { keys: 7 }))),
  style(
    "Q and DQ around a causal block with repeated heads",
    { weighting: "uint8", sharesHeads: true, ...positional() },
    (g) =>
      quantisedBlock(
        g,
        heads(g, { kvHeads: 2 }).map((x, at) => (at > 0 ? repeated(g, x, 5) : x)),
        adding(g, upperTriangle(g, 5)),
      ),
  ),
  style("keys and values dequantised by channel", {}, (g) =>
    attend(
      g,
      heads(g).map((x, at) => {
        const parameters = [g.weight([3], 0.02, 0.03), g.constant("int8", [3], [-2, 0, 5])];
        return at === 0
          ? x
          : g.op("DequantizeLinear", [g.op("QuantizeLinear", [x, ...parameters], { axis: 3 }), ...parameters], {
              axis: 3,
            });
      }),
    ),
  ),
];

const byToken = (g: TestGraph, ...widths: number[]): string[] => widths.map((width) => g.input([2, 5, width]));
const fused: Features = { zeroesEmptyRows: true };

const operators = [
  style(
    "Attention, causal after a past",
    { ...fused, ...positional(4), sharesHeads: true },
    (g) =>
      g.ops("Attention", [...heads(g, { kvHeads: 2 }), "", g.input([2, 2, 4, 3]), g.input([2, 2, 4, 3])], 3, {
        is_causal: 1,
      }),
    23,
  ),
  style(
    "Attention with a mask and a soft cap",
    fused,
    (g) => g.op("Attention", [...heads(g, { keys: 7 }), g.input([5, 7])], { softcap: { float: 0.6 } }),
    23,
  ),
  style("com.microsoft's Attention", { ...fused, ...positional(), projection: true }, (g) => {
    const result = contribOp(g, "Attention", [g.input([2, 5, 8]), g.weight([8, 36]), g.weight([36])], {
      num_heads: 4,
      unidirectional: 1,
    });
    return g.op("MatMul", [result, g.weight([12, 7])]);
  }),
  style("MultiHeadAttention with lengths", fused, (g) =>
    contribOp(g, "MultiHeadAttention", [...byToken(g, 12, 12, 8), "", g.constant("int32", [2], [5, 3])], {
      num_heads: 4,
    }),
  ),
  style("GroupQueryAttention with a window and sinks", { ...positional(0, 2), sharesHeads: true, sink: true }, (g) => {
    const lengths = [g.constant("int32", [2], [4, 4]), g.scalar(5, "int32")];
    const inputs = [...byToken(g, 32, 16, 16), "", "", ...lengths, "", "", "", "", g.weight([4])];
    return contribOps(g, "GroupQueryAttention", inputs, 3, { num_heads: 4, kv_num_heads: 2, local_window_size: 3 });
  }),
];

const builtins = [
  builtin("attention:batch=2,heads=4,kvheads=2,seq=7,past=4,dim=3,causal=1", { ...positional(4), sharesHeads: true }),
  builtin("attention:heads=2,seq=5,keys=11,dim=3,valuedim=4,bias=1", {}),
  builtin("attention:batch=2,heads=2,seq=13,dim=3,window=3", positional(2, 2)),
  builtin("attention:batch=2,heads=4,kvheads=1,seq=1,past=12,dim=3,padding=1", { sharesHeads: true }),
];

export const attentionCases: readonly AttentionCase[] = [
  ...layouts,
  ...sharedHeads,
  ...masks,
  ...softmaxes,
  ...operators,
  ...builtins,
];

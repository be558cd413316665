import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { type Attention, attentionLoops } from "../../../compiler/attention.js";
import { buildNetwork } from "../../../compiler/frontend/index.js";
import type { Layer, Network } from "../../../compiler/network.js";
import { loadModel } from "../../../models/source.js";
import { loopsOf } from "../../../tensor/operands.js";
import { range } from "../../../tensor/view.js";
import { attentionCases } from "../../support/attention-cases.js";
import { byDescriptors } from "../../support/attention-evaluator.js";
import {
  attend,
  by,
  distances,
  filled,
  heads,
  lowest,
  padding,
  project,
  repeated,
  reshape,
  scores,
  softmax,
  table,
  transpose,
  upperTriangle,
} from "../../support/attention-parts.js";
import type { Features } from "../../support/attention-style.js";
import { fusedModel } from "../../support/fused-cases.js";
import { type GraphRecipe, type TestGraph, testModel } from "../../support/onnx-graph.js";
import { evaluateNetwork, expectMatchesReference, relativeError, seededInputs } from "../../support/reference.js";

function blocksOf({ layers }: Network): Layer[] {
  return layers.filter(({ kind }) => kind === "attention");
}

function soleAttention(network: Network): Attention {
  const [block, ...others] = blocksOf(network);
  if (!block?.attention || others.length > 0) throw new Error(`not one fused block: ${network.assumptions}`);
  return block.attention;
}

function featuresOf({ batch, runs, band, sink, zeroesEmptyRows, weighting, projection }: Attention): Features {
  const { query, key } = attentionLoops(batch.length);
  const readsTable = runs.some(({ score }) =>
    score.operands.some((each) => [query, key].every((loop) => loopsOf(each).includes(loop))),
  );
  const isShared = runs.every(({ keys, values }) =>
    range(0, query).some((loop) => ![keys, values].flatMap(loopsOf).includes(loop)),
  );
  return {
    band,
    maskIsPositions: (band && !readsTable) || undefined,
    sharesHeads: isShared || undefined,
    runs: runs.length > 1 ? runs.length : undefined,
    sink: sink && true,
    zeroesEmptyRows: zeroesEmptyRows || undefined,
    weighting: weighting?.type,
    projection: projection && true,
  };
}

test.each(attentionCases)(
  "$name is one block, whose descriptor and steps both agree with ONNX Runtime",
  async ({ name, model, features }) => {
    const loaded = model();
    const network = await expectMatchesReference(loaded, {}, byDescriptors());
    expect(featuresOf(soleAttention(network))).toEqual(features);
    // Only a cache or a lookup is copied.
    if (!/cache|past|Group|gathered/.test(name)) expect(network.layers.map(({ kind }) => kind)).not.toContain("move");
    const inputs = seededInputs(network);
    const [bySteps, described] = [undefined, byDescriptors()].map((evaluate) =>
      evaluateNetwork(network, loaded, inputs, evaluate),
    );
    for (const output of network.outputs)
      expect(relativeError(bySteps.get(output)?.data ?? [], described.get(output)?.data ?? [NaN])).toBeLessThan(1e-4);
    const inner = blocksOf(network)[0]
      .steps.slice(0, -1)
      .map(({ output }) => output.tensor);
    expect([...network.values.values()].filter(({ tensor }) => inner.includes(tensor))).toEqual([]);
    expect(network.assumptions.filter((note) => note.includes("in its band"))).toHaveLength(features.band ? 1 : 0);
  },
);

test("a repeated head that is also an output is still copied, and still read unrepeated", async () => {
  const model = testModel((g) => {
    const [q, k, v] = heads(g, { kvHeads: 2 });
    const keys = repeated(g, k, 5);
    return [attend(g, [q, keys, repeated(g, v, 5)]), keys];
  });
  const network = await expectMatchesReference(model, {}, byDescriptors());
  expect(soleAttention(network).runs[0].keys.tensor).toBe("x1");
  expect(network.layers.map(({ kind }) => kind).sort()).toEqual(["attention", "move"]);
});

test("a mask shorter than the keys shuts out the rest", () => {
  const model = fusedModel((g) => g.op("Attention", [...heads(g, { keys: 9 }), g.input([5, 3])]), 24);
  const network = buildNetwork(model);
  expect(soleAttention(network).band).toEqual({ before: Infinity, after: 2 });
  const [bySteps, described] = [undefined, byDescriptors()].map(
    (evaluate) => evaluateNetwork(network, model, seededInputs(network), evaluate).get("Attention0")?.data ?? [NaN],
  );
  expect(relativeError(described, bySteps)).toBeLessThan(1e-5);
});

describe("built-in transformers", () => {
  test.each<[string, Features]>([
    ["bert-base:seq=3", {}],
    ["gpt2:seq=3,past=2", { band: { before: Infinity, after: 2 }, maskIsPositions: true }],
    [
      "llama3-8b:seq=3,past=2,inplace=1",
      { band: { before: Infinity, after: 2 }, maskIsPositions: true, runs: 2, sharesHeads: true },
    ],
    ["llama2-7b:seq=1,past=1,inplace=1,batch=2", { runs: 2 }],
    ["llama2-7b:seq=8388608", { band: { before: Infinity, after: 0 }, maskIsPositions: true }],
  ])("%s has a block and its projection in each layer", (name, features) => {
    const blocks = blocksOf(buildNetwork(loadModel(`${name},layers=2,narrow=4`)));
    expect(blocks.map(({ attention }) => attention && featuresOf(attention))).toEqual(
      [0, 1].map(() => ({ ...features, projection: true })),
    );
    expect(blocks.map(({ attention }) => attention?.projection?.layer)).toEqual(["layer0.out", "layer1.out"]);
  });
});

test.each<[string, GraphRecipe]>([
  [
    "a softmax over the queries",
    (g) => {
      const [q, k, v] = heads(g);
      return g.op("MatMul", [g.op("Softmax", [scores(g, q, k)], { axis: 2 }), v]);
    },
  ],
  [
    "a softmax over the heads",
    (g) => {
      const [q, k, v] = heads(g, { queries: 4 });
      return g.op("MatMul", [g.op("Softmax", [scores(g, q, k)], { axis: 1 }), v]);
    },
  ],
  [
    "weights that are transposed before they meet the values",
    (g) => attend(g, heads(g), undefined, (p) => transpose(g, p, 0, 1, 3, 2)),
  ],
  ...[0, 1, 2].map((constant): [string, GraphRecipe] => [
    `a constant for operand ${constant}`,
    (g) =>
      attend(
        g,
        [0, 1, 2].map((at) => (at === constant ? g.weight([2, 4, 5, 3]) : g.input([2, 4, 5, 3]))),
      ),
  ]),
  ...["Sigmoid", "LogSoftmax", "Exp"].map((op): [string, GraphRecipe] => [
    `${op} in place of the softmax`,
    (g) => {
      const [q, k, v] = heads(g);
      return g.op("MatMul", [g.op(op, [scores(g, q, k)]), v]);
    },
  ]),
  [
    "exponentials over the sum of others",
    (g) => {
      const [q, k, v] = heads(g);
      const products = scores(g, q, k);
      const total = g.op("ReduceSum", [g.op("Exp", [by(g, "Mul", products, 2)]), g.ints(-1)]);
      return g.op("MatMul", [g.op("Div", [g.op("Exp", [products]), total]), v]);
    },
  ],
])("%s is not attention", async (_, recipe) => {
  expect(blocksOf(await expectMatchesReference(testModel(recipe)))).toEqual([]);
});

/** The block, and what `other` makes of its weights before their product with the values. */
function withReader(g: TestGraph, other: (weights: string) => string): string[] {
  const [q, k, v] = heads(g);
  const weights = softmax(g, scores(g, q, k));
  const result = other(weights);
  return [g.op("MatMul", [weights, v]), result];
}

test.each<[string, RegExp, GraphRecipe]>([
  ["weights that are an output", /an output of the model/, (g) => withReader(g, (p) => p)],
  [
    "weights that are averaged over the heads",
    /other work needs/,
    (g) => withReader(g, (p) => g.op("ReduceMean", [p, g.ints(1)])),
  ],
  [
    "weights scaled by their largest",
    /other work needs/,
    (g) => attend(g, heads(g), undefined, (p) => g.op("Div", [p, g.op("ReduceMax", [p])])),
  ],
  [
    "weights that are normalised again",
    /whole rows/,
    (g) =>
      attend(g, heads(g), undefined, (p) => {
        const kept = g.op("Mul", [p, g.weight([5, 5], 0.5, 1)]);
        return g.op("Div", [kept, g.op("ReduceSum", [kept, g.ints(-1)])]);
      }),
  ],
  [
    "a bias for each row and column of the keys",
    /several axes/,
    (g) =>
      attend(g, heads(g, { keys: 6 }), (x) =>
        reshape(g, g.op("Add", [reshape(g, x, 2, 4, 5, 2, 3), g.input([2, 4, 5, 2, 1])]), 2, 4, 5, 6),
      ),
  ],
])("a block with %s keeps its steps and says why", async (_, reason, recipe) => {
  const network = await expectMatchesReference(testModel(recipe));
  expect(blocksOf(network).map(({ attention }) => attention)).toEqual([undefined]);
  expect(network.assumptions).toEqual([expect.stringMatching(reason)]);
});

test.each<[string, GraphRecipe]>([
  ["is also an output", (g) => [attend(g, heads(g))].flatMap((x) => [x, project(g, x)])],
  ["has a second reader", (g) => [attend(g, heads(g))].flatMap((x) => [g.op("Relu", [x]), project(g, x)])],
  [
    "is summed over its queries",
    (g) => g.op("MatMul", [transpose(g, attend(g, heads(g)), 0, 1, 3, 2), g.weight([5, 7])]),
  ],
  ["meets weights for each sequence and head", (g) => g.op("MatMul", [attend(g, heads(g)), g.weight([2, 4, 3, 7])])],
])("a block whose result %s has no projection", async (_, recipe) => {
  expect(
    soleAttention(await expectMatchesReference(testModel(recipe), {}, byDescriptors())).projection,
  ).toBeUndefined();
});

describe("bands", () => {
  const added = (g: TestGraph, element: (query: number, key: number) => number): string =>
    attend(g, heads(g), (x) => g.op("Add", [x, table(g, "float32", [5, 5], element)]));

  test.each<[string, GraphRecipe]>([
    [
      "a triangle whose far corner is open",
      (g) => added(g, (query, key) => (key <= query || key - query === 4 ? 0 : lowest)),
    ],
    ["a mild penalty", (g) => added(g, (query, key) => (key <= query ? 0 : -5))],
    ["a row that is lowered throughout", (g) => added(g, (query, key) => (key <= query && query !== 2 ? 0 : lowest))],
    ["a first query that sees nothing", (g) => added(g, (query, key) => (key < query ? 0 : lowest))],
    ["a cap after the mask", (g) => attend(g, heads(g), (x) => g.op("Tanh", [g.op("Add", [x, upperTriangle(g, 5)])]))],
    [
      "a mask that is scaled to nothing",
      (g) => attend(g, heads(g), (x) => by(g, "Mul", g.op("Add", [x, upperTriangle(g, 5)]), 1e-38)),
    ],
    [
      "a mask that an input can switch off",
      (g) => attend(g, heads(g), (x) => g.op("Add", [x, g.op("Mul", [upperTriangle(g, 5), padding(g, 5)])])),
    ],
    [
      "a mask that an input can widen",
      (g) =>
        attend(g, heads(g), (x) =>
          g.op("Where", [g.op("LessOrEqual", [distances(g, 5, 5), g.input([1], "int64")]), x, g.scalar(lowest)]),
        ),
    ],
    [
      "a triangle for one head only",
      (g) =>
        attend(g, heads(g), (x) =>
          g.op("Add", [x, g.op("Mul", [upperTriangle(g, 5), g.constant("float32", [4, 1, 1], [1, 0, 0, 0])])]),
        ),
    ],
    [
      "a mask that undoes a negated one",
      (g) => {
        const mask = table(g, "float32", [5, 5], (query, key) => (key <= query ? 0 : -1024 * 10));
        return attend(g, heads(g), (x) =>
          g.op("Add", [by(g, "Mul", g.op("Add", [g.op("Round", [x]), mask]), -1), mask]),
        );
      },
    ],
    ["scores that Trilu makes zeros of", (g) => attend(g, heads(g), (x) => g.op("Trilu", [x], { upper: 0 }))],
    [
      "weights that are raised after the softmax",
      (g) =>
        attend(
          g,
          heads(g),
          (x) => g.op("Add", [x, upperTriangle(g, 5)]),
          (p) => by(g, "Add", p, 0.1),
        ),
    ],
  ])("%s gives none", async (_, recipe) => {
    expect(soleAttention(await expectMatchesReference(testModel(recipe), {}, byDescriptors())).band).toBeUndefined();
  });

  test("a placeholder for a bias is still read beside a mask", () => {
    const model = testModel((g) =>
      attend(g, heads(g), (x) => g.op("Add", [g.op("Add", [x, filled(g, [5, 5], 0)]), upperTriangle(g, 5)])),
    );
    expect(featuresOf(soleAttention(buildNetwork(model)))).toEqual({ band: { before: Infinity, after: 0 } });
  });

  test("that of a stored mask is the narrowest around its open keys", () => {
    const masks = fc.record({
      queries: fc.integer({ min: 1, max: 7 }),
      past: fc.nat(4),
      reach: fc.tuple(fc.nat(7), fc.nat(7)),
      flipped: fc.array(fc.nat(76), { maxLength: 2 }),
    });
    const property = fc.property(masks, ({ queries, past, reach, flipped }) => {
      const keys = past + queries;
      const isOpen = (query: number, key: number): boolean => {
        const distance = key - query - past;
        return (
          distance === 0 || (distance >= -reach[0] && distance <= reach[1]) !== flipped.includes(query * keys + key)
        );
      };
      const model = testModel((g) =>
        attend(g, heads(g, { queries, keys }), (x) =>
          g.op("Where", [table(g, "bool", [queries, keys], isOpen), x, g.scalar(-1e4)]),
        ),
      );
      const diagonals = range(0, queries).flatMap((query) =>
        range(0, keys).flatMap((key) => (isOpen(query, key) ? key - query : [])),
      );
      const [first, last] = [Math.min(...diagonals), Math.max(...diagonals)];
      const band = { before: first === 1 - queries ? Infinity : 0 - first, after: last === keys - 1 ? Infinity : last };
      const network = buildNetwork(model);
      expect(soleAttention(network).band).toEqual(Math.min(band.before, band.after) === Infinity ? undefined : band);
      const [bySteps, described] = [undefined, byDescriptors()].map(
        (evaluate) => evaluateNetwork(network, model, seededInputs(network), evaluate).get("MatMul1")?.data ?? [NaN],
      );
      expect(relativeError(described, bySteps)).toBeLessThan(1e-5);
    });
    fc.assert(property, { seed: 5, numRuns: 40 });
  });
});

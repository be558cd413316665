import {
  attend,
  by,
  distances,
  filled,
  heads,
  lowest,
  padding,
  positions,
  reshape,
  slice,
  table,
  transpose,
  upperTriangle,
} from "./attention-parts.js";

import {
  type AttentionCase,
  adding,
  atMost,
  causal,
  paddingPenalty,
  positional,
  style,
  toBool,
  toFloat,
  unless,
} from "./attention-style.js";

export const masks: readonly AttentionCase[] = [
  style("a padding mask", {}, (g) => attend(g, heads(g), adding(g, paddingPenalty(g, 5, -1e4)))),
  style("a bias that comes at run time", {}, (g) => attend(g, heads(g), adding(g, g.input([2, 4, 5, 5])))),
  style("a bias from the queries and a table of distances", {}, (g) => {
    const [q, k, v] = heads(g);
    return attend(g, [q, k, v], (x) =>
      g.op("Add", [x, g.op("Einsum", [q, g.weight([5, 5, 3])], { equation: "bhqd,qkd->bhqk" })]),
    );
  }),
  style("a bias that is gathered at run time", {}, (g) =>
    attend(g, heads(g), (x) =>
      g.op("Add", [x, transpose(g, g.op("Gather", [g.weight([2, 4]), g.input([2, 5, 5], "int64")]), 0, 3, 1, 2)]),
    ),
  ),
  style("a triangle from Trilu", positional(), (g) =>
    attend(g, heads(g, { queries: 13 }), adding(g, upperTriangle(g, 13))),
  ),
  style("a triangle of ones from Trilu", positional(), (g) =>
    attend(g, heads(g), (x) =>
      g.op("Where", [by(g, "Equal", g.op("Trilu", [filled(g, [5, 5], 1)], { upper: 0 }), 0), g.scalar(-Infinity), x]),
    ),
  ),
  style("a stored triangle, sliced after a past", positional(4), (g) => {
    const stored = table(g, "bool", [9, 9], (query, key) => key <= query);
    return attend(
      g,
      heads(g, { queries: 3, keys: 7 }),
      unless(g, slice(g, slice(g, stored, 0, 4, 7), 1, 0, 7), lowest),
    );
  }),
  style("GPT-2's multiply and subtract, with padding", positional(), (g) => {
    const seen = table(g, "float32", [5, 5], (query, key) => key <= query);
    return attend(g, heads(g), (x) => {
      const masked = g.op("Sub", [
        g.op("Mul", [by(g, "Div", x, 1.7), seen]),
        by(g, "Mul", g.op("Sub", [g.scalar(1), seen]), 1e4),
      ]);
      return g.op("Add", [masked, paddingPenalty(g, 5, -1e4)]);
    });
  }),
  style("a causal window", positional(0, 2), (g) => {
    const distance = distances(g, 11, 11);
    return attend(
      g,
      heads(g, { queries: 11 }),
      unless(g, g.op("And", [atMost(g, distance, 0), g.op("Not", [atMost(g, distance, -3)])]), -Infinity),
    );
  }),
  style("a window on both sides", positional(2, 2), (g) =>
    attend(g, heads(g, { queries: 11 }), unless(g, atMost(g, g.op("Abs", [distances(g, 11, 11)]), 2), -1e9)),
  ),
  style("a window after a long past", positional(10, -8), (g) =>
    attend(
      g,
      heads(g, { queries: 3, keys: 13 }),
      adding(
        g,
        table(g, "float32", [3, 13], (query, key) => (key >= query + 8 && key <= query + 10 ? 0 : -1e4)),
      ),
    ),
  ),
  style("a mask that comes before the scale", positional(), (g) =>
    attend(g, heads(g), (x) => by(g, "Mul", g.op("Add", [x, upperTriangle(g, 5)]), 0.5)),
  ),
  style("stored positions", positional(), (g) => {
    const places = g.constant("int64", [5], [0, 1, 2, 3, 4]);
    return attend(g, heads(g), unless(g, g.op("LessOrEqual", [places, reshape(g, places, 5, 1)]), lowest));
  }),
  style("ALiBi inside a causal mask", causal(), (g) => {
    const bias = g.op("Mul", [toFloat(g, distances(g, 5, 5)), g.weight([4, 1, 1], 0.1, 1)]);
    return attend(g, heads(g), adding(g, g.op("Add", [bias, upperTriangle(g, 5)])));
  }),
  style("blocks that see themselves and those before", causal(2), (g) =>
    attend(
      g,
      heads(g, { queries: 9 }),
      unless(
        g,
        table(g, "bool", [9, 9], (query, key) => Math.floor(key / 3) <= Math.floor(query / 3)),
        lowest,
      ),
    ),
  ),
  style("a causal mask filled in where there is padding", causal(), (g) => {
    const triangle = g.op("Mul", [
      upperTriangle(g, 5),
      toFloat(g, g.op("Greater", [positions(g, 0, 5), reshape(g, positions(g, 0, 5), 5, 1)])),
    ]);
    const isPadding = by(g, "Equal", g.op("Add", [triangle, padding(g, 5)]), 0);
    return attend(g, heads(g), adding(g, g.op("Where", [isPadding, g.scalar(lowest), triangle])));
  }),
  style("a padding mask added to a causal one with zeros for the past", causal(4), (g) => {
    const triangle = g.op("Concat", [filled(g, [3, 4], 0), upperTriangle(g, 3)], { axis: 1 });
    const inverted = g.op("Sub", [g.scalar(1), g.op("Expand", [padding(g, 7), g.ints(2, 1, 3, 7)])]);
    const mask = g.op("Add", [g.op("Where", [toBool(g, inverted), g.scalar(lowest), inverted]), triangle]);
    return attend(g, heads(g, { queries: 3, keys: 7 }), (x) => by(g, "Max", g.op("Add", [x, mask]), lowest));
  }),
  style("a triangle times a padding mask", causal(), (g) => {
    const seen = g.op("Mul", [toFloat(g, atMost(g, distances(g, 5, 5), 0)), padding(g, 5)]);
    return attend(g, heads(g), adding(g, by(g, "Mul", g.op("Sub", [g.scalar(1), seen]), -1e4)));
  }),
  style("booleans for causality and padding, and a guard against NaNs", { ...causal(), zeroesEmptyRows: true }, (g) => {
    const isSeen = g.op("And", [atMost(g, distances(g, 5, 5), 0), toBool(g, g.input([2, 1, 1, 5], "int64"))]);
    const mask = g.op("Where", [isSeen, g.scalar(0), g.scalar(-Infinity)]);
    return attend(g, heads(g), adding(g, mask), (p) => g.op("Where", [g.op("IsNaN", [p]), g.scalar(0), p]));
  }),
];

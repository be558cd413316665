import { expect, test } from "vitest";
import type { Verification } from "../../api/types.js";
import { verifySchedule } from "../../api/verify/run.js";
import { attend, by, heads, project, requantised } from "../support/attention-parts.js";
import { type GraphRecipe, testModel } from "../support/onnx-graph.js";
import { scheduleOf } from "../support/verified.js";

const small = { "mesh.width": 2, "mesh.height": 2 };

/** Checks the schedule of one graph against another with the same names. */
function verifyAgainst(compiled: GraphRecipe, reference = compiled): Promise<Verification> {
  return verifySchedule(testModel(reference), scheduleOf(testModel(compiled), { set: small, attention: "unfused" }));
}

const scaled =
  (scale: number): GraphRecipe =>
  (g) =>
    project(
      g,
      attend(g, heads(g), (x) => by(g, "Mul", x, scale)),
    );

test("a fault inside a block shows in its result, though the scores are not compared", async () => {
  const { failure, tensors } = await verifyAgainst(scaled(0.501), scaled(0.5));
  expect(failure).toMatchObject({ layer: "MatMul0" });
  expect(tensors.map(({ name }) => name)).not.toContain("Softmax0");
});

test("without the block's result, it shows in the projection's", async () => {
  const schedule = scheduleOf(testModel(scaled(0.5)), { set: small, attention: "unfused" });
  const values = schedule.values.filter(({ name }) => [...schedule.inputs, ...schedule.outputs].includes(name));
  const [right, wrong] = await Promise.all(
    [0.5, 0.501].map((scale) => verifySchedule(testModel(scaled(scale)), { ...schedule, values })),
  );
  expect([right.passed, wrong.failure?.tensor]).toEqual([true, schedule.outputs[0]]);
});

/** Values of up to 40 · √3, and weights that `gain` moves before they are quantised in steps of 1/255. */
const withQuantisedWeights =
  (gain: number): GraphRecipe =>
  (g) => {
    const [q, k, v] = heads(g, { keys: 2 });
    const values = requantised(g, by(g, "Mul", v, 40), 0.6, 128);
    return attend(g, [q, k, values], undefined, (p) => requantised(g, by(g, "Mul", p, gain), 1 / 255, 0));
  };

test("a quantised weight that rounds the other way may move the result by a step times a value", async () => {
  const flipped = await verifyAgainst(withQuantisedWeights(0.9996), withQuantisedWeights(0.9999));
  // One step alone, as if the values were no larger than 1, would be 6e-5 of the largest result.
  expect(flipped.maxRelativeError).toBeGreaterThan(1e-3);
  expect(flipped.passed).toBe(true);
  expect((await verifyAgainst(withQuantisedWeights(0.98), withQuantisedWeights(0.9999))).passed).toBe(false);
});

test("scores that are quantised too coarsely to be checked get a warning", async () => {
  const { passed, warnings } = await verifyAgainst((g) => attend(g, heads(g), (x) => requantised(g, x, 2.1, 128)));
  expect(passed).toBe(true);
  expect(warnings).toEqual([expect.stringMatching(/"MatMul1" differ by over half/)]);
});

test("large scores in half precision, which the two sides round differently, pass", async () => {
  const { passed } = await verifyAgainst((g) => {
    const halves = [7, 7, 1].map((size) => g.op("Cast", [by(g, "Mul", g.input([1, 4, 96, 32]), size)], { to: 10 }));
    return attend(
      g,
      halves,
      (x) => g.op("Cast", [x], { to: 1 }),
      (p) => g.op("Cast", [p], { to: 10 }),
    );
  });
  expect(passed).toBe(true);
});

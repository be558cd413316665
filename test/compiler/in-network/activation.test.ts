import { describe, expect, test } from "vitest";
import type { CompileOptions } from "../../../api/types.js";
import { verifySchedule } from "../../../api/verify/run.js";
import { simulateSchedule } from "../../../runtime/simulate.js";
import { formatSchedule, parseSchedule } from "../../../schedule/file.js";
import { listSchedule } from "../../../schedule/listing.js";
import { opsOf } from "../../../schedule/ops.js";
import type { Schedule, Store } from "../../../schedule/types.js";
import { type GraphRecipe, testModel } from "../../support/onnx-graph.js";
import { refusal } from "../../support/refusal.js";
import { expectVerified, scheduleOf } from "../../support/verified.js";

const small = { "mesh.width": 2, "mesh.height": 2, "tile.array.dataflows": ["ws"] };
const able = { ...small, "noc.activations": ["relu", "sigmoid", "tanh"] };

function storesOf({ phases }: Schedule): Store[] {
  return phases
    .flatMap(({ programs }) => programs.flatMap(({ body }) => opsOf(body)))
    .filter((op) => op.op === "store");
}

function activationsOf(schedule: Schedule): (string | undefined)[] {
  return storesOf(schedule).map(({ activation }) => activation);
}

function compiled(recipe: GraphRecipe, options: CompileOptions = {}) {
  const model = testModel(recipe);
  return { model, schedule: scheduleOf(model, { set: able, ...options }) };
}

function run(schedule: Schedule) {
  return simulateSchedule(schedule, { fidelity: "transfer", exact: false });
}

const threeLayers: GraphRecipe = (g) => {
  const conv = g.op("Relu", [g.op("Conv", [g.input([1, 3, 6, 6]), g.weight([4, 3, 3, 3], -0.3, 0.3), g.weight([4])])]);
  const pooled = g.op("Tanh", [g.op("AveragePool", [conv], { kernel_shape: [2, 2], strides: [2, 2] })]);
  return g.op("Sigmoid", [g.op("Gemm", [g.op("Flatten", [pooled]), g.weight([16, 5]), g.weight([5])])]);
};

describe("with every result in DRAM", () => {
  const { model, schedule } = compiled(threeLayers, { fuse: "none" });

  test("each layer's last function is on its store, in the file and the listing too, and verifies", async () => {
    expect(activationsOf(schedule)).toEqual(["relu", "tanh", "sigmoid"]);
    expect(parseSchedule(formatSchedule(schedule), "file").phases).toEqual(schedule.phases);
    expect(listSchedule(schedule).join()).toContain("through sigmoid");
    expect(schedule.assumptions.join()).not.toContain("noc.activations");
    await expectVerified(model, schedule);
  });

  test.each(["relu", "tanh", "sigmoid"])("verification fails without the %s", async (name) => {
    const without = JSON.stringify(schedule, (key, value) =>
      key === "activation" && value === name ? undefined : value,
    );
    expect((await verifySchedule(model, JSON.parse(without))).passed).toBe(false);
  });

  test("the vector unit is left only the bias", () => {
    const vectorPj = (each: Schedule): number => run(each).layers[0].energyBreakdownJoules.vector * 1e12;
    const results = 4 * 4 * 4;
    expect(vectorPj(schedule)).toBeCloseTo(results * 0.38);
    expect(vectorPj(scheduleOf(model, { set: small, fuse: "none" }))).toBeCloseTo(2 * results * 0.38);
  });

  test("a function that the target lacks stays in the tile, and is refused on a store", () => {
    const fewer = scheduleOf(model, { set: { ...small, "noc.activations": ["tanh"] }, fuse: "none" });
    expect(activationsOf(fewer)).toEqual([undefined, "tanh", undefined]);
    expect(refusal(() => run({ ...schedule, target: fewer.target }))).toMatch(/^SCHEDULE_INVALID: .*lacks relu/);
  });
});

test("a result that stays on the tiles is activated there, and is refused on its store", async () => {
  const { model, schedule } = compiled(threeLayers);
  expect(activationsOf(schedule)).toEqual([undefined, undefined, "sigmoid"]);
  await expectVerified(model, schedule);
  Object.assign(storesOf(schedule)[0], { activation: "relu" });
  expect(refusal(() => run(structuredClone(schedule)))).toMatch(/^SCHEDULE_INVALID: .*stays on the tiles/);
});

test("partial sums that wait in DRAM are not activated", async () => {
  const { model, schedule } = compiled((g) => g.op("Relu", [g.op("MatMul", [g.input([24, 48]), g.weight([48, 2])])]), {
    dataflow: "ws",
    set: { ...able, "mesh.width": 1, "mesh.height": 1, "tile.l1.bytes": 64 },
  });
  expect(storesOf(schedule).map(({ tensor, activation }) => [tensor.endsWith("partial"), activation])).toEqual([
    [true, undefined],
    [false, "relu"],
  ]);
  await expectVerified(model, schedule);
});

test.each<[string, GraphRecipe]>([
  ["an integer", (g) => g.op("Relu", [g.input([4, 4], "int32")])],
  ["a maximum with another constant", (g) => g.op("Max", [g.input([4, 4]), g.scalar(0.5)])],
  ["a function that is not the last", (g) => g.op("Neg", [g.op("Relu", [g.input([4, 4])])])],
])("%s is left to the tile, and the result says that no layer uses the routers' functions", (_, recipe) => {
  const { schedule } = compiled(recipe);
  expect(activationsOf(schedule)).toEqual([undefined]);
  expect(run(schedule).assumptions.join()).toContain("No layer uses noc.activations");
});

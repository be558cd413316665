import fc from "fast-check";
import { expect, test } from "vitest";
import type { CompileOptions } from "../../../api/types.js";
import { verifySchedule } from "../../../api/verify/run.js";
import { simulateSchedule } from "../../../runtime/simulate.js";
import { type GraphRecipe, testModel } from "../../support/onnx-graph.js";
import { type Dice, diceOf, randomConv, randomProduct } from "../../support/random-case.js";
import { runsOf } from "../../support/runs.js";
import { scheduleOf } from "../../support/verified.js";

function randomOptions(dice: Dice): CompileOptions {
  const [width, height, channels] = [dice.int(1, 4), dice.int(1, 4), dice.int(1, 3)];
  const [buses, gatherFlits] = [dice.pick(["none", "one-way", "two-way"]), dice.pick([null, 2, 5])];
  const levels = [
    ...(dice.flip() ? [{ name: "filters", bytes: dice.pick([16, 64]), holds: ["weights"] }] : []),
    { name: "registers", perPe: true, bytes: 64 },
  ];
  const target = {
    name: "random",
    mesh: { width, height },
    tile: {
      overlaps: dice.flip(),
      array: { rows: dice.int(1, 3), cols: dice.int(1, 2), dataflows: [dice.pick(["ws", "os"])] },
      l1: { bytes: dice.pick([256, 4096]), holds: ["inputs", "outputs", ...(levels.length > 1 ? [] : ["weights"])] },
      levels,
    },
    noc: {
      linkBits: 128,
      headerBits: dice.pick([0, 16, 128]),
      packetFlits: dice.pick([null, 2]),
      buses,
      multicast: buses !== "none" || dice.flip(),
      reduction: dice.flip(),
      reductionInputs: dice.pick([null, 2]),
      gatherFlits,
      gatherTimeoutCycles: gatherFlits && dice.pick([null, 0, 7]),
      activations: dice.pick([[], ["relu"], ["relu", "sigmoid", "tanh"]]),
    },
    dram: { channels, shared: dice.flip(), ownRouters: dice.flip(), latencyCycles: 10 },
  };
  const dataflow = dice.pick(["auto", "accumulate", "accumulate", "summa", "ring", "ws"] as const);
  return {
    target,
    dataflow,
    fuse: dice.pick(["none", "exact"] as const),
    pipeline: width * height > 1 && dice.int(0, 3) === 0,
  };
}

function twoLayers(dice: Dice): GraphRecipe {
  const first = dice.flip() ? randomConv(dice) : randomProduct(dice);
  const [inner, last] = [0, 1].map(() => dice.pick(["Relu", "Sigmoid", "Tanh"]));
  return (g) => g.op(last, [g.op("Softmax", [g.op(inner, [first(g)].flat())], { axis: -1 })]);
}

test("any layers verify under any of these options, and are timed for the bytes that they move", async () => {
  const property = fc.asyncProperty(fc.noBias(fc.gen()), async (generate) => {
    const dice = diceOf(generate);
    const model = testModel(twoLayers(dice));
    const schedule = scheduleOf(model, randomOptions(dice));
    const { layers, failure } = await verifySchedule(model, schedule);
    // A tiny layer may be the same throughout.
    fc.pre(!failure?.message.startsWith("Nothing differs"));
    expect(failure).toBeUndefined();
    for (const fidelity of ["transfer", "flit"] as const) {
      const { totals } = simulateSchedule(schedule, { fidelity, exact: false });
      expect(totals.dramBytes).toBe(layers.reduce((sum, { dramBytes }) => sum + dramBytes, 0));
    }
  });
  await fc.assert(property, { seed: 7, numRuns: runsOf(32), endOnFailure: true });
});

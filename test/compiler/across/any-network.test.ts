import fc from "fast-check";
import { expect, it } from "vitest";
import { simulateSchedule } from "../../../runtime/simulate.js";
import { formatSchedule, parseSchedule } from "../../../schedule/file.js";
import { expectConsistent } from "../../support/consistent.js";
import { testModel } from "../../support/onnx-graph.js";
import { diceOf } from "../../support/random-case.js";
import { randomNetwork, randomSmallTarget } from "../../support/random-network.js";
import { expectVerified, scheduleOf } from "../../support/verified.js";

it("keeps tensors on the tiles, in place, interleaved or in windows, and still computes the model", async () => {
  const seen = new Set<string>();
  const property = fc.asyncProperty(fc.noBias(fc.gen()), async (generate) => {
    const dice = diceOf(generate);
    const model = testModel(randomNetwork(dice));
    const schedule = parseSchedule(formatSchedule(scheduleOf(model, { set: randomSmallTarget(dice) })), "schedule");
    await expectVerified(model, schedule);
    expectConsistent(simulateSchedule(schedule, { fidelity: dice.pick(["analytic", "transfer"]), exact: false }));
    for (const { home } of schedule.tensors)
      if (home) seen.add(home.blocks ? "blocks" : home.window ? "window" : "even");
  });
  await fc.assert(property, { seed: 1, numRuns: 20, endOnFailure: true });
  expect([...seen].sort()).toEqual(["blocks", "even", "window"]);
});

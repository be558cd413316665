import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { estimate } from "../../../api/index.js";
import { buildNetwork } from "../../../compiler/frontend/index.js";
import { partition, slowestOf } from "../../../compiler/pipeline/partition.js";
import { encodeModel } from "../../../models/source.js";
import { simulateSchedule } from "../../../runtime/simulate.js";
import { formatSchedule, parseSchedule } from "../../../schedule/file.js";
import { handovers } from "../../../schedule/stages.js";
import { expectConsistent } from "../../support/consistent.js";
import { testModel } from "../../support/onnx-graph.js";
import { diceOf, forAllDice } from "../../support/random-case.js";
import { randomNetwork, randomSmallTarget } from "../../support/random-network.js";
import { runsOf } from "../../support/runs.js";
import { expectVerified, scheduleOf } from "../../support/verified.js";

it("computes the model in stages, whatever passes between them", async () => {
  const seen = new Set<string>();
  const property = fc.asyncProperty(fc.noBias(fc.gen()), async (generate) => {
    const dice = diceOf(generate);
    const model = testModel(randomNetwork(dice));
    fc.pre(buildNetwork(model, {}).layers.length > 1);
    const set = { ...randomSmallTarget(dice), "mesh.height": dice.int(3, 4), "mesh.width": dice.pick([1, 2, 5]) };
    const options = {
      set,
      pipeline: true,
      stages: dice.pick([undefined, undefined, 2]),
      fuse: dice.pick(["exact", "exact", "none"] as const),
      dataflow: dice.pick(["auto", "auto", "ring"] as const),
    };
    const schedule = parseSchedule(formatSchedule(scheduleOf(model, options)), "schedule");
    await expectVerified(model, schedule);
    const result = simulateSchedule(schedule, { fidelity: dice.pick(["analytic", "transfer"]), exact: false });
    expectConsistent(result);
    const { totals, pipeline } = result;
    expect(totals.intervalCycles).toBeGreaterThanOrEqual(
      Math.max(...(pipeline?.stages ?? []).map(({ cycles }) => cycles)),
    );
    expect(pipeline?.dramBytes).toBeLessThanOrEqual(totals.dramBytes);
    if (schedule.buffers.some(({ kept }) => kept)) seen.add("kept");
    for (const [name, copies] of handovers(schedule))
      if (schedule.tensors.find((tensor) => tensor.name === name)?.home) seen.add(`${copies} copies`);
  });
  await fc.assert(property, { seed: 4, numRuns: runsOf(12), endOnFailure: true });
  expect([...seen]).toEqual(expect.arrayContaining(["kept", "2 copies"]));
});

it("finds the partition whose slowest stage is fastest, as trying them all does", () => {
  forAllDice(5, runsOf(60), (dice) => {
    const [layers, bands] = [dice.int(3, 7), dice.int(3, 6)];
    const stages = dice.int(2, 3);
    const costs = Array.from({ length: layers }, () => ({ work: dice.int(1, 100), fixed: dice.int(0, 20) }));
    const cyclesOf = (first: number, end: number, own: number) =>
      costs.slice(first, end).reduce((sum, { work, fixed }) => sum + work / own + fixed, 0);
    const least = (first: number, left: number, count: number): number => {
      if (count === 1) return cyclesOf(first, layers, left);
      const tried = [Infinity];
      for (let end = first + 1; end <= layers - count + 1; end++)
        for (let own = 1; own <= left - count + 1; own++)
          tried.push(Math.max(cyclesOf(first, end, own), least(end, left - own, count - 1)));
      return Math.min(...tried);
    };
    const shares = partition(layers, bands, stages, cyclesOf);
    expect([shares.length, shares.at(-1)?.end, shares.reduce((sum, share) => sum + share.bands, 0)]).toEqual([
      stages,
      layers,
      bands,
    ]);
    expect(slowestOf(shares, cyclesOf).cycles).toBeCloseTo(least(0, bands, stages), 3);
  });
});

describe("two products on two tiles", () => {
  const model = encodeModel(
    testModel((g) =>
      g.op("MatMul", [
        g.op("Relu", [g.op("MatMul", [g.input([512, 256]), g.weight([256, 256])])]),
        g.weight([256, 256]),
      ]),
    ),
  );
  const set = { "mesh.width": 2, "mesh.height": 1, "tile.l1.bytes": "2 MiB" };
  const stepCycles = (512 * 256 * 256) / (16 * 16);

  it("give a result in the time of one, and take the time of both", async () => {
    const { totals, layers } = await estimate(model, { set, pipeline: true });
    expect(layers.map(({ stage }) => stage)).toEqual([0, 1]);
    expect((totals.intervalCycles ?? 0) / stepCycles).toSatisfy((ratio: number) => ratio >= 1 && ratio < 1.05);
    expect(totals.cycles / stepCycles).toSatisfy((ratio: number) => ratio >= 2 && ratio < 2.1);
  });

  it("hand the result over, and fetch their weights only for the first input", async () => {
    const { totals, pipeline } = await estimate(model, { set, pipeline: true });
    expect(pipeline?.dramBytes).toBe(2 * 512 * 256 * 2);
    expect(totals.dramBytes).toBe(2 * 512 * 256 * 2 + 2 * 256 * 256 * 2);
  });

  it.each(["transfer", "analytic"] as const)("share one slow channel, at %s fidelity", async (fidelity) => {
    const slow = { ...set, "dram.channels": 1, "dram.channelGBps": 1 };
    const { totals } = await estimate(model, { set: slow, pipeline: true, fidelity });
    // Either stage alone would move half of this.
    expect(totals.intervalCycles).toBeGreaterThanOrEqual(2 * 512 * 256 * 2);
  });

  it.each([
    [{ set, stages: 3 }, "needs a row or a column of tiles for each"],
    [{ stages: 3 }, "needs a layer for each, and the model has 2"],
    [{ target: "eyeriss", pipeline: true }, "Leave out --pipeline"],
    [{ stages: 1 }, "2 or more"],
    [{ stages: 2, pipeline: false }, "no meaning without a pipeline"],
  ])("refuse %j", async (options, message) => {
    await expect(estimate(model, options)).rejects.toThrow(message);
  });
});

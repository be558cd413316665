import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { compile, estimate, type Result, simulate } from "../../../api/index.js";
import { simulateSchedule } from "../../../runtime/simulate.js";
import { noCauses, type PhaseTiming, type PhaseWork } from "../../../runtime/timing/engine.js";
import { timePhases } from "../../../runtime/timing/repeats.js";
import type { Schedule } from "../../../schedule/types.js";
import { validateSchedule } from "../../../schedule/validate.js";
import { chainOf, edited } from "../../schedule/chain.js";
import { expectConsistent } from "../../support/consistent.js";
import { diceOf } from "../../support/random-case.js";
import { runsAll } from "../../support/runs.js";
import { load, scheduleOf } from "./hand-schedule.js";

/** Runs a made-up engine, in which a phase takes a time that may depend on how long the engine has been running. */
function runWith(schedule: Schedule, cyclesOf: (phase: number, age: number) => number, exact = false) {
  const walked: number[] = [];
  function* run(phases: readonly PhaseWork[]) {
    let now = 0;
    for (const [age, { name }] of phases.entries()) {
      const phase = schedule.phases.findIndex((each) => each.name === name);
      const startCycle = now;
      now += cyclesOf(phase, age);
      walked.push(phase);
      yield { startCycle, firstComputeCycle: startCycle, endCycle: now, causes: noCauses() } as PhaseTiming;
    }
  }
  const timings = timePhases(schedule.phases, validateSchedule(schedule), { exact, onPhase: () => {} }, run);
  return {
    walked,
    cycles: timings.map(({ startCycle, endCycle }) => endCycle - startCycle),
    end: timings.at(-1)?.endCycle,
  };
}

describe("phases that repeat", () => {
  const all = Array.from({ length: 60 }, (_, phase) => phase);

  it("are timed only until they settle, and again just before they end", () => {
    const { walked, cycles, end } = runWith(chainOf(60), (_, age) => (age === 0 ? 150 : 100));
    expect(cycles).toEqual(all.map((phase) => (phase === 0 ? 150 : 100)));
    expect(end).toBe(6050);
    expect(walked.length).toBeLessThan(12);
  });

  it("are all timed under --exact", () => {
    expect(runWith(chainOf(60), () => 100, true).walked).toEqual(all);
  });

  it("are all timed while they keep changing", () => {
    expect(runWith(chainOf(60), (phase) => 100 + phase).walked).toEqual(all);
  });

  it("get a longer warm-up if the engine is slow to settle", () => {
    const cyclesAt = (age: number) => Math.max(100, 160 - 10 * age);
    const { walked, cycles } = runWith(chainOf(60), (_, age) => cyclesAt(age));
    expect(cycles).toEqual(all.map(cyclesAt));
    expect(walked.length).toBeLessThan(30);
  });

  it("are not skipped if a restart never comes to the same times", () => {
    const { cycles } = runWith(chainOf(60), (phase, age) => (phase === age ? 100 : 90));
    expect(cycles).toEqual(all.map(() => 100));
  });

  it.each<[string, (schedule: Schedule) => Schedule]>([
    ["reads what was there from the start", (chain) => edited(chain, 30, '"t30"', '"t0"')],
    ["moves less", (chain) => edited(chain, 30, '"size":4000', '"size":1000')],
    [
      "has a buffer where the one before had its own",
      (chain) => ({ ...chain, buffers: chain.buffers.with(30, { ...chain.buffers[30], offsetBytes: 8000 }) }),
    ],
    [
      "has a tensor in another layout",
      (chain) => ({ ...chain, tensors: chain.tensors.with(30, { ...chain.tensors[30], layout: [1, 0] }) }),
    ],
  ])("do not hide one that %s", (_, edit) => {
    // Each phase begins with a load that needs only a free buffer.
    const chain = chainOf(60, true);
    const layersOf = (schedule: Schedule, exact: boolean) =>
      simulateSchedule(schedule, { fidelity: "transfer", exact }).layers;
    expect(layersOf(edit(chain), true)).not.toEqual(layersOf(chain, true));
    expect(layersOf(edit(chain), false)).toEqual(layersOf(edit(chain), true));
  });
});

it.runIf(runsAll)("gives each layer of a transformer its exact counts, and its times to within 1%", async () => {
  const countsOf = ({ layers }: Result) =>
    layers.map(({ name, dramBytes, executedMacs, nocByteHops }) => [name, dramBytes, executedMacs, nocByteHops]);
  const check = async (generate: fc.GeneratorValue) => {
    const dice = diceOf(generate);
    const tokens = dice.flip() ? `seq=${dice.int(2, 12)}` : `seq=1,past=${dice.int(2, 40)}`;
    const model = `llama2-7b:${tokens},narrow=${dice.pick([16, 32])},layers=${dice.int(5, 6)}`;
    const set = {
      "mesh.width": dice.int(1, 3),
      "mesh.height": 2,
      "dram.channels": dice.int(1, 3),
      "dram.latencyCycles": dice.pick([1, 100, 1000]),
    };
    const options = { set, dataflow: dice.pick(["ws", "os"] as const) };
    const schedule = JSON.parse(JSON.stringify(await compile(model, options)));
    const [quick, exact] = [await simulate(schedule), await simulate(schedule, { exact: true })];
    expect(JSON.stringify(await estimate(model, options))).toBe(JSON.stringify(quick));
    expect(countsOf(quick)).toEqual(countsOf(exact));
    expectConsistent(quick);
    for (const [at, layer] of exact.layers.entries()) {
      const ours = quick.layers[at];
      const span = layer.endCycle - layer.startCycle;
      const expectClose = (value: number, wanted: number, scale: number) =>
        expect(Math.abs(value - wanted), `${model} ${layer.name}`).toBeLessThanOrEqual(2 + 0.01 * scale);
      expectClose(ours.endCycle, layer.endCycle, layer.endCycle);
      expectClose(ours.endCycle - ours.startCycle, span, span);
      expectClose(ours.cycles, layer.cycles, span);
      for (const [cause, cycles] of Object.entries(layer.stallCycles))
        expectClose(ours.stallCycles[cause], cycles, span);
    }
  };
  await fc.assert(fc.asyncProperty(fc.noBias(fc.gen()), check), { seed: 11, numRuns: 4, endOnFailure: true });
});

it("times a long program afresh once its target has been edited in place", () => {
  const schedule = scheduleOf([[{ for: "i", count: 10_000, body: [load("a")] }]]);
  const cycles = () => simulateSchedule(schedule, { fidelity: "transfer", exact: false }).totals.cycles;
  // Four tiles each take 10,000 rows of 8,000 bytes through the one channel.
  expect(cycles() / (320e6 / 4)).toBeCloseTo(1, 3);
  Object.assign(schedule.target.dram, { channelGBps: 2 });
  expect(cycles() / (320e6 / 2)).toBeCloseTo(1, 3);
});

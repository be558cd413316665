import fc from "fast-check";
import { expect, it } from "vitest";
import { modelTensorReader } from "../../models/weights.js";
import { executeSchedule } from "../../runtime/execution/execute.js";
import { simulateSchedule } from "../../runtime/simulate.js";
import { diceOf, randomCase, randomMachine } from "../support/random-case.js";
import { relativeError, runReference, seededInputs } from "../support/reference.js";
import { runsOf } from "../support/runs.js";

it("lowers any legal mapping to a schedule that gives ONNX Runtime's result, and moves what it is charged for", async () => {
  const seen = new Set<string>();
  const property = fc.asyncProperty(fc.noBias(fc.gen()), async (generate) => {
    const dice = diceOf(generate);
    const noc = dice.flip() ? { addressing: "mask", reductionInputs: 2, reductionUnit: "vector", syncCycles: 1 } : {};
    const { model, network, schedule } = randomCase(dice, randomMachine(dice, dice.flip(), noc));
    const [layer] = simulateSchedule(schedule, { fidelity: "transfer", exact: true }).layers;
    const inputs = seededInputs(network);
    const sources = {
      inputs: new Map([...inputs].map(([name, { data }]) => [name, data])),
      readModel: modelTensorReader(model),
    };
    const { outputs, phases } = executeSchedule(schedule, sources);
    const [name] = network.outputs;
    const expected = (await runReference(model, inputs, [name]))[name].data as Float32Array;
    expect(relativeError(outputs.get(name)?.data ?? [], expected)).toBeLessThan(1e-4);

    const [{ macs, dramReads, dramWrites, dramBytes }] = phases;
    expect([macs, dramBytes]).toEqual([layer.executedMacs, layer.dramBytes]);
    for (const operand of ["inputs", "weights", "outputs", "other"] as const) {
      expect(layer.accesses.dram[operand]).toMatchObject({ reads: dramReads[operand], writes: dramWrites[operand] });
    }
    const text = JSON.stringify(schedule.phases);
    for (const feature of [
      '"multicast"',
      '"reduce"',
      '"send"',
      '"keep"',
      '"channel"',
      '"for":"batch"',
      '"hop"',
      '"tensor":"partial"',
    ]) {
      if (text.includes(feature)) seen.add(feature);
    }
  });
  await fc.assert(property, { seed: 3, numRuns: runsOf(300), endOnFailure: true });
  // The first quarter of the cases lacks the rarest.
  expect(seen.size).toBeGreaterThanOrEqual(runsOf(300) === 300 ? 8 : 7);
});

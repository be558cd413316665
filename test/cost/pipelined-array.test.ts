import { expect, test } from "vitest";
import { ComputeCost } from "../../cost/compute-cost.js";
import { PipelinedArray } from "../../cost/pipelined-array.js";
import { VectorModel } from "../../cost/vector-model.js";
import { loadTarget } from "../../targets/load.js";
import { resolveMachine } from "../../targets/resolve.js";

const machineOf = (name: string) => resolveMachine(loadTarget(name));
const array = new PipelinedArray(machineOf("flat32"), 16, 1);

// Worked out from the steps of SoftHier's RedMulE model, with the rows of results, for a head dimension of 128.
test.each([
  [16, 336, 288],
  [32, 384, 544],
  [64, 1152, 1344],
  [128, 4224, 4224],
])("a slice of %i takes %i cycles for its scores and %i for its context", (slice, scores, context) => {
  expect([array.steps(slice, 128, slice), array.steps(slice, slice, 128)]).toEqual([scores, context]);
});

test("a long sum goes in pieces of one row of L1, and a narrow block takes as long as a full one", () => {
  // Preload 2 · 5; pieces of 256, 256 and 88 terms at 2 cycles each, the last rounded up to 192; drain 32 + 5.
  expect(array.steps(5, 600, 3)).toBe(10 + 512 + 512 + 192 + 37);
});

test.each(["flat32", "flat16", "flat8"])("%s has the paper's peak rate, L1 and bandwidth", (name) => {
  const { width, height, array: engine, memories, dram } = machineOf(name);
  expect(2 * width * height * engine.rows * engine.cols).toBe(1024 * 1024);
  expect(width * height * memories[0].bytes).toBe(1024 * 384 * 1024);
  expect(dram.ports.length * dram.channelBytesPerCycle).toBe(2048);
});

test.each([
  ["mesh8x8", "exp", (6 * 640) / 32],
  ["flat32", "exp", 640 / 64],
  ["flat32", "sigmoid", ((1 + 1 + 4) * 640) / 64],
])("on %s, %s of 640 elements takes %i cycles", (name, fn, cycles) => {
  const machine = machineOf(name);
  const holding = { memory: 0, operand: 0, bits: 16, index: [{ terms: [{ loop: 0, stride: 1 }], offset: 0 }] };
  const kernel = [
    { kind: "operand", operand: 0 },
    { kind: "apply", fn, args: [0] },
  ] as const;
  const cost = new ComputeCost(machine);
  new VectorModel(machine, { reduced: [], operands: [holding], kernel, output: holding }).price(
    Float64Array.of(640),
    false,
    cost,
  );
  expect(cost.cycles).toBe(cycles);
});

/** The keys for ports, accesses and bypasses, on a product small enough to count by hand. */
import { describe, expect, it } from "vitest";
import { buildNetwork } from "../../compiler/frontend/index.js";
import { stateProblem } from "../../compiler/mapper/problem.js";
import { simplifyStep } from "../../compiler/steps.js";
import { declareTensors } from "../../compiler/storage.js";
import { MatrixModel } from "../../cost/matrix-model.js";
import { MeshModel } from "../../cost/mesh-model.js";
import { VectorModel } from "../../cost/vector-model.js";
import { simulateSchedule } from "../../runtime/simulate.js";
import { opsOf } from "../../schedule/ops.js";
import { loadTarget } from "../../targets/load.js";
import { resolveMachine } from "../../targets/resolve.js";
import { testModel } from "../support/onnx-graph.js";
import { expectVerified, scheduleOf } from "../support/verified.js";

/** Everything is free and unlimited until a test says otherwise. */
const target = {
  mesh: { width: 1, height: 1 },
  precision: { weights: 8, activations: 8, accumulator: 16 },
  tile: {
    dmaStartCycles: 0,
    array: { rows: 2, cols: 4, kind: "bus", dataflows: ["mixed"] },
    vector: { lanes: 1024 },
    l1: { bytes: 4096, bytesPerCycle: 1e6, readPjPerByte: 0 },
    levels: [{ name: "pad", perPe: true, bytes: 64, holds: ["weights"], readPjPerByte: 0 }],
  },
  noc: { linkBits: 2 ** 20, routerCycles: 0, linkCycles: 0, creditCycles: 0, interfaceCycles: 0 },
  dram: { channels: 1, channelGBps: 1e6, latencyCycles: 0, burstBytes: 1 },
  energy: {
    ...{ macPj: 0, vectorOpPj: 0, arrayWirePjPerByte: 0, routerPjPerByte: 0, linkPjPerByte: 0 },
    ...{ dramPjPerByte: 0, staticWattsPerMm2: 0 },
  },
};

// 60 inputs, 40 weights and 24 outputs. The array takes 2 of M and 4 of N, so there are 3 × 10 steps.
const model = testModel((g) => g.op("MatMul", [g.input([6, 10]), g.weight([10, 4])]));
const entryOf = (holds: string[]) => ({
  layer: "*",
  l1: { tile: { M: 6, N: 4, K: 10 } },
  inside: { nest: [...holds, "for M by 2", "for K by 1"] },
  array: { rows: { M: 2 }, cols: { N: 4 } },
});

function run(set: Record<string, unknown>, holds = ["hold weights in pad"]) {
  const schedule = scheduleOf(model, { target, set, mapping: { layers: [entryOf(holds)] } });
  const [analytic, transfer] = (["analytic", "transfer"] as const).map(
    (fidelity) => simulateSchedule(schedule, { fidelity, exact: true }).layers[0],
  );
  expect(analytic.energyJoules).toBe(transfer.energyJoules);

  const machine = resolveMachine(loadTarget(target, set));
  const network = buildNetwork(model, {});
  const tensors = declareTensors(network, machine);
  const { problem } = stateProblem(simplifyStep(network.layers[0].steps[0]), machine, (name) => tensors.get(name));
  const { mapping } = opsOf(schedule.phases[0].programs[0].body).find(({ unit }) => unit === "matrix");
  const closed = new MeshModel(machine, problem.workload);
  const tile = problem.workload.extents;
  closed.setMapping({ spread: [1, 1, 1], tile, order: [0, 1, 2], heldFrom: [3, 3, 3], sharesHalo: false });
  closed.setWork({
    main: new MatrixModel(machine, problem.main, mapping),
    epilogue: new VectorModel(machine, problem.epilogue),
    lanes: new Float64Array([1, 1, 1]),
  });
  closed.setHolds([3, 3, 3]);
  closed.bound();
  const busiestCycles = closed.cycles;
  closed.addWaits({ doubleOperands: false, doubleOutputs: false }, {});
  const pj = Math.round(transfer.energyJoules * 1e15) / 1e3;
  expect(closed.energyPj).toBeCloseTo(pj, 3);
  return { ...transfer, pj, busiestCycles, closedCycles: closed.cycles, schedule };
}

it("prices DRAM's writes apart from its reads", () => {
  expect(run({ "energy.dramPjPerByte": 2 }).pj).toBe(2 * (60 + 40 + 24));
  expect(run({ "energy.dramPjPerByte": 2, "energy.dramWritePjPerByte": 5 }).pj).toBe(2 * (60 + 40) + 5 * 24);
});

describe("a smallest access", () => {
  const reading = { "tile.l1.readPjPerByte": 1, "tile.l1.writePjPerByte": 0 };

  it("rounds up what L1 gives in each step, and to each transfer", () => {
    // Inputs, 2 bytes a step; weights, once; sums, 16 bytes in all steps but the first of each 10; the vector unit; the store.
    expect(run(reading).pj).toBe(30 * 2 + 40 + 27 * 16 + 48 + 24);
    expect(run({ ...reading, "tile.l1.accessBytes": 7 }).pj).toBe(30 * 7 + 42 + 27 * 21 + 49 + 28);
  });

  it("rounds up what each PE takes, and gives to its MAC", () => {
    const set = { "tile.levels.pad.readPjPerByte": 1, "tile.levels.pad.accessBytes": 4 };
    expect(run(set).pj).toBe(8 * 12 + 240 * 4);
  });

  it("takes the port's time too", () => {
    const set = { "tile.levels.pad.bytesPerCycle": 1, "tile.levels.pad.accessBytes": 4 };
    expect(run(set).stallCycles.feed).toBe(12 + 30 * 4 - 30);
  });
});

it("lets reads and writes pass at once if each have a port", () => {
  // The fetches write 100 bytes. The array reads 532 and writes 480, the vector unit 48 and 24, and the store reads 24.
  const cyclesWith = (set: Record<string, unknown>) => run({ "tile.l1.bytesPerCycle": 1, ...set });
  expect(cyclesWith({}).cycles).toBeCloseTo(100 + (532 + 480) + (48 + 24) + 24, -0.5);
  const both = cyclesWith({ "tile.l1.writeBytesPerCycle": 1 });
  expect(both.cycles).toBeCloseTo(100 + 532 + 48 + 24, -0.5);
  const slowWrites = cyclesWith({ "tile.l1.writeBytesPerCycle": 0.25 });
  expect(slowWrites.cycles).toBeCloseTo(4 * (100 + 480 + 24) + 24, -0.5);
  expect([both.busiestCycles, slowWrites.busiestCycles]).toEqual([532 + 48 + 24, 4 * (100 + 480 + 24)]);
});

it("makes the array share the port for writes with the fetches that run beside it", () => {
  const set = { "tile.l1.writeBytesPerCycle": 0.25 };
  const entry = {
    ...entryOf(["hold weights in pad"]),
    l1: { tile: { M: 2, N: 4, K: 10 }, double: ["operands", "outputs"] },
  };
  const schedule = scheduleOf(model, { target, set, mapping: { layers: [entry] } });
  const { cycles } = simulateSchedule(schedule, { fidelity: "transfer", exact: true }).layers[0];
  // A turn that was booked before a `compute` began is not held against it.
  expect(cycles).toBeGreaterThan(0.95 * 4 * (100 + 480 + 24));
});

it("finishes sums without a pass over L1 if the vector unit is inline", () => {
  const set = { "tile.l1.readPjPerByte": 1, "energy.vectorOpPj": 1 };
  const [apart, inline] = [run(set), run({ ...set, "tile.vector.inline": true })];
  expect(apart.accesses.l1.outputs).toMatchObject({ reads: 216 + 24 + 24, writes: 240 + 24 });
  expect(inline.accesses.l1.outputs).toMatchObject({ reads: 216 + 24, writes: 240 });
  expect(apart.pj - inline.pj).toBe(48 + 24);
});

describe("weights that no shared memory holds", () => {
  const straight = { "tile.l1.holds": "inputs,outputs" };

  it("are written from DRAM into each PE that needs them", async () => {
    const set = { ...straight, "tile.levels.pad.writePjPerByte": 1, "energy.arrayWirePjPerByte": 10 };
    const { accesses, pj, schedule } = run(set, []);
    expect([accesses.dram.weights.reads, accesses.pad.weights.writes, accesses.pad.weights.reads]).toEqual([
      40, 80, 240,
    ]);
    expect(accesses.l1.weights?.writes ?? 0).toBe(0);
    // The wires also carry an input to each MAC, a sum from it, and all sums but the first back to it.
    expect(pj).toBe(80 + 10 * (80 + 240 + 2 * (240 + 216)));
    await expectVerified(model, schedule);
  });

  it("enter as fast as each PE's port and the bus allow", () => {
    for (const [set, fillCycles] of [
      [{ "tile.levels.pad.writeBytesPerCycle": 0.1 }, 100],
      [{ "tile.array.busBits": { weights: 2 } }, 160],
    ] as const) {
      const { cycles, closedCycles } = run({ ...straight, ...set }, []);
      for (const each of [cycles, closedCycles]) expect(each).toBeCloseTo(fillCycles + 30 + 1, -0.5);
    }
  });

  it("must fit each PE, and not only all of them together", async () => {
    const set = { ...straight, "tile.levels.pad.bytes": 9 };
    expect(() => run(set, [])).toThrow(/cannot be met/);
    await expectVerified(model, scheduleOf(model, { target, set }));
  });
});

it.each([
  [{ "tile.l1.holds": "weights,outputs" }, /no shared memory holds the inputs/],
  [
    { "tile.l1.holds": "inputs,outputs", "tile.levels.pad.holds": "inputs,weights" },
    /no shared memory holds the weights/,
  ],
  [{ "tile.array.kind": "systolic" }, /lists mixed/],
  [
    { "tile.vector.inline": true, "tile.l1.holds": "inputs,weights", "tile.levels": [{ name: "a", bytes: 9 }] },
    /inline/,
  ],
])("refuses %j", (set, message) => expect(() => loadTarget(target, set)).toThrow(message));

it.each([
  // 4 × 6 × 5 inputs of 2 bytes, a channel at a time, in bursts of 32 bytes.
  [{}, 120 * 32],
  [{ "dram.featureMaps": "planar" }, 4 * 64],
  [{ "dram.burstsPer": "transfer" }, 4 * 64],
])("with %j, fetching a map channel by channel pays for %i bytes", async (set, inputBytes) => {
  const conv = testModel((g) => g.op("Conv", [g.input([1, 4, 6, 5]), g.weight([16, 4, 1, 1])]));
  const entry = { layer: "*", mesh: { spread: { K: 1, C: 1, P: 1, Q: 1 } }, l1: { tile: { K: 16, C: 1, P: 6, Q: 5 } } };
  const schedule = scheduleOf(conv, { set, mapping: { layers: [entry] } });
  const { layers } = await expectVerified(conv, schedule);
  expect(layers[0].dramBytes).toBe(inputBytes + 4 * 32 + 16 * 30 * 2);
});

it("leaves results as wide as the sums in their place, and computes the same", async () => {
  const product = testModel((g) => g.op("Relu", [g.op("MatMul", [g.input([9, 7]), g.weight([7, 5])])]));
  const set = { "tile.vector.inline": true };
  const mapping = { layers: [{ layer: "*", mesh: { spread: { K: 2 } }, l1: { tile: { M: 2, N: 3, K: 2 } } }] };
  const [inPlace, apart] = [16, 32].map((bits) =>
    scheduleOf(product, { set: { ...set, "precision.accumulator": bits }, mapping }),
  );
  expect(inPlace.buffers.map(({ name }) => name)).not.toContain("results.0");
  expect(apart.buffers.map(({ name }) => name)).toContain("results.0");
  await expectVerified(product, inPlace);
});

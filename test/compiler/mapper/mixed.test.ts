import { expect, it } from "vitest";
import { simulateSchedule } from "../../../runtime/simulate.js";
import { testModel } from "../../support/onnx-graph.js";
import { expectVerified, scheduleOf } from "../../support/verified.js";

const convOf = (channels: number, filters: number, size: number, group = 1) =>
  testModel((g) =>
    g.op("Conv", [g.input([1, channels, size, size]), g.weight([filters, channels / group, 3, 3])], {
      pads: [1, 1, 1, 1],
      group,
    }),
  );

const timed = (schedule) => simulateSchedule(schedule, { fidelity: "transfer", exact: true }).layers[0];

it("fills an array with loops that none of the five dataflows puts together", async () => {
  // 4 groups of 3 × 3 taps on 7 × 7 positions fill 4 × 9 PEs only with the groups on the rows and the taps on the columns.
  const model = convOf(4, 4, 7, 4);
  const stepsUnder = async (dataflows: string) => {
    const set = {
      ...{ "tile.array": { rows: 4, cols: 9, dataflows }, "dram.channelGBps": 1e4, "dram.latencyCycles": 0 },
      ...{ "tile.l1": { bytesPerCycle: 1e4, writeBytesPerCycle: 1e4 }, "noc.linkBits": 2 ** 16 },
    };
    const schedule = scheduleOf(model, { target: "tpu-like", set, objective: "latency" });
    await expectVerified(model, schedule);
    const { cycles, stallCycles } = timed(schedule);
    return cycles - Object.values(stallCycles).reduce((sum, stalled) => sum + stalled, 0);
  };
  // The layer's cycles are rounded up and its stalls down, which can leave one over.
  expect([49, 50]).toContain(await stepsUnder("mixed"));
  expect(await stepsUnder("ws,os,rs,is,nlr")).toBeGreaterThan(50);
});

it.each(["tpu-like", "eyeriss-like"])("computes a depthwise and a plain layer on %s", async (target) => {
  for (const model of [convOf(24, 24, 7, 24), convOf(20, 40, 6)])
    await expectVerified(model, scheduleOf(model, { target }));
});

it.each([
  {
    name: "a window whose filter is fetched in pieces",
    model: convOf(64, 64, 56),
    order: ["P", "K", "S"],
    l1: { tile: { K: 16, C: 64, P: 4, Q: 56, R: 3, S: 2 }, resident: { inputs: "none", weights: "P" } },
  },
  {
    name: "weights that follow a short piece",
    model: convOf(192, 256, 12),
    order: ["K", "C", "P"],
    l1: { tile: { K: 16, C: 128, P: 3, Q: 12, R: 3, S: 3 }, resident: { inputs: "K", weights: "none", outputs: "C" } },
  },
])("foresees most of the wait for $name", ({ model, order, l1 }) => {
  const entry = { layer: "*", dram: { order }, l1, array: { flatten: [], rows: { K: 16, C: 2 }, cols: { C: 32 } } };
  const layer = timed(scheduleOf(model, { target: "tpu-like", objective: "latency", mapping: { layers: [entry] } }));
  const steps = layer.macs / 1024;
  expect(layer.cycles).toBeGreaterThan(1.15 * steps);
  expect((layer.search.cycles - steps) / (layer.cycles - steps)).toBeCloseTo(1, 0.2);
});

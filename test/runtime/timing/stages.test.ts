import { describe, expect, it } from "vitest";
import { simulateSchedule } from "../../../runtime/simulate.js";
import type { Schedule, Statement } from "../../../schedule/types.js";
import { refusal } from "../../support/refusal.js";
import { fill, row, rowElements, scheduleOf, store } from "./hand-schedule.js";

const shape = [8, rowElements];
const view = { shape, strides: [rowElements, 1], offset: 0 };
const fetch = (tensor: string, buffer: string, copy = 0): Statement => ({
  op: "load",
  tensor,
  view,
  ranges: row(0),
  to: { buffer, copy },
});
const push: Statement = { op: "store", tensor: "t", view, ranges: row(0), from: { buffer: "a" } };
const tile = (x: number) => ({ x, y: 0, width: 1, height: 1 });

/** A stage on tile 0 and one on tile 1, with `t` on the latter and the constant `w` in DRAM. */
function pipelineOf(bodies: Statement[][], kept = "", homeBytes = 2 * 64000): Schedule {
  const schedule = scheduleOf(bodies);
  const tensor = { type: "float32", shape, bits: 16 } as const;
  return {
    ...schedule,
    tensors: [
      ...schedule.tensors,
      { ...tensor, name: "t", home: { tiles: tile(1), offsetBytes: 48000, bytes: homeBytes } },
      { ...tensor, name: "w", recipe: { kind: "model", name: "w" } },
    ],
    buffers: schedule.buffers.map((buffer) => (buffer.name === kept ? { ...buffer, kept: true } : buffer)),
    phases: schedule.phases.map((phase, x) => ({ ...phase, programs: [{ axes: [], tile: x, body: bodies[x] }] })),
    stages: bodies.map((_, x) => ({ tiles: tile(x), phases: 1 })),
  };
}

const time = (schedule: Schedule) => simulateSchedule(schedule, { fidelity: "transfer", exact: true });

describe("stages", () => {
  it("wait for each other on one input, and not in a beat", () => {
    const { totals, pipeline } = time(
      pipelineOf([
        [fill("a", 8), push],
        [fetch("t", "b"), fill("c", 4, 0, { buffer: "b", copy: 0 })],
      ]),
    );
    const [first, second] = [1000 + (1000 + 10 + 2), (2 * 8000) / 256 + 10 + 500];
    expect(totals.cycles).toBe(Math.ceil(first + second));
    expect(pipeline?.stages.map(({ cycles }) => cycles)).toEqual([first, Math.ceil(second)]);
    expect(totals.intervalCycles).toBe(first);
  });

  it("slow each other on a channel that they share", () => {
    const { pipeline } = time(pipelineOf([[fetch("input", "a")], [fetch("w", "b")]]));
    for (const { cycles } of pipeline?.stages ?? []) expect(cycles).toBeGreaterThan(0.95 * 2 * 2000);
  });

  it("do not fetch again what they keep", () => {
    const { totals, pipeline } = time(
      pipelineOf([[fetch("input", "a")], [fetch("w", "b"), fill("c", 4, 0, { buffer: "b", copy: 0 })]], "b"),
    );
    expect([totals.dramBytes, pipeline?.dramBytes]).toEqual([16000, 8000]);
    expect(pipeline?.stages.map(({ cycles }) => cycles)).toEqual([2000 + 10 + 100, 500]);
  });
});

describe("the validator refuses", () => {
  const handing = [[fill("a"), push], [fetch("t", "b")]];
  const valid = pipelineOf(handing);

  it.each([
    ["room for only one input", pipelineOf(handing, "", 64000), "must hold all of it 2 times"],
    [
      "a kept buffer of inputs",
      pipelineOf([[fill("a")], [fetch("input", "b")]], "b"),
      "may put more than constants there",
    ],
    [
      "a kept buffer that is refilled",
      pipelineOf([[fill("a")], [fetch("w", "b"), fetch("w", "b")]], "b"),
      "a second time",
    ],
    ["a kept buffer without stages", { ...pipelineOf(handing, "c"), stages: undefined }, "only a buffer of a pipeline"],
    ["a buffer of two stages", pipelineOf([[fill("a")], [fill("a"), store("a")]]), "belongs to an earlier stage"],
    ["stages on one tile", { ...valid, stages: [0, 0].map((x) => ({ tiles: tile(x), phases: 1 })) }, "tiles in common"],
    [
      "a program outside its stage",
      { ...valid, stages: [0, 2].map((x) => ({ tiles: tile(x), phases: 1 })) },
      "runs outside",
    ],
    ["a phase without a stage", { ...valid, stages: valid.stages?.slice(1) }, "they take 1 phases, and there are 2"],
  ])("%s", (_, schedule, message) => {
    expect(refusal(() => time(schedule))).toContain(message);
  });
});

import { describe, expect, it } from "vitest";
import { simulateSchedule } from "../../../runtime/simulate.js";
import type { Expr } from "../../../schedule/expr.js";
import type { Home, Schedule, Statement } from "../../../schedule/types.js";
import { refusal } from "../../support/refusal.js";
import { fill, load, on, row, rowElements, scheduleOf, store } from "./hand-schedule.js";

const shape = [8, rowElements];
const view = { shape, strides: [rowElements, 1], offset: 0 };
const tiles = { x: 0, y: 0, width: 4, height: 1 };
/** Above the buffers. Row r is in tile r mod 4. */
const inRows: Home = {
  tiles,
  offsetBytes: 48000,
  bytes: 16000,
  blocks: { axes: [{ name: "t", size: 4, stride: rowElements, extent: 8, block: 1 }], tile: "t" },
};
const interleaved: Home = { tiles, offsetBytes: 48000, bytes: 16000 };

const put = (buffer: string, number: Expr = 0, tensor = "t"): Statement => ({
  op: "store",
  tensor,
  view,
  ranges: row(number),
  from: { buffer },
});
const get = (buffer: string, number: Expr = 0): Statement => ({
  op: "load",
  tensor: "t",
  view,
  ranges: row(number),
  to: { buffer },
});

function withHomes(phases: Statement[][], homes: Record<string, Home>): Schedule {
  const schedule = scheduleOf(phases);
  const tensors = Object.entries(homes).map(([name, home]) => ({
    name,
    type: "float32" as const,
    shape,
    bits: 16,
    home,
  }));
  return { ...schedule, tensors: [...schedule.tensors, ...tensors] };
}

const time = (schedule: Schedule) => simulateSchedule(schedule, { fidelity: "transfer", exact: true });
const run = (phases: Statement[][], home: Home) => time(withHomes(phases, { t: home }));
/** A row is 8,000 bytes, which L1's port of 256 a cycle reads and writes again. */
const copyCycles = (2 * 8000) / 256;

describe("a tensor that stays where it was made", () => {
  const made = [fill("a", 1, "x"), put("a", "x")];

  it("takes neither a link nor a channel, if its readers are its makers", () => {
    const { totals, energyBreakdownJoules } = run([made, [get("b", "x")]], inRows);
    expect([totals.nocByteHops, totals.dramBytes, energyBreakdownJoules.noc]).toEqual([0, 0, 0]);
    expect(totals.cycles).toBe(125 + 2 * (copyCycles + 10));
  });

  it("crosses the network to a reader elsewhere, after a request has gone the other way", () => {
    const { totals, layers, energyBreakdownJoules } = run([made, [on(3, get("b", 1))]], inRows);
    expect(totals.nocByteHops).toBe(8000 * 2);
    expect(energyBreakdownJoules.noc * 1e12).toBeCloseTo(8000 * (3 * 1 + 2 * 2));
    expect(totals.cycles).toBe(Math.ceil(125 + copyCycles + 10 + 1000 + 10 + 2 * 2 * 2));
    expect(layers[1].accesses.l1.inputs).toMatchObject({ reads: rowElements, writes: rowElements });
  });

  it("makes readers share the link of the one tile that has their data", () => {
    const { totals } = run([made, [{ if: ["<", 0, "x"], body: [get("b", 0)] }]], inRows);
    expect(totals.nocByteHops).toBe(8000 * (1 + 2 + 3));
    expect(totals.cycles).toBeGreaterThanOrEqual(125 + copyCycles + 3 * 1000);
  });

  it("is counted exactly in a loop that would otherwise be skipped", () => {
    const reads: Statement = { for: "i", count: 400, body: [on(0, get("b", ["%", "i", 4]))] };
    const { totals } = simulateSchedule(withHomes([made, [reads]], { t: inRows }), {
      fidelity: "analytic",
      exact: false,
    });
    expect(totals.nocByteHops).toBe(100 * 8000 * (0 + 1 + 2 + 3));
  });
});

describe("an interleaved tensor", () => {
  it("has a quarter of each row in each of four tiles", () => {
    const { totals } = run([[on(0, fill("a"), put("a"))], [on(1, get("b"))]], interleaved);
    expect(totals.nocByteHops).toBe(2000 * (0 + 1 + 2 + 3) + 2000 * (1 + 0 + 1 + 2));
    // Three quarters take the tile's own link, each way.
    expect(totals.cycles).toBe(125 + (750 + 10 + 3 * 2) + (750 + 10 + 2 * 2 * 2));
  });

  it("keeps a later buffer off its addresses until it has been read", () => {
    const phases = [[on(0, fill("a"), put("a"))], [on(1, get("b"))], [on(2, load("c"))]];
    const loadCycles = 2000 + 10 + 100 + 2 * 2 * 2;
    const readCycle = 125 + (750 + 10 + 3 * 2) + (750 + 10 + 2 * 2 * 2);
    expect(run(phases, { ...interleaved, offsetBytes: 32000 }).totals.cycles).toBe(readCycle + loadCycles);
    expect(run(phases, interleaved).totals.cycles).toBeLessThan(readCycle + loadCycles - 500);
  });

  it("waits for an earlier buffer at its addresses", () => {
    const phases = [[on(3, fill("c"), store("c"))], [on(0, fill("a"), put("a"))]];
    // The store lets go of its buffer once the channel has taken the row.
    expect(run(phases, { ...interleaved, offsetBytes: 32000 }).totals.cycles).toBe(125 + 2000 + 750 + 10 + 3 * 2);
    expect(run(phases, interleaved).totals.cycles).toBeLessThan(125 + 2000 + 200);
  });

  it("waits for the readers of an earlier tensor at its addresses", () => {
    const phases = [[on(0, fill("a"), put("a"))], [on(1, get("b"))], [on(3, fill("c"), put("c", 0, "u"))]];
    const readCycle = 125 + (750 + 10 + 3 * 2) + (750 + 10 + 2 * 2 * 2);
    expect(time(withHomes(phases, { t: interleaved, u: interleaved })).totals.cycles).toBe(
      readCycle + 750 + 10 + 3 * 2,
    );
  });
});

describe("the validator refuses", () => {
  const phases = [[on(0, fill("a"), put("a"))], [on(1, get("b"))]];

  it.each([
    ["too small a home", { ...interleaved, bytes: 15999 }, "needs 16000 bytes in a tile, and its home has 15999"],
    ["one on too few tiles", { ...interleaved, tiles: { ...tiles, width: 2 } }, "needs 32000 bytes"],
    ["one outside the mesh", { ...interleaved, tiles: { ...tiles, x: 1 } }, "reaches outside the mesh"],
    ["one beyond L1", { ...interleaved, offsetBytes: 520000 }, 'tensor "t" ends at byte 536000'],
    ["one under a live buffer", { ...interleaved, offsetBytes: 20000 }, 'tensor "t" and buffer "b" overlap'],
    [
      "blocks in one tile",
      { ...inRows, blocks: { axes: inRows.blocks?.axes ?? [], tile: 0 } },
      "not on distinct tiles",
    ],
  ])("%s", (_, home, message) => {
    expect(refusal(() => run(phases, home))).toContain(message);
  });

  it("a home for the model's input", () => {
    const schedule = scheduleOf([[load("a")]]);
    const tensors = schedule.tensors.map((tensor) => ({ ...tensor, home: interleaved }));
    expect(refusal(() => time({ ...schedule, tensors }))).toContain("inputs and outputs are in DRAM");
  });

  it("a row that has left its window", () => {
    const home = (size: number): Home => ({ ...interleaved, window: { stride: rowElements, extent: 8, size } });
    const only = (number: number) => ({
      view: { ...view, shape: [1, rowElements], offset: number * rowElements },
      ranges: row(0),
    });
    const strips: Statement[][] = [
      ...[0, 1, 2].map((number) => [
        on(0, fill("a"), { op: "store", tensor: "t", ...only(number), from: { buffer: "a" } }),
      ]),
      [on(1, { op: "load", tensor: "t", ...only(0), to: { buffer: "b" } })],
    ];
    expect(run(strips, home(3)).totals.dramBytes).toBe(0);
    expect(refusal(() => run(strips, home(2)))).toContain('index 0 of "t", whose window holds none before 1');
  });
});

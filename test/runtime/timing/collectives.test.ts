import { describe, expect, it } from "vitest";
import type { Statement } from "../../../schedule/types.js";
import { fill, load, on, reduce, row, run, send } from "./hand-schedule.js";

const cycles = (...args: Parameters<typeof run>) => run(...args).totals.cycles;
const fence: Statement = { op: "barrier", group: [] };
const barrier: Statement = { op: "barrier", group: ["x"] };
const loadCycles = 2000 + 110;

describe("a fence within a tile", () => {
  it("is free, but keeps the ops on its two sides apart", () => {
    expect(cycles([on(0, load("a"), fill("b"))])).toBe(loadCycles);
    expect(cycles([on(0, load("a"), fence, fill("b"))])).toBe(loadCycles + 125);
    expect(cycles([on(0, load("a"), fill("c"), fence, fence, fill("b"))])).toBe(loadCycles + 125);
  });

  it("holds up no other tile", () => {
    expect(cycles([on(0, load("a")), fence, on(1, fill("b"))])).toBe(loadCycles);
  });
});

describe("a barrier", () => {
  it("waits for the slowest member, and then for the way to the root and back", () => {
    expect(cycles([on(0, load("a")), barrier, on(3, fill("b"))])).toBe(loadCycles + 10 + 2 * 3 * 2 + 125);
  });

  it("joins only the members that reach it", () => {
    const body = [on(0, load("a")), { if: ["<", 1, "x"], body: [barrier] } as const, on(3, fill("b"))];
    expect(cycles(body)).toBe(loadCycles);
  });
});

describe("a blocking send", () => {
  it("is delivered before the tile's next one starts", () => {
    const blocking = (to: number): Statement => ({ ...send(to), blocking: true }) as Statement;
    expect(cycles([fill("a"), on(0, send(1), send(2))])).toBeLessThanOrEqual(125 + 2000 + 14);
    expect(cycles([fill("a"), on(0, blocking(1), blocking(2))])).toBe(125 + (1000 + 12) + (1000 + 14));
  });
});

describe("a gather", () => {
  it("takes each box through the root's one link", () => {
    const quarter = [row(0)[0], { start: ["*", "x", 1000], size: 1000 } as const];
    const { totals } = run([fill("a"), { op: "gather", group: ["x"], ranges: quarter, slot: { buffer: "a" } }]);
    expect(totals).toMatchObject({ cycles: 125 + 3 * 250 + 10 + 3 * 2, nocByteHops: 2000 * (1 + 2 + 3) });
  });
});

describe("sends from one buffer", () => {
  it("leave a tile in order, so that the first is not held up by the second", () => {
    const body = [fill("a"), on(0, send(1), send(2)), on(1, fill("c", 16, 0, { buffer: "b", copy: 0 }))];
    expect(cycles(body)).toBe(125 + 1000 + 12 + 2000);
  });
});

describe("a reduction that borrows the vector unit", () => {
  it("takes its additions out of the tile's own time", () => {
    // Tile 1 has 2,000 cycles of work of its own, and its router has 4,000 values to add on 32 lanes.
    const body = [fill("a"), reduce("a"), on(1, fill("b", 16))];
    expect(cycles(body)).toBe(125 + 2000);
    expect(cycles(body, { "noc.reductionUnit": "vector" })).toBe(125 + 2000 + 125);
  });

  it("has that time blamed on the network, not on L1", () => {
    const body = [fill("a"), reduce("a"), on(1, fill("b", 16))];
    expect(run(body, { "noc.reductionUnit": "vector" }).layers[0].stallCycles).toMatchObject({ noc: 125, l1: 0 });
  });
});

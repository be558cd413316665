import { describe, expect, it } from "vitest";
import { simulateSchedule } from "../../../runtime/simulate.js";
import type { Statement } from "../../../schedule/types.js";
import { fill, load, multicast, on, reduce, row, rowElements, run, scheduleOf, send, store } from "./hand-schedule.js";

const cycles = (...args: Parameters<typeof run>) => run(...args).totals.cycles;

describe("links", () => {
  it("carry a lone flow at their rate, after its start and its hops", () => {
    expect(cycles([fill("a"), on(0, send(2))])).toBe(125 + 1000 + 10 + 2 * 2);
  });

  it("take twice as long for two flows that share one", () => {
    expect(cycles([fill("a"), on(0, send(2)), on(1, send(3))])).toBe(125 + 2000 + 10 + 2 * 2);
  });

  it("slow both of those flows, rather than serve one first", () => {
    // Tile 2 works on the first flow's data for 1,000 cycles. Had that flow gone first, all would be over by 2,139.
    const body = [fill("a"), on(0, send(2)), on(1, send(3)), on(2, fill("c", 8, 0, { buffer: "b", copy: 0 }))];
    expect(cycles(body)).toBeGreaterThan(125 + 0.95 * 2000 + 1000);
  });

  it("lose a fifth of their rate to a flow that queues in two places", () => {
    // Each is a single turn.
    const brief = (to: number, linkCycles: number, into = "b") =>
      ({ ...send(to, "a", into), ranges: [row(0)[0], { start: 0, size: 4 * linkCycles }] }) as Statement;
    // The flow from tile 1 comes last, and finds one of the others on each of its two links.
    const behind = (secondCycles: number) =>
      cycles([fill("a"), on(0, brief(2, 24)), on(2, brief(3, secondCycles)), on(1, brief(3, 20, "c"))]);
    expect(behind(16)).toBe(125 + 24 + 20 / 0.8 + 10 + 2 * 2);
    // Links that are free at the same time are one queue.
    expect(behind(24)).toBe(125 + 24 + 20 + 10 + 2 * 2);
  });

  it("do not slow disjoint flows, or opposite ones", () => {
    expect(cycles([fill("a"), on(0, send(1)), on(2, send(3))])).toBe(125 + 1000 + 10 + 2);
    expect(cycles([fill("a"), on(0, send(3)), on(3, send(0))])).toBe(125 + 1000 + 10 + 3 * 2);
  });

  it("cost energy for each router and link crossed", () => {
    const { totals, energyBreakdownJoules } = run([fill("a"), on(0, send(2))]);
    expect(totals.nocByteHops).toBe(8000 * 2);
    expect(energyBreakdownJoules.noc * 1e12).toBeCloseTo(8000 * (3 * 1 + 2 * 2));
  });
});

describe("DRAM", () => {
  it("answers after the request's way there and the data's way back", () => {
    expect(cycles([on(3, load("a"))])).toBe(2000 + 10 + 100 + 2 * 3 * 2);
  });

  it("shares a channel between its readers", () => {
    expect(cycles([load("a", row("x"))])).toBe(4 * 2000 + 10 + 100 + 2 * 3 * 2);
  });

  it("interleaves a tensor over its channels", () => {
    // The second channel is on the east edge, three hops from tile 0.
    expect(cycles([on(0, load("a"))], { "dram.channels": 2 })).toBe(1000 + 10 + 100 + 2 * 3 * 2);
  });

  it("pays a whole burst for each run of a strided read", () => {
    const { totals, energyBreakdownJoules } = run([
      on(
        0,
        load("a", [
          { start: 0, size: 8 },
          { start: 0, size: 3 },
        ]),
      ),
    ]);
    expect(totals.dramBytes).toBe(8 * 32);
    expect(totals.cycles).toBe((8 * 32) / 4 + 110);
    expect(energyBreakdownJoules.dram * 1e12).toBeCloseTo(8 * 32 * 30);
  });
});

describe("collectives", () => {
  it("read a multicast once, and use each link of its tree once", () => {
    expect(run([multicast("a")]).totals).toMatchObject({
      cycles: 2000 + 110 + 2 * 3 * 2,
      dramBytes: 8000,
      nocByteHops: 3 * 8000,
    });
  });

  it("merge a reduction's streams on the way", () => {
    expect(run([fill("a"), reduce("a")]).totals).toMatchObject({
      cycles: 125 + 1000 + 10 + 3 * 2,
      nocByteHops: 3 * 8000,
    });
  });
});

describe("an L1 port", () => {
  it("is shared by the flows into and out of its tile", () => {
    // At 8 bytes a cycle the fill takes 1,000 cycles, and tile 1 then both receives and sends a row.
    const body = [fill("a"), on(0, send(1)), on(1, send(2))];
    expect(cycles(body, { "tile.l1.bytesPerCycle": 8 })).toBe(1000 + 2000 + 10 + 2);
  });

  it("slows a compute by what the DMA engine takes of it", () => {
    const result = run([on(0, fill("a"), load("b"))], { "tile.l1.bytesPerCycle": 2 });
    expect(result.totals.cycles).toBe(4000 + 4000);
    expect(result.layers[0].bound).toBe("l1");
  });
});

describe("buffers", () => {
  const loop = (copies: number): Statement[] => {
    const copy = ["%", "i", copies] as const;
    return [
      on(0, { for: "i", count: 8, body: [load("a", row("i"), copy), fill("b", 24, "i", { buffer: "a", copy })] }),
    ];
  };

  it("serialise loads and work when there is one copy", () => {
    const [layer] = run(loop(1)).layers;
    expect(layer.cycles).toBe(8 * (2110 + 3000));
    expect(layer.stallCycles).toEqual({ dram: 8 * 2000, latency: 8 * 110, noc: 0, l1: 0, feed: 0 });
  });

  it("overlap them when there are two", () => {
    const [layer] = run(loop(2)).layers;
    expect(layer).toMatchObject({
      cycles: 2110 + 8 * 3000,
      bound: "vector",
      stallCycles: { dram: 2000, latency: 110 },
    });
    expect(layer.peakBytes).toEqual({ a: 2 * 2 * rowElements, b: 2 * 2 * rowElements });
  });

  it("hold the analytic engine to their turnover too", () => {
    const schedule = scheduleOf([loop(1)]);
    const buffers = schedule.buffers.map((buffer) => ({ ...buffer, copies: 1 }));
    expect(simulateSchedule({ ...schedule, buffers }, { fidelity: "analytic", exact: false }).totals.cycles).toBe(
      8 * (2110 + 3000),
    );
  });

  it("reach a steady state, so that a billion iterations can be skipped", () => {
    const copy = ["%", "i", 2] as const;
    const body = [load("a", row(0), copy), fill("b", 24, 0, { buffer: "a", copy })];
    const schedule = scheduleOf([[on(0, { for: "i", count: 1e9, body })]]);
    const { totals } = simulateSchedule(schedule, { fidelity: "transfer", exact: false });
    expect(totals.dramBytes).toBe(8000 * 1e9);
    expect(totals.cycles / (2110 + 3000 * 1e9)).toBeCloseTo(1, 10);
  });

  it("give the analytic engine its busiest resource plus the start-up", () => {
    expect(simulateSchedule(scheduleOf([loop(2)]), { fidelity: "analytic", exact: false }).totals.cycles).toBe(
      2110 + 8 * 3000,
    );
  });
});

describe("phases", () => {
  const spans = (schedule: ReturnType<typeof scheduleOf>) =>
    simulateSchedule(schedule, { fidelity: "transfer", exact: true }).layers.map(({ startCycle, endCycle, cycles }) => [
      startCycle,
      endCycle,
      cycles,
    ]);

  it("overlap, with no barrier between them", () => {
    expect(spans(scheduleOf([[on(0, fill("a", 24))], [on(0, load("b"))]]))).toEqual([
      [0, 3000, 3000],
      [0, 2110, 0],
    ]);
  });

  it("wait for the addresses that they take over", () => {
    const schedule = scheduleOf([[on(0, fill("a", 24))], [on(0, load("b"))]]);
    const buffers = schedule.buffers.map((buffer) => ({ ...buffer, offsetBytes: 0 }));
    expect(spans({ ...schedule, buffers })[1]).toEqual([3000, 5110, 2110]);
  });

  it("wait for the tensors that they read", () => {
    const reload = { ...load("b"), tensor: "output" } as Statement;
    expect(spans(scheduleOf([[on(0, fill("a"), store("a"))], [on(0, reload)]]))[1]).toEqual([
      125 + 2110,
      125 + 2 * 2110,
      2110,
    ]);
  });
});

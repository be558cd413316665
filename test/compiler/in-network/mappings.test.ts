import { describe, expect, it } from "vitest";
import type { CompileOptions } from "../../../api/types.js";
import { loadModel } from "../../../models/source.js";
import { simulateSchedule } from "../../../runtime/simulate.js";
import { memberTiles } from "../../../schedule/walk.js";
import { roundsOf } from "../../support/rounds.js";
import { scheduleOf } from "../../support/verified.js";

function map(model: string, options: CompileOptions) {
  const schedule = scheduleOf(loadModel(model), { target: "pe-mesh", objective: "latency", ...options });
  const [phase] = schedule.phases;
  const [layer] = simulateSchedule(schedule, { fidelity: "transfer", exact: false }).layers;
  return { schedule, phase, program: phase.programs[0], layer };
}

describe("accumulate", () => {
  const dataflow = "accumulate";

  it("gives a filter the fewest neighbours in a column that hold it, and fetches it once", () => {
    // 2,500 words need three memories of 1,024. Two such groups fit a column.
    const { phase, program, layer } = map("gemm:m=4,n=16,k=2500", { dataflow });
    expect(program.axes).toEqual([
      { name: "tM", size: 2 },
      { name: "tK", size: 3 },
      { name: "tN", size: 8 },
    ]);
    expect([...memberTiles(program)]).toEqual([...Array(48).keys()]);
    expect(roundsOf(phase, "reduce")).toMatchObject({ runs: 4, elements: 4 * 16, groups: 16, groupTiles: 3 });
    expect(layer.accesses.dram.weights.reads).toBe(16 * 2500);
    expect(layer).toMatchObject({ dataflow, meshDataflow: dataflow });
  });

  it("holds a filter for each PE at a router", () => {
    const { phase } = map("gemm:m=2,n=16,k=1000", { dataflow, set: { "tile.array.cols": 2 } });
    expect(roundsOf(phase, "reduce").groupTiles).toBe(2);
  });

  it("splits no filter that fits, and one that is too large over the whole column", () => {
    expect(map("gemm:m=8,n=8,k=1024", { dataflow }).program.axes.map(({ name }) => name)).toEqual(["tM", "tN"]);
    expect(roundsOf(map("gemm:m=2,n=8,k=10000", { dataflow }).phase, "reduce").groupTiles).toBe(8);
  });
});

it("auto puts one operand on the rows' buses and the other on the columns'", () => {
  // The operands have 16 × 512 words and a bus brings one in a cycle, so eight buses cannot bring them in under 1,024.
  const cyclesOn = (buses: string): number =>
    map("gemm:m=8,n=8,k=512", { set: { "noc.buses": buses, "noc.busBits": 32 } }).layer.cycles;
  expect(cyclesOn("two-way")).toBeLessThan(1024);
  expect(cyclesOn("one-way")).toBeGreaterThanOrEqual(1024);
});

it("a tile that overlaps nothing has single buffers, and takes the sum of its transfers and its work", () => {
  const set = { "mesh.width": 1, "mesh.height": 1, "tile.l1.bytes": "16 KiB", "dram.channelGBps": 1 };
  const inTurn = map("gemm:m=128,n=128,k=128", {
    target: "mesh8x8",
    dataflow: "os",
    set: { ...set, "tile.overlaps": false },
  });
  const [macCycles, dramCycles] = [128 ** 3 / 256, inTurn.layer.dramBytes / 8];
  expect(inTurn.layer.cycles).toBeGreaterThan(macCycles + dramCycles);
  expect(inTurn.schedule.buffers.find(({ name }) => name === "results.0")?.copies).toBe(1);
});

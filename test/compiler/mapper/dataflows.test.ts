import { describe, expect, it } from "vitest";
import { compileNetwork } from "../../../compiler/compile.js";
import { buildNetwork } from "../../../compiler/frontend/index.js";
import { findingsOf } from "../../../compiler/mapper/search-job.js";
import type { Objective } from "../../../cost/objective.js";
import { loadModel } from "../../../models/source.js";
import { simulateSchedule, timeCandidate } from "../../../runtime/simulate.js";
import { opsOf } from "../../../schedule/ops.js";
import { loadTarget } from "../../../targets/load.js";
import { type Dataflow, dataflows } from "../../../targets/machine.js";
import { resolveMachine } from "../../../targets/resolve.js";

function map(
  model: string,
  dataflow: Dataflow | "auto",
  settings: Record<string, unknown> = {},
  objective: Objective = "edp",
  target = "mesh8x8",
) {
  const machine = resolveMachine(loadTarget(target, settings));
  const schedule = compileNetwork(buildNetwork(loadModel(model), {}), machine, {
    dataflow,
    objective,
    effort: 1,
    searcher: { expect: () => {}, findingsOf },
    timer: timeCandidate,
  });
  const [program] = schedule.phases[0].programs;
  const ops = opsOf(program.body);
  const matrix = ops.find((op) => op.op === "compute" && op.unit === "matrix");
  if (!matrix) throw new Error("no matrix work");
  const [layer] = simulateSchedule(schedule, { fidelity: "transfer", exact: false }).layers;
  const spread = [...matrix.mapping.rows, ...matrix.mapping.cols].map(({ loop }) => loop);
  return {
    layer,
    ...layer.accesses,
    program,
    ops,
    mapping: matrix.mapping,
    spread,
    axes: program.axes.map(({ name }) => name),
  };
}

// Far too large for the L1s of four tiles, so that no operand is fetched once by luck.
const size = 1024;
const gemm = `gemm:m=${size},n=${size},k=${size}`;
const cramped = { "mesh.width": 2, "mesh.height": 2, "tile.l1.bytes": "32 KiB" };
const conv = "conv:c=64,k=64,size=56,kernel=3,pad=1";

describe("ws", () => {
  const { layer, dram, l1, registers, spread } = map(gemm, "ws", cramped);

  it("takes each weight from DRAM once, at the price of the other operands", () => {
    expect(layer.dataflow).toBe("ws");
    expect(dram.weights.reads).toBe(size ** 2);
    expect(dram.inputs.reads + dram.outputs.writes).toBeGreaterThan(4 * size ** 2);
  });

  it("spreads the reduction and the output channels, and moves each weight in L1 to a PE at most once per tile of inputs", () => {
    expect(spread.toSorted()).toEqual(["K", "N"]);
    expect(registers.weights.writes).toBe(l1.weights.reads);
    expect(registers.weights.writes).toBeLessThanOrEqual(size ** 3 / 16);
  });

  it("multicasts inputs and reduces sums across tiles where there are too few positions to share out", () => {
    const { ops } = map("gemm:m=16,n=512,k=512", "ws");
    expect(ops.filter((op) => op.op === "multicast").map((op) => op.tensor)).toEqual(["input"]);
    expect(ops.some(({ op }) => op === "reduce")).toBe(true);
  });
});

describe("os", () => {
  it("spreads outputs, and writes each to DRAM once", () => {
    const { dram, l1, registers, spread, mapping } = map(gemm, "os", cramped);
    expect(spread.toSorted()).toEqual(["M", "N"]);
    expect(dram.outputs).toMatchObject({ reads: 0, writes: size ** 2 });
    expect(mapping.loops.slice(0, mapping.levels.outputs[0].outerLoops).at(-1)?.loop).toBe("K");
    expect(l1.outputs.writes).toBeLessThan(registers.outputs.writes / 16);
  });

  it("lets no partial sum leave its tile, even if that leaves tiles idle", () => {
    const { ops, axes } = map("gemm:m=16,n=128,k=4096", "os");
    expect(axes).not.toContain("tK");
    expect(ops.filter(({ op }) => op === "reduce" || op === "send")).toEqual([]);
  });

  it("multicasts inputs and weights along different axes", () => {
    const groups = map(gemm, "os").ops.flatMap((op) => (op.op === "multicast" ? [[op.tensor, ...op.group]] : []));
    expect(groups.toSorted()).toEqual([
      ["gemm.weight", "tM"],
      ["input", "tN"],
    ]);
  });
});

it("is takes each input from DRAM once, and spreads inputs over the array", () => {
  const { dram, l1, registers, spread } = map(gemm, "is", cramped);
  expect(dram.inputs.reads).toBe(size ** 2);
  expect(dram.weights.reads + dram.outputs.writes).toBeGreaterThan(4 * size ** 2);
  expect(spread.toSorted()).toEqual(["K", "M"]);
  expect(registers.inputs.writes).toBe(l1.inputs.reads);
});

describe("rs", () => {
  it.each(["mesh8x8", "eyeriss"])(
    "lays filter rows by output rows over the array of %s, with a whole filter row in each PE",
    (target) => {
      const { mapping } = map(conv, "rs", {}, "edp", target);
      expect([mapping.rows[0], mapping.cols[0].loop]).toEqual([{ loop: "R", lanes: 3 }, "P"]);
      const outsidePe = mapping.loops.slice(0, mapping.levels.weights.at(-1)?.outerLoops);
      expect(outsidePe.map(({ loop }) => loop)).not.toContain("S");
    },
  );

  it("splits rows and channels over tiles, which share their halo rows", () => {
    const { axes, dram, l1, program } = map(conv, "rs");
    expect(axes).toContain("tP");
    expect(axes).not.toContain("tQ");
    // Unshared, the 7 or more rows of each tile would bring 2 of halo.
    expect(dram.inputs.reads).toBeLessThan(1.1 * 64 * 56 * 56);
    const channelTiles = program.axes.find(({ name }) => name === "tK")?.size ?? 1;
    expect(l1.inputs.writes).toBeGreaterThan(channelTiles * dram.inputs.reads);
  });
});

it("nlr holds nothing in a PE, so every MAC takes its weight from L1", () => {
  const { l1, registers } = map(gemm, "nlr", cramped);
  expect(Object.values(registers).map(({ reads, writes }) => reads + writes)).toEqual([0, 0, 0, 0]);
  expect(l1.weights.reads).toBe(size ** 3);
});

describe("auto", () => {
  it("keeps to what the target's array can do", () => {
    expect(map(conv, "auto", {}, "edp", "eyeriss").mapping.rows[0]).toEqual({ loop: "R", lanes: 3 });
    expect(map("gemm:m=512,n=512,k=8", "auto", {}, "edp", "tpu-v1").mapping.stationary).toBe("weights");
  });

  it.each([
    [conv, "latency", "cycles"],
    [conv, "energy", "energyJoules"],
    ["gemm:m=197,n=768,k=3072", "latency", "cycles"],
    ["conv:c=96,k=96,size=28,kernel=3,pad=1,groups=96", "energy", "energyJoules"],
  ] as const)("is within a hundredth of the best named dataflow on %s for %s", (model, objective, figure) => {
    const best = Math.min(...dataflows.map((dataflow) => map(model, dataflow, {}, objective).layer[figure]));
    expect(map(model, "auto", {}, objective).layer[figure]).toBeLessThanOrEqual(1.01 * best);
  });
});

it.each([{ "tile.l1.bytes": 4096 }, { "tile.l1.bytes": 16384 }, { "tile.l1.bytesPerCycle": 16 }])(
  "auto keeps up with the named dataflows where %j makes the closed form a poor guide",
  (settings) => {
    const cyclesOf = (dataflow: Dataflow | "auto") =>
      map("gemm:m=197,n=768,k=768", dataflow, settings, "latency").layer.cycles;
    expect(cyclesOf("auto")).toBeLessThanOrEqual(1.01 * Math.min(cyclesOf("ws"), cyclesOf("os")));
  },
);

describe("without collectives in the network", () => {
  const unicast = { "noc.multicast": false, "noc.reduction": false };

  it("relays large slices along a chain, in chunks", () => {
    const { ops, dram } = map("gemm:m=2048,n=2048,k=256", "ws", unicast);
    expect(ops.filter(({ op }) => op === "multicast" || op === "reduce")).toEqual([]);
    expect(ops.some((op) => op.op === "send" && op.partial !== undefined)).toBe(true);
    expect(dram.weights.reads).toBe(2048 * 256);
  });

  it("relays small ones on a tree", () => {
    const sends = map("gemm:m=1,n=1024,k=16", "os", unicast).ops.filter((op) => op.op === "send");
    expect(sends.length).toBeGreaterThan(2);
    expect(sends.map(({ destination }) => destination[0].at).slice(-2)).toEqual([
      ["+", "tN", 2],
      ["+", "tN", 1],
    ]);
  });
});

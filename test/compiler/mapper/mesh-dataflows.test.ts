import { describe, expect, it } from "vitest";
import type { CompileOptions } from "../../../api/types.js";
import { loadModel } from "../../../models/source.js";
import { simulateSchedule } from "../../../runtime/simulate.js";
import { formatSchedule, parseSchedule } from "../../../schedule/file.js";
import { opsOf } from "../../../schedule/ops.js";
import { meshDataflows } from "../../../targets/machine.js";
import { expectVerified, scheduleOf } from "../../support/verified.js";

function map(model: string, dataflow: CompileOptions["dataflow"], set: CompileOptions["set"] = {}) {
  const schedule = scheduleOf(loadModel(model), { target: "snitch4x4", objective: "latency", dataflow, set });
  const [program] = schedule.phases[0].programs;
  const [layer] = simulateSchedule(schedule, { fidelity: "transfer", exact: false }).layers;
  return { schedule, program, ops: opsOf(program.body), layer };
}

const small = { "tile.l1.bytes": "16 KiB" };
const inSoftware = { "noc.multicast": false, "noc.reduction": false };
const bytes = 8;

describe("summa", () => {
  const [side, depth] = [64, 1024];
  const gemm = `gemm:m=${side},n=${side},k=${depth}`;
  const { schedule, program, ops, layer } = map(gemm, "summa", small);

  it("lays positions down the rows and channels across the columns, and walks the reduction", () => {
    expect(layer).toMatchObject({ dataflow: "summa", meshDataflow: "summa" });
    expect(program.axes).toEqual([
      { name: "tM", size: 4 },
      { name: "tN", size: 4 },
    ]);
    expect(JSON.stringify(program.body)).toContain('"for":"iK"');
    expect(ops.some(({ op }) => op === "reduce" || op === "send")).toBe(false);
  });

  it("multicasts inputs along rows and weights along columns, each into two buffers", () => {
    const groups = ops.flatMap((op) => (op.op === "multicast" ? [[op.tensor, ...op.group]] : []));
    expect(groups.toSorted()).toEqual([
      ["gemm.weight", "tM"],
      ["input", "tN"],
    ]);
    const operands = schedule.buffers.filter(({ operand }) => operand === "inputs" || operand === "weights");
    expect(operands.map(({ copies }) => copies)).toEqual([2, 2]);
    expect(layer.dramBytes).toBe((2 * side * depth + side * side) * bytes);
    expect(layer.accesses.l1.inputs.writes).toBe(4 * side * depth);
    expect(layer.accesses.l1.weights.writes).toBe(4 * side * depth);
  });

  it("keeps each row's inputs and outputs, and each column's weights, in one memory tile", () => {
    // Inputs cross their row's 3 links. Column j's weights go j links east, then over the column's 3; outputs go j west.
    const meanColumn = 1.5;
    expect(layer.nocByteHops).toBe((side * depth * (3 + meanColumn + 3) + side * side * meanColumn) * bytes);
  });

  it("names no channel for a tensor between layers, or for an input whose windows overlap", () => {
    const { phases } = scheduleOf(loadModel("lenet5:batch=8"), { target: "snitch4x4", dataflow: "summa" });
    const placed = phases
      .flatMap(({ programs }) => programs.flatMap(({ body }) => opsOf(body)))
      .flatMap((op) => ("channel" in op ? op.tensor : []));
    expect(placed).not.toEqual([]);
    expect(placed.filter((tensor) => !tensor.includes("weight") && tensor !== "output")).toEqual([]);
  });

  it("keeps to the mesh's own rows and columns where it is not square", () => {
    const { program } = map("gemm:m=96,n=96,k=256", "summa", { ...small, "mesh.width": 2, "mesh.height": 6 });
    expect(program.axes.map(({ size }) => size)).toEqual([6, 2]);
    expect(map("gemm:m=1,n=512,k=256", "summa").program.axes).toEqual([{ name: "tN", size: 4 }]);
  });

  it("is recognised under another name, which stays", () => {
    const squeezed = { ...small, "mesh.height": 1 };
    expect(map("gemm:m=8,n=64,k=1024", "os", squeezed).layer).toMatchObject({ dataflow: "os", meshDataflow: "summa" });
    // Sixteen tiles that all split the channels are no grid.
    expect(map("gemm:m=1,n=2048,k=64", "os", { "dram.channelGBps": 640 }).layer.meshDataflow).toBeUndefined();
  });

  it("survives a file", () => {
    expect(parseSchedule(formatSchedule(schedule), "summa").phases).toEqual(schedule.phases);
  });

  it("streams its blocks down chains in software, unless the target forbids that", () => {
    const wide = { ...small, ...inSoftware, "mesh.width": 16, "mesh.height": 16 };
    const model = "gemm:m=256,n=256,k=8192";
    const computeCycles = (16 * 16 * 8192) / 8;
    // The last tile starts 30 hops late, at some 100 cycles each.
    expect(map(model, "summa", wide).layer.cycles).toBeLessThan(computeCycles + 30 * 150);
    // A tree's root sends 4 times for each operand in a step, each for over 53 cycles and its block's 2 for each term.
    expect(map(model, "summa", { ...wide, "noc.streamRelays": false }).layer.cycles).toBeGreaterThan(
      1.1 * computeCycles,
    );
  });
});

describe("split-k", () => {
  const [side, depth] = [16, 4096];
  const gemm = `gemm:m=${side},n=${side},k=${depth}`;

  it("splits only the reduction, shares no operand, and adds the products by one collective", () => {
    const { program, ops, layer } = map(gemm, "split-k");
    expect(layer).toMatchObject({ dataflow: "split-k", meshDataflow: "split-k" });
    expect(program.axes).toEqual([{ name: "tK", size: 16 }]);
    expect(ops.filter(({ op }) => op === "multicast" || op === "send")).toEqual([]);
    expect(ops.filter(({ op }) => op === "reduce")).toMatchObject([{ group: ["tK"] }]);
    expect(layer.accesses.dram.outputs).toMatchObject({ reads: 0, writes: side * side });
    expect(layer.dramBytes).toBe((2 * side * depth + side * side) * bytes);
  });

  it("adds them by sends in software", () => {
    const { ops } = map(gemm, "split-k", inSoftware);
    expect(ops.some(({ op }) => op === "reduce")).toBe(false);
    expect(ops.some(({ op }) => op === "send")).toBe(true);
  });
});

describe.each(meshDataflows)("%s", (dataflow) => {
  const ragged = { "mesh.width": 3, "mesh.height": 5, "tile.l1.bytes": "4 KiB" };
  const models = ["gemm:m=37,n=53,k=211", "conv:c=19,k=23,size=11,stride=2", "conv:c=12,k=12,size=7,groups=12,batch=2"];

  describe.each([
    ["hardware", {}],
    ["software", inSoftware],
  ])("with collectives in %s", (_, collectives) => {
    it.each(models)("computes %s", async (name) => {
      const model = loadModel(name);
      await expectVerified(
        model,
        scheduleOf(model, { target: "snitch4x4", dataflow, set: { ...ragged, ...collectives } }),
      );
    });
  });

  it.each(["gemm:m=64,n=64,k=1024", "gemm:m=4,n=8,k=8192"])("does not beat auto on %s", (model) => {
    expect(map(model, "auto", small).layer.cycles).toBeLessThanOrEqual(1.01 * map(model, dataflow, small).layer.cycles);
  });

  it("runs the array in a dataflow that the target lists", () => {
    const { ops, schedule } = map("gemm:m=64,n=64,k=256", dataflow, { "tile.array.dataflows": ["ws"] });
    const [product] = ops.filter((op) => op.op === "compute" && op.unit === "matrix");
    expect(product.mapping.stationary).toBe("weights");
    expect(schedule.assumptions.join()).not.toContain("built for");
  });
});

it("times a SUMMA mapping under auto that the closed form underrates", () => {
  const model = loadModel("conv:c=128,k=256,size=28,kernel=1,stride=2,pad=0");
  const [auto, summa] = (["auto", "summa"] as const).map(
    (dataflow) =>
      simulateSchedule(scheduleOf(model, { dataflow, objective: "latency" }), { fidelity: "transfer", exact: false })
        .totals,
  );
  expect(auto.cycles).toBeLessThanOrEqual(summa.cycles);
});

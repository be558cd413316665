import { readFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { estimate } from "../../api/index.js";
import { expectConsistent } from "../support/consistent.js";
import { sharedFile } from "./corpus.js";

const manifest: { file: string; macs: number }[] = JSON.parse(
  readFileSync(sharedFile("onnx", "manifest.json"), "utf8"),
);
const classics = manifest.filter(({ file }, at) => at < 8 || file.includes("mnist"));

describe.each([
  ["latency", "cycles"],
  ["energy", "energyJoules"],
] as const)("mapped for %s", (objective, figure) => {
  it.each(classics)(
    "$file has its MACs under each dataflow, and auto is within a hundredth of the best",
    async ({ file, macs }) => {
      const results = [];
      for (const dataflow of ["auto", "ws", "os", "rs"] as const) {
        const result = await estimate(sharedFile("onnx", file), { objective, dataflow });
        expect(result.totals).toMatchObject({ macs, executedMacs: macs });
        expectConsistent(result);
        results.push(result.totals);
      }
      const [auto, ...named] = results;
      expect(auto[figure]).toBeLessThanOrEqual(1.01 * Math.min(...named.map((totals) => totals[figure])));
      expect(new Set(named.map(({ nocByteHops }) => nocByteHops)).size).toBe(3);
      expect(new Set(named.map(({ energyJoules }) => energyJoules)).size).toBe(3);
    },
  );
});

describe("awkward shapes, mapped for latency", () => {
  const totalsOf = async (model: string, set = {}) => (await estimate(model, { objective: "latency", set })).totals;

  it.each([
    ["gemm:m=4099,n=4093,k=4091", 0.9],
    ["gemm:m=4096,n=4096,k=4096", 0.95],
  ])("%s keeps the arrays busy", async (model, least) => {
    expect((await totalsOf(model)).utilization).toBeGreaterThanOrEqual(least);
  });

  it.each([
    "conv:c=3,k=64,size=224,kernel=7,stride=2,pad=3",
    "conv:c=144,k=144,size=56,kernel=3,pad=1,groups=144",
    "gemm:m=1,n=4096,k=4096",
  ])("%s is near its lower bound", async (model) => {
    const { cycles, lowerBoundCycles } = await totalsOf(model);
    expect(cycles).toBeLessThanOrEqual(1.5 * lowerBoundCycles + 1000);
  });

  // 4,096 indices fill 21 passes of 200 lanes to 97.5%, and 512 channels of a 3 × 3 filter fill 24 to 96%.
  it.each([
    ["gemm:m=4096,n=4096,k=4096", 0.9],
    ["conv:c=512,k=1000,size=56,kernel=3,pad=1", 0.9],
  ])("%s keeps one array of 200 × 200 busy", async (model, least) => {
    const array = { "tile.array.rows": 200, "tile.array.cols": 200, "tile.vector.lanes": 256 };
    const feed = { "tile.l1.bytes": "24 MiB", "tile.l1.bytesPerCycle": 4096, "noc.linkBits": 2048 };
    const { utilization } = await totalsOf(model, {
      "mesh.width": 1,
      "mesh.height": 1,
      "dram.channels": 1,
      "dram.channelGBps": 256,
      ...array,
      ...feed,
    });
    expect(utilization).toBeGreaterThanOrEqual(least);
  });
});

describe("ResNet-50", () => {
  const totalsWith = async (set: Record<string, unknown>) => (await estimate("resnet50", { set })).totals;

  it("takes at most 450,000 cycles", async () => {
    expect((await estimate("resnet50", { objective: "latency" })).totals.cycles).toBeLessThanOrEqual(450_000);
  });

  it("is slowed by narrower links and by fewer channels, and takes more energy without multicast", async () => {
    const base = await totalsWith({});
    expect((await totalsWith({ "noc.linkBits": 128 })).cycles).toBeGreaterThan(1.2 * base.cycles);
    expect((await totalsWith({ "dram.channels": 4 })).cycles).toBeGreaterThan(1.2 * base.cycles);
    expect((await totalsWith({ "noc.multicast": false })).energyJoules).toBeGreaterThan(1.01 * base.energyJoules);
  });
});

it.each([
  ["resnet50", {}],
  ["vgg16", { target: "eyeriss" }],
  ["vgg16", { set: { "tile.l1.bytes": "16 KiB" } }],
  ["gemm:m=4096,n=4096,k=4096", {}],
  ["gemm:m=4099,n=4093,k=4091", { set: { "dram.channels": 2, "tile.l1.bytes": "64 KiB" } }],
  ["gemm:m=4096,n=4096,k=4096", { dataflow: "ws", set: { "noc.linkBits": 64 } }],
  ["gemm:m=2048,n=2048,k=4096", { set: { "noc.multicast": false, "noc.reduction": false, "tile.l1.bytes": "32 KiB" } }],
] as const)("skips ahead in %s with %j to within a hundredth of the exact time", async (model, options) => {
  const [quick, exact] = [await estimate(model, options), await estimate(model, { ...options, exact: true })];
  expect(Math.abs(quick.totals.cycles / exact.totals.cycles - 1)).toBeLessThan(0.01);
  expect(quick.totals.dramBytes).toBe(exact.totals.dramBytes);
});

import { expect, test } from "vitest";
import { compare, type EstimateOptions, estimate } from "../../../api/index.js";
import { attentionVariants } from "../../../compiler/mapper/attention/variants.js";
import { tilecast } from "../../cli/harness.js";

const block = "attention:heads=4,seq=96,dim=32";
const set = { "mesh.width": 4, "mesh.height": 2 };

test.each<[string, string]>([
  ["--attention flat-async --group 16x2", "A group of 16 × 2 tiles does not fit the 8 × 8 mesh"],
  [
    "--attention flat-coll --set noc.multicast=false",
    "flat-coll needs hardware collectives, and mesh8x8 has noc.multicast off",
  ],
  ["--attention flat-async --set noc.reduction=false", "noc.reduction off"],
  ["--attention flash3 --group 2x2", "--group has no effect with --attention flash3"],
  ["--attention unfused --slice 32", "--slice has no effect with --attention unfused"],
  ["--attention unfused --projection fused", "--projection has no effect"],
  // Queries, keys, values and results of 96 × 32 × 2 bytes, weights of 96 × 96 × 2, scores of
  // 96 × 96 × 4, sums of 96 × 32 × 4, and four statistics of 96 × 4.
  [
    "--attention flash3 --slice 96 --set tile.l1.bytes=4096",
    "a slice of 96 needs 93696 bytes there, and the target has 4096",
  ],
  ["--attention flash2 --set tile.l1.bytes=256", "its smallest slice needs"],
  ["--attention flash4", "one of unfused, flash2, flash3"],
  ["--attention flash2,flash3", "compare"],
  ["--group 4", "as in --group 4x2"],
  ["--group 0x2", "1 or more"],
  ["--slice 0", "1 or more"],
  ["--slice many", "whole number"],
])("%s is refused", async (words, cause) => {
  const { status, stdout, stderr } = await tilecast("estimate", block, ...words.split(" "));
  expect(stderr).toContain(cause);
  expect({ status, stdout }).toEqual({ status: 2, stdout: "" });
});

test("auto falls back on the steps where no slice fits", async () => {
  const { layers } = await estimate("attention:heads=1,seq=8,dim=32", {
    set: { ...set, "tile.l1.bytes": 256 },
    fidelity: "analytic",
  });
  expect(layers[0].attention).toEqual({ variant: "unfused" });
});

test.each<[string, EstimateOptions, string]>([
  ["gemm:m=8,n=8,k=8", { attention: "flash3" }, "No attention block was found"],
  [block, { projection: "fused" }, "No projection is fused"],
])("on %s, %j is said to have had no effect", async (model, options, warning) => {
  expect((await estimate(model, { ...options, set })).warnings.join()).toContain(warning);
});

test("the slice is a limit, and a short sequence is still spread over the whole group", async () => {
  const { layers } = await estimate(block, { attention: "flat-coll", group: { width: 4, height: 2 }, slice: 32, set });
  expect(layers[0].attention).toEqual({
    variant: "flat-coll",
    group: { width: 4, height: 2 },
    slice: { queries: 32, keys: 24 },
  });
});

test("compare gives the group to the variants that have one, and goes on past one that the target cannot run", async () => {
  const group = { width: 2, height: 2 };
  const { runs } = await compare(block, {
    attentions: ["flash3", "flat", "flat-coll"],
    group,
    set: { ...set, "noc.multicast": false },
  });
  expect(
    runs.map(({ attention, result, error }) => [attention, result?.layers[0].attention?.group ?? error?.code]),
  ).toEqual([
    ["flash3", { width: 1, height: 1 }],
    ["flat", group],
    ["flat-coll", "TARGET_UNSUITED"],
  ]);
});

test.each([
  ["heads=4,seq=96,dim=32", {}],
  ["heads=3,seq=211,dim=16,causal=1", { "tile.l1.bytes": "16 KiB", "dram.channels": 1 }],
  ["heads=8,kvheads=2,seq=1,past=700,dim=32", { "noc.linkBits": 64 }],
])("auto is within a hundredth of every named variant on %s", async (parameters, changes) => {
  const { runs } = await compare(`attention:${parameters}`, {
    attentions: ["auto", ...attentionVariants],
    objective: "latency",
    set: { ...set, ...changes },
  });
  const [auto, ...named] = runs.map(({ result }) => result?.totals.cycles ?? Number.NaN);
  expect(auto).toBeLessThanOrEqual(1.01 * Math.min(...named));
});

test("the report says how attention was mapped", async () => {
  const { stdout } = await tilecast("estimate", block, "--attention", "flat-async", "--group", "2x3", "--slice", "16");
  expect(stdout).toContain("#1: flat-async in groups of 2x3 tiles, in slices of 16 × 16 (queries × keys)");
});

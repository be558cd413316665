import { expect, test } from "vitest";
import { compile, type EstimateOptions, estimate, simulate } from "../../../api/index.js";
import { timeCandidate } from "../../../runtime/simulate.js";
import { opsOf } from "../../../schedule/ops.js";
import type { Schedule } from "../../../schedule/types.js";
import { shortestSample, stepsWalked } from "../../../schedule/walk.js";
import { resolveMachine } from "../../../targets/resolve.js";
import { expectConsistent } from "../../support/consistent.js";

const small = { "mesh.width": 4, "mesh.height": 4 };
const square = (side: number) => ({ width: side, height: side });

async function totalsOf(parameters: string, options: EstimateOptions) {
  const result = await estimate(`attention:${parameters}`, { fidelity: "analytic", set: small, ...options });
  return result.totals;
}

// FlatAttention, section III-A: 2·H·B·D·S·(1 + S / (√N·M)) elements, of two bytes each.
test.each([
  ["flash2", 1],
  ["flash3", 1],
  ["flat", 2],
  ["flat-coll", 4],
  ["flat-async", 2],
  ["flat-async", 4],
  ["flat-relay", 4],
] as const)("%s in groups of side %i moves what the paper's formula says", async (attention, side) => {
  const group = side > 1 ? square(side) : undefined;
  const { dramBytes } = await totalsOf("batch=2,heads=3,seq=256,dim=16", { attention, group, slice: 32 });
  expect(dramBytes).toBe(2 * 2 * 3 * 2 * 16 * 256 * (1 + 256 / (side * 32)));
});

test("unfused attention takes its scores to DRAM and back twice", async () => {
  const { dramBytes } = await totalsOf("heads=4,seq=128,dim=16", { attention: "unfused" });
  expect(dramBytes).toBe(2 * 4 * (4 * 128 * 16 + 4 * 128 * 128));
});

test.each(["flash3", "flat-coll", "flat-async"] as const)(
  "%s skips the slices beyond a causal mask",
  async (attention) => {
    const group = attention === "flash3" ? undefined : { width: 2, height: 4 };
    const totals = await totalsOf("heads=2,seq=1024,dim=16,causal=1", { attention, group, slice: 16 });
    // Of 64 × 64 slices, those on the diagonal and below it.
    expect(totals.executedMacs).toBe(2 * ((64 * 65) / 2) * 2 * 16 ** 3);
    expect(totals.macs).toBe(2 * 2 * 1024 * 1024 * 16);
    // Queries and results once. A group's queries fetch each slice of keys and values up to their last.
    const rows = group?.height ?? 1;
    const keySlices = (rows * (64 / rows) * (64 / rows + 1)) / 2;
    expect(totals.dramBytes).toBe(2 * 2 * (2 * 1024 * 16 + 2 * keySlices * 16 * 16));
  },
);

test("a window leaves out the slices on both sides", async () => {
  const totals = await totalsOf("heads=1,seq=512,dim=16,causal=1,window=17", { attention: "flash3", slice: 16 });
  // A query sees itself and 16 keys before it, so each of the 32 slices meets its own and the one before.
  expect(totals.executedMacs).toBe((32 + 31) * 2 * 16 ** 3);
});

test.each<EstimateOptions>([
  { attention: "unfused" },
  { attention: "flash3", slice: 8 },
  { attention: "flat-coll", slice: 100 },
])("under a causal mask, the bound of %j counts the pairs inside it", async (options) => {
  const totals = await totalsOf("heads=2,seq=255,dim=16,causal=1", {
    ...options,
    set: { ...small, "dram.channelGBps": 1e6 },
  });
  // 255 · 256 / 2 pairs, each with two products of depth 16, on 16 arrays of 256 PEs.
  expect(totals.lowerBoundCycles).toBe((2 * 255 * 128 * 2 * 16) / (16 * 256));
});

test("a larger L1 does not tempt the search into slices that a window leaves mostly empty", async () => {
  const cyclesWith = async (bytes: string) =>
    (
      await totalsOf("heads=2,seq=1024,dim=32,window=64", {
        objective: "latency",
        fidelity: "transfer",
        set: { ...small, "tile.l1.bytes": bytes },
      })
    ).cycles;
  expect(await cyclesWith("8 MiB")).toBeLessThan(1.1 * (await cyclesWith("64 KiB")));
});

test("analytic follows the chain of products and softmax in a tile that pairs nothing", async () => {
  const schedule = await compile("attention:heads=1,seq=100,dim=40,causal=1", {
    target: "tpu-v1",
    attention: "flash3",
    slice: 8,
  });
  const [analytic, transfer] = await Promise.all([simulate(schedule, { fidelity: "analytic" }), simulate(schedule)]);
  expect(analytic.totals.cycles / transfer.totals.cycles).toBeGreaterThan(0.8);
});

test("decode reads a cache that several heads share once, and splits its keys over tiles", async () => {
  const { totals, layers } = await estimate("attention:heads=8,kvheads=2,seq=1,past=4095,dim=64", {
    set: small,
    objective: "latency",
  });
  expect(totals.dramBytes).toBe(2 * (2 * 8 * 64 + 2 * 2 * 4096 * 64));
  expect(layers[0].attention?.group?.width).toBeGreaterThan(1);
  expect(totals.lowerBoundCycles / totals.cycles).toBeGreaterThan(0.8);
});

test("a fused projection keeps the context out of DRAM, and its layer joins the block's", async () => {
  const run = (projection: "fused" | "separate") =>
    compile("bert-base:layers=1,narrow=4,seq=32", {
      attention: "flat-coll",
      projection,
      set: small,
    }) as Promise<Schedule>;
  const [fused, separate] = [await run("fused"), await run("separate")];
  const [block, alone] = [fused, separate].map(({ phases }) => phases.filter(({ kind }) => kind === "attention")[0]);
  const projection = separate.phases.filter(({ name }) => name === block.attention?.projection)[0];
  const stored = (phase: typeof block) =>
    new Set(phase.programs.flatMap(({ body }) => opsOf(body)).flatMap((op) => (op.op === "store" ? op.tensor : [])));
  expect(fused.phases.length).toBe(separate.phases.length - 1);
  expect(block.nodes).toEqual([...alone.nodes, ...projection.nodes]);
  expect(block.macs).toBe(alone.macs + projection.macs);
  expect(stored(block)).toEqual(stored(projection));
});

test.each([
  ["heads=6,seq=384,dim=16", "flat-async", { width: 2, height: 2 }],
  ["heads=1,seq=1531,dim=16,causal=1", "flat-async", { width: 2, height: 1 }],
  ["heads=2,seq=1200,past=70,dim=16,causal=1", "flat-coll", { width: 1, height: 2 }],
  ["heads=2,seq=2048,dim=16,causal=1,window=100", "flat-relay", { width: 2, height: 2 }],
  ["heads=1,seq=1536,dim=16,causal=1", "flash3", undefined],
] as const)(
  "skipping ahead in %s under %s keeps the counts, and nearly the time",
  async (parameters, attention, group) => {
    const set = { "mesh.width": 2, "mesh.height": 2, "dram.channels": 1 };
    const schedule = await compile(`attention:${parameters}`, { attention, group, slice: 16, set });
    const [exact, skipped, sampled] = await Promise.all(
      [{ exact: true }, {}, { fidelity: "analytic" } as const].map((options) => simulate(schedule, options)),
    );
    expectConsistent(skipped);
    expect(Math.abs(skipped.totals.cycles / exact.totals.cycles - 1)).toBeLessThan(0.01);
    // The mapper's timer always skips, by the shortest samples.
    const { target, tensors, buffers, phases } = schedule as Schedule;
    const { cycles } = timeCandidate(resolveMachine(target), { ...phases[0], tensors, buffers });
    expect(Math.abs(cycles / exact.totals.cycles - 1)).toBeLessThan(0.02);
    expect(stepsWalked(phases[0].programs[0], shortestSample)).toBeLessThan(
      stepsWalked(phases[0].programs[0], Infinity) / 3,
    );
    for (const { totals, layers } of [skipped, sampled]) {
      for (const figure of ["executedMacs", "dramBytes", "nocByteHops"] as const)
        expect(totals[figure]).toBe(exact.totals[figure]);
      expect(layers[0].accesses.l1.outputs.reads).toBe(exact.layers[0].accesses.l1.outputs.reads);
    }
  },
);

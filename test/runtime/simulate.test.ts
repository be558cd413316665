import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { compile, estimate, type Result, simulate } from "../../api/index.js";
import { encodeModel } from "../../models/source.js";
import type { Schedule } from "../../schedule/types.js";
import { shortestSample, stepsWalked } from "../../schedule/walk.js";
import { expectConsistent } from "../support/consistent.js";
import { testModel } from "../support/onnx-graph.js";
import { type Dice, diceOf, randomConv, randomProduct } from "../support/random-case.js";
import { runsAll, runsOf } from "../support/runs.js";

function randomSettings(dice: Dice) {
  return {
    "mesh.width": dice.int(1, 4),
    "mesh.height": dice.int(1, 3),
    "tile.array.rows": dice.pick([2, 3, 8]),
    "tile.array.cols": dice.pick([2, 4]),
    "tile.l1.bytes": dice.pick([64, 512, 8192]),
    "noc.linkBits": dice.pick([16, 512]),
    "noc.multicast": dice.flip(),
    "noc.reduction": dice.flip(),
    "dram.channels": dice.int(1, 3),
    "dram.channelGBps": dice.pick([0.5, 32]),
    "dram.latencyCycles": dice.pick([1, 100]),
  };
}

async function forAll(seed: number, numRuns: number, check: (dice: Dice) => Promise<void>) {
  await fc.assert(
    fc.asyncProperty(fc.noBias(fc.gen()), (generate) => check(diceOf(generate))),
    { seed, numRuns, endOnFailure: true },
  );
}

it("never beats a lower bound, and its layers sum to its totals", async () => {
  await forAll(5, runsOf(60), async (dice) => {
    const [first, second] = [randomConv(dice), randomProduct(dice)];
    const model = testModel((g) => [g.op("Softmax", [first(g) as string], { axis: 1 }), second(g) as string]);
    const dataflow = dice.pick(["ws", "os", "rs", "is", "nlr", "auto"] as const);
    const fidelity = dice.pick(["analytic", "transfer"] as const);
    const result = await estimate(encodeModel(model), { set: randomSettings(dice), dataflow, fidelity });
    expect(result.layers.flatMap(({ nodes }) => nodes)).toEqual(
      expect.arrayContaining(["Conv0", "Softmax0", "MatMul0"]),
    );
    expectConsistent(result);
  });
});

it("nor does it with zeros skipped and compressed, on any multiplier", async () => {
  const formats = ["none", "run-length", "bitmap", "offsets"];
  await forAll(7, runsOf(30), async (dice) => {
    const [first, second] = [randomConv(dice), randomProduct(dice)];
    const model = testModel((g) => [g.op("Softmax", [first(g) as string], { axis: 1 }), second(g) as string]);
    const set = {
      ...randomSettings(dice),
      "precision.weights": dice.pick([4, 16]),
      "tile.array.kind": "bus",
      "tile.array.multiplier": dice.pick(["parallel", "serial-inputs", "serial-weights", "serial", "fused"]),
      "tile.array.skipsZeros": dice.pick(["[inputs]", "[weights]", "[inputs, weights]"]),
      "dram.compression.weights": dice.pick(formats),
      "dram.compression.activations": dice.pick(formats),
    };
    const density = { activations: dice.pick([0, 0.3, 1]), weights: dice.pick([0.01, 0.6]) };
    const dataflow = dice.pick(["ws", "os", "rs", "is", "nlr", "auto"] as const);
    const fidelity = dice.pick(["analytic", "transfer"] as const);
    expectConsistent(await estimate(encodeModel(model), { set, density, dataflow, fidelity }));
  });
});

it("skips ahead to within 1% of the exact time, and to exactly the same counts", async () => {
  let skipped = 0;
  const countsOf = ({ totals, layers }: Result) => [
    totals.dramBytes,
    totals.executedMacs,
    Object.values(layers[0].accesses)
      .flatMap(Object.values)
      .map(({ reads, writes }) => [reads, writes]),
  ];
  await forAll(6, runsOf(6), async (dice) => {
    const model = dice.flip()
      ? `gemm:m=${dice.int(200, 300)},n=${dice.int(200, 300)},k=${dice.int(200, 400)}`
      : `conv:c=${dice.int(16, 24)},k=${dice.int(16, 24)},size=${dice.int(70, 90)},kernel=3,pad=1`;
    const set = { ...randomSettings(dice), "tile.l1.bytes": dice.pick([512, 1024]) };
    const schedule = await compile(model, { set, dataflow: dice.pick(["ws", "os", "rs", "is"] as const) });
    const [quick, exact] = [await simulate(schedule), await simulate(schedule, { exact: true })];
    expect(Math.abs(quick.totals.cycles / exact.totals.cycles - 1), model).toBeLessThan(0.01);
    expect(countsOf(quick)).toEqual(countsOf(exact));
    expectConsistent(quick);
    const [program] = (schedule as unknown as Schedule).phases[0].programs;
    if (stepsWalked(program, 2 * shortestSample) < stepsWalked(program, Infinity) / 4) skipped++;
  });
  expect(skipped).toBeGreaterThanOrEqual(runsOf(2));
});

describe("a large product", () => {
  it("keeps the arrays busy", async () => {
    const { totals } = await estimate("gemm:m=4096,n=4096,k=4096", { objective: "latency" });
    expect(totals.lowerBoundCycles).toBe(4096 ** 3 / (64 * 256));
    expect(totals.utilization).toBeGreaterThan(0.85);
  });

  it.runIf(runsAll)("moves more to and from DRAM when L1 is smaller", async () => {
    const dramBytes = async (bytes: string) =>
      (await estimate("gemm:m=4096,n=4096,k=4096", { set: { "tile.l1.bytes": bytes } })).totals.dramBytes;
    const [large, medium, small] = [await dramBytes("2 MiB"), await dramBytes("128 KiB"), await dramBytes("16 KiB")];
    expect(large).toBeGreaterThanOrEqual(3 * 4096 * 4096 * 2);
    expect(medium).toBeGreaterThan(large);
    expect(small).toBeGreaterThan(medium);
  });

  it.runIf(runsAll)("has a schedule that does not grow with it", async () => {
    const sizeOf = async (n: number) => JSON.stringify(await compile(`gemm:m=${n},n=${n},k=${n}`)).length;
    expect(await sizeOf(16384)).toBeLessThan(2 * (await sizeOf(4096)));
  });
});

it("counts as compulsory only the inputs that a strided filter touches", async () => {
  const { totals } = await estimate("conv:c=64,k=16,size=56,kernel=1,stride=2,pad=0");
  expect(totals.lowerBoundCycles).toBe(Math.ceil((((64 + 16) * 28 * 28 + 64 * 16) * 2) / 256));
});

it("counts an input that several steps of a layer read as compulsory once", async () => {
  const model = testModel((g) =>
    g.op("ConvTranspose", [g.input([1, 64, 32, 32]), g.weight([64, 16, 2, 2])], { strides: [2, 2] }),
  );
  const { totals } = await estimate(encodeModel(model));
  expect(totals.lowerBoundCycles).toBe(((64 * 32 * 32 + 64 * 16 * 4 + 16 * 64 * 64) * 2) / 256);
});

it("warns when a PE has no room for the operand that is meant to stay in it", async () => {
  const warningsWith = async (bytes: number) =>
    (await estimate("gemm:m=32,n=32,k=32", { dataflow: "os", set: { "tile.levels.registers.bytes": bytes } })).warnings;
  expect(await warningsWith(4)).toEqual([]);
  expect(await warningsWith(3)).toEqual([expect.stringContaining("No level in a PE can hold one of the outputs")]);
});

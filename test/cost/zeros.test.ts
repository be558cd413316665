import { describe, expect, test } from "vitest";
import { fullestShare } from "../../cost/imbalance.js";
import { storedBitsOf } from "../../targets/compression.js";
import { loadTarget } from "../../targets/load.js";
import { resolveMachine } from "../../targets/resolve.js";
import { seededValues } from "../support/onnx-graph.js";
import { refusal } from "../support/refusal.js";

describe("multipliers", () => {
  const arrayOf = (multiplier: string) =>
    resolveMachine(loadTarget("mesh8x8", { "tile.array.multiplier": multiplier })).array;

  test.each([
    ["parallel", 8, 4, 1],
    ["serial-inputs", 5, 16, 16 / 5], // Stripes
    ["serial-inputs", 8, 4, 2],
    ["serial-weights", 8, 4, 4],
    ["serial", 8, 4, 256 / 32], // Loom
    ["serial", 32, 16, 1 / 2],
    ["fused", 8, 4, 64 / 8],
    ["fused", 3, 1, 64 / 2],
  ])("a %s one with %i and %i bits does %d MACs a step", (multiplier, inputBits, weightBits, macs) => {
    const array = arrayOf(multiplier);
    expect(array.macsPerStep(inputBits, weightBits)).toBeCloseTo(macs, 12);
    expect(array.macsPerStep(16, 16)).toBe(1);
    if (multiplier !== "parallel")
      expect(array.macPj(inputBits, weightBits)).toBeCloseTo(arrayOf("parallel").macPj(16, 16) / macs, 12);
  });

  test.each([
    [{ "tile.array.skipsZeros": "[inputs]" }, /move in step/],
    [{ "tile.array.gatesZeros": "[outputs]" }, /inputs/],
    [{ "tile.array.multiplier": "serial", "tile.array.packing": true }, /gains from narrow operands by itself/],
    [{ "tile.array.multiplier": "fused", "tile.array.operandBits": 7 }, /even width/],
    [{ "dram.compression.weights": "huffman" }, /bitmap/],
  ])("%j is refused", (set, message) => {
    expect(refusal(() => loadTarget("mesh8x8", set))).toMatch(message);
  });
});

test.each([
  [0.5, 1, 2],
  [0.3, 4, 3],
  [0.1, 7, 2],
  [0.8, 3, 4],
  [0.4, 6, 1],
])("at a density of %d, the fullest of %i values in %i PEs is the mean over all patterns", (density, window, pes) => {
  const ones = (bits: number) => bits.toString(2).replaceAll("0", "").length;
  let mean = 0;
  for (let pattern = 0; pattern < 2 ** (window * pes); pattern++) {
    const counts = Array.from({ length: pes }, (_, pe) => ones((pattern >> (pe * window)) % 2 ** window));
    mean += Math.max(...counts) * density ** ones(pattern) * (1 - density) ** (window * pes - ones(pattern));
  }
  expect(fullestShare(density, window, pes)).toBeCloseTo(mean / window, 10);
});

describe("compressed formats", () => {
  const bitsUnder = (format: string, density: number) =>
    storedBitsOf(loadTarget("mesh8x8", { "dram.compression.weights": format }), "weights", 16, density);

  test("a bitmap has a bit for each element, and offsets have 4 for each value and 5 for each block of 16", () => {
    expect(bitsUnder("bitmap", 0.25)).toBe(1 + 4);
    expect(bitsUnder("offsets", 0.25)).toBe(20 / 4 + 5 / 16);
  });

  test.each([0, 0.02, 0.1, 0.5])("run lengths at a density of %d take what encoding random data takes", (density) => {
    const values = seededValues(400_000, 1, 0, 1);
    let entries = 0;
    let zeros = 0;
    for (const value of values) {
      if (value >= density && zeros++ < 15) continue;
      entries++;
      zeros = 0;
    }
    expect(bitsUnder("run-length", density) / ((entries * 20) / values.length)).toBeCloseTo(1, 1.7);
  });

  test.each(["bitmap", "offsets", "run-length"])("a tensor that %s would enlarge is stored as it is", (format) => {
    expect(bitsUnder(format, 0.99)).toBe(16);
  });
});

import { describe, expect, it } from "vitest";
import { type CompileOptions, estimate, inspect } from "../../../api/index.js";
import { readModel } from "../../../api/network.js";
import { networksFor } from "../../../api/prepare.js";
import { arithmeticOf, type Factors } from "../../../cost/arithmetic.js";
import { loadTarget } from "../../../targets/load.js";
import { resolveMachine } from "../../../targets/resolve.js";
import { range } from "../../../tensor/view.js";
import { seededValues } from "../../support/onnx-graph.js";
import { bytesOf, onArchon, relu, relu6 } from "./blocks.js";

describe("Olyaiy et al.'s block of 8² × 64 → 384 → 64", () => {
  const model = "bottleneck:size=8,in=64,mid=384,out=64";

  it("has their MACs and weights, unfused and fused, and their sparsity once pruned", async () => {
    expect(await inspect(model)).toMatchObject({ macs: 3_366_912, parameters: 52_608 });
    const { totals, layers } = await estimate(model, { ...onArchon, prune: { pointwise: 0.8, depthwise: 0.7 } });
    expect(totals).toMatchObject({ macs: 3_366_912, executedMacs: 2_359_296 });
    const [{ bottleneck }] = layers;
    expect(bottleneck).toMatchObject({ fusedWeights: 14_155_776, constantEntries: 0 });
    expect(Math.abs(100 - (100 * (bottleneck?.nonZeros ?? 0)) / 14_155_776 - 98.8)).toBeLessThan(0.3);
    // 64 PEs have a multiplier each, and the prediction comes first.
    expect(totals.cycles).toBeGreaterThan(2_359_296 / 64 + (64 * 384 * (64 + 9)) / (64 * 24));
  });
});

describe("the entries of the fused tensor", () => {
  // 37 units take two words of bits.
  const [groups, inputs, units, outputs, taps] = [2, 3, 37, 4, 6];
  const sparse = (count: number) => seededValues(count, count).map((value) => (Math.abs(value) < 0.5 ? 0 : value));
  const [expand, filter, project] = [inputs, taps, outputs].map((width) => sparse(groups * units * width));
  const [firstBias, secondBias] = [0, 1].map((extra) => sparse(groups * units + extra).subarray(extra));
  const model = bytesOf((g) => {
    const mid = groups * units;
    const first = [g.constant("float32", [mid, inputs, 1, 1], expand), g.constant("float32", [mid], firstBias)];
    const second = [g.constant("float32", [mid, 1, 2, 3], filter), g.constant("float32", [mid], secondBias)];
    const expanded = relu6(g, g.op("Conv", [g.input([1, groups * inputs, 4, 4]), ...first], { group: groups }));
    const filtered = relu(g, g.op("Conv", [expanded, ...second], { group: mid }));
    return g.op("Conv", [filtered, g.constant("float32", [groups * outputs, units, 1, 1], project)], { group: groups });
  });
  const networkOf = (options: CompileOptions = {}) =>
    networksFor(readModel(model), { ...onArchon, ...options })(loadTarget("archon"));

  const counts = { products: 0, firstBias: 0, saturation: 0, secondBias: 0 };
  for (const output of range(0, groups * outputs)) {
    for (const within of range(0, units).filter((at) => project[output * units + at] !== 0)) {
      const unit = Math.floor(output / outputs) * units + within;
      counts.secondBias += Number(secondBias[unit] !== 0);
      for (const tap of range(0, taps)) {
        const weight = filter[unit * taps + tap];
        for (const input of range(0, inputs)) counts.products += Number(expand[unit * inputs + input] * weight !== 0);
        counts.firstBias += Number(firstBias[unit] * weight !== 0);
        counts.saturation += Number(weight !== 0);
      }
    }
  }
  const constantEntries = counts.firstBias + counts.saturation + counts.secondBias;

  it("are as many as multiplying it out gives", () => {
    expect(networkOf().layers[0].bottleneck?.summary).toMatchObject({
      groups,
      fusedWeights: groups * outputs * inputs * taps * units,
      nonZeros: counts.products,
      constantEntries,
    });
  });

  it("do not follow a density that is only stated, and a warning says so", () => {
    const { layers, warnings } = networkOf({ density: { weights: 0.1 } });
    expect(layers[0].bottleneck?.summary.nonZeros).toBe(counts.products);
    expect(warnings).toEqual([expect.stringContaining("--density weights has no effect on fused weights")]);
  });

  it.each<[CompileOptions, number, number]>([
    [{}, 0.5, 0.5],
    [{ density: 0.25 }, 0.25, 0.25],
    [{ density: { Clip0: 0.125 } }, 0.125, 0.5],
    [{ density: { Clip0: 0.125, Relu0: 1 } }, 0.125, 1],
  ])("pass the masks as often as the units are on, with %o", (options, first, second) => {
    const step = networkOf(options).layers[0].steps.at(-1);
    const { lengths = [], passShare } = (step?.kind === "matrix" && step.masks) || {};
    const entries = counts.products + constantEntries;
    expect(lengths.reduce((sum, segments, length) => sum + segments * length, 0)).toBe(entries);
    const passing = (counts.products + counts.firstBias) * first * second + counts.secondBias * second;
    expect(passShare).toBeCloseTo(passing / entries, 12);
  });
});

describe("what a PE spends on a segment", () => {
  const energy = { "energy.macPj": [{ bits: 16, pj: 2 }], "energy.addPj": 0.25, "energy.maskPj": 0.125 };
  const costOf = (target: string, work: Pick<Factors, "masked" | "ternary">, inputBits = 16) =>
    arithmeticOf(resolveMachine(loadTarget(target, energy)), {
      inputs: { bits: inputBits, index: [] },
      weights: { bits: 16, index: [] },
      ...work,
    } as Factors);
  /** Half of the segments are empty. */
  const segments = (length: number, passShare: number) => {
    const lengths = range(0, length + 1).map((entries) => (entries % length === 0 ? 5 : 0));
    return { masked: { lengths, productShare: 0.75, passShare, unitLoops: 0 } };
  };

  it.each([
    ["its multiplier", segments(8, 0.25), 0.75],
    ["its 6 × 4 lanes, of which a segment takes whole fours", segments(81, 0.125), 21 / 2 / 6],
    ["its 6 adders", segments(81, 0.5), 81 / 2 / 2 / 6],
  ])("is on archon the time of the slowest part: %s", (_, work, steps) => {
    expect(1 / costOf("archon", work).pointsPerStep).toBeCloseTo(steps, 12);
  });

  it("is without such adders a step for the product and one for every entry", () => {
    expect(1 / costOf("archon-baseline", segments(8, 0.25)).pointsPerStep).toBeCloseTo(0.75 + 4, 12);
  });

  it("is the energy of the product, of masking each entry, and of adding those that pass", () => {
    expect(costOf("archon", segments(8, 0.25)).pjPerPoint).toBeCloseTo(0.75 * 2 + 4 * 0.125 + 1 * 0.25, 12);
  });

  it("is less by the products whose input is zero, where the array gates those", () => {
    const machine = resolveMachine(loadTarget("archon", { ...energy, "tile.array.gatesZeros": ["inputs"] }));
    const factors = { inputs: { bits: 16, density: 0.5 }, weights: { bits: 16 }, ...segments(8, 0.25) };
    expect(arithmeticOf(machine, factors as Factors).pjPerPoint).toBeCloseTo(0.75 * 1 + 4 * 0.125 + 1 * 0.25, 12);
  });

  it("and in predicting it takes Table 3's 24 partial sums a cycle, with no MAC", () => {
    expect(costOf("archon", { ternary: true }, 4)).toMatchObject({
      pointsPerStep: 24,
      pjPerPoint: 0.25 / 4,
      macsPerPoint: 0,
    });
  });
});

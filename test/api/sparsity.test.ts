import { describe, expect, test } from "vitest";
import { type CompileOptions, compare, estimate, simulate } from "../../api/index.js";
import { mapNetwork } from "../../api/pipeline.js";
import { networksFor } from "../../api/prepare.js";
import { mappingOptions } from "../../cli/flags.js";
import type { LoadedModel } from "../../models/model.js";
import { loadModel } from "../../models/source.js";
import { loadTarget } from "../../targets/load.js";
import { tilecast } from "../cli/harness.js";
import { scratchFolder } from "../scratch.js";
import { expectConsistent } from "../support/consistent.js";
import { testModel } from "../support/onnx-graph.js";
import { refusal } from "../support/refusal.js";
import { expectVerified } from "../support/verified.js";

const scratch = scratchFolder();
const gemm = "gemm:m=64,n=64,k=64";
const density = { activations: 0.5, weights: 0.25 };
const oneTile = { "mesh.width": 1, "mesh.height": 1, "dram.channels": 1 };
const gating = { "tile.array.gatesZeros": "[inputs, weights]" };

describe("what zeros save", () => {
  test.each([
    ["[inputs]", 1 / 2],
    ["[weights]", 1 / 4],
    ["[inputs, weights]", 1 / 8],
  ])("gating %s leaves %d of the multipliers' energy, and all of the time", async (gated, share) => {
    const options = { dataflow: "ws", objective: "latency" } as const;
    const dense = await estimate(gemm, { ...options, set: oneTile });
    const sparse = await estimate(gemm, { ...options, density, set: { ...oneTile, "tile.array.gatesZeros": gated } });
    expect(sparse.energyBreakdownJoules.mac / dense.energyBreakdownJoules.mac).toBeCloseTo(share, 9);
    expect(sparse.totals).toMatchObject({ cycles: dense.totals.cycles, executedMacs: 64 ** 3 });
  });

  test("in attention the probabilities have no zeros: a quarter of Q·K is left, and half of P·V", async () => {
    const model = "attention:heads=1,seq=32,dim=16";
    const options = { attention: "flash2", dataflow: "os" } as const;
    const dense = await estimate(model, { ...options, set: oneTile });
    const sparse = await estimate(model, { ...options, density: 0.5, set: { ...oneTile, ...gating } });
    expect(sparse.energyBreakdownJoules.mac / dense.energyBreakdownJoules.mac).toBeCloseTo(3 / 8, 9);
  });

  describe("skipping", () => {
    const run = (rows: number, cols: number, skipWindow: number) => {
      const array = JSON.stringify({ kind: "bus", rows, cols, skipsZeros: ["weights"], skipWindow });
      const set = { ...oneTile, "tile.array": array };
      return estimate("gemm:m=256,n=64,k=64", { dataflow: "os", objective: "latency", density: { weights: 0.5 }, set });
    };
    const macs = 256 * 64 * 64;

    test("one PE takes a cycle for each non-zero", async () => {
      const result = await run(1, 1, 16);
      expectConsistent(result);
      expect(result.totals).toMatchObject({ macs, executedMacs: macs / 2, lowerBoundCycles: macs / 2 });
      expect(result.totals.cycles / (macs / 2)).toBeCloseTo(1, 1.5);
    });

    // Under os, the array's columns take different weights, and its rows different inputs.
    test("two PEs that wait for each other at every weight idle only when both have a zero", async () => {
      const result = await run(1, 2, 1);
      expect(result.totals.cycles / (macs / 2)).toBeCloseTo(3 / 4, 1.5);
    });

    test("PEs that share a weight share its zeros, and do not wait", async () => {
      expect((await run(2, 1, 1)).totals.cycles / (macs / 2)).toBeCloseTo(1 / 2, 1.5);
    });
  });

  test("bitmaps leave 5 bits of each weight and 9 of each activation, also in a saved schedule", async () => {
    const set = { ...oneTile, "dram.compression": "{ weights: bitmap, activations: bitmap }", "dram.burstBytes": 1 };
    const result = await estimate(gemm, { density, set, dataflow: "ws" });
    expect(result.totals.dramBytes).toBe((64 * 64 * (5 + 9 + 9)) / 8);
    expectConsistent(result);
    const path = scratch.path("sparse.json");
    const flags = Object.entries(set).flatMap(([key, value]) => ["--set", `${key}=${value}`]);
    await tilecast("compile", gemm, "--density", "0.5,weights=0.25", "--dataflow", "ws", ...flags, "-o", path);
    expect(await simulate(path)).toEqual(result);
  });

  test.each(["conv:c=5,k=7,size=9,kernel=3,pad=1", "attention:heads=2,seq=24,dim=8"])(
    "%s verifies when compressed, and is charged the bytes that executing it moves",
    async (name) => {
      const model = loadModel(name);
      const set = { ...gating, "mesh.width": 2, "mesh.height": 2, "dram.channels": 2 };
      const target = loadTarget("mesh8x8", {
        ...set,
        "dram.compression": "{ weights: offsets, activations: run-length }",
      });
      const network = networksFor(model, { density })(target);
      await expectVerified(model, mapNetwork(network, target, { dataflow: "ws" }));
    },
  );

  test("a target that gains nothing from zeros says so, and the others beside it still gain", async () => {
    const gated = scratch.write(
      "gated.yaml",
      "extends: mesh8x8\nname: gated\ntile: { array: { gatesZeros: [inputs] } }\n",
    );
    const { runs, warnings } = await compare(gemm, { targets: ["mesh8x8", gated], dataflows: ["ws"], density: 0.5 });
    const [dense, sparse] = runs.map(({ result }) => result?.energyBreakdownJoules.mac ?? Number.NaN);
    expect(sparse / dense).toBeCloseTo(0.5, 9);
    expect(warnings).toEqual([expect.stringMatching(/^mesh8x8 neither gates, skips nor compresses zeros/)]);
  });
});

describe("densities", () => {
  const densitiesOf = (model: LoadedModel, options: CompileOptions = {}) => {
    const network = networksFor(model, options)(loadTarget("mesh8x8", gating));
    const products = network.layers.flatMap(({ steps }) => steps).filter((step) => step.kind === "matrix");
    return products.map(({ inputs, weights }) => [inputs, weights].map(({ tensor }) => network.densities?.get(tensor)));
  };
  const npy = (...values: number[]) => {
    const header = `{'descr': '<f4', 'fortran_order': False, 'shape': (1, ${values.length}), }\n`;
    const start = Buffer.from(`\x93NUMPY\x01\x00${String.fromCharCode(header.length)}\x00${header}`, "latin1");
    return scratch.write("x.npy", Buffer.concat([start, new Uint8Array(Float32Array.from(values).buffer)]));
  };
  const twoLayers = testModel((g) => {
    const hidden = g.op("MatMul", [g.input([1, 2]), g.constant("float32", [2, 4], [1, -1, 0, -2, 5, 5, 0, 0])]);
    return g.op("MatMul", [g.op("Relu", [hidden]), g.constant("float32", [4, 1], [1, 2, 0, 3])]);
  });

  test("weights are counted in the file, and activations have no zeros unless told", () => {
    expect(densitiesOf(twoLayers)).toEqual([
      [1, 5 / 8],
      [1, 3 / 4],
    ]);
  });

  test("a tensor's own density wins over that of its kind", () => {
    expect(densitiesOf(twoLayers, { density: { activations: 0.5, x0: 0.9, c1: 0.1 } })).toEqual([
      [0.9, 5 / 8],
      [0.5, 0.1],
    ]);
  });

  test("on data, [3, 0] becomes [3, -3, 0, -6], of which the ReLU leaves one", () => {
    expect(densitiesOf(twoLayers, { data: { x0: npy(3, 0) } }).map(([inputs]) => inputs)).toEqual([1 / 2, 1 / 4]);
  });

  test.each([
    [[], [7], 3 / 6],
    [[3], [7, 0, 9], 2 / 6],
  ])("a quantised weight is zero at its zero point: %j, %j", (shape, zeroPoints, share) => {
    const model = testModel((g) => {
      const weights = g.constant("uint8", [2, 3], [7, 0, 9, 7, 7, 1]);
      return g.op("MatMulInteger", [g.input([1, 2], "uint8"), weights, "", g.constant("uint8", shape, zeroPoints)]);
    });
    expect(densitiesOf(model)[0][1]).toBeCloseTo(share, 12);
  });

  test("a built-in's weights are placeholders, so they count as full and cannot be run", () => {
    const model = loadModel("gemm:m=1,n=2,k=2");
    expect(densitiesOf(model)).toEqual([[1, 1]]);
    expect(refusal(() => densitiesOf(model, { data: { input: npy(1, 2) } }))).toMatch(/has no values for .*--density/);
  });

  test("data and a density for the activations contradict each other", () => {
    expect(refusal(() => densitiesOf(twoLayers, { data: { x0: npy(1, 2) }, density: 0.5 }))).toMatch(/Drop one/);
  });

  test("the flag takes a bare share, lists, and names that hold commas", () => {
    expect(mappingOptions({ density: ["0.4,weights=.2", "a,b=1"] }).density).toEqual({
      activations: 0.4,
      weights: 0.2,
      "a,b": 1,
    });
  });

  test.each([
    ["1.5", /from 0 to 1/],
    ["40%", /--density/],
    ["weigths=0.5", /nearest is weights/],
  ])("--density %s is refused", async (typed, message) => {
    const { status, stderr } = await tilecast(
      "estimate",
      gemm,
      "--set",
      "tile.array.gatesZeros=[inputs]",
      "--density",
      typed,
    );
    expect([status, stderr]).toEqual([2, expect.stringMatching(message)]);
  });
});

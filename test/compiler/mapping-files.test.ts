import { readFileSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { parse } from "yaml";
import { estimate, type Result } from "../../api/index.js";
import { describeMapping } from "../../compiler/pins/describe.js";
import { encodeOnnx } from "../../models/onnx/codec.js";
import { simulateSchedule } from "../../runtime/simulate.js";
import { tilecast, tilecastJson } from "../cli/harness.js";
import { scratchFolder } from "../scratch.js";
import { testModel } from "../support/onnx-graph.js";
import { type Dice, diceOf, randomCase, randomMachine } from "../support/random-case.js";
import { expectVerified, scheduleOf } from "../support/verified.js";

const scratch = scratchFolder();
const gemm = "gemm:m=64,n=48,k=32";
const small = { "mesh.width": 2, "mesh.height": 2 };

function forAll(seed: number, numRuns: number, check: (dice: Dice) => Promise<void>): Promise<void> {
  return fc.assert(
    fc.asyncProperty(fc.noBias(fc.gen()), (generate) => check(diceOf(generate))),
    { seed, numRuns, endOnFailure: true },
  );
}

/** A random legal mapping as a file would state it. */
function drawn(dice: Dice) {
  const machine = randomMachine(dice);
  const { model, problem, mesh, inTile, schedule } = randomCase(dice, machine);
  const entry = describeMapping({ mesh, inTile, dataflow: "mixed" }, problem, machine);
  // Whether halos are shared is said only of a mapping that has some to share.
  const { sharesHalo, ...stated } = entry.mesh ?? {};
  // Nor does the target pass everything down chains.
  const isRelayed = {
    fetches: !machine.noc.multicast,
    sums: !machine.noc.reduction && mesh.axes.some((loop) => problem.classes.reduction.includes(loop)),
  };
  const rest = { ...stated, streams: stated.streams?.filter((kind) => isRelayed[kind]) };
  const pins = { ...entry, layer: "*", mesh: { ...rest, ...(sharesHalo ? {} : { sharesHalo }) } };
  return { model, schedule, pins, options: { target: machine.target, fuse: "none" as const } };
}

test("any legal mapping, pinned whole, is the one that runs", async () => {
  let compared = 0;
  await forAll(1, 120, async (dice) => {
    const { model, schedule, pins, options } = drawn(dice);
    const pinned = scheduleOf(model, { ...options, mapping: { layers: [pins] } });
    const [ours, direct] = [pinned, schedule].map(
      (each) => simulateSchedule(each, { fidelity: "transfer", exact: true }).layers[0],
    );
    expect(ours.mappings[0]).toMatchObject({ ...pins, layer: ours.name });
    if (pins.mesh.sharesHalo !== false) return;
    // A file cannot keep a bias resident, as a random mapping may.
    const main = ({ accesses }) => Object.values(accesses).map(({ other, ...operands }) => operands);
    expect(main(ours)).toEqual(main(direct));
    compared++;
  });
  expect(compared).toBeGreaterThan(40);
});

test("any part of one is kept, and what the search adds verifies", async () => {
  await forAll(2, 60, async (dice) => {
    const { model, pins, options } = drawn(dice);
    const some = (keys: object = {}) => Object.fromEntries(Object.entries(keys).filter(() => dice.flip()));
    const { flatten, rows, cols, stationary } = pins.array ?? {};
    const part = {
      dram: some(pins.dram),
      mesh: { spread: some(pins.mesh.spread), ...some({ rowTiles: pins.mesh.rowTiles }) },
      l1: { tile: some(pins.l1?.tile), ...some({ double: pins.l1?.double }) },
      array: { flatten, ...some({ rows, cols, stationary }) },
    };
    const schedule = scheduleOf(model, { ...options, mapping: { layers: [{ layer: "*", ...part }] } });
    expect(schedule.phases[0].mappings?.[0]).toMatchObject(part);
    await expectVerified(model, schedule);
  });
});

test("the order over DRAM and what stays resident set the traffic", async () => {
  const readsOf = async (order: string[], inputs: string) => {
    const l1 = { tile: { M: 16, N: 16, K: 32 }, resident: { inputs, weights: "none" } };
    const set = { "mesh.width": 1, "mesh.height": 1 };
    const { layers } = await estimate(gemm, { set, mapping: { layers: [{ layer: "*", dram: { order }, l1 }] } });
    return [layers[0].accesses.dram.inputs.reads, layers[0].accesses.dram.weights.reads];
  };
  // Four blocks of M and three of N. The inner loop's operand is read once for each block of the outer.
  expect(await readsOf(["M", "N"], "none")).toEqual([64 * 32, 4 * 32 * 48]);
  expect(await readsOf(["N", "M"], "none")).toEqual([3 * 64 * 32, 32 * 48]);
  expect(await readsOf(["N", "M"], "N")).toEqual([64 * 32, 32 * 48]);
});

test("a level holds the pinned block, and none of what bypasses it", async () => {
  const inside = {
    order: ["N", "K", "M"],
    blocks: { registers: { K: 2, N: 1 } },
    bypass: { registers: ["inputs", "outputs"] },
  };
  const pins = {
    layer: "*",
    l1: { tile: { M: 64, N: 48, K: 32 } },
    inside,
    array: { rows: { K: 16 }, cols: { N: 16 } },
  };
  const [{ accesses, mappings, dataflow }] = (await estimate(gemm, { mapping: { layers: [pins] } })).layers;
  const nest = mappings[0].inside?.nest ?? [];
  expect(nest.slice(nest.indexOf("hold weights in registers"))).toContain("for K by 16");
  expect(accesses.registers.weights.writes).toBe(32 * 48);
  expect(accesses.registers.inputs.reads + accesses.registers.outputs.reads).toBe(0);
  expect(dataflow).toBe("ws");
});

test("lanes that fit no dataflow are called mixed", async () => {
  const array = { rows: { N: 16 }, cols: { K: 16 }, stationary: "outputs" as const };
  expect((await estimate(gemm, { set: small, mapping: { layers: [{ layer: "*", array }] } })).layers[0].dataflow).toBe(
    "mixed",
  );
});

test("entries for one layer add up, and a pattern names products only", async () => {
  const layers = [
    { layer: "conv*", mesh: { spread: { K: 2 } } },
    { layer: "conv2", l1: { tile: { C: 3 } } },
  ];
  const result = await estimate("lenet5", { set: small, mapping: { layers } });
  const [first, second] = ["conv1", "conv2"].map(
    (name) => result.layers.find((layer) => layer.name === name)?.mappings[0],
  );
  expect([first?.mesh?.spread?.K, second?.mesh?.spread?.K, second?.l1?.tile?.C]).toEqual([2, 2, 3]);
  expect(result.assumptions.join()).toContain("constrains the mapping of 2 of the");
});

describe("--save-mapping", () => {
  test.each(["lenet5", "bert-base:layers=1,narrow=4,seq=16"])("of %s gives the same run again", async (model) => {
    const [file, words] = [
      scratch.path("saved.yaml"),
      ["estimate", model, "--set", "mesh.width=2", "--set", "mesh.height=2"],
    ];
    const first = await tilecastJson<Result>(...words, "--save-mapping", file);
    expect(parse(readFileSync(file, "utf8")).layers).toEqual(first.layers.flatMap(({ mappings }) => mappings));
    const again = await tilecastJson<Result>(...words, "--mapping", file);
    expect(again.layers).toEqual(first.layers);
  });

  test.each([
    ["pe-mesh", "accumulate"],
    ["polymorphic", "ring"],
  ] as const)("on %s is met under %s again", async (target, dataflow) => {
    const model = "conv:c=12,k=40,size=4";
    const { layers } = await estimate(model, { target, dataflow });
    expect((await estimate(model, { target, dataflow, mapping: { layers: layers[0].mappings } })).layers).toEqual(
      layers,
    );
  });

  test("keeps any name as text", async () => {
    const name = 'a: *b #c\n- "d" \u001b[31m';
    const model = testModel((g) => g.op("MatMul", [g.input([8, 8]), g.weight([8, 8])]));
    Object.assign(model.onnx.graph?.node?.[0] ?? {}, { name });
    const [onnx, file] = [scratch.write("named.onnx", encodeOnnx(model.onnx)), scratch.path("named.yaml")];
    await tilecast("estimate", onnx, "--save-mapping", file);
    const text = readFileSync(file, "utf8");
    expect([parse(text).layers[0].layer, text.includes("\u001b")]).toEqual([name, false]);
    expect((await tilecast("estimate", onnx, "--mapping", file)).status).toBe(0);
  });

  test("never replaces the file that the run reads", async () => {
    const file = scratch.write("mine.yaml", "layers: []\n");
    expect((await tilecast("estimate", gemm, "--mapping", file, "--save-mapping", file)).status).toBe(2);
    expect(readFileSync(file, "utf8")).toBe("layers: []\n");
  });
});

test.each([
  ["layer: gem", 'no layer matches "gem"'],
  ["step: 2", "has no step 2"],
  ["extents: { M: 64, N: 48, K: 16 }", "extents has K = 16, but that loop has 32"],
  ["dram: { order: [M, C] }", "dram.order names C, which is not one of its loops. They are"],
  ["dram: { order: [M, M] }", "dram.order lists M twice"],
  ["dram: { oder: [M] }", "The nearest is layers.0.dram.order"],
  ["l1: { tile: { M: 65 } }", "l1.tile.M is 65, but the loop has only 64"],
  ["l1: { tile: { M: 0 } }", "l1.tile.M is 0"],
  ["mesh: { spread: { M: 4, N: 2 } }", "mesh.spread needs 8 tiles"],
  ["mesh: { spread: { M: 3 } }, l1: { tile: { M: 32 } }", "leave a tile with none"],
  ["mesh: { rowTiles: 3 }", "a row has 2 tiles"],
  ["mesh: { streams: [sums] }", "mesh.streams lists sums"],
  ["mesh: { sharesHalo: true }", "mesh.sharesHalo cannot be met"],
  [
    "l1: { tile: { M: 64, N: 48, K: 32 } }",
    "l1.tile cannot be met: the buffers would take",
    "--set",
    "tile.l1.bytes=8192",
  ],
  ["array: { rows: { K: 32 } }", "needs 32 × 1 PEs, and the array has 16 × 16"],
  ["array: { flatten: [[M, K]] }", "flattens M, K, which do not index the same operands"],
  ["array: { stationary: outputs }", "array.stationary cannot be met under --dataflow ws", "--dataflow", "ws"],
  ["mesh: { spread: { K: 2 } }", "mesh.spread cannot be met under --dataflow os", "--dataflow", "os"],
  [
    "dram: { order: [M, N] }, l1: { tile: { M: 8, N: 8 }, resident: { weights: none } }, mesh: { spread: { M: 1, N: 1 } }",
    "under --dataflow ws",
    "--dataflow",
    "ws",
  ],
  ["inside: { nest: [for M by 1] }", "Give array.rows and array.cols"],
  ["inside: { nest: [loop M] }, array: { rows: {}, cols: {} }", 'inside.nest has the line "loop M"'],
  ["inside: { nest: [for M by 8] }, array: { rows: { M: 16 }, cols: {} }", "multiples of its 16 lanes"],
  [
    "inside: { nest: [hold inputs in cache] }, array: { rows: {}, cols: {} }",
    '"cache" is not the name of a further level',
  ],
  ["inside: { blocks: { registers: { M: 64, K: 32 } } }, array: { rows: {}, cols: {} }", "inside.blocks cannot be met"],
  ["inside: { bypass: { l2: [inputs] } }", "Those of mesh8x8 are registers"],
  ["l1: { tile: { M: 8 } } }, { layer: '*', l1: { tile: { M: 16 } }", "two entries give l1.tile.M different values"],
])("%s is refused", async (keys, message, ...flags) => {
  const file = scratch.write("bad.yaml", `layers: [{ ${keys.startsWith("layer") ? "" : "layer: '*', "}${keys} }]`);
  const { status, stderr } = await tilecast(
    "estimate",
    gemm,
    "--set",
    "mesh.width=2",
    "--set",
    "mesh.height=2",
    "--mapping",
    file,
    ...flags,
  );
  expect(stderr).toContain(message);
  expect([status, stderr.split("\n").length]).toEqual([2, 2]);
});

test("constraints on attention keep it unfused, unless it is asked to be fused", async () => {
  const [model, mapping] = ["attention:heads=2,seq=32,dim=16", { layers: [{ layer: "*", l1: { double: [] } }] }];
  expect((await estimate(model, { set: small, mapping })).layers[0].attention?.variant).toBe("unfused");
  await expect(estimate(model, { set: small, mapping, attention: "flash2" })).rejects.toMatchObject({
    code: "MAPPING_UNMET",
  });
});

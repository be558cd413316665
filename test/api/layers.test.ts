import { describe, expect, it } from "vitest";
import { collective, compile, estimate, type Result, simulate } from "../../api/index.js";
import { selectLayers } from "../../api/layer-pattern.js";
import { encodeModel } from "../../models/source.js";
import { simulateSchedule } from "../../runtime/simulate.js";
import type { Schedule } from "../../schedule/types.js";
import { tilecast, tilecastJson } from "../cli/harness.js";
import { fill, load, on, scheduleOf, send } from "../runtime/timing/hand-schedule.js";
import { scratchFolder } from "../scratch.js";
import { expectConsistent } from "../support/consistent.js";
import { testModel } from "../support/onnx-graph.js";
import { refusal } from "../support/refusal.js";

const scratch = scratchFolder();

describe("a pattern", () => {
  const names = ["conv1", "layer1.0", "layer1.1", "layer10.0", "a,b", "fc", "2"];
  const phases = names.map((name) => ({ name, nodes: name === "fc" ? ["Gemm_9", "1"] : [name] }));
  const schedule = { phases } as unknown as Schedule;

  it.each([
    ["layer1.*", [1, 2]],
    ["*.0", [1, 3]],
    ["l*1*.*0", [1, 3]],
    ["*", [0, 1, 2, 3, 4, 5, 6]],
    ["fc, conv1,fc", [0, 5]],
    ["Gemm_*", [5]],
    ["3-5", [2, 3, 4]],
    ["#7", [6]],
    ["a,b", [4]],
    // A layer's own name comes before a row, and a node's does not.
    ["2", [6]],
    ["#2", [1]],
    ["1", [0]],
  ])("%j names the layers at %j", (pattern, places) => {
    expect(selectLayers(schedule, pattern)).toEqual(places);
  });

  it.each([
    ["conv", "The nearest is conv1"],
    ["fc,conv2", '"conv2"'],
    ["fc*c", "No layer matches"],
    ["0", "rows from 1 to 7"],
    ["5-3", "rows from 1 to 7"],
    ["3-8", "rows from 1 to 7"],
    ["fc,", "rows from 1 to 7"],
  ])("%j is refused", (pattern, cause) => {
    expect(refusal(() => selectLayers(schedule, pattern))).toContain(cause);
  });

  it("is refused for a pipeline", () => {
    expect(refusal(() => selectLayers({ ...schedule, stages: [] }, "fc"))).toContain("Drop --layers or --pipeline");
  });
});

it.each(["transfer", "flit"] as const)("a layer that is timed alone starts on an idle machine, at %s", (fidelity) => {
  const schedule = scheduleOf([[on(3, load("c"))], [fill("a"), on(0, send(2))]]);
  const { totals } = simulateSchedule(schedule, { fidelity, exact: false, phases: [schedule.phases[1]] });
  expect(totals).toMatchObject({ cycles: 125 + 1000 + 10 + 2 * 2, dramBytes: 0, nocByteHops: 2 * 8000 });
});

describe("some layers of a model", () => {
  const model = encodeModel(
    testModel((g) =>
      [8, 12, 4].reduce((x, n, at) => g.op("MatMul", [x, g.weight([[16, 8, 12][at], n])]), g.input([6, 16])),
    ),
  );
  const set = { "mesh.width": 2, "mesh.height": 2 };
  const countsOf = ({ name, macs, dramBytes, nocByteHops }: Result["layers"][number]) => [
    name,
    macs,
    dramBytes,
    nocByteHops,
  ];

  it.each(["analytic", "transfer", "flit"] as const)(
    "do the work that they do in the whole, at %s",
    async (fidelity) => {
      const schedule = await compile(model, { set });
      const [whole, part] = [
        await simulate(schedule, { fidelity }),
        await simulate(schedule, { fidelity, layers: "3,1" }),
      ];
      expect(part.layers.map(countsOf)).toEqual([whole.layers[0], whole.layers[2]].map(countsOf));
      expect(part.totals.macs).toBe(6 * 16 * 8 + 6 * 12 * 4);
      expect(part.assumptions[0]).toContain("Only 2 of the 3 layers");
      expectConsistent(part);
      expect((await estimate(model, { set, fidelity, layers: "*" })).totals).toEqual(whole.totals);
    },
  );

  it("may be named in several flags", async () => {
    const words = ["estimate", scratch.write("chain.onnx", model), "--set", "mesh.width=1", "--set", "mesh.height=1"];
    const { layers } = await tilecastJson<Result>(...words, "--layers", "MatMul0", "--layers", "3");
    expect(layers.map(({ name }) => name)).toEqual(["MatMul0", "MatMul2"]);
    expect(await tilecast(...words, "--layers", "4")).toMatchObject({ status: 2, stdout: "" });
  });
});

describe("a seed", () => {
  const gather = { algorithm: "hardware", bytes: 640, tiles: { width: 4, height: 4 }, fidelity: "flit" } as const;

  it("reaches the routers' random allocator", async () => {
    // Which of two flows ends first is a matter of luck, and the second has work waiting for it.
    const body = [fill("a"), on(0, send(2)), on(1, send(3)), on(2, fill("c", 1, 0, { buffer: "b", copy: 0 }))];
    const schedule = JSON.parse(JSON.stringify(scheduleOf([body], { "noc.allocator": "random" })));
    const cyclesWith = async (seed: number) => (await simulate(schedule, { fidelity: "flit", seed })).totals.cycles;
    const cycles = await Promise.all([1, 2, 3, 4, 1].map(cyclesWith));
    expect(cycles[4]).toBe(cycles[0]);
    expect(new Set(cycles).size).toBeGreaterThan(1);
  });

  it("is warned of where nothing is drawn", async () => {
    expect((await collective("gather", { ...gather, seed: 1 })).warnings).toEqual([
      expect.stringContaining("no effect"),
    ]);
    expect((await collective("gather", { ...gather, seed: 1, set: { "noc.allocator": "random" } })).warnings).toEqual(
      [],
    );
  });
});

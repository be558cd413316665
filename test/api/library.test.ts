import { expect, test } from "vitest";
import * as library from "../../api/index.js";
import { builtinAsOnnx } from "../../api/models.js";
import { scratchFolder } from "../scratch.js";

const { compare, compile, estimate, inspect, simulate, TilecastError } = library;
const scratch = scratchFolder();
const gemm = "gemm:m=64,n=32,k=16";
const target = { extends: "mesh8x8", mesh: { width: 2, height: 2 } };

test("the exports are the promised ones", () => {
  const verbs = [
    "collective",
    "compare",
    "compile",
    "estimate",
    "inspect",
    "models",
    "noc",
    "simulate",
    "targets",
    "verify",
  ];
  expect(Object.keys(library).sort()).toEqual(["TilecastError", ...verbs]);
});

test("a model may be given as bytes", async () => {
  expect((await inspect(builtinAsOnnx(gemm))).macs).toBe(64 * 32 * 16);
});

test("compile and then simulate is estimate, through an object or a file", async () => {
  const options = { target, set: { "dram.channels": 2 }, dataflow: "ws" } as const;
  const [schedule, result] = [await compile(gemm, options), await estimate(gemm, options)];
  expect(result.target).toMatchObject({ name: "custom", mesh: { width: 2 }, dram: { channels: 2 } });
  expect(await simulate(schedule)).toEqual(result);
  expect(await simulate(scratch.write("gemm.json", JSON.stringify(schedule)))).toEqual(result);
});

test("a result names the DRAM energy that it used", async () => {
  const { assumptions } = await estimate(gemm, { target, set: { "energy.dramPjPerByte": 64 } });
  expect(assumptions).toContainEqual(expect.stringContaining("DRAM at 8 pJ/bit"));
});

test("a result names its objective, and says when the array was not built for its dataflow", async () => {
  const assumed = async (dataflow: "ws" | "os"): Promise<string> =>
    (await estimate(gemm, { target: "tpu-v1", dataflow, objective: "energy" })).assumptions.join(" ");
  expect(await assumed("os")).toMatch(/least energy\..*built for ws only/);
  expect(await assumed("ws")).not.toContain("built for");
});

test("progress is reported, and never passes its total", async () => {
  const shares: number[] = [];
  await estimate("lenet5", { target, onProgress: ({ done, total }) => shares.push(done / total) });
  expect(shares.length).toBeGreaterThan(0);
  expect(Math.max(...shares)).toBeLessThanOrEqual(1);
});

// `never` stands for a caller in plain JavaScript, whom no type stops.
test.each([
  [() => estimate(gemm, { dataFlow: "ws" } as never), "The nearest is dataflow"],
  [() => estimate(gemm, { dataflow: "xs" } as never), 'The option dataflow is "xs"'],
  [() => estimate(gemm, { exact: "yes" } as never), "true or false"],
  [() => estimate(gemm, { exact: true, fidelity: "analytic" }), "no meaning"],
  [() => estimate(gemm, { set: new Map([["mesh.width", 2]]) } as never), "a plain object"],
  [() => estimate(gemm, { set: { "mesh.width": undefined } }), "The setting mesh.width is missing"],
  [() => estimate(gemm, { target: 8 } as never), "a preset"],
  [() => estimate(gemm, null as never), "a plain object"],
  [() => estimate(undefined as never), "The model is missing"],
  [() => inspect(gemm, { target: "eyeriss" } as never), "no option target"],
  [() => inspect(gemm, { dims: { batch: 1.5 } }), "The size of batch is 1.5"],
  [() => inspect(gemm, { inputs: { x: [1, -3] } }), "An entry of the shape of x is -3"],
  [() => compile(gemm, { fidelity: "analytic" } as never), "no option fidelity"],
  [() => compare(gemm, { target: "eyeriss" } as never), "The nearest is targets"],
  [() => compare(gemm, { dataflows: [] }), "one or more"],
  [() => simulate(compile(gemm, { target }) as never), "what compile resolves to"],
])("bad option %# rejects with a code", async (call, cause) => {
  const error = await call().catch((reason: unknown) => reason);
  expect(error).toBeInstanceOf(TilecastError);
  expect(error).toMatchObject({ code: "OPTION_INVALID", message: expect.stringContaining(cause) });
});

test("an object that is no schedule is refused like a file", async () => {
  await expect(simulate({ phases: 3 } as never)).rejects.toMatchObject({ code: "SCHEDULE_INVALID" });
});

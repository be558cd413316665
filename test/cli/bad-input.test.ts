import { readdirSync, readFileSync } from "node:fs";
import { beforeAll, expect, test } from "vitest";
import { scratchFolder } from "../scratch.js";
import { type Outcome, tilecast } from "./harness.js";

const scratch = scratchFolder();
const gemm = "gemm:m=32,n=32,k=32";
const whole = scratch.path("whole.onnx");
const sets = (...keys: string[]) => keys.flatMap((key) => ["--set", `noc.${key}`]);

beforeAll(async () => {
  await tilecast("models", "lenet5", "-o", whole);
  const bytes = readFileSync(whole);
  scratch.write("truncated.onnx", bytes.subarray(0, bytes.length / 2));
  scratch.write("empty.onnx", "");
  scratch.write("prose.onnx", "This is no model.\n");
  scratch.write("misspelt.yaml", "extends: mesh8x8\nnoc: { linkBit: 256 }\n");
  scratch.write("negative.yaml", "extends: mesh8x8\ntile: { l1: { bytes: -4096 } }\n");
});

function expectRefusal({ status, stdout, stderr }: Outcome, cause: string): void {
  expect(stderr).toMatch(/^error: [^\n]+[.?]\n$/);
  expect(stderr).toContain(cause);
  expect({ status, stdout }).toEqual({ status: 2, stdout: "" });
}

const badRuns: [words: string[], cause: string][] = [
  [[scratch.path("missing.onnx")], "missing.onnx"],
  [[scratch.path("empty.onnx")], "is empty"],
  [[scratch.path("truncated.onnx")], "truncated.onnx"],
  [[scratch.path("prose.onnx")], "ONNX"],
  [["resnet5"], "resnet50"],
  [["gemm:m=-4"], "-4"],
  [[gemm, "--target", scratch.path("misspelt.yaml")], "The nearest is noc.linkBits"],
  [[gemm, "--set", "mesh.widht=4"], "The nearest is mesh.width"],
  [[gemm, "--target", scratch.path("negative.yaml")], "negative.yaml: tile.l1.bytes is -4096"],
  [[gemm, "--set", "tile.l1.bytes=-1"], "tile.l1.bytes"],
  [[gemm, "--set", "tile.l1.bytes=4"], "fit"],
];

test.each(badRuns)("estimate and compare refuse %j in one line", async (words, cause) => {
  expectRefusal(await tilecast("estimate", ...words), cause);
  expectRefusal(await tilecast("compare", ...words), cause);
});

test.each(badRuns)("compile refuses %j, and leaves its output file as it was", async (words, cause) => {
  const output = scratch.write("kept/schedule.json", "earlier");
  expectRefusal(await tilecast("compile", ...words, "-o", output), cause);
  expect(readFileSync(output, "utf8")).toBe("earlier");
  expect(readdirSync(scratch.path("kept"))).toEqual(["schedule.json"]);
});

test.each([
  [["estimat"], "Did you mean estimate?"],
  [["estimate"], "missing required argument"],
  [["estimate", gemm, "extra"], "too many arguments"],
  [["estimate", gemm, "--targt", "eyeriss"], "Did you mean --target?"],
  [["estimate", gemm, "--\x1b[2J"], "\\u001b[2J"],
  [["estimate", gemm, "--target", "eyeris"], "The nearest is eyeriss"],
  [["estimate", gemm, "--target", "eyeriss", "--target", "tpu-v1"], "compare"],
  [["estimate", gemm, "--target", "eyeriss,tpu-v1"], "compare"],
  [["estimate", gemm, "--dataflow", "ws,os"], "compare"],
  [["estimate", gemm, "--dataflow", "xs"], "ws, os, rs, is, nlr, summa, split-k, ring, accumulate, auto"],
  [["estimate", gemm, "--objective", "speed"], "latency, energy, edp"],
  [["estimate", gemm, "--fidelity", "cycle"], "analytic, transfer, flit"],
  [["estimate", gemm, "--fidelity", "analytic", "--exact"], "exact"],
  [["estimate", gemm, "--set", "mesh.width"], "--set mesh.width=4"],
  [["estimate", gemm, "--layer", "99"], "no layer 99"],
  [["estimate", gemm, "--set", "noc.topology=torus"], "Set noc.topology to mesh or crossbar"],
  [["estimate", gemm, "--seed", "1"], "use flit fidelity"],
  [["estimate", gemm, "--fidelity", "flit", "--seed", "1.5"], "Give a whole number"],
  [["estimate", gemm, "--layers", " "], "a pattern, as in"],
  [["collective", "barrier", "--seed", "1"], "use flit fidelity"],
  [["collective", "barrier", "--fidelity", "flit", ...sets("portRouting=either", "vcs=1")], "Set noc.vcs to 2"],
  [["noc", "--traffic", "random"], "uniform, transpose"],
  [["noc", "--traffic", "transpose", "--set", "mesh.width=4"], "needs a square"],
  [["noc", "--rate", "0"], "above 0, and at most 1"],
  [["noc", "--rate", "0.1,1.5"], "above 0, and at most 1"],
  [["noc", "--rate", "10%"], "such as 0.1"],
  [["noc", "--rate", "1e-9"], "Raise --cycles"],
  [["noc", "--packet-flits", "0"], "from 1 to 4096"],
  [["noc", "--warmup", "-1"], "Give a whole number"],
  [["noc", "--cycles", "0"], "from 1 to"],
  [["noc", "--seed", "x"], "Give a whole number"],
  [["noc", "--hotspots", "3"], "Use --traffic hotspot"],
  [["noc", "--traffic", "hotspot", "--hotspots", "64"], "from 0 to 63"],
  [["noc", "--traffic", "hotspot", "--hotspot-share", "10"], "from 0 to 1"],
  [["noc", "--rate", "0.9", ...sets("topology=torus", "vcs=1")], "set noc.vcs to 2 or more"],
  [["noc", ...sets("allocator=wavefront")], "islip, random"],
  [["noc", ...sets("creditCycles=-1")], 'noc.creditCycles is "-1"'],
  [["noc", ...sets("routeCycles=3")], "set noc.routerCycles to 5 or more"],
  [["noc", ...sets("vcAllocationCycles=0.5")], 'noc.vcAllocationCycles is "0.5"'],
  [["noc", ...sets("packetFlits=9")], "Let a packet fit a buffer"],
  [["noc", ...sets("headerBits=4096")], "Shorten the header"],
  [["noc", ...sets("topology=torus", "portRouting=either")], "Set it to xy"],
  [["noc", ...sets("gatherTimeoutCycles=5")], "Set noc.gatherFlits too"],
  [["noc", ...sets("vcs=64", "vcDepthFlits=4096", "linkCycles=100000")], "lower noc.vcs"],
  [
    [
      "collective",
      "barrier",
      "--tiles",
      "2x1",
      "--fidelity",
      "flit",
      "--set",
      "mesh.width=64",
      "--set",
      "mesh.height=24",
      ...sets("vcs=64", "vcDepthFlits=4096"),
    ],
    "lower noc.vcs",
  ],
  [["inspect", gemm, "--dim", "batch=-1"], "--dim batch=8"],
  [["inspect", gemm, "--input", "x=1x3x"], "1x3x224x224"],
  [["inspect", gemm, "--value", "rate=fast"], "--value"],
  [["compare", gemm, "--dataflow", "ws,,os"], "dataflows"],
  [["compile", gemm], "-o FILE"],
  [["compile", gemm, "-o", scratch.path("absent/schedule.json")], "folder does not exist"],
  [["compile", gemm, "-o", scratch.folder], "is a folder"],
  [["compile", whole, "-o", whole], "an input of this run"],
  [["simulate", scratch.path("missing.json")], "missing.json"],
  [["simulate", whole], "a schedule file"],
  [["simulate", whole, "--target", "eyeriss"], "unknown option"],
  [["models", "lenet5"], "-o FILE"],
  [["models", "-o", scratch.path("nothing.onnx")], "no model"],
  [["targets", "--set", "mesh.width=4"], "no target"],
])("%j is refused in one line", async (words, cause) => {
  expectRefusal(await tilecast(...words), cause);
});

test("no command at all prints the help as an error", async () => {
  expect(await tilecast()).toMatchObject({ status: 2, stdout: "", stderr: expect.stringContaining("Usage: tilecast") });
});

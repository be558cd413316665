import { readdirSync, readFileSync } from "node:fs";
import { beforeAll, expect, test } from "vitest";
import { scratchFolder } from "../scratch.js";
import { type Outcome, tilecast } from "./harness.js";

const scratch = scratchFolder();
const gemm = "gemm:m=32,n=32,k=32";
const whole = scratch.path("whole.onnx");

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

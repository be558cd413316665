import { describe, expect, it } from "vitest";
import { tilecast } from "../../cli/harness.js";
import { scratchFolder } from "../../scratch.js";
import { block, bytesOf } from "./blocks.js";

const scratch = scratchFolder();
const gemm = "gemm:m=2,n=2,k=2";

describe("predictive fusion from the command line", () => {
  it("lists plain, grouped and declined blocks apart, and verifies the schedule that it saved", async () => {
    const model = scratch.write(
      "blocks.onnx",
      bytesOf((g) => {
        const plain = block(g, { size: [3], offset: "none" });
        const grouped = block(g, { size: [3], offset: "none", groups: 2 }, plain);
        return g.op("Conv", [grouped, g.weight([4, 1, 3])], { group: 4 });
      }),
    );
    const schedule = scratch.path("blocks.json");
    const options = ["--target", "archon", "--fuse", "predictive", "--prune", "0,depthwise=0.5"];
    expect(await tilecast("compile", model, ...options, "-o", schedule)).toMatchObject({ status: 0 });

    const { stdout } = await tilecast("simulate", schedule);
    // Half of the taps are gone, and so half of the products. Fusing makes 6 · (4 + 3 + 4) MACs into 4 · 3 · 4.
    expect(stdout).toMatch(/Fused bottlenecks: 1\n.*\n.*\n1 +Conv1 +50\.0% +0\.73× .*\n\n/);
    // In two groups, 6 · (2 + 3 + 2) into 2 · 3 · 4.
    expect(stdout).toMatch(/Fused bottlenecks with groups: 1\n.*\n.*\n2 +Conv4 +50\.0% +0\.57× .*\n\n/);
    expect(stdout).toContain("Depthwise layers left alone\n- Conv6: there is no ReLU before it.");

    const verified = await tilecast("verify", model, "--schedule", schedule, "--masks", "predicted");
    expect(verified.status).toBe(0);
    expect(verified.stdout).toMatch(/Second mask right\n.*\nConv1 .*%.*%\nConv4 .*%.*%\n/);
  });

  it.each([
    [["verify", "--masks", "exact"], "--masks has no effect without predictive fusion"],
    [["verify", "--fuse", "predictive", "--masks", "guessed"], "guessed"],
    [["verify", "--schedule", "any.json", "--prune", "0.5"], "--prune has no effect with --schedule"],
    [["estimate", "--prune", "80"], "from 0 to 1"],
    [["estimate", "--prune", "matmul=-0.1"], "cannot be read"],
    [["estimate", "--prune", "most"], "most"],
    [["estimate", "--prune", "matmul="], "matmul="],
    [["estimate", "--prune", "dense=0.5"], "pointwise, depthwise, conv, matmul"],
    [["estimate", "--target", "archon-sparse", "--prune", "0.5", "--density", "weights=0.5"], "both set"],
  ])("refuses %j", async ([verb, ...words], message) => {
    const { status, stderr } = await tilecast(verb, gemm, ...words);
    expect(status).toBe(2);
    expect(stderr.replace(/\s+/g, " ")).toContain(message);
  });
});

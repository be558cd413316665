import { expect, it } from "vitest";
import { estimate, verify } from "../../api/index.js";
import { expectConsistent } from "../support/consistent.js";
import { corpusManifest, sharedFile } from "./corpus.js";

const options = { target: "archon", fuse: "predictive", prune: { pointwise: 0.8, depthwise: 0.7 } } as const;
const withBlocks = corpusManifest().filter(({ bottlenecks }) => bottlenecks > 0);

it.each(withBlocks)("$file has its $bottlenecks blocks fused", async ({ file, inputs, bottlenecks, macs }) => {
  const result = await estimate(sharedFile("onnx", file), { ...options, inputs, fidelity: "analytic" });
  expect(result.layers.filter(({ bottleneck }) => bottleneck?.groups === 1)).toHaveLength(bottlenecks);
  expect(result.totals.macs).toBe(macs);
  expectConsistent(result);
});

it.each(withBlocks.filter(({ file }) => file.includes("trained")))(
  "$file verifies with exact masks, and its predicted masks beat a coin",
  async ({ file, inputs, bottlenecks }) => {
    const verification = await verify(sharedFile("onnx", file), { ...options, inputs, masks: "predicted" });
    expect(verification.passed).toBe(true);
    const accuracies = verification.layers.flatMap(({ maskAccuracy }) => maskAccuracy ?? []);
    expect(accuracies).toHaveLength(2 * bottlenecks);
    expect(Math.min(...accuracies)).toBeGreaterThan(0.6);
    expect(verification.differenceFromOriginal !== undefined).toBe(file.includes("qdq"));
  },
);

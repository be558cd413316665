import { expect, it } from "vitest";
import { estimate } from "../../api/index.js";
import { expectConsistent } from "../support/consistent.js";

const target = "flat32";

it.each(["edp", "latency"] as const)(
  "decodes Llama at 80% of the DRAM bandwidth or more, for %s",
  async (objective) => {
    const result = await estimate("llama2-7b:seq=1,past=2048", { target, objective });
    // Each weight but the embedding table, and a cache of 2 · 32 · 2048 · 4096 elements, over 32 channels of 64 bytes a cycle.
    const elements = 6_738_415_616 - 32_000 * 4096 + 2 * 32 * 2048 * 4096;
    expect(result.totals.lowerBoundCycles).toBeGreaterThan((2 * elements) / (32 * 64));
    expect(result.totals.lowerBoundCycles / result.totals.cycles).toBeGreaterThan(0.8);
    expectConsistent(result);
  },
);

it("keeps the arrays busy on a product that does not fit the chip", async () => {
  const { totals } = await estimate("gemm:m=20480,n=11008,k=4096", { target });
  expect((20480 * 11008 * 4096) / (1024 * 32 * 16) / totals.cycles).toBeGreaterThan(0.9);
});

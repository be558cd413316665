import { expect, test } from "vitest";
import { compare, type EstimateOptions, estimate } from "../../api/index.js";
import { attentionVariants } from "../../compiler/mapper/attention/variants.js";

const layer = (seq: number) => `attention:batch=2,heads=32,seq=${seq},dim=128`;
const target = "flat32";

// FlatAttention, section III-A: 2·H·B·D·S·(1 + S / (√N·M)) elements of two bytes, with M = 128.
test.each<[EstimateOptions, number]>([
  [{ attention: "flash3" }, 4_429_185_024],
  [{ attention: "flat-async", group: { width: 32, height: 32 } }, 268_435_456],
  [{ attention: "flat-async", group: { width: 8, height: 8 } }, 4_429_185_024 / 6.6],
])("%j moves %i bytes", async (options, bytes) => {
  const { totals } = await estimate(layer(4096), { ...options, target, slice: 128, fidelity: "analytic" });
  expect(totals.dramBytes).toBe(Math.round(bytes));
  expect(totals.lowerBoundCycles).toBe(524_288);
});

test("auto is within 1% of every named variant, and takes a smaller group for a short sequence", async () => {
  const areas = [];
  for (const seq of [512, 4096]) {
    const { runs } = await compare(layer(seq), {
      targets: [target],
      attentions: ["auto", ...attentionVariants],
      objective: "latency",
    });
    const [auto, ...named] = runs.map(({ result }) => result?.totals.cycles ?? Number.NaN);
    expect(auto).toBeLessThanOrEqual(1.01 * Math.min(...named));
    const { width = 0, height = 0 } = runs[0].result?.layers[0].attention?.group ?? {};
    areas.push(width * height);
  }
  expect(areas[0]).toBeLessThan(areas[1]);
});

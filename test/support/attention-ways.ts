import fc from "fast-check";
import { expect } from "vitest";
import type { CompileOptions } from "../../api/types.js";
import { fusedVariants, takesOption } from "../../compiler/mapper/attention/variants.js";
import { simulateSchedule } from "../../runtime/simulate.js";
import type { AttentionCase } from "./attention-cases.js";
import { expectConsistent } from "./consistent.js";
import { expectVerified, scheduleOf } from "./verified.js";

const variants = Object.keys(fusedVariants) as (keyof typeof fusedVariants)[];

/** Meshes and slices so small that even these blocks take several trips over every loop, most of them ragged. */
const ways = fc.record({
  attention: fc.constantFrom(...variants, "flat-async", "flat-relay"),
  width: fc.integer({ min: 1, max: 4 }),
  height: fc.integer({ min: 1, max: 4 }),
  columns: fc.integer({ min: 0, max: 3 }),
  rows: fc.integer({ min: 0, max: 3 }),
  slice: fc.constantFrom(1, 2, 3, undefined),
  fuses: fc.boolean(),
  target: fc.constantFrom("mesh8x8", "flat32", "snitch4x4", "tpu-v1"),
  dataflow: fc.constantFrom("auto", "ws", "os", "rs", "is", "nlr"),
});

/** Runs the case in so many seeded ways. Each must be the variant asked for, and compute what ONNX Runtime does. */
export async function expectVerifiedInWays(
  { model: load, features }: AttentionCase,
  seed: number,
  numRuns: number,
): Promise<void> {
  const model = load();
  for (const way of fc.sample(ways, { seed, numRuns, unbiased: true })) {
    const { attention, width, height, target, dataflow } = way;
    const fuses = way.fuses && features.projection;
    const options: CompileOptions = {
      attention,
      target,
      dataflow,
      set: { "mesh.width": width, "mesh.height": height },
      group: takesOption(attention, "group")
        ? { width: 1 + (way.columns % width), height: 1 + (way.rows % height) }
        : undefined,
      slice: features.weighting ? undefined : way.slice,
      projection: fuses ? "fused" : "separate",
    };
    try {
      const schedule = scheduleOf(model, options);
      const blocks = schedule.phases.flatMap((phase) => phase.attention ?? []);
      expect(blocks.map(({ variant, projection }) => [variant, projection !== undefined])).toEqual([
        [attention, Boolean(fuses)],
      ]);
      await expectVerified(model, schedule);
      expectConsistent(simulateSchedule(schedule, { fidelity: "transfer", exact: false }));
    } catch (error) {
      throw new Error(`With ${JSON.stringify(options)}: ${error}`, { cause: error });
    }
  }
}

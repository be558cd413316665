import { defineConfig } from "vitest/config";
import { BaseSequencer, type TestSpecification } from "vitest/node";

// ONNX Runtime reports each model that it loads to Microsoft unless told not to. The tests' processes inherit this.
process.env.ORT_DISABLE_TELEMETRY = "1";

// Those that use test/support/runs.ts.
const slowProperties = [
  "test/api/verify-mappings.test.ts",
  "test/compiler/across/pipeline.test.ts",
  "test/compiler/across/ring.test.ts",
  "test/compiler/frontend/graph.test.ts",
  "test/compiler/frontend/passes.test.ts",
  "test/compiler/in-network/any-options.test.ts",
  "test/compiler/lowering.test.ts",
  "test/compiler/mapper/floors.test.ts",
  "test/cost/accesses.test.ts",
  "test/models/transformers.test.ts",
  "test/runtime/network/properties.test.ts",
  "test/runtime/simulate.test.ts",
  "test/runtime/timing/flit.test.ts",
  "test/runtime/timing/repeats.test.ts",
];

// Those that `npm test` has no time for.
const slowFiles = [
  "test/compiler/across/any-network.test.ts",
  "test/compiler/attention/counts.test.ts",
  "test/compiler/mapper/optimal.test.ts",
  "test/compiler/mapping-files.test.ts",
];

/** These take minutes, so they start first, and no core is left to finish one alone. */
const longest =
  /\/full\/(studies|estimate|verify-|attention-variants|package|frontend|doors|across-layers|trained|large-mesh)/;

class LongestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const isLong = ({ moduleId }: TestSpecification): number => Number(longest.test(moduleId));
    return (await super.sort(files)).toSorted((a, b) => isLong(b) - isLong(a));
  }
}

// Both suites run the source. Tests of the built package build a copy, so runs never share dist/.
export default defineConfig({
  test: {
    // The default leaves a core idle, which is half of a small machine.
    maxWorkers: "100%",
    sequence: { sequencer: LongestFirst },
    projects: [
      // No test changes a module, and sharing them spares each file the time to load and warm up the compiler.
      {
        test: {
          name: "quick",
          include: ["test/**/*.test.ts"],
          exclude: ["test/full/**", ...slowFiles],
          testTimeout: 60_000,
          isolate: false,
        },
      },
      {
        test: {
          name: "full",
          include: ["test/full/**/*.test.ts", ...slowProperties, ...slowFiles],
          env: { TILECAST_ALL_RUNS: "1" },
          testTimeout: 600_000,
          hookTimeout: 600_000,
          isolate: false,
        },
      },
    ],
  },
});

import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { estimate } from "../../api/index.js";
import { ComputeCost } from "../../cost/compute-cost.js";
import { MatrixModel } from "../../cost/matrix-model.js";
import type { TileMapping } from "../../schedule/types.js";
import { loadTarget } from "../../targets/load.js";
import { resolveMachine } from "../../targets/resolve.js";

const holding = (operand: number, ...loops: number[]) => ({
  memory: 0,
  operand,
  bits: 16,
  index: loops.map((loop) => ({ terms: [{ loop, stride: 1 }], offset: 0 })),
});

interface Case {
  /** M, N and K. */
  readonly sizes?: readonly number[];
  /** The words that the buses of the inputs, the weights and the sums carry in a cycle. */
  readonly words?: readonly number[];
  readonly settings?: Record<string, unknown>;
  /** How many of the loops lie outside the PEs' weights, or null if they hold none. */
  readonly weightCut?: number | null;
}

/**
 * A 4 × 4 array with K on its rows and N on its columns. The PEs hold 8 × 8 weights, past which M streams: 8 inputs come in and
 * 8 sums go out for each 4 steps. With the sizes 10, 16 and 24 that is 2 · 3 = 6 passes of 40 steps.
 */
function cyclesOf({ sizes = [10, 16, 24], words = [4, 4, 4], settings, weightCut = 2 }: Case): number {
  const [inputs, weights, outputs] = words.map((count) => 16 * count);
  const array = { rows: 4, cols: 4, kind: "bus", busBits: { inputs, weights, outputs }, overlapPasses: false };
  const machine = resolveMachine(loadTarget({ tile: { array, l1: { bytesPerCycle: 65_536 } } }, settings));
  const at = (outerLoops: number) => [{ memory: "registers", outerLoops }];
  const mapping: TileMapping = {
    flatten: [],
    rows: [{ loop: "K", lanes: 4 }],
    cols: [{ loop: "N", lanes: 4 }],
    loops: [
      { loop: "N", size: 8 },
      { loop: "K", size: 8 },
      { loop: "M", size: 1 },
      { loop: "K", size: 4 },
      { loop: "N", size: 4 },
    ],
    levels: { inputs: at(3), weights: weightCut === null ? [] : at(weightCut), outputs: at(3) },
  };
  const operands = {
    loopNames: ["M", "N", "K"],
    inputs: holding(0, 0, 2),
    weights: holding(1, 2, 1),
    outputs: holding(2, 0, 1),
    side: [],
  };
  const cost = new ComputeCost(machine);
  new MatrixModel(machine, operands, mapping).price(new Float64Array(sizes), false, cost);
  return cost.cycles;
}

const overlapped = { "tile.array.overlapPasses": true };

describe("a bus-fed array that does not overlap its passes", () => {
  it("loads the weights before each, and drains the last sums after it", () => {
    expect(cyclesOf({ settings: overlapped })).toBe(6 * 40);
    expect(cyclesOf({})).toBe(6 * (64 / 4 + 40 + 8 / 4));
  });

  it("waits for the first inputs if they take longer than the weights", () => {
    expect(cyclesOf({ words: [2, 64, 4] })).toBe(6 * (8 / 2 + 40 + 8 / 4));
  });

  it("counts once what a bus that sets the pace carries", () => {
    expect(cyclesOf({ words: [1, 4, 4] })).toBe(6 * (64 / 4 + (80 - 8) + 8 / 4));
    expect(cyclesOf({ words: [4, 4, 1] })).toBe(6 * (64 / 4 + 80));
  });

  it("starts no pass for a loop that leaves the weights as they are", () => {
    expect(cyclesOf({ weightCut: 3 })).toBe(6 * (64 / 4 + 40 + 8 / 4));
  });

  it("loads only the weights that a short last pass has", () => {
    // K = 20 is 8, 8 and 4, so each of the two blocks of N has passes of 40, 40 and 20 steps.
    expect(cyclesOf({ sizes: [10, 16, 20] })).toBe((16 * 20) / 4 + 2 * 100 + 6 * (8 / 4));
  });

  it("sends each PE its own copy if reads are not shared", () => {
    // Each of the 16 PEs takes 2 inputs and gives 2 sums at a time.
    const settings = { "tile.l1.sharesReads": false };
    expect(cyclesOf({ words: [8, 64, 16], settings })).toBe(6 * (32 / 8 + 40 + 32 / 16));
  });

  it("has no passes if the PEs hold no weights", () => {
    expect(cyclesOf({ weightCut: null })).toBe((10 * 16 * 24) / 4);
  });

  it("counts in the tile's own clock", () => {
    expect(cyclesOf({ settings: { "tile.clockMHz": 500 } })).toBe(2 * 6 * (64 / 4 + 40 + 8 / 4));
  });

  it("is never faster than one that does", () => {
    const three = (max: number) => fc.array(fc.integer({ min: 1, max }), { minLength: 3, maxLength: 3 });
    const cases = fc.record({ sizes: three(40), words: three(16), weightCut: fc.integer({ min: 0, max: 5 }) });
    fc.assert(
      fc.property(cases, (each) => {
        expect(cyclesOf(each)).toBeGreaterThanOrEqual(cyclesOf({ ...each, settings: overlapped }));
      }),
      { numRuns: 40, seed: 1 },
    );
  });

  it.each([{ kind: "systolic" }, { kind: "bus" }, { kind: "bus", busBits: { inputs: null } }])(
    "is refused without a bus of a set width: %j",
    (array) => {
      expect(() => loadTarget({ tile: { array: { ...array, overlapPasses: false } } })).toThrow(
        "no bus of a set width",
      );
    },
  );

  it.each([{ "tile.levels.filterPad.holds": ["inputs"] }, { "tile.levels.filterBuffer.holds": ["inputs"] }])(
    "is refused unless weights go from a shared memory into the PEs: %j",
    (settings) => {
      expect(() => loadTarget("eyeriss", settings)).toThrow("no weights are loaded");
    },
  );

  it("stalls Eyeriss for its feed in each pass of AlexNet's conv4", async () => {
    const { layers } = await estimate("conv:c=384,k=384,size=15,kernel=3,pad=0,groups=2,batch=4", {
      target: "eyeriss",
      set: { "tile.l1.bytes": "200 KiB" },
      mapping: "studies/mappings/eyeriss-conv4.yaml",
      exact: true,
    });
    // A pass takes 32 filters and 6 channels. Its 3 × 3 weights take longer, at 4 in a cycle, than its first 15 × 3 inputs at 1.
    const passes = (384 / 32) * (192 / 6);
    expect(layers[0].stallCycles.feed).toBe(passes * ((32 * 6 * 9) / 4 + (32 * 13) / 4));
  });
});

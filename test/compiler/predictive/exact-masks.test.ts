import { describe, expect, it } from "vitest";
import {
  type BlockShape,
  block,
  bytesOf,
  expectFusedAndVerified,
  quantisedBlock,
  relu6,
  stepsFromOriginal,
} from "./blocks.js";

describe("under exact masks a fused bottleneck gives what ONNX Runtime does", () => {
  it.each<[string, BlockShape]>([
    ["biases, ReLU6 and a shortcut", { first: relu6, shortcut: true }],
    [
      "batch norm, groups, a stride and uneven padding, on two images",
      { offset: "norm", groups: 2, batch: 2, window: { strides: [2, 1], pads: [0, 1, 1, 2] } },
    ],
  ])("with %s", async (_, shape) => {
    const model = bytesOf((g) => block(g, shape));
    const { differenceFromOriginal } = await expectFusedAndVerified(model, { prune: 0.25 });
    expect(differenceFromOriginal).toBeUndefined();
  });

  it("quantised, but for the inner rounding", async () => {
    const model = bytesOf((g) => quantisedBlock(g, { form: "QLinearConv", type: "uint8", perChannel: true }));
    const verification = await expectFusedAndVerified(model);
    expect(stepsFromOriginal(verification)).toBeCloseTo(1, 5);
  });
});

import { describe, test } from "vitest";
import { loadModel } from "../../models/source.js";
import { testModel } from "../support/onnx-graph.js";
import { rowsOf } from "../support/runs.js";
import { everyDataflow, everyTarget, expectVerified, scheduleOf } from "../support/verified.js";

/** Prime sizes, uneven padding, a stride, a dilation, groups, a residual, a concatenation and a softmax. */
const awkward = testModel((g) => {
  const weight = (...shape: number[]): string => g.weight(shape, -0.3, 0.3);
  const strided = g.op("Conv", [g.input([2, 5, 29, 23]), weight(14, 5, 3, 5)], { strides: [2, 1], pads: [1, 0, 2, 3] });
  const stem = g.op("Relu", [g.batchNorm(strided, 14)]);
  const grouped = g.op("Conv", [stem, weight(14, 7, 3, 3)], { group: 2, dilations: [2, 2], pads: [2, 2, 2, 2] });
  const joined = g.op("Concat", [g.op("Add", [grouped, stem]), g.op("Conv", [stem, weight(3, 14, 1, 1)])], { axis: 1 });
  const pooled = g.op("MaxPool", [joined], { kernel_shape: [3, 3], strides: [2, 2], pads: [1, 1, 1, 1] });
  const logits = g.op("Gemm", [g.op("Flatten", [pooled]), g.weight([17 * 8 * 11, 13], -0.02, 0.02), weight(13)]);
  return g.op("Softmax", [logits]);
});

describe.each(Object.entries(everyTarget))("on %s", (name, target) => {
  const turn = Object.keys(everyTarget).indexOf(name);
  describe.each([
    ["lenet5", loadModel("lenet5")],
    ["an awkward network", awkward],
  ])("%s", (_, model) => {
    test.each(rowsOf(everyDataflow, model === awkward ? turn : turn + 2))(
      "verifies under %s, at the traffic and MACs that timing charged",
      async (dataflow) => {
        await expectVerified(model, scheduleOf(model, { ...target, dataflow }));
      },
    );
  });
});

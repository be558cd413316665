/**
 * The fused product of a bottleneck. Under its masks each output is linear in the inputs, but for terms that come from the
 * biases and from the saturated units. Each kind of those is one more input channel, whose input is 1.
 */
import type { BottleneckSummary } from "../../schedule/types.js";
import type { TensorReader } from "../../tensor/evaluate.js";
import { Segments } from "../../tensor/segments.js";
import type { AxisIndex, MatrixStep, Operand, SegmentTerm } from "../../tensor/step.js";
import { denseView, elementCount } from "../../tensor/types.js";
import { batchLoop, extentsOf, groupLoop, inputLoop, outputLoop } from "./convolution.js";
import type { Factors } from "./factors.js";
import { type Block, offsetBits } from "./find.js";
import type { Prediction } from "./prediction.js";
import { over, type Workshop } from "./workshop.js";

const [linear, saturated] = [1, 2];

export interface Fused {
  readonly step: MatrixStep;
  readonly counts: Pick<BottleneckSummary, "fusedWeights" | "nonZeros" | "constantEntries">;
}

function termsOf({ first, second }: Factors): SegmentTerm[] {
  const throughFilter = (channels: Operand | undefined, state: number): SegmentTerm[] =>
    channels ? [{ channels: channels.tensor, taps: second.weights.tensor, first: state, second: linear }] : [];
  const afterFilter = (channels: Operand | undefined, state: number): SegmentTerm[] =>
    channels ? [{ channels: channels.tensor, second: state }] : [];
  return [
    ...throughFilter(first.weights, linear),
    ...throughFilter(first.bias, linear),
    ...throughFilter(first.high, saturated),
    ...afterFilter(second.bias, linear),
    ...afterFilter(second.high, saturated),
  ];
}

/** `linearShares` are those of each mask's units that are linear. Too few are saturated to count. */
export function fusedOf(
  { expand, filter, project }: Block,
  factors: Factors,
  { firstMask, secondMask }: Prediction,
  workshop: Workshop,
  read: TensorReader,
  linearShares: readonly number[],
): Fused {
  const terms = termsOf(factors);
  const recipe = { kind: "segments", terms, project: factors.project.tensor } as const;
  const channels = expand.inputs + terms.length - 1;
  const filterShape = extentsOf(filter, filter.taps);
  const shape = [project.groups, project.outputs, channels, ...filterShape];
  const { lengths, entries } = new Segments(recipe, shape, read).census();
  const allEntries = entries.reduce((sum, count) => sum + count);
  const passing = terms.reduce((sum, { first, second }, at) => {
    const shares = [first, second].map((state, mask) =>
      state === undefined ? 1 : state === linear ? linearShares[mask] : 0,
    );
    return sum + entries[at] * shares[0] * shares[1];
  }, 0);
  const meanEntries = allEntries / elementCount(shape);
  // A segment starts with the number of its entries.
  const bits = Math.ceil(Math.log2(expand.outputs + 1)) + meanEntries * offsetBits;
  const tensor = workshop.declare("segments", { type: "int32", shape, recipe }, bits, meanEntries);

  const unitLoop = project.step.loops.length;
  const loops = [
    ...project.step.loops.map((loop, at) =>
      at === inputLoop ? { ...loop, extent: channels } : project.taps.includes(at) ? filter.step.loops[at] : loop,
    ),
    { name: "I", extent: expand.outputs },
  ];
  const windowed = (index: readonly AxisIndex[]): AxisIndex[] => [
    ...index.slice(0, 3),
    ...filter.step.inputs.index.slice(3),
  ];
  const second = over(secondMask, loops, [batchLoop, groupLoop, unitLoop, ...project.positions]);
  const view = denseView([...second.view.shape.slice(0, 3), ...extentsOf(expand, expand.positions)]);
  return {
    step: {
      ...project.step,
      loops,
      inputs: { ...expand.step.inputs, index: windowed(expand.step.inputs.index) },
      weights: over(tensor, loops, [groupLoop, outputLoop, inputLoop, ...project.taps]),
      masks: {
        first: { tensor: firstMask, view, index: windowed(second.index) },
        second,
        lengths,
        productShare: expand.inputs / channels,
        passShare: allEntries > 0 ? passing / allEntries : 0,
      },
    },
    counts: {
      fusedWeights: project.groups * project.outputs * expand.inputs * elementCount(filterShape) * expand.outputs,
      nonZeros: entries[0],
      constantEntries: allEntries - entries[0],
    },
  };
}

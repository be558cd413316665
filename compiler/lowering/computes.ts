/** The `compute` ops of a mapped step. */
import type { Holding } from "../../cost/compute-cost.js";
import { loopMask } from "../../cost/loops.js";
import type { Stream } from "../../cost/workload.js";
import { type Expr, equal } from "../../schedule/expr.js";
import type {
  Access,
  FactorAccess,
  LoopRange,
  Slot,
  Statement,
  TileMapping,
  VectorCompute,
} from "../../schedule/types.js";
import type { Kernel, Reducer } from "../../tensor/kernel.js";
import type { VectorStep } from "../../tensor/step.js";
import type { StatedStep } from "../mapper/problem.js";
import { numbersKeeping, renumberIndex, renumberKernel } from "../steps.js";
import { type Frame, guarded } from "./frame.js";

/** Where a step's data is in a tile. Without sums of its own, a step computes straight into its results. */
export interface Slots {
  readonly fetched: readonly Slot[];
  readonly sums: Slot;
  readonly results: Slot;
}

const combiners: Readonly<Record<Reducer, string>> = { sum: "add", product: "mul", max: "max", min: "min" };

function accessOf(slot: Slot, { shape, index }: Pick<Stream, "shape"> & Pick<Holding, "index">): Access {
  return { ...slot, shape, index };
}

function loopRanges(frame: Frame): LoopRange[] {
  return frame.loops.map(({ name, start, size }) => ({ name, start, size }));
}

function vectorComputes(
  step: VectorStep,
  kernel: Kernel,
  stated: StatedStep,
  frame: Frame,
  slots: Slots,
  accumulate: Expr,
): readonly Statement[] {
  const { fetched, output } = stated.problem.workload;
  const operands = step.operands.map((operand) => {
    const source = step.operands[operand.coveredBy ?? -1] ?? operand;
    const at = stated.sources.findIndex((each) => each.operand === source);
    return accessOf(slots.fetched[at], { shape: fetched[at].shape, index: operand.index });
  });
  const { reduced } = step;
  const sums = accessOf(slots.sums, output);
  const first: VectorCompute = {
    op: "compute",
    unit: "vector",
    loops: loopRanges(frame),
    reduced,
    operands,
    kernel,
    output: sums,
  };
  const last = kernel[kernel.length - 1];
  if (accumulate === 0 || last.kind !== "reduce") return [first];
  const combining: Kernel = [
    ...kernel,
    { kind: "operand", operand: operands.length },
    { kind: "apply", fn: combiners[last.reducer], args: [kernel.length - 1, kernel.length] },
  ];
  return [
    ...guarded(equal(accumulate, 0), [first]),
    ...guarded(accumulate, [{ ...first, operands: [...operands, sums], kernel: combining }]),
  ];
}

/** The work on one box of the nest. `accumulate` is 0 for the first box of each sum. */
export function mainComputes(
  stated: StatedStep,
  frame: Frame,
  slots: Slots,
  accumulate: Expr,
  mapping?: TileMapping,
): readonly Statement[] {
  const { step, sources, problem } = stated;
  if (step.kind === "vector" && problem.main.unit === "vector")
    return vectorComputes(step, problem.main.kernel, stated, frame, slots, accumulate);
  if (step.kind === "vector" || !mapping) throw new Error("A matrix step has no mapping inside its tile");
  const labelled = (label: string): Access | undefined => {
    const at = sources.findIndex((source) => source.label === label);
    return at < 0 ? undefined : accessOf(slots.fetched[at], problem.workload.fetched[at]);
  };
  const [inputs, weights] = ["inputs", "weights"].map((role, at): FactorAccess => {
    const zeroPoint = labelled(`${role}_zeroPoint`);
    const scale = labelled(`${role}_scale`);
    return {
      ...accessOf(slots.fetched[at], problem.workload.fetched[at]),
      ...(zeroPoint && { zeroPoint }),
      ...(scale && { scale }),
    };
  });
  const outputs = accessOf(slots.sums, problem.workload.output);
  const [first, second] = [labelled("first_mask"), labelled("second_mask")];
  const kind = {
    ...(step.ternary && { ternary: true }),
    ...(step.masks && first && second && { masks: { ...step.masks, tensor: step.weights.tensor, first, second } }),
  };
  return [
    { op: "compute", unit: "matrix", loops: loopRanges(frame), inputs, weights, outputs, ...kind, accumulate, mapping },
  ];
}

/** Turns finished sums into results, over the output's loops alone. */
export function epilogueCompute({ problem }: StatedStep, kernel: Kernel, frame: Frame, slots: Slots): VectorCompute {
  const { fetched, output } = problem.workload;
  const outputLoops = loopMask(output.index);
  const numbers = numbersKeeping(frame.loops.map(({ number }) => (outputLoops & (1 << number)) !== 0));
  const access = (slot: Slot, { shape, index }: Stream): Access =>
    accessOf(slot, { shape, index: renumberIndex(index, numbers) });
  return {
    op: "compute",
    unit: "vector",
    loops: loopRanges(frame).filter((_, number) => numbers[number] >= 0),
    reduced: [],
    operands: [
      access(slots.sums, output),
      ...fetched.flatMap((stream, at) => (stream.late ? [access(slots.fetched[at], stream)] : [])),
    ],
    kernel: renumberKernel(kernel, numbers),
    output: access(slots.results, output),
  };
}

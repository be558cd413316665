/** Rewrites of a single step that leave its result as it was. */
import { argumentsOf } from "../schedule/kernels.js";
import type { Instruction, Kernel } from "../tensor/kernel.js";
import type { AxisIndex, Factor, Operand, Step, VectorOperand } from "../tensor/step.js";

/** `numbers` gives each loop's new number, or -1 for one that is only ever 0. */
export function renumberIndex(index: readonly AxisIndex[], numbers: readonly number[]): AxisIndex[] {
  return index.map(({ terms, offset }) => ({
    terms: terms.filter(({ loop }) => numbers[loop] >= 0).map(({ loop, stride }) => ({ loop: numbers[loop], stride })),
    offset,
  }));
}

export function renumberKernel(kernel: Kernel, numbers: readonly number[]): Kernel {
  return kernel.map((instruction): Instruction => {
    if (instruction.kind !== "position") return instruction;
    const loop = numbers[instruction.loop];
    return loop < 0 ? { kind: "constant", value: 0 } : { kind: "position", loop };
  });
}

export function numbersKeeping(kept: readonly boolean[]): number[] {
  let next = 0;
  return kept.map((keeps) => (keeps ? next++ : -1));
}

/** Only the instructions that `result` needs, with it last. */
export function kernelUpTo(kernel: Kernel, result: number): Kernel {
  const needed = kernel.map((_, at) => at === result);
  for (let at = result; at >= 0; at--) if (needed[at]) for (const arg of argumentsOf(kernel[at])) needed[arg] = true;
  const numbers = numbersKeeping(needed);
  return kernel
    .filter((_, at) => needed[at])
    .map((instruction) => {
      if (instruction.kind === "apply") return { ...instruction, args: instruction.args.map((arg) => numbers[arg]) };
      return "arg" in instruction ? { ...instruction, arg: numbers[instruction.arg] } : instruction;
    });
}

/** Drops the axes that select nothing: those of size 1, and those along which the view only repeats itself. */
function withoutIdleAxes<T extends Operand>(operand: T, extents: readonly number[]): T {
  const { view, index } = operand;
  const kept = index.map(({ terms, offset }, axis) => {
    const last = terms.reduce((sum, { loop, stride }) => sum + (extents[loop] - 1) * stride, offset);
    return offset < 0 || last >= view.shape[axis] || (view.shape[axis] > 1 && view.strides[axis] !== 0);
  });
  const keep = <V>(values: readonly V[]): V[] => values.filter((_, axis) => kept[axis]);
  return { ...operand, view: { ...view, shape: keep(view.shape), strides: keep(view.strides) }, index: keep(index) };
}

/** Drops loops of extent 1 and idle axes, so that what is left is all that sets the step's cost. */
export function simplifyStep(step: Step): Step {
  const numbers = numbersKeeping(step.loops.map(({ extent }) => extent > 1));
  const loops = step.loops.filter(({ extent }) => extent > 1);
  const extents = loops.map(({ extent }) => extent);
  const renumber = <T extends Operand>(operand: T): T => ({ ...operand, index: renumberIndex(operand.index, numbers) });
  const simplify = <T extends Operand>(operand: T): T => withoutIdleAxes(renumber(operand), extents);
  if (step.kind === "matrix") {
    const simplifyFactor = ({ zeroPoint, scale, ...factor }: Factor): Factor => ({
      // The loops of its zero point and scale must stay among the factor's own.
      ...(zeroPoint || scale ? renumber(factor) : simplify(factor)),
      ...(zeroPoint && { zeroPoint: simplify(zeroPoint) }),
      ...(scale && { scale: simplify(scale) }),
    });
    const { operands, kernel } = step.epilogue;
    return {
      kind: "matrix",
      loops,
      inputs: simplifyFactor(step.inputs),
      weights: simplifyFactor(step.weights),
      ...(step.ternary && { ternary: true }),
      ...(step.masks && {
        masks: { ...step.masks, first: simplify(step.masks.first), second: simplify(step.masks.second) },
      }),
      epilogue: { operands: operands.map(simplify), kernel: renumberKernel(kernel, numbers) },
      output: simplify(step.output),
    };
  }
  // Operands that refer to one another by axis keep their axes.
  const linked = (operand: VectorOperand, at: number): boolean =>
    operand.lookup !== undefined ||
    operand.coveredBy !== undefined ||
    step.operands.some((other) => other.lookup?.operand === at || other.coveredBy === at);
  return {
    kind: "vector",
    loops,
    reduced: step.reduced.map((loop) => numbers[loop]).filter((loop) => loop >= 0),
    operands: step.operands.map((operand, at) => (linked(operand, at) ? renumber(operand) : simplify(operand))),
    kernel: renumberKernel(step.kernel, numbers),
    output: simplify(step.output),
  };
}

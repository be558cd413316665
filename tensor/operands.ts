/** Questions about a step's operands that do not depend on its kind. */
import type { Factor, Loop, Operand, Step, TensorRef } from "./step.js";

/** Everything that the step reads. */
export function operandsOf(step: Step): readonly Operand[] {
  if (step.kind === "vector") return step.operands;
  const { inputs, weights, masks, epilogue } = step;
  const factors = [inputs, inputs.zeroPoint, inputs.scale, weights, weights.zeroPoint, weights.scale];
  if (masks) factors.push(masks.first, masks.second);
  return factors.filter((operand) => operand !== undefined).concat(epilogue.operands);
}

/** The loops that index an operand, in the order of its axes. */
export function loopsOf(operand: Operand): number[] {
  const loops: number[] = [];
  for (const { terms } of operand.index) for (const term of terms) loops.push(term.loop);
  return loops;
}

/** Whether some point of the nest indexes outside the operand's view. */
export function hasPadding(operand: Operand, loops: readonly Loop[]): boolean {
  return operand.index.some(({ terms, offset }, axis) => {
    const last = terms.reduce((index, { loop, stride }) => index + stride * (loops[loop].extent - 1), offset);
    return offset < 0 || last >= operand.view.shape[axis];
  });
}

/** The step with the tensor and view of every operand, and of its output, replaced. */
export function mapRefs(step: Step, replace: (ref: TensorRef) => TensorRef): Step {
  return mapOperands(step, (operand) => {
    const { tensor, view } = replace(operand);
    return tensor === operand.tensor && view === operand.view ? operand : { ...operand, tensor, view };
  });
}

/** The step with every operand, and its output, replaced. */
export function mapOperands(step: Step, move: <O extends Operand>(operand: O) => O): Step {
  const moveFactor = (factor: Factor): Factor => ({
    ...move(factor),
    ...(factor.zeroPoint && { zeroPoint: move(factor.zeroPoint) }),
    ...(factor.scale && { scale: move(factor.scale) }),
  });
  if (step.kind === "vector") return { ...step, operands: step.operands.map(move), output: move(step.output) };
  return {
    ...step,
    inputs: moveFactor(step.inputs),
    weights: moveFactor(step.weights),
    ...(step.masks && { masks: { ...step.masks, first: move(step.masks.first), second: move(step.masks.second) } }),
    epilogue: { ...step.epilogue, operands: step.epilogue.operands.map(move) },
    output: move(step.output),
  };
}

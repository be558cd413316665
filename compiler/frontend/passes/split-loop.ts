import { operandsOf } from "../../../tensor/operands.js";
import type { Factor, Loop, Operand, Step, VectorOperand } from "../../../tensor/step.js";
import { rowMajorStrides, type View } from "../../../tensor/types.js";
import { coalesceView } from "../../../tensor/view.js";
import { kernelOf } from "../expression.js";
import { along } from "../nest.js";

function axisOf({ index }: Operand, loop: number): number {
  return index.findIndex(({ terms }) => terms.some((term) => term.loop === loop));
}

/**
 * The same step with one loop cut in two, the inner of which comes last in the nest. There is none unless the loop is a
 * whole, plain axis of every operand that has it.
 */
function splitLoop(step: Step, loop: number, innerExtent: number): Step | undefined {
  const { name, extent } = step.loops[loop];
  const isPlain = (operand: VectorOperand): boolean => {
    const axis = axisOf(operand, loop);
    if (axis < 0) return true;
    const { terms, offset } = operand.index[axis];
    const isWhole = terms.length === 1 && terms[0].stride === 1 && offset === 0 && operand.view.shape[axis] === extent;
    return isWhole && operand.lookup?.axis !== axis;
  };
  const knowsPosition = kernelOf(step).some((each) => each.kind === "position" && each.loop === loop);
  if (extent % innerExtent !== 0 || knowsPosition || ![...operandsOf(step), step.output].every(isPlain))
    return undefined;

  const inner = step.loops.length;
  const split = <O extends VectorOperand>(operand: O): O => {
    const axis = axisOf(operand, loop);
    if (axis < 0) return operand;
    const { view, index, lookup } = operand;
    const shape = view.shape.toSpliced(axis, 1, extent / innerExtent, innerExtent);
    const strides = view.strides.toSpliced(axis, 0, view.strides[axis] * innerExtent);
    return {
      ...operand,
      view: { shape, strides, offset: view.offset },
      index: index.toSpliced(axis + 1, 0, along(inner)),
      ...(lookup && lookup.axis > axis && { lookup: { ...lookup, axis: lookup.axis + 1 } }),
    };
  };
  const loops = [
    ...step.loops.with(loop, { name, extent: extent / innerExtent }),
    { name: `${name}i${inner}`, extent: innerExtent },
  ];
  const output = split(step.output);
  if (step.kind === "vector") {
    const reduced = step.reduced.includes(loop) ? [...step.reduced, inner] : step.reduced;
    return { ...step, loops, reduced, operands: step.operands.map(split), output };
  }
  const splitFactor = (factor: Factor): Factor => ({
    ...split(factor),
    ...(factor.zeroPoint && { zeroPoint: split(factor.zeroPoint) }),
    ...(factor.scale && { scale: split(factor.scale) }),
  });
  const epilogue = { ...step.epilogue, operands: step.epilogue.operands.map(split) };
  return { ...step, loops, inputs: splitFactor(step.inputs), weights: splitFactor(step.weights), epilogue, output };
}

/** Cuts one loop along which the operand runs across a gap in one of `homes`, each of which walks in step with its tensor. */
export function splitAtGaps(
  step: Step,
  { view, index }: Operand,
  homes: readonly View[],
  mayCut: (loop: Loop) => boolean = () => true,
): Step | undefined {
  for (const unit of homes.flatMap((home) => rowMajorStrides(coalesceView(home).shape))) {
    for (const [axis, { terms }] of index.entries()) {
      const inner = unit / view.strides[axis];
      const cuts = terms.length === 1 && Number.isInteger(inner) && inner > 1 && inner < view.shape[axis];
      const split = cuts && mayCut(step.loops[terms[0].loop]) && splitLoop(step, terms[0].loop, inner);
      if (split) return split;
    }
  }
  return undefined;
}

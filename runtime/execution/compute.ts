/** The ops that compute, each from the copies that it names on its own tile and nothing else. */
import { TilecastError } from "../../errors.js";
import type { Access, FactorAccess, MatrixCompute, VectorCompute } from "../../schedule/types.js";
import type { Runner } from "../../schedule/walk.js";
import { addressOperand, type Block, type Box, indexSpan, MissingElementError } from "../../tensor/box.js";
import { copyView, readView } from "../../tensor/data.js";
import { accumulateProduct, type FactorBlock } from "../../tensor/matrix.js";
import type { Factor, Operand } from "../../tensor/step.js";
import { denseView, elementCount } from "../../tensor/types.js";
import { evaluateVector } from "../../tensor/vector.js";
import { formatShape } from "../../tensor/view.js";
import { checkFits, deliverFirst } from "./contents.js";
import { fault } from "./fault.js";
import { type Multiplier, operandOf, prepareMasked } from "./masked.js";
import { countOf, formatRegion, isEmpty, type Region } from "./region.js";
import type { Site } from "./site.js";

/** The evaluators hold a double for each point of a vector box and of an operand's span, which padding makes unbounded. */
const mostPointsHeld = 2 ** 27;

function checkHeld(points: number): void {
  if (points <= mostPointsHeld) return;
  const problem = `it spans ${points} points at once, and execution holds ${mostPointsHeld}`;
  throw new TilecastError("LIMIT_EXCEEDED", problem, "Split it into smaller computes");
}

function factorOf(access: FactorAccess): Factor {
  const { zeroPoint, scale } = access;
  return { ...operandOf(access), zeroPoint: zeroPoint && operandOf(zeroPoint), scale: scale && operandOf(scale) };
}

/** The coordinates that an operand takes in a box, padding included. */
function spanOf({ index }: Access, box: Box): Region {
  const spans = index.map((axis) => indexSpan(axis, box));
  return {
    start: spans.map(({ start }) => start),
    size: spans.map(({ size }) => size),
    step: spans.map(({ step }) => step),
  };
}

function outputRegion(access: Access, box: Box): Region {
  const region = spanOf(access, box);
  const { start, size, step } = region;
  const isInside = access.shape.every(
    (extent, axis) => start[axis] >= 0 && start[axis] + (size[axis] - 1) * step[axis] < extent,
  );
  if (isInside) return region;
  const problem = `it writes ${formatRegion(region)} of an output of shape ${formatShape(access.shape)}`;
  throw fault(problem, "Clip the loops to the output");
}

/** Gives what a member holds of an operand. A box wholly in the padding reads nothing, so the copy may hold nothing. */
function prepareBlock(access: Access, site: Site): (member: number, box: Box) => Block {
  const copyOf = site.copy(access);
  const operand = operandOf(access);
  const zeros = access.shape.map(() => 0);
  const noBlock: Block = { start: zeros, size: zeros, step: zeros.map(() => 1), data: new Float64Array(0) };
  return (member, box) => {
    checkHeld(countOf(spanOf(access, box)));
    const copy = copyOf(member);
    const contents = copy.peek();
    if (!contents || isEmpty(contents.region) || contents.region.size.length !== access.shape.length) {
      if (access.shape.length > 0 && readsNothing(operand, box, noBlock)) return noBlock;
      const problem = `${formatRegion(spanOf(access, box))} is read from ${copy.label}, which holds ${formatRegion(copy.held().region)}`;
      throw fault(problem, deliverFirst);
    }
    const gaps = contents.gaps();
    const gapsRead = gaps && addressOperand(operand, box, gaps);
    if (gapsRead && readView(gapsRead.data, gapsRead).includes(1)) {
      const problem = `${formatRegion(spanOf(access, box))} is read from ${copy.label}, but part of it was never delivered`;
      throw fault(problem, deliverFirst);
    }
    return contents.block();
  };
}

function readsNothing(operand: Operand, box: Box, noBlock: Block): boolean {
  try {
    addressOperand(operand, box, noBlock);
    return true;
  } catch (error) {
    if (error instanceof MissingElementError) return false;
    throw error;
  }
}

function prepareFactorBlock(access: FactorAccess, site: Site): (member: number, box: Box) => FactorBlock {
  const elements = prepareBlock(access, site);
  if (!access.zeroPoint && !access.scale) return elements;
  const [zeroPoint, scale] = [access.zeroPoint, access.scale].map((part) => part && prepareBlock(part, site));
  return (member, box) => ({
    ...elements(member, box),
    zeroPoint: zeroPoint?.(member, box),
    scale: scale?.(member, box),
  });
}

export function prepareMatrix(op: MatrixCompute, site: Site): Runner {
  const { counts, spend } = site.state;
  const product = { inputs: factorOf(op.inputs), weights: factorOf(op.weights), output: operandOf(op.outputs) };
  const boxOf = site.region(op.loops);
  const inputsOf = prepareFactorBlock(op.inputs, site);
  const weightsOf = prepareFactorBlock(op.weights, site);
  const copyOf = site.copy(op.outputs);
  const accumulateOf = site.value(op.accumulate);
  const plain: Multiplier = (_, box, { inputs, weights }, contents, view) => {
    const count = elementCount(view.shape);
    checkHeld(countOf(box) / count);
    spend(countOf(box));
    if (op.ternary && weights.data.some((weight) => weight !== 0 && Math.abs(weight) !== 1))
      throw fault("its weights are not all -1, 0 or 1", 'Leave out "ternary"');
    const { data } = contents.settle();
    const sums = count === data.length ? data : readView(data, view);
    accumulateProduct(product, box, inputs, weights, sums);
    if (sums !== data) copyView(sums, denseView(view.shape), data, view);
    return op.ternary ? 0 : countOf(box);
  };
  const multiply = op.masks
    ? prepareMasked(op, op.masks, product, site, (access) => prepareBlock(access, site))
    : plain;
  return (members) => {
    for (const member of members) {
      const box = boxOf(member);
      const accumulates = accumulateOf(member) !== 0;
      const copy = copyOf(member);
      if (isEmpty(box)) {
        // It costs nothing, so it must not leave zeros, or earlier sums, for a later op to read.
        if (!accumulates) copy.replace(box);
        continue;
      }
      const region = outputRegion(op.outputs, box);
      // The factors are taken first, since they may be in the copy that is about to be replaced.
      const factors = { inputs: inputsOf(member, box), weights: weightsOf(member, box) };
      const contents = accumulates ? copy.unsettled() : copy.replace(region);
      counts.macs += multiply(member, box, factors, contents, contents.locate(region));
    }
  };
}

export function prepareVector(op: VectorCompute, site: Site): Runner {
  const { reduced, kernel } = op;
  const step = { reduced, kernel, operands: op.operands.map(operandOf), output: operandOf(op.output) };
  const boxOf = site.region(op.loops);
  const blocksOf = op.operands.map((operand) => prepareBlock(operand, site));
  const copyOf = site.copy(op.output);
  const partialOf = site.value(op.partial ?? 0);
  return (members) => {
    for (const member of members) {
      const box = boxOf(member);
      const partial = partialOf(member) !== 0;
      const copy = copyOf(member);
      if (isEmpty(box)) {
        if (!partial) copy.replace(box);
        continue;
      }
      const region = outputRegion(op.output, box);
      checkFits(region, copy.buffer);
      checkHeld(countOf(box));
      site.state.spend(countOf(box));
      const blocks = blocksOf.map((blockOf) => blockOf(member, box));
      copy.write(region, evaluateVector(step, box, blocks), partial);
    }
  };
}

/**
 * Has every reader of a dequantised tensor read the integers instead, so that the wide copy is never stored. A product
 * takes them as a factor with a zero point, and a vector step converts them as it goes.
 */
import { converterTo } from "../../../tensor/data.js";
import { hasPadding, loopsOf, operandsOf } from "../../../tensor/operands.js";
import type { Factor, MatrixStep, Operand, Step, TensorInfo, TensorRef, VectorStep } from "../../../tensor/step.js";
import { denseView, type ElementType, elementBits, elementCount, isFloat } from "../../../tensor/types.js";
import { coversOnce, permuteView, range, relocateView, storageOrder } from "../../../tensor/view.js";
import { type Draft, nameMaker, tensorInfo } from "../draft.js";
import {
  apply,
  type Expression,
  inside,
  isRead,
  lift,
  loadOf,
  mul,
  type Read,
  read,
  readsOf,
  sub,
  sumOfProducts,
  withKernel,
} from "../expression.js";
import { viewOverLoops } from "../nest.js";
import { isPointwise } from "./merge-steps.js";
import { removeDeadTasks } from "./remove-dead.js";
import { splitAtGaps } from "./split-loop.js";

/** A tensor that equals `(integers - zeroPoint) · scale`. Each view walks in step with that tensor's storage. */
interface Dequantised {
  readonly integers: TensorRef;
  readonly zeroPoint: TensorRef | number;
  readonly scale: TensorRef | number;
}

interface Absorption {
  readonly tensors: Map<string, TensorInfo>;
  readonly freshName: (base: string) => string;
  readonly dequantised: Map<string, Dequantised>;
}

export function isNarrowInteger(type: ElementType): boolean {
  return !isFloat(type) && type !== "bool" && elementBits[type] <= 16;
}

function holdsAnyNarrowInteger(type: ElementType): boolean {
  return isFloat(type) || type === "int32" || type === "int64";
}

function withoutWidening(value: Expression): Expression {
  const widens = typeof value !== "number" && value.kind === "cast" && isFloat(value.to);
  return widens ? withoutWidening(value.arg) : value;
}

/** The two sides of `fn`, or the value itself beside the number that changes nothing. */
function sidesOf(given: Expression, fn: "mul" | "sub"): readonly Expression[] {
  const value = withoutWidening(given);
  const applies = typeof value !== "number" && value.kind === "apply" && value.fn === fn;
  return applies ? value.args.map(withoutWidening) : [value, fn === "mul" ? 1 : 0];
}

function recognise(step: Step, { tensors }: Absorption): Dequantised | undefined {
  const target = tensorInfo(tensors, step.output.tensor);
  if (!isPointwise(step) || !holdsAnyNarrowInteger(target.type)) return undefined;
  const [centred, scale] = sidesOf(lift(step.kernel, readsOf(step)), "mul");
  const [integers, zeroPoint] = sidesOf(centred, "sub");
  const written = viewOverLoops(step.output, step.loops);
  if (!isRead(integers) || !written || !coversOnce(written, target.shape)) return undefined;
  const { type, recipe } = tensorInfo(tensors, integers.operand.tensor);
  const isBias = type === "int32" && recipe !== undefined && scale !== 1 && isFloat(target.type);
  if (!isNarrowInteger(type) && !isBias) return undefined;

  const walk = (value: Expression): TensorRef | number | undefined => {
    if (!isRead(value)) return typeof value === "number" ? value : undefined;
    const { tensor, view } = value.operand;
    // A mask times an activation has the same form, but there the wide operand is the large one.
    const isLarge = elementCount(view.shape) >= Math.max(2, elementCount(integers.operand.view.shape));
    const overLoops = value === integers || isBias || !isLarge ? viewOverLoops(value.operand, step.loops) : undefined;
    return overLoops && { tensor, view: permuteView(overLoops, storageOrder(written)) };
  };
  const [source, offset, factor] = [integers, zeroPoint, scale].map(walk);
  if (typeof source !== "object" || offset === undefined || factor === undefined) return undefined;
  return { integers: source, zeroPoint: offset, scale: factor };
}

/** The operand's counterpart in a tensor that walks in step with its own. */
function counterpart(operand: Operand, home: TensorRef): Operand | undefined {
  const view = relocateView(operand.view, home.view);
  return view && { tensor: home.tensor, view, index: operand.index };
}

/** A scale or zero point keeps only the axes along which it varies. */
function parameter(of: Read, home: TensorRef | number): Read | number | undefined {
  if (typeof home === "number") return home;
  const operand = counterpart(of.operand, home);
  if (!operand) return undefined;
  const { view, index } = operand;
  const kept = range(0, index.length).filter((axis) => view.strides[axis] !== 0 && view.shape[axis] > 1);
  const axis = of.lookup ? kept.indexOf(of.lookup.axis) : -1;
  const narrowed = read({ tensor: home.tensor, view: permuteView(view, kept), index: kept.map((at) => index[at]) });
  return of.lookup && axis >= 0 ? { ...narrowed, lookup: { ...of.lookup, axis } } : narrowed;
}

function partsOf(
  of: Read,
  source: Dequantised,
): { integers: Read; zeroPoint: Read | number; scale: Read | number } | undefined {
  const operand = counterpart(of.operand, source.integers);
  const [zeroPoint, scale] = [parameter(of, source.zeroPoint), parameter(of, source.scale)];
  if (!operand || zeroPoint === undefined || scale === undefined) return undefined;
  return { integers: { ...of, operand }, zeroPoint, scale };
}

function intoKernel(step: VectorStep, at: number, source: Dequantised): Step | undefined {
  const reads = readsOf(step);
  const own = reads[at];
  const isLinked = step.operands.some((other) => other.coveredBy !== undefined || other.lookup?.operand === at);
  const parts = isRead(own) && !isLinked && partsOf(own, source);
  if (!parts) return undefined;
  const { integers, zeroPoint, scale } = parts;
  const real = mul(sub(integers, zeroPoint), scale);
  const isPadded = zeroPoint !== 0 && !integers.lookup && hasPadding(integers.operand, step.loops);
  const by = isPadded ? apply("select", inside(integers), real, 0) : real;
  return withKernel(step, lift(step.kernel, reads.with(at, integers), { at: loadOf(step.kernel, at), by }));
}

function storeZeroPoint(value: number, of: string, { tensors, freshName }: Absorption): Operand {
  const name = freshName(`${of}:zeroPoint`);
  const { type } = tensorInfo(tensors, of);
  const fits = converterTo(type)(value) === value;
  tensors.set(name, { name, type: fits ? type : "float32", shape: [], recipe: { kind: "values", values: [value] } });
  return { tensor: name, view: denseView([]), index: [] };
}

function intoFactor(
  step: MatrixStep,
  role: "inputs" | "weights",
  source: Dequantised,
  absorption: Absorption,
): Step | undefined {
  const parts = partsOf(read(step[role]), source);
  const isNarrow = isNarrowInteger(tensorInfo(absorption.tensors, source.integers.tensor).type);
  if (!parts || !isNarrow || step[role].zeroPoint || step[role].scale) return undefined;
  const { integers, zeroPoint, scale } = parts;
  if ([zeroPoint, scale].some((part) => isRead(part) && !viewOverLoops(part.operand, step.loops))) return undefined;
  // A scale that is the same throughout a sum multiplies the sum, once.
  const outputLoops = loopsOf(step.output);
  const isSummed = isRead(scale) && loopsOf(scale.operand).some((loop) => !outputLoops.includes(loop));
  const factor: Factor = {
    ...integers.operand,
    ...(zeroPoint !== 0 && {
      zeroPoint: isRead(zeroPoint) ? zeroPoint.operand : storeZeroPoint(zeroPoint, source.integers.tensor, absorption),
    }),
    ...(isSummed && { scale: scale.operand }),
  };
  const sum = isSummed ? sumOfProducts : mul(sumOfProducts, scale);
  return withKernel({ ...step, [role]: factor }, lift(step.epilogue.kernel, readsOf(step).with(0, sum)));
}

function candidatesOf(step: Step): readonly Operand[] {
  return step.kind === "vector" ? step.operands : [step.inputs, step.weights];
}

function absorbOperand(step: Step, at: number, absorption: Absorption): Step | undefined {
  const operand = candidatesOf(step)[at];
  const source = absorption.dequantised.get(operand.tensor);
  if (!source) return undefined;
  const absorbed =
    step.kind === "vector"
      ? intoKernel(step, at, source)
      : intoFactor(step, at === 0 ? "inputs" : "weights", source, absorption);
  if (absorbed) return absorbed;
  // The operand may run across the blocks of its scale, or across a gap in the integers' own view.
  const homes = [source.integers, source.zeroPoint, source.scale].flatMap((home) =>
    typeof home === "number" ? [] : home.view,
  );
  const split = splitAtGaps(step, operand, homes);
  return split && absorbOperand(split, at, absorption);
}

/** Gives the step with all that it can absorb, and notes whether its own result is then a dequantised tensor. */
function absorbAll(given: Step, absorption: Absorption): Step {
  let step = given;
  for (let at = 0; at < candidatesOf(step).length; at++) {
    const absorbed = absorbOperand(step, at, absorption);
    // Absorbing renumbers the operands.
    if (absorbed) [step, at] = [absorbed, -1];
  }
  const hasIntegers = operandsOf(step).some(({ tensor }) => !isFloat(tensorInfo(absorption.tensors, tensor).type));
  const source = hasIntegers && recognise(step, absorption);
  if (source) absorption.dequantised.set(step.output.tensor, source);
  return step;
}

export function absorbDequantisation(draft: Draft): Draft {
  const infos = [...draft.tensors.values()];
  if (!infos.some(({ type }) => isNarrowInteger(type))) return draft;
  const absorption: Absorption = {
    tensors: new Map(draft.tensors),
    freshName: nameMaker(draft.tensors.keys()),
    dequantised: new Map(),
  };
  // Recipes stay as they are. They are only followed, to find the constants that stand for integers.
  for (const { recipe } of infos) {
    if (recipe?.kind === "steps" && recipe.steps.length === 1) absorbAll(recipe.steps[0], absorption);
  }
  const tasks = draft.tasks.map((task) =>
    task.step.kind === "host" ? task : { ...task, step: absorbAll(task.step, absorption) },
  );
  return removeDeadTasks({ ...draft, tensors: absorption.tensors, tasks });
}

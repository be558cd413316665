/**
 * Heads are split, repeated and merged by reshapes that no view of the same rank can express, so each is a copy. A product
 * of two activations can do without those once its batch loops are cut where the heads are.
 */
import { loopsOf } from "../../../tensor/operands.js";
import type { Loop, MatrixStep, Operand, Step } from "../../../tensor/step.js";
import { elementBits, isFloat, type Shape, type View } from "../../../tensor/types.js";
import { coversOnce, permuteView, range, relocateView, storageOrder } from "../../../tensor/view.js";
import { type Draft, nameMaker, placesBy, refsRead, refsWritten, type Task, tensorInfo } from "../draft.js";
import {
  argumentsOf,
  type Expression,
  isRead,
  lift,
  mul,
  read,
  readsOf,
  resultOf,
  sumOfProducts,
  withKernel,
} from "../expression.js";
import { copiedView, denseOperand, viewOverLoops } from "../nest.js";
import { isPointwise } from "./merge-steps.js";
import { removeDeadTasks } from "./remove-dead.js";
import { splitAtGaps } from "./split-loop.js";

export const factorRoles = ["inputs", "weights"] as const;

export type FactorRole = (typeof factorRoles)[number];

/** A matrix product, neither of whose factors is a constant. */
export function multipliesActivations(task: Task, { tensors }: Draft): task is Task<MatrixStep> {
  const { step, product } = task;
  if (step.kind !== "matrix" || product?.kind !== "matmul") return false;
  return factorRoles.every((role) => !tensorInfo(tensors, step[role].tensor).recipe);
}

/** Cutting any other loop would make the matrices smaller. */
export function isBatchLoop({ name }: Loop): boolean {
  return name.startsWith("B");
}

/** The number that the value is its one operand times, if that is all it is. */
function multipleOf(value: Expression): number | undefined {
  if (isRead(value)) return 1;
  if (typeof value === "object" && value.kind === "cast") {
    return isFloat(value.to) && elementBits[value.to] >= 32 ? multipleOf(value.arg) : undefined;
  }
  const [dividend, divisor] = argumentsOf(value, "div");
  const factors = typeof divisor === "number" ? [dividend, 1 / divisor] : argumentsOf(value, "mul");
  const [scale, inner] = typeof factors[0] === "number" ? factors : factors.toReversed();
  const multiple = typeof scale === "number" ? scale * (multipleOf(inner) ?? NaN) : NaN;
  return Number.isFinite(multiple) ? multiple : undefined;
}

/** Cuts batch loops until an operand can follow its tensor to `home`. */
function cutToFollow(step: MatrixStep, role: FactorRole | "output", home: View): MatrixStep | undefined {
  if (relocateView(step[role].view, home)) return step;
  const split = splitAtGaps(step, step[role], [home], isBatchLoop);
  return split?.kind === "matrix" ? cutToFollow(split, role, home) : undefined;
}

function withoutRepeats<O extends Operand>(operand: O): O {
  const { view, index } = operand;
  const kept = [...index.keys()].filter((axis) => view.strides[axis] !== 0 || view.shape[axis] === 1);
  return { ...operand, view: permuteView(view, kept), index: kept.map((axis) => index[axis]) };
}

/** The product reading what `copy` reads. A scale that the copy applies goes to the sum. */
function readThrough(step: MatrixStep, role: FactorRole, copy: Step, { tensors }: Draft): Step | undefined {
  if (!isPointwise(copy) || copy.operands.length !== 1) return undefined;
  const [source, target] = [copy.operands[0], copy.output].map(({ tensor }) => tensorInfo(tensors, tensor));
  const [from, to] = [copy.operands[0], copy.output].map((operand) => viewOverLoops(operand, copy.loops));
  const isAlike = isFloat(source.type)
    ? isFloat(target.type) && !step[role].zeroPoint
    : source.type === target.type && copiedView(copy);
  const multiple = multipleOf(resultOf(copy));
  if (!from || !to || !isAlike || source.recipe || multiple === undefined || !coversOnce(to, target.shape))
    return undefined;
  const home = permuteView(from, storageOrder(to));
  const cut = cutToFollow(step, role, home);
  const view = cut && relocateView(cut[role].view, home);
  if (!view) return undefined;
  const moved = { ...cut[role], tensor: source.name, view };
  // A product needs each loop in one factor at least, and a zero point or scale needs its loops in its own.
  const other = cut[role === "inputs" ? "weights" : "inputs"];
  const mayNarrow = !moved.zeroPoint?.index.length && !moved.scale;
  const factor = mayNarrow ? withoutRepeats(moved) : moved;
  const indexed = new Set([...loopsOf(factor), ...loopsOf(other)]);
  if (
    loopsOf(moved).some(
      (loop) => !indexed.has(loop) || (!loopsOf(factor).includes(loop) && !isBatchLoop(cut.loops[loop])),
    )
  )
    return undefined;
  const result = lift(cut.epilogue.kernel, readsOf(cut).with(0, mul(sumOfProducts, multiple)));
  return withKernel({ ...cut, [role]: factor }, result);
}

/** The product with its loops cut so that `placeTensors` can have it write where `copy` does. */
function readyToPlace(step: MatrixStep, copy: Step, { tensors }: Draft): MatrixStep | undefined {
  const [from, to] = [copiedView(copy), viewOverLoops(copy.output, copy.loops)];
  if (!from || !to || !coversOnce(from, tensorInfo(tensors, step.output.tensor).shape)) return undefined;
  return cutToFollow(step, "output", permuteView(to, storageOrder(from)));
}

/** Takes apart a step that repeats its result, as one that quantises repeated heads does: its work once, then a copy. */
function workThenRepeat(step: Step, tensor: string): { work: Step; copy: Step; shape: Shape } | undefined {
  if (!isPointwise(step) || copiedView(step)) return undefined;
  const used = range(0, step.loops.length).filter((loop) => step.operands.some((each) => loopsOf(each).includes(loop)));
  const loops = step.loops.map((each, loop) => (used.includes(loop) ? each : { ...each, extent: 1 }));
  if (loops.every(({ extent }, loop) => extent === step.loops[loop].extent)) return undefined;
  const output = denseOperand(tensor, loops, used);
  return { work: { ...step, loops, output }, copy: withKernel(step, read(output)), shape: output.view.shape };
}

export function bypassCopies(given: Draft): Draft {
  if (!given.tasks.some((task) => multipliesActivations(task, given))) return given;
  const tensors = new Map(given.tensors);
  const draft = { ...given, tensors };
  const freshName = nameMaker(tensors.keys());
  const [readers, writers] = [placesBy(draft.tasks, refsRead), placesBy(draft.tasks, refsWritten)];
  const only = (places: readonly number[] = []): Task<Step> | undefined => {
    const task = draft.tasks[places[0]];
    return places.length === 1 && task.step.kind !== "host" ? { ...task, step: task.step } : undefined;
  };
  const bypassFactor = (task: Task<MatrixStep>, role: FactorRole): Task[] | undefined => {
    const { name, type } = tensorInfo(tensors, task.step[role].tensor);
    const source = only(writers.get(name));
    if (!source) return undefined;
    const step = readThrough(task.step, role, source.step, draft);
    if (step?.kind === "matrix") return bypass({ ...task, step, nodes: [...source.nodes, ...task.nodes] });

    const isPrivate = only(readers.get(name)) && !draft.outputTensors.has(name);
    const parts = isPrivate && workThenRepeat(source.step, freshName(`${name}:unrepeated`));
    if (!parts) return undefined;
    tensors.set(parts.work.output.tensor, { name: parts.work.output.tensor, type, shape: parts.shape });
    const narrowed = readThrough(task.step, role, parts.copy, draft);
    return narrowed?.kind === "matrix"
      ? [{ ...source, step: parts.work }, ...bypass({ ...task, step: narrowed })]
      : undefined;
  };
  const bypass = (task: Task<MatrixStep>): Task[] => {
    const bypassed = bypassFactor(task, "inputs") ?? bypassFactor(task, "weights");
    if (bypassed) return bypassed;
    const copy = only(readers.get(task.step.output.tensor));
    return [{ ...task, step: (copy && readyToPlace(task.step, copy.step, draft)) ?? task.step }];
  };
  const tasks = draft.tasks.flatMap((task) => (multipliesActivations(task, draft) ? bypass(task) : task));
  return removeDeadTasks({ ...draft, tasks });
}

/** Moves quantisation up to where a tensor is written, and removes it where it only undoes a dequantisation. */
import { allocate } from "../../../tensor/data.js";
import { evaluateStep } from "../../../tensor/evaluate.js";
import type { Step, TensorInfo, VectorStep } from "../../../tensor/step.js";
import { denseView, type ElementType, elementBits, elementCount, isFloat } from "../../../tensor/types.js";
import { type Draft, nameMaker, placesBy, refsRead, refsWritten, type Task, tensorInfo } from "../draft.js";
import { kernelOf, lift, read, readsOf, withKernel } from "../expression.js";
import { axisLoops, indexedBy, isMove, vectorStep } from "../nest.js";
import { isNarrowInteger } from "./dequantise.js";
import { isPointwise } from "./merge-steps.js";

type Tensors = ReadonlyMap<string, TensorInfo>;

/** The step, if it makes narrow integers by one function of one tensor's elements. */
function asQuantiser({ step }: Task, tensors: Tensors): VectorStep | undefined {
  if (step.kind === "host" || !isPointwise(step) || step.operands.length !== 1) return undefined;
  return isNarrowInteger(tensorInfo(tensors, step.output.tensor).type) ? step : undefined;
}

/** A narrow type has few enough values to try them all. */
function changesNothing({ kernel }: VectorStep, type: ElementType): boolean {
  const count = 2 ** elementBits[type];
  const values = allocate(type, count).map((_, at) => (type.startsWith("u") ? at : at - count / 2));
  const operand = indexedBy({ tensor: "values", ...denseView([count]) }, [0]);
  const results = allocate(type, count);
  evaluateStep(vectorStep(axisLoops([count]), [], lift(kernel, [read(operand)]), operand), () => values, results);
  return results.every((result, at) => result === values[at]);
}

function asCopy(step: VectorStep, tensor: string): Step {
  return withKernel(step, read({ ...step.operands[0], tensor }));
}

/** A reshape or concatenation between a dequantisation and the same quantisation is then a copy, which may cost nothing. */
function withoutRoundTrip(task: Task, tensors: Tensors): Task {
  const step = asQuantiser(task, tensors);
  if (!step || step.kernel.length === 1) return task;
  const { name, type } = tensorInfo(tensors, step.operands[0].tensor);
  const isIdle = type === tensorInfo(tensors, step.output.tensor).type && changesNothing(step, type);
  return isIdle ? { ...task, step: asCopy(step, name) } : task;
}

/**
 * Fusion joins a quantiser to a producer that it alone reads, and whole. Here the others are served: where all readers of
 * a float tensor quantise it alike, its writers do so instead, be they many as in a concatenation. The sweep runs backwards,
 * so that a copy which has taken on a quantisation can pass it further up.
 */
export function hoistQuantisation(draft: Draft): Draft {
  if (!draft.tasks.some((task) => asQuantiser(task, draft.tensors))) return draft;
  const tensors = new Map(draft.tensors);
  const freshName = nameMaker(tensors.keys());
  const tasks = [...draft.tasks];
  const [readers, writers] = [placesBy(tasks, refsRead), placesBy(tasks, refsWritten)];

  for (const [name, written] of [...writers].reverse()) {
    const { type, shape } = tensorInfo(tensors, name);
    const reading = readers.get(name) ?? [];
    const quantisers = reading.flatMap((place) => asQuantiser(tasks[place], tensors) ?? []);
    const steps = written.map((place) => tasks[place].step).filter((step) => step.kind !== "host");
    const [first] = quantisers;
    if (!first || quantisers.length < reading.length || steps.length < written.length) continue;
    const typeOf = (step: Step): ElementType => tensorInfo(tensors, step.output.tensor).type;
    const signature = (step: VectorStep): string => JSON.stringify([typeOf(step), step.kernel]);
    if (!isFloat(type) || draft.outputTensors.has(name) || new Set(quantisers.map(signature)).size > 1) continue;
    const isWhole = elementCount(first.operands[0].view.shape) === elementCount(shape);
    if (steps.length === 1 && quantisers.length === 1 && isWhole && !isMove(steps[0])) continue;

    const tensor = freshName(`${name}:quantised`);
    tensors.set(tensor, { name: tensor, type: typeOf(first), shape });
    for (const [at, step] of steps.entries()) {
      const quantised = lift(first.kernel, [lift(kernelOf(step), readsOf(step))]);
      tasks[written[at]] = {
        ...tasks[written[at]],
        step: withKernel({ ...step, output: { ...step.output, tensor } }, quantised),
      };
    }
    for (const [at, step] of quantisers.entries())
      tasks[reading[at]] = { ...tasks[reading[at]], step: asCopy(step, tensor) };
  }
  return { ...draft, tensors, tasks: tasks.map((task) => withoutRoundTrip(task, tensors)) };
}

import { operandsOf } from "../../../tensor/operands.js";
import type { Step, TensorRef } from "../../../tensor/step.js";
import { type Draft, refsRead, refsWritten, type Task, tensorInfo } from "../draft.js";
import { kernelOf } from "../expression.js";
import { copiedView } from "../nest.js";
import { multipliesActivations } from "./bypass-copies.js";
import { appendToProducer, inlineIntoConsumer, isPointwise } from "./merge-steps.js";

/** A step keeps a tile of each operand in L1, so one with too many would have only tiny tiles. */
const maxActivations = 6;
/** Far above any activation function. It also keeps fusing a long chain linear in its length. */
const maxInstructions = 48;

interface Fusion {
  readonly draft: Draft;
  /** The tasks so far, with a gap where one has merged into a later one. */
  readonly placed: (Task | undefined)[];
  /** For each tensor, the place of the task that wrote to it last. */
  readonly writers: Map<string, number>;
  /** For each tensor, how many operands of all tasks read it. */
  readonly readers: Map<string, number>;
}

function countReads(readers: Map<string, number>, refs: readonly TensorRef[], change: number): void {
  for (const { tensor } of refs) readers.set(tensor, (readers.get(tensor) ?? 0) + change);
}

export function isSmallEnough(step: Step, draft: Draft): boolean {
  const activations = operandsOf(step).filter(({ tensor }) => !tensorInfo(draft.tensors, tensor).recipe);
  return kernelOf(step).length <= maxInstructions && activations.length <= maxActivations;
}

/** Merges one producer into the task and takes that producer off the list, or gives nothing if none will merge. */
function absorbProducer({ draft, placed, writers, readers }: Fusion, task: Task): Task | undefined {
  const consumer = task.step;
  // Copies are left to `placeTensors`, which removes them whatever else reads their source.
  if (consumer.kind !== "vector" || copiedView(consumer)) return undefined;
  const candidates = consumer.operands.flatMap(({ tensor }, at) => {
    const place = writers.get(tensor) ?? -1;
    const source = placed[place];
    if (!source || source.step.kind === "host") return [];
    if (readers.get(tensor) !== 1 || draft.outputTensors.has(tensor)) return [];
    const { shape } = tensorInfo(draft.tensors, tensor);
    const rank = isPointwise(source.step) ? 2 : Number(multipliesActivations(source, draft));
    return { source, producer: source.step, place, at, shape, rank };
  });
  // Pointwise producers go first, because a step that has joined a matrix step can absorb nothing more. Then come
  // products of two activations, so that attention's scores take in their bias and not the other way round. Of the others
  // the latest is best: its neighbours' results exist already, so the order of the layers stays as it was.
  candidates.sort((a, b) => b.rank - a.rank || b.place - a.place);

  for (const { source, producer, place, at, shape } of candidates) {
    const link = { producer, consumer, at, shape };
    const step = inlineIntoConsumer(link) ?? appendToProducer(link);
    if (!step || !isSmallEnough(step, draft)) continue;
    countReads(readers, operandsOf(producer), -1);
    countReads(readers, consumer.operands, -1);
    countReads(readers, operandsOf(step), 1);
    placed[place] = undefined;
    // The layer is named after the step that does the most, or after the first of equals.
    const { lead } = isPointwise(producer) && !isPointwise(consumer) ? task : source;
    return { step, lead, nodes: [...source.nodes, ...task.nodes], product: source.product };
  }
  return undefined;
}

/**
 * Merges element-wise work into the steps that feed it, wherever nothing else reads the tensor between them. A merged
 * step takes the consumer's place in the order, where all its operands are sure to exist.
 */
export function fuseTasks(draft: Draft): Draft {
  const fusion: Fusion = { draft, placed: [], writers: new Map(), readers: new Map() };
  for (const task of draft.tasks) countReads(fusion.readers, refsRead(task), 1);
  for (let task of draft.tasks) {
    for (let merged = absorbProducer(fusion, task); merged; merged = absorbProducer(fusion, task)) task = merged;
    const place = fusion.placed.push(task) - 1;
    for (const { tensor } of refsWritten(task)) fusion.writers.set(tensor, place);
  }
  return { ...draft, tasks: fusion.placed.filter((task) => task !== undefined) };
}

import { mapRefs, operandsOf } from "../../tensor/operands.js";
import type { Step, TensorInfo, TensorRef } from "../../tensor/step.js";
import type { Shape } from "../../tensor/types.js";
import type { Attention, Projection } from "../attention.js";

/** A node that no accelerator runs. */
export interface HostCause {
  readonly node: string;
  readonly operator: string;
  readonly domain: string;
  /** The most that each of its outputs of data-dependent size can be. */
  readonly bounds: readonly Shape[];
  /** No rule knows the operator. */
  readonly isUnknown?: boolean;
}

/** Work that the host does. It writes whole tensors, which no pass may move. */
export interface HostWork {
  readonly kind: "host";
  readonly reads: readonly TensorRef[];
  readonly writes: readonly TensorRef[];
  /** Empty for a node that is there only because its shapes follow from data-dependent ones. */
  readonly causes: readonly HostCause[];
}

/** What the tasks of one attention block share. */
export interface AttentionBlock {
  /** Absent if the block can only run step by step. */
  readonly attention?: Attention;
  /** The layer of `step` has no name yet. */
  readonly projection?: Omit<Projection, "layer"> & { readonly step: Step };
}

/** A step that runs on the accelerator, or the host's work, and the nodes that it answers for. */
export interface Task<Work extends Step | HostWork = Step | HostWork> {
  readonly step: Work;
  /** The node that names its layer. Neighbouring tasks with one lead make one layer. */
  readonly lead: string;
  readonly nodes: readonly string[];
  /** Present for a matrix step. */
  readonly product?: { readonly kind: "conv" | "matmul"; readonly macs: number };
  /** The tasks of a block are neighbours, and make one layer whatever their leads. */
  readonly block?: AttentionBlock;
}

/** A network before its steps are grouped into layers: what the passes take and give. */
export interface Draft {
  readonly tensors: ReadonlyMap<string, TensorInfo>;
  /** In an order that runs. */
  readonly tasks: readonly Task[];
  /** By ONNX name. One whose tensor a pass has removed is left out of the network. */
  readonly values: ReadonlyMap<string, TensorRef>;
  /** The tensors that hold the model's inputs and outputs. No pass moves or removes them. */
  readonly inputTensors: ReadonlySet<string>;
  readonly outputTensors: ReadonlySet<string>;
}

export function refsRead({ step }: Task): readonly TensorRef[] {
  return step.kind === "host" ? step.reads : operandsOf(step);
}

export function refsWritten({ step }: Task): readonly TensorRef[] {
  return step.kind === "host" ? step.writes : [step.output];
}

/** The task with the tensor and view of everything that it reads and writes replaced. */
export function mapTaskRefs(task: Task, replace: (ref: TensorRef) => TensorRef): Task {
  const { step } = task;
  if (step.kind !== "host") return { ...task, step: mapRefs(step, replace) };
  return { ...task, step: { ...step, reads: step.reads.map(replace), writes: step.writes.map(replace) } };
}

export function tensorInfo(tensors: ReadonlyMap<string, TensorInfo>, name: string): TensorInfo {
  const info = tensors.get(name);
  if (!info) throw new Error(`there is no tensor "${name}"`);
  return info;
}

/** Gives a source of names that are neither in `taken` nor given before: `base`, then `base#2`, `base#3`, … */
export function nameMaker(taken: Iterable<string> = []): (base: string) => string {
  const used = new Set(taken);
  // Counting on from the last suffix keeps many copies of one name linear.
  const lastSuffix = new Map<string, number>();
  return (base) => {
    let name = base;
    while (used.has(name)) {
      const suffix = (lastSuffix.get(base) ?? 1) + 1;
      lastSuffix.set(base, suffix);
      name = `${base}#${suffix}`;
    }
    used.add(name);
    return name;
  };
}

/** For each tensor, the places of the tasks that read it, or write it. */
export function placesBy(tasks: readonly Task[], refsOf: typeof refsRead): Map<string, number[]> {
  const places = new Map<string, number[]>();
  for (const [place, task] of tasks.entries()) {
    for (const { tensor } of refsOf(task)) {
      const known = places.get(tensor) ?? [];
      known.push(place);
      places.set(tensor, known);
    }
  }
  return places;
}

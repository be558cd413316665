/** A step restated for the mapper: its streams, the loops that may be cut, and what a tile does with a box. */
import { maskedOf } from "../../cost/arithmetic.js";
import { storedOrderOf } from "../../cost/bursts.js";
import { type Holding, operandKinds } from "../../cost/compute-cost.js";
import { loopMask, maskOf } from "../../cost/loops.js";
import type { MatrixOperands } from "../../cost/matrix-model.js";
import type { VectorOperands } from "../../cost/vector-model.js";
import type { Stream, Workload } from "../../cost/workload.js";
import { TilecastError } from "../../errors.js";
import { mostLoops } from "../../schedule/check-ops.js";
import type { TensorDeclaration } from "../../schedule/types.js";
import type { Machine, NetworkActivation, Role } from "../../targets/machine.js";
import type { Kernel } from "../../tensor/kernel.js";
import type { MatrixStep, Operand, Step, VectorOperand, VectorStep } from "../../tensor/step.js";
import { shareWithRouters } from "../activation.js";
import type { Constraints } from "../pins/assign.js";
import type { Pins } from "./pins.js";

/** Loops by the operands that they index. In a matrix product these are the batch, M, N and K. */
export interface LoopClasses {
  readonly batch: readonly number[];
  /** Index the first operand and the output. */
  readonly positions: readonly number[];
  /** Index the second operand and the output. */
  readonly channels: readonly number[];
  /** Not in the output. */
  readonly reduction: readonly number[];
}

/** It names no tensor, so that layers which differ only in their names have equal problems. */
export interface Problem {
  readonly workload: Workload;
  readonly classes: LoopClasses;
  /** Masks of the loops that may be cut in time, and across tiles. */
  readonly tileable: number;
  readonly spreadable: number;
  readonly main: ({ readonly unit: "matrix" } & MatrixOperands) | ({ readonly unit: "vector" } & VectorOperands);
  readonly epilogue?: VectorOperands;
  readonly pins?: Pins;
}

/** A problem, and the step's operand behind each of its fetched streams. */
export interface StatedStep {
  readonly step: Step;
  readonly problem: Problem;
  readonly sources: readonly { readonly label: string; readonly operand: VectorOperand }[];
  /** The step's last function, if that is left to the routers. The problem's kernels then lack it. */
  readonly activation?: NetworkActivation;
  /** Where the problem's pins are from. */
  readonly constraints?: Constraints;
}

/** Its place among the fetched streams and then the output. Vector work's first two operands count as inputs and weights. */
export function streamOfRole({ workload }: Problem, role: Role): number | undefined {
  const { length } = workload.fetched;
  if (role === "outputs") return length;
  const stream = role === "inputs" ? 0 : 1;
  return stream < length ? stream : undefined;
}

export type Tensors = (name: string) => TensorDeclaration;

export function homeOf(machine: Machine, role: Role): number {
  return machine.memories.findIndex(({ holds }) => holds.includes(role));
}

export function streamOf(
  operand: VectorOperand,
  kind: (typeof operandKinds)[number],
  memory: number,
  tensors: Tensors,
): Stream {
  const tensor = tensors(operand.tensor);
  return {
    memory,
    operand: operandKinds.indexOf(kind),
    bits: tensor.bits,
    density: tensor.density,
    index: operand.index,
    shape: operand.view.shape,
    order: storedOrderOf(operand.view, tensor, operand.lookup?.axis),
    late: false,
    indexed: operand.lookup !== undefined,
  };
}

function classesOf({ extents, fetched, output }: Workload): LoopClasses {
  const [first = 0, second = first] = fetched.filter(({ late }) => !late).map(({ index }) => loopMask(index));
  const outputLoops = loopMask(output.index);
  const loopsIn = (mask: number): number[] => [...extents.keys()].filter((loop) => mask & (1 << loop));
  return {
    batch: loopsIn(outputLoops & ~(first ^ second)),
    positions: loopsIn(outputLoops & first & ~second),
    channels: loopsIn(outputLoops & ~first & second),
    reduction: loopsIn(~outputLoops),
  };
}

export function filterLoops(streams: readonly Stream[]): number {
  return loopMask(streams.flatMap(({ index }) => index.map(({ terms }) => ({ terms: terms.slice(1), offset: 0 }))));
}

function workloadOf(step: Step, fetched: readonly Stream[], output: Stream, sums?: Holding): Workload {
  const loopNames = step.loops.map(({ name }) => name);
  return { loopNames, extents: step.loops.map(({ extent }) => extent), fetched, output, sums };
}

function sumsOf(output: Stream, memory: number, machine: Machine): Holding {
  return { memory, operand: output.operand, bits: machine.precision.accumulator, index: output.index };
}

function stateMatrix(step: MatrixStep, machine: Machine, tensors: Tensors): StatedStep {
  const sides = (["inputs", "weights"] as const).flatMap((role) =>
    (["zeroPoint", "scale"] as const).flatMap((part) => {
      const operand = step[role][part];
      return operand ? [{ label: `${role}_${part}`, operand }] : [];
    }),
  );
  const masks = (["first", "second"] as const).flatMap((which) =>
    step.masks ? [{ label: `${which}_mask`, operand: step.masks[which] }] : [],
  );
  sides.push(...masks);
  const extras = step.epilogue.operands.map((operand, at) => ({ label: `extra${at}`, operand }));
  const other = ({ operand }: { operand: Operand }): Stream => streamOf(operand, "other", 0, tensors);
  const inputs = streamOf(step.inputs, "inputs", homeOf(machine, "inputs"), tensors);
  const weights = streamOf(step.weights, "weights", homeOf(machine, "weights"), tensors);
  const side = sides.map(other);
  const late = extras.map((extra) => ({ ...other(extra), late: true }));
  const output = streamOf(step.output, "outputs", 0, tensors);
  const sums = sumsOf(output, homeOf(machine, "outputs"), machine);
  const inPlace = machine.vector.inline && output.bits === sums.bits && { finishesInPlace: true };
  const workload = { ...workloadOf(step, [inputs, weights, ...side, ...late], output, sums), ...inPlace };
  const masked =
    step.masks &&
    maskedOf(
      step.masks,
      masks.map(({ operand }) => operand),
      [inputs, weights, output],
    );
  const whole = masked?.unitLoops ?? 0;
  const { kernel, activation } = shareWithRouters(step.epilogue.kernel, tensors(step.output.tensor), machine);
  return {
    step,
    activation,
    sources: [
      { label: "inputs", operand: step.inputs },
      { label: "weights", operand: step.weights },
      ...sides,
      ...extras,
    ],
    problem: {
      workload,
      classes: classesOf(workload),
      tileable: ~whole,
      spreadable: ~(whole | filterLoops([inputs])),
      main: {
        unit: "matrix",
        loopNames: workload.loopNames,
        inputs,
        weights,
        outputs: sums,
        side,
        ternary: step.ternary,
        masked,
      },
      epilogue: {
        reduced: [],
        operands: [sums, ...late],
        kernel,
        output,
        ...(machine.vector.inline && { inline: true }),
      },
    },
  };
}

const copy: Kernel = [{ kind: "operand", operand: 0 }];

function stateVector(step: VectorStep, machine: Machine, tensors: Tensors, accumulates: boolean): StatedStep {
  const streams = step.operands.map((operand) => {
    const stream = streamOf(operand, tensors(operand.tensor).recipe ? "other" : "inputs", 0, tensors);
    if (!operand.lookup) return stream;
    const positions = step.operands[operand.lookup.operand].view.shape[0];
    return { ...stream, shape: stream.shape.with(operand.lookup.axis, positions) };
  });
  const isFetched = (at: number): boolean => step.operands[at].coveredBy === undefined;
  const fetched = streams.filter((_, at) => isFetched(at));
  const output = streamOf(step.output, "outputs", 0, tensors);
  const sums = accumulates ? sumsOf(output, 0, machine) : undefined;
  const workload = workloadOf(step, fetched, output, sums);
  const whole = maskOf(step.reduced) | ~loopMask(output.index);
  const { kernel, activation } = shareWithRouters(step.kernel, tensors(step.output.tensor), machine);
  return {
    step,
    activation,
    sources: step.operands.map((operand, at) => ({ label: `operand${at}`, operand })).filter((_, at) => isFetched(at)),
    problem: {
      workload,
      classes: classesOf(workload),
      tileable: accumulates ? -1 : ~whole,
      spreadable: ~(whole | filterLoops(fetched)),
      main: { unit: "vector", reduced: step.reduced, operands: streams, kernel, output: sums ?? output },
      epilogue: sums && { reduced: [], operands: [sums], kernel: copy, output },
    },
  };
}

/** A vector step that `accumulates` ends in its only `reduce`, so its reduced loops can be walked a piece at a time. */
export function stateProblem(step: Step, machine: Machine, tensors: Tensors, accumulates = false): StatedStep {
  if (step.loops.length > mostLoops) {
    throw new TilecastError(
      "LIMIT_EXCEEDED",
      `The layer that writes "${step.output.tensor}" has ${step.loops.length} loops, and at most ${mostLoops} can be mapped`,
      "Merge some axes of its tensors",
    );
  }
  return step.kind === "matrix"
    ? stateMatrix(step, machine, tensors)
    : stateVector(step, machine, tensors, accumulates);
}

/** The problem with so many bytes of L1 taken. */
export function beside(problem: Problem, takenBytes: number): Problem {
  return { ...problem, workload: { ...problem.workload, takenBytes } };
}

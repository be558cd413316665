/** Kernels as expressions, the form in which rules write them and passes combine them. */
import { fromScalar, toScalar } from "../../tensor/data.js";
import type { FunctionName } from "../../tensor/functions.js";
import type { Instruction, Kernel, Reducer } from "../../tensor/kernel.js";
import type { Operand, Step, VectorOperand } from "../../tensor/step.js";
import type { ElementType } from "../../tensor/types.js";

/** An operand, linked to others directly rather than by position. */
export interface Read {
  readonly kind: "read";
  readonly operand: Operand;
  readonly lookup?: { readonly axis: number; readonly indices: Read };
  readonly coveredBy?: Read;
}

export type Expression =
  | number
  | Read
  /** The sum of products, in an epilogue. */
  | { readonly kind: "sum" }
  | { readonly kind: "inside"; readonly of: Read }
  | { readonly kind: "position"; readonly loop: number }
  | { readonly kind: "apply"; readonly fn: string; readonly args: readonly Expression[] }
  | { readonly kind: "cast"; readonly to: ElementType; readonly arg: Expression }
  | { readonly kind: "reduce"; readonly reducer: Reducer; readonly arg: Expression; readonly within?: Read };

export const sumOfProducts: Expression = { kind: "sum" };

export function read(operand: Operand): Read {
  return { kind: "read", operand };
}

export function inside(of: Read): Expression {
  return { kind: "inside", of };
}

export function position(loop: number): Expression {
  return { kind: "position", loop };
}

export function apply(fn: FunctionName, ...args: Expression[]): Expression {
  return { kind: "apply", fn, args };
}

export function cast(to: ElementType, arg: Expression): Expression {
  return { kind: "cast", to, arg };
}

export function reduce(reducer: Reducer, arg: Expression, within?: Read): Expression {
  return { kind: "reduce", reducer, arg, within };
}

// Adding 0 and multiplying by 1 are left out, so that a default attribute costs nothing.
export function add(x: Expression, y: Expression): Expression {
  if (x === 0) return y;
  return y === 0 ? x : apply("add", x, y);
}

export function mul(x: Expression, y: Expression): Expression {
  if (x === 1) return y;
  return y === 1 ? x : apply("mul", x, y);
}

export function sub(x: Expression, y: Expression): Expression {
  return y === 0 ? x : apply("sub", x, y);
}

function sameOperand(a: VectorOperand, b: VectorOperand): boolean {
  return a.tensor === b.tensor && JSON.stringify(a) === JSON.stringify(b);
}

/** The position of the instruction that reads an operand, or −1. */
export function loadOf(kernel: Kernel, operand: number): number {
  return kernel.findIndex((instruction) => instruction.kind === "operand" && instruction.operand === operand);
}

/** Flattens an expression, reading each operand once. In an epilogue the operands are numbered from 1. */
export function compile(result: Expression, stepKind: Step["kind"]): { operands: VectorOperand[]; kernel: Kernel } {
  const operands: VectorOperand[] = [];
  const kernel: Instruction[] = [];
  const emitted = new Map<Expression, number>();

  const operandNumber = ({ operand: { tensor, view, index }, lookup, coveredBy }: Read): number => {
    const operand: VectorOperand = {
      tensor,
      view,
      index,
      ...(lookup && { lookup: { axis: lookup.axis, operand: operandNumber(lookup.indices) } }),
      ...(coveredBy && { coveredBy: operandNumber(coveredBy) }),
    };
    const known = operands.findIndex((other) => sameOperand(other, operand));
    return (known >= 0 ? known : operands.push(operand) - 1) + (stepKind === "matrix" ? 1 : 0);
  };

  const instructionFor = (value: Expression): Instruction => {
    if (typeof value === "number") return { kind: "constant", value: toScalar(value) };
    switch (value.kind) {
      case "read":
        return { kind: "operand", operand: operandNumber(value) };
      case "sum":
        return { kind: "operand", operand: 0 };
      case "inside":
        return { kind: "inside", operand: operandNumber(value.of) };
      case "position":
        return value;
      case "apply":
        return { kind: "apply", fn: value.fn, args: value.args.map(emit) };
      case "cast":
        return { kind: "cast", to: value.to, arg: emit(value.arg) };
      case "reduce": {
        const within = value.within && { within: operandNumber(value.within) };
        return { kind: "reduce", reducer: value.reducer, arg: emit(value.arg), ...within };
      }
    }
  };

  const emit = (value: Expression): number => {
    const known = emitted.get(value);
    if (known !== undefined) return known;
    const instruction = instructionFor(value);
    const loaded = instruction.kind === "operand" ? loadOf(kernel, instruction.operand) : -1;
    const at = loaded >= 0 ? loaded : kernel.push(instruction) - 1;
    emitted.set(value, at);
    return at;
  };

  emit(result);
  return { operands, kernel };
}

export function kernelOf(step: Step): Kernel {
  return step.kind === "vector" ? step.kernel : step.epilogue.kernel;
}

/** What the `operand` instructions of a step's kernel stand for. */
export function readsOf(step: Step): Expression[] {
  if (step.kind === "matrix") return [sumOfProducts, ...step.epilogue.operands.map(read)];
  const reads: Read[] = [];
  for (const operand of step.operands) {
    const lookup = operand.lookup && { axis: operand.lookup.axis, indices: reads[operand.lookup.operand] };
    const coveredBy = operand.coveredBy === undefined ? undefined : reads[operand.coveredBy];
    reads.push({ kind: "read", operand, lookup, coveredBy });
  }
  return reads;
}

function asRead(value: Expression): Read {
  if (typeof value !== "number" && value.kind === "read") return value;
  throw new Error("an operand whose padding matters was replaced by an expression");
}

/** The inverse of `compile`, with `reads` in place of the operands, and one instruction replaced if asked. */
export function lift(
  kernel: Kernel,
  reads: readonly Expression[],
  replaced?: { at: number; by: Expression },
): Expression {
  const values: Expression[] = [];
  const expressionFor = (instruction: Instruction): Expression => {
    switch (instruction.kind) {
      case "operand":
        return reads[instruction.operand];
      case "inside":
        return inside(asRead(reads[instruction.operand]));
      case "constant":
        return fromScalar(instruction.value);
      case "position":
        return instruction;
      case "apply":
        return { kind: "apply", fn: instruction.fn, args: instruction.args.map((arg) => values[arg]) };
      case "cast":
        return cast(instruction.to, values[instruction.arg]);
      case "reduce": {
        const { reducer, arg, within } = instruction;
        return reduce(reducer, values[arg], within === undefined ? undefined : asRead(reads[within]));
      }
    }
  };
  for (const instruction of kernel) {
    values.push(values.length === replaced?.at ? replaced.by : expressionFor(instruction));
  }
  return values[values.length - 1];
}

export function isRead(value: Expression): value is Read {
  return typeof value !== "number" && value.kind === "read";
}

/** The arguments of `fn`, or none if the value is anything else. */
export function argumentsOf(value: Expression | undefined, fn: FunctionName): readonly Expression[] {
  return typeof value === "object" && value.kind === "apply" && value.fn === fn ? value.args : [];
}

export type Compound = Exclude<Expression, number>;

/** Every part of the value but its numbers, once each, from the result down. */
export function partsOf(value: Expression): Compound[] {
  const parts = new Set([value]);
  for (const part of parts) {
    if (typeof part === "number") continue;
    for (const arg of "args" in part ? part.args : "arg" in part ? [part.arg] : []) parts.add(arg);
  }
  return [...parts].filter((part) => typeof part !== "number");
}

/** Replaces the outermost parts for which `replace` gives something. What was shared stays shared. */
export function rewrite(
  value: Expression,
  replace: (part: Compound, rewritten: (inner: Expression) => Expression) => Expression | undefined,
): Expression {
  const done = new Map<Expression, Expression>();
  const rebuild = (part: Compound): Expression => {
    if ("args" in part) return { ...part, args: part.args.map(visit) };
    return "arg" in part ? { ...part, arg: visit(part.arg) } : part;
  };
  const visit = (part: Expression): Expression => {
    if (typeof part === "number") return part;
    const result = done.get(part) ?? replace(part, visit) ?? rebuild(part);
    done.set(part, result);
    return result;
  };
  return visit(value);
}

/** What a step computes at each point. */
export function resultOf(step: Step): Expression {
  return lift(kernelOf(step), readsOf(step));
}

/** The step with another kernel, and the operands that it reads. */
export function withKernel(step: Step, result: Expression): Step {
  const compiled = compile(result, step.kind);
  return step.kind === "vector" ? { ...step, ...compiled } : { ...step, epilogue: compiled };
}

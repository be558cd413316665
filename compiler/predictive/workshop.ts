/** Declares the tensors of one fused bottleneck, and writes the steps that make them. */
import type { Factor, Loop, Operand, Step, TensorInfo, VectorStep } from "../../tensor/step.js";
import { denseView, type ElementType } from "../../tensor/types.js";
import { compile, type Expression, mul, read, sub } from "../frontend/expression.js";
import type { Network } from "../network.js";

export type Widths = Map<string, NonNullable<ReturnType<NonNullable<Network["widths"]>["get"]>>>;

/** A whole row-major tensor, with an axis for each of these loops. */
export function over(tensor: string, loops: readonly Loop[], axes: readonly number[]): Operand {
  return {
    tensor,
    view: denseView(axes.map((loop) => loops[loop].extent)),
    index: axes.map((loop) => ({ terms: [{ loop, stride: 1 }], offset: 0 })),
  };
}

/** What a factor stands for. */
export function realValue({ zeroPoint, scale, ...stored }: Factor): Expression {
  return mul(sub(read(stored), zeroPoint ? read(zeroPoint) : 0), scale ? read(scale) : 1);
}

/** Every loop but these and the reduced ones is taken at 0. */
export function vectorStep(
  loops: readonly Loop[],
  output: Operand,
  value: Expression,
  reduced: readonly number[] = [],
): VectorStep {
  const kept = [...output.index.flatMap(({ terms }) => terms.map(({ loop }) => loop)), ...reduced];
  const own = loops.map((loop, at) => (kept.includes(at) ? loop : { ...loop, extent: 1 }));
  return { kind: "vector", loops: own, reduced, ...compile(value, "vector"), output };
}

export class Workshop {
  constructor(
    private readonly tensors: Map<string, TensorInfo>,
    private readonly widths: Widths,
    private readonly prefix: string,
  ) {}

  declare(label: string, info: Omit<TensorInfo, "name">, bits?: number, weights?: number): string {
    const name = this.freeName(label);
    this.tensors.set(name, { name, ...info });
    if (bits !== undefined) this.widths.set(name, { bits, weights });
    return name;
  }

  /** A constant with an axis for each of `axes`, and this value at each of their points. */
  constant(
    label: string,
    loops: readonly Loop[],
    axes: readonly number[],
    value: Expression,
    { reduced = [], type = "float32", bits }: { reduced?: readonly number[]; type?: ElementType; bits?: number } = {},
  ): Operand {
    const output = over(this.freeName(label), loops, axes);
    const steps: Step[] = [vectorStep(loops, output, value, reduced)];
    this.declare(label, { type, shape: output.view.shape, recipe: { kind: "steps", steps } }, bits);
    return output;
  }

  private freeName(label: string): string {
    let name = `${this.prefix}/${label}`;
    for (let count = 2; this.tensors.has(name); count++) name = `${this.prefix}/${label}${count}`;
    return name;
  }
}

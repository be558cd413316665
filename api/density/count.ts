/** Counts the non-zeros of a network's tensors. In a quantised tensor, the zero point is the zero. */
import type { Network } from "../../compiler/network.js";
import { evaluateStep, type TensorReader } from "../../tensor/evaluate.js";
import { loopsOf } from "../../tensor/operands.js";
import type { Factor, Loop, Operand } from "../../tensor/step.js";
import { denseView, elementCount } from "../../tensor/types.js";

/** An operand of a product, with the loops of that product. */
export interface FactorUse {
  readonly factor: Factor;
  readonly loops: readonly Loop[];
}

/** By tensor: its first use as a factor. */
export function factorUses({ layers }: Network): Map<string, FactorUse> {
  const uses = new Map<string, FactorUse>();
  for (const step of layers.flatMap(({ steps }) => steps)) {
    for (const factor of step.kind === "matrix" ? [step.inputs, step.weights] : [])
      if (!uses.has(factor.tensor)) uses.set(factor.tensor, { factor, loops: step.loops });
  }
  return uses;
}

/** Over the points of the factor's own loops, so an element of a window counts as often as it is used. */
function shareUnlike({ factor, loops }: FactorUse, zeroPoint: Operand, read: TensorReader): number {
  const own = loopsOf(factor);
  const nest = loops.map((loop, at) => (own.includes(at) ? loop : { ...loop, extent: 1 }));
  const count = new Float64Array(1);
  const { tensor, view, index } = factor;
  const kernel = [
    { kind: "operand", operand: 0 },
    { kind: "operand", operand: 1 },
    { kind: "apply", fn: "equal", args: [0, 1] },
    { kind: "apply", fn: "not", args: [2] },
    { kind: "reduce", reducer: "sum", arg: 3, within: 0 },
  ] as const;
  const output = { tensor: "", view: denseView([]), index: [] };
  const operands = [{ tensor, view, index }, zeroPoint];
  evaluateStep({ kind: "vector", loops: nest, reduced: [...nest.keys()], operands, kernel, output }, read, count);
  return count[0] / elementCount(nest.map(({ extent }) => extent));
}

export function densityOf(tensor: string, use: FactorUse | undefined, read: TensorReader): number {
  const zeroPoint = use?.factor.zeroPoint;
  const zeros = zeroPoint ? read(zeroPoint.tensor) : [0];
  const [zero] = zeros;
  if (use && zeroPoint && zeros.some((each) => each !== zero)) return shareUnlike(use, zeroPoint, read);
  const data = read(tensor);
  let count = 0;
  for (let at = 0; at < data.length; at++) if (data[at] !== zero) count++;
  return data.length === 0 ? 1 : count / data.length;
}

/**
 * How far quantisation may move a tensor from the reference's. A value on the edge between two steps can round either way,
 * and where a layer quantises more than once, the step that flipped inside it carries through to what it stores.
 */
import type { NodeProto } from "../../models/onnx/types.js";
import { elementCount, type Tensor } from "../../tensor/types.js";
import type { GraphUses } from "./uses.js";
import type { Supplied } from "./weights.js";

export interface Drift {
  /** In the real numbers that the tensor stands for. */
  readonly amount: number;
  /** That of the last quantisation on the way, or 0. */
  readonly step: number;
  /** Whether there was a quantisation whose step is not known. */
  readonly isDynamic: boolean;
}

export const noDrift: Drift = { amount: 0, step: 0, isDynamic: false };

/** Which input is the scale of the result. Every other QLinear operator has it after one tensor, scale and zero point. */
const scalePositions = new Map(
  Object.entries({
    QuantizeLinear: 1,
    QLinearConcat: 0,
    QLinearConv: 6,
    QLinearMatMul: 6,
    QLinearAdd: 6,
    QLinearMul: 6,
    QLinearWhere: 7,
    QGemm: 7,
  }),
);

/** Their results may be views of their inputs, written by the same layer. */
const viewing = new Set(
  "Identity Cast Dropout Reshape Transpose Squeeze Unsqueeze Flatten Slice Split Expand Gather Concat".split(" "),
);

const products = new Set(["MatMul", "FusedMatMul", "Gemm", "Einsum"]);

/** No layer fuses a longer chain of nodes than this. */
export const farthestNodes = 64;

function scaleOf({ opType = "", input }: NodeProto): string | undefined {
  return input[scalePositions.get(opType) ?? (opType.startsWith("QLinear") ? 3 : -1)] || undefined;
}

/** Of the finite elements. */
export function largestMagnitude(data: ArrayLike<number>): number {
  let largest = 0;
  for (let at = 0; at < data.length; at++) {
    const magnitude = Math.abs(data[at]);
    if (magnitude > largest && magnitude < Infinity) largest = magnitude;
  }
  return largest;
}

export function quantises(node: NodeProto): boolean {
  return scaleOf(node) !== undefined || node.opType?.startsWith("DynamicQuantize") === true;
}

/** `stored` are the tensors that execution takes from the reference, which therefore start with no drift. */
export function roundingDrift(
  graph: GraphUses,
  supplied: ReadonlyMap<string, Supplied>,
  stored: ReadonlyMap<string, Tensor>,
): (tensor: string) => Drift {
  /** The magnitude of a constant with one element. */
  function scalarOf(tensor: string): number | undefined {
    const shape = (supplied.get(tensor) ?? graph.stored(tensor))?.shape;
    return shape && elementCount(shape) === 1 ? largestOf(tensor) : undefined;
  }

  /** At least the tensor's largest magnitude, if that is known. */
  function largestOf(tensor: string, distance = 0): number | undefined {
    const constant = supplied.get(tensor) ?? graph.stored(tensor);
    const data = stored.get(tensor)?.data ?? (constant?.shape && constant.read(constant.shape));
    if (data) return largestMagnitude(data);
    const { opType = "", input } = graph.makerOf(tensor) ?? { input: [] };
    if (distance >= farthestNodes) return undefined;
    if (opType === "DequantizeLinear") return largestReal(input, distance + 1);
    if (opType !== "Mul") return viewing.has(opType) ? largestOf(input[0], distance + 1) : undefined;
    const scaleAt = input.findIndex((each) => scalarOf(each));
    const largest = scaleAt < 0 ? undefined : largestOf(input[1 - scaleAt], distance + 1);
    return largest && largest * (scalarOf(input[scaleAt]) ?? 1);
  }

  /** The same for the real numbers that quantised ones stand for. */
  function largestReal([integers, scale, zeroPoint]: readonly string[], distance = 0): number | undefined {
    const quantiser = graph.makerOf(integers);
    if (quantiser?.opType === "QuantizeLinear" && !stored.has(integers)) return largestOf(quantiser.input[0], distance);
    const [largest, step] = [largestOf(integers, distance), largestOf(scale, distance)];
    const data = stored.get(integers)?.data;
    const centre = (zeroPoint ? largestOf(zeroPoint, distance) : 0) ?? 0;
    // Unsigned integers lie around their zero point.
    const reach = data?.every((value) => value >= 0)
      ? Math.max(centre, (largest ?? 0) - centre)
      : (largest ?? 0) + centre;
    return step && largest && reach * step;
  }

  /**
   * A product multiplies what has flipped in one factor by an element of the other. That is how a weight of an attention
   * block, which is not stored, moves the block's result.
   */
  function gainOf({ opType = "", input }: NodeProto, position: number): number {
    const other = position === 0 ? 1 : 0;
    const scale = opType === "Mul" || (opType === "Div" && position === 0) ? scalarOf(input[other]) : undefined;
    if (scale) return opType === "Mul" ? scale : 1 / scale;
    if (products.has(opType) && position < 2 && input[other]) return Math.max(1, largestOf(input[other]) ?? 1);
    return opType === "QLinearMatMul" ? Math.max(1, largestReal(input.slice(3 * other)) ?? 1) : 1;
  }

  const known = new Map<string, Drift | undefined>();

  /** There is none for a constant, which both sides round alike. */
  function trace(tensor: string, distance: number): Drift | undefined {
    const maker = graph.makerOf(tensor);
    if (!maker || distance > farthestNodes) return stored.has(tensor) || maker ? noDrift : undefined;
    if (known.has(tensor)) return known.get(tensor);
    const isView = viewing.has(maker.opType ?? "");
    const drifts = maker.input.flatMap((input, position) => {
      const drift = stored.has(input) && !(isView && stored.has(tensor)) ? noDrift : trace(input, distance + 1);
      return drift?.amount ? { ...drift, amount: drift.amount * gainOf(maker, position) } : (drift ?? []);
    });
    const drift = drifts.length > 0 ? afterNode(maker, drifts, isView) : undefined;
    known.set(tensor, drift);
    return drift;
  }

  function afterNode(node: NodeProto, drifts: readonly Drift[], isView: boolean): Drift {
    const amount = drifts.reduce((total, each) => (isView ? Math.max(total, each.amount) : total + each.amount), 0);
    const isDynamic = drifts.some((each) => each.isDynamic);
    if (!quantises(node)) return { amount, step: Math.max(...drifts.map((each) => each.step)), isDynamic };
    const scale = scaleOf(node);
    const step = scale === undefined ? undefined : largestOf(scale);
    return step
      ? { amount: Math.max(1, Math.ceil(amount / step)) * step, step, isDynamic }
      : { amount, step: 0, isDynamic: true };
  }

  return (tensor) => trace(tensor, 0) ?? noDrift;
}

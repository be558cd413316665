/** The weights that both sides use: the model's own where it has them, and seeded ones where it has not. */
import { TilecastError } from "../../errors.js";
import type { LoadedModel } from "../../models/model.js";
import { graphsWithin } from "../../models/onnx/graphs.js";
import { modelTensorReader, type StoredTensor } from "../../models/weights.js";
import { converterTo } from "../../tensor/data.js";
import type { ModelTensorReader } from "../../tensor/evaluate.js";
import {
  type ElementType,
  elementBits,
  elementCount,
  isFloat,
  type Shape,
  type Tensor,
  type TensorData,
} from "../../tensor/types.js";
import { nearOne, parameterInterval, wholeRange } from "./intervals.js";
import { drawUniform, type Interval } from "./random.js";
import type { GraphUses } from "./uses.js";

/** A tensor of the model that the reference is handed, since it cannot take it from the file. */
export interface Supplied {
  readonly origin: "embedded" | "external" | "missing" | "placeholder";
  readonly type: ElementType;
  readonly shape: Shape;
  read(): TensorData;
}

/** A fill as large as this is what a mask adds to shut a position out, and no stand-in for a weight. */
export const maskMagnitude = 1000;

/** ONNX's default for a batch norm. */
const epsilon = 1e-5;

/**
 * A file may lack a convolution's filters and yet hold the trained variances of the batch norm after it, some of them
 * almost 0. Each filter is scaled to its variance, or those few channels would dwarf the rest and hide their errors.
 */
function matchVariances(name: string, { data, shape, type }: Tensor, graph: GraphUses): TensorData {
  const conv = graph.usesOf(name).find(({ op, position }) => op === "Conv" && position === 1);
  const norm = conv && graph.usesOf(conv.node.output[0]).find(({ op }) => op === "BatchNormalization");
  const stored = norm && graph.stored(norm.node.input[4]);
  if (stored?.origin !== "embedded" || stored.shape?.[0] !== shape[0]) return data;
  const deviations = stored.read(stored.shape).map((variance) => Math.sqrt(variance + epsilon));
  const convert = converterTo(type);
  return data.map((weight, at) => convert(weight * deviations[Math.floor((at * shape[0]) / data.length)]));
}

function missingInterval(name: string, { type, shape = [] }: StoredTensor, graph: GraphUses): Interval | undefined {
  const uses = graph.usesOf(name);
  if (isFloat(type)) return parameterInterval(shape, uses, graph) ?? nearOne;
  if (type !== "bool" && elementBits[type] <= 8) return wholeRange(type);
  // Wider integers are a quantised layer's bias, or else shapes and indices, which cannot be made up.
  return type === "int32" && uses.every(({ op }) => /^(QLinear|QGemm|Dequantize)/.test(op)) ? [-1000, 1000] : undefined;
}

function seeded(
  name: string,
  weight: Omit<Supplied, "read">,
  interval: Interval,
  graph: GraphUses,
  seed: number,
): Supplied {
  const { type, shape } = weight;
  const draw = (): TensorData => drawUniform(seed, name, type, elementCount(shape), interval);
  return { ...weight, read: () => matchVariances(name, { type, shape, data: draw() }, graph) };
}

function supplyExternal(name: string, stored: StoredTensor, graph: GraphUses, seed: number): Supplied {
  const { type, shape = [] } = stored;
  try {
    const data = stored.read(shape);
    return { origin: "external", type, shape, read: () => data };
  } catch (error) {
    const isMissing = error instanceof TilecastError && error.code === "FILE_NOT_FOUND";
    const interval = isMissing ? missingInterval(name, stored, graph) : undefined;
    if (!interval) throw error;
    return seeded(name, { origin: "missing", type, shape }, interval, graph, seed);
  }
}

/** A ConstantOfShape stands in for a weight if its shape is written in the file and the graph uses it as one. */
function supplyPlaceholder(name: string, stored: StoredTensor, graph: GraphUses, seed: number): Supplied | undefined {
  const sizes = graph.stored(graph.makerOf(name)?.input[0] ?? "");
  if (!isFloat(stored.type) || !sizes?.shape || !(Math.abs(stored.read([])[0]) < maskMagnitude)) return undefined;
  const shape = [...sizes.read(sizes.shape)];
  const interval = elementCount(shape) > 1 ? parameterInterval(shape, graph.usesOf(name), graph) : undefined;
  return interval && seeded(name, { origin: "placeholder", type: stored.type, shape }, interval, graph, seed);
}

/** It depends on the model alone, so a schedule cannot escape a weight by leaving it out. */
export function suppliedWeights(model: LoadedModel, graph: GraphUses, seed: number): Map<string, Supplied> {
  const graphs = graphsWithin(model.onnx.graph);
  const [initializer, node] = [graphs.flatMap((each) => each.initializer), graphs.flatMap((each) => each.node)];
  const names = [
    ...initializer.flatMap(({ name = "", dataLocation }) => (dataLocation === 1 ? name : [])),
    ...node.flatMap(({ opType, attribute, output }) => {
      const isExternal = opType === "Constant" && attribute.some(({ t }) => t?.dataLocation === 1);
      return isExternal || opType === "ConstantOfShape" ? output[0] : [];
    }),
  ];
  const supplied = new Map<string, Supplied>();
  for (const name of names) {
    const stored = graph.stored(name);
    const weight =
      stored && (stored.origin === "external" ? supplyExternal : supplyPlaceholder)(name, stored, graph, seed);
    if (weight) supplied.set(name, weight);
  }
  return supplied;
}

export function weightReader(model: LoadedModel, supplied: ReadonlyMap<string, Supplied>): ModelTensorReader {
  const readOwn = modelTensorReader(model);
  return (name, shape) => supplied.get(name)?.read() ?? readOwn(name, shape);
}

export function weightAssumptions(supplied: ReadonlyMap<string, Supplied>): string[] {
  const nouns = { missing: "missing from the model's external data", placeholder: "constant placeholders" };
  return Object.entries(nouns).flatMap(([origin, noun]) => {
    const count = [...supplied.values()].filter((weight) => weight.origin === origin).length;
    return count === 0 ? [] : `Weights that are ${noun} (${count} in all) were replaced on both sides by seeded ones`;
  });
}

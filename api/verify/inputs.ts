/** Values for the model's inputs: the user's, those that the schedule fixes, or seeded ones that are valid. */
import { nearest, TilecastError } from "../../errors.js";
import type { Schedule } from "../../schedule/types.js";
import { allocate, converterTo, readView } from "../../tensor/data.js";
import { evaluateConstant, type ModelTensorReader } from "../../tensor/evaluate.js";
import { elementBits, elementCount, isFloat, type Shape, type Tensor, type TensorData } from "../../tensor/types.js";
import { formatShape, sameShape } from "../../tensor/view.js";
import type { ModelInput } from "./fit.js";
import { nearOne, parameterInterval, wholeRange } from "./intervals.js";
import { readNpy } from "./npy.js";
import { centred, drawUniform, type Interval } from "./random.js";
import { type GraphUses, integerAttribute, type Use } from "./uses.js";

export interface InputSources {
  readonly seed: number;
  /** Paths of .npy files, by input. */
  readonly data: Readonly<Record<string, string>>;
  readonly graph: GraphUses;
  readonly readModel: ModelTensorReader;
}

/** For these an input is data like any other, though a constant in its place would be a parameter. */
const takeEitherAsData = new Set(["Add", "Sub", "Mul", "MatMul", "FusedMatMul", "Gather"]);

/** The number of rows in the table that this use indexes, if it indexes one of known size. */
function rowsIndexed({ node, op, position }: Use, shapeOf: (tensor: string) => Shape | undefined): number | undefined {
  if (op === "EmbedLayerNormalization" && position < 2) return shapeOf(node.input[position === 0 ? 2 : 4])?.[0];
  // Its indices run along several axes, so only the smallest are sure to be valid.
  if (op === "GatherND") return undefined;
  return op.startsWith("Gather") && position === 1
    ? shapeOf(node.input[0])?.at(integerAttribute(node, "axis"))
    : undefined;
}

function floatInterval({ name, shape }: ModelInput, graph: GraphUses): Interval {
  if (/scale/i.test(name) && elementCount(shape) === 1) return [nearOne[0] / 100, nearOne[1] / 100];
  const uses = graph
    .usesOf(name)
    .filter(({ op, position }) => !takeEitherAsData.has(op) && !(op === "Gemm" && position === 0));
  return parameterInterval(shape, uses, graph) ?? centred(1);
}

function seededInput(input: ModelInput, all: readonly ModelInput[], { seed, graph }: InputSources): TensorData {
  const { name, type, shape } = input;
  const count = elementCount(shape);
  const draw = (interval: Interval): TensorData => drawUniform(seed, name, type, count, interval);
  // Ones are valid in every convention. Any pattern of zeros is not: fused operators read a length off the mask.
  if (/mask/i.test(name)) return allocate(type, count).fill(1);
  if (isFloat(type)) return draw(floatInterval(input, graph));
  if (type === "bool") return draw([0, 1]);
  const shapeOf = (tensor: string): Shape | undefined =>
    graph.stored(tensor)?.shape ?? all.find((other) => other.name === tensor)?.shape;
  const rows = Math.min(...graph.usesOf(name).map((use) => rowsIndexed(use, shapeOf) ?? Infinity));
  if (/position/i.test(name)) return allocate(type, count).map((_, at) => at % Math.min(shape.at(-1) ?? 1, rows));
  if (rows < Infinity) return draw([0, Math.min(rows - 1, wholeRange(type)[1])]);
  return draw(elementBits[type] <= 8 ? wholeRange(type) : [0, 1]);
}

/** GroupQueryAttention is given the length of its sequences twice, and the two must agree. */
function lastTokenOf(
  { name }: ModelInput,
  graph: GraphUses,
  known: (name: string) => TensorData | undefined,
): number | undefined {
  const use = graph.usesOf(name).find(({ op, position }) => op === "GroupQueryAttention" && position === 5);
  const total = use && known(use.node.input[6]);
  return total && total[0] - 1;
}

export function givenInput({ name, type, shape }: ModelInput, path: string): TensorData {
  const given = readNpy(path);
  if (!sameShape(given.shape, shape)) {
    const problem = `--data ${name}: ${path} has the shape ${formatShape(given.shape)}, but the input has ${formatShape(shape)}`;
    throw new TilecastError(
      "OPTION_INVALID",
      problem,
      `Reshape the array, or compile with --input ${name}=${given.shape.join("x") || "scalar"}`,
    );
  }
  const convert = converterTo(type);
  const misfit = given.data.find((value) => !isFloat(type) && convert(value) !== value);
  if (misfit !== undefined) {
    throw new TilecastError("OPTION_INVALID", `--data ${name}: ${path} holds ${misfit}`, `Give values of type ${type}`);
  }
  const data = allocate(type, given.data.length);
  data.set(given.data);
  return data.map(convert);
}

export function checkDataNames(data: InputSources["data"], inputs: readonly ModelInput[]): void {
  const names = inputs.map(({ name }) => name);
  for (const name of Object.keys(data)) {
    const input = inputs.find((candidate) => candidate.name === name);
    if (input?.fixedAt) {
      throw new TilecastError(
        "OPTION_INVALID",
        `--data ${name}: the schedule is compiled for one value of that input`,
        "Leave it out",
      );
    }
    if (input) continue;
    const meant = nearest(name, names);
    const remedy = meant ? `Try "${meant}"` : `It has ${names.join(", ") || "none"}`;
    throw new TilecastError("OPTION_INVALID", `--data ${name}: the model has no such input`, remedy);
  }
}

export function inputValues(
  inputs: readonly ModelInput[],
  schedule: Schedule,
  sources: InputSources,
): Map<string, Tensor> {
  checkDataNames(sources.data, inputs);
  const tensors = new Map(schedule.tensors.map((tensor) => [tensor.name, tensor]));
  const dataOf = (input: ModelInput): TensorData => {
    const { name, fixedAt } = input;
    if (fixedAt) return readView(evaluateConstant(fixedAt.tensor, tensors, sources.readModel).data, fixedAt.view);
    if (Object.hasOwn(sources.data, name)) return givenInput(input, sources.data[name]);
    const lastToken = lastTokenOf(input, sources.graph, fixedData);
    if (lastToken === undefined) return seededInput(input, inputs, sources);
    return allocate(input.type, elementCount(input.shape)).fill(lastToken);
  };
  const fixedData = (name: string): TensorData | undefined => {
    const input = inputs.find((candidate) => candidate.name === name && candidate.fixedAt);
    const stored = sources.graph.stored(name);
    return input ? dataOf(input) : stored?.shape && stored.read(stored.shape);
  };
  return new Map(inputs.map((input) => [input.name, { type: input.type, shape: input.shape, data: dataOf(input) }]));
}

/** Prunes a model's weights by magnitude, for whatever reads them: the counts of non-zeros, execution and the reference. */
import type { LoadedModel } from "../models/model.js";
import { nodesWithin } from "../models/onnx/graphs.js";
import { type NodeProto, toNumber } from "../models/onnx/types.js";
import { type Pruning, prunedKinds } from "../schedule/types.js";
import { elementCount, type Shape, type TensorData } from "../tensor/types.js";
import { type GraphUses, integerAttribute } from "./verify/uses.js";
import type { Supplied } from "./verify/weights.js";

type Kind = keyof Pruning;

/** Where an operator has its weights, and if they are quantised their scale and their zero point, among its inputs. */
type WeightPlaces = readonly [weights: number, scale?: number, zeroPoint?: number];

const weightInputs: Readonly<Record<string, WeightPlaces>> = {
  Conv: [1],
  FusedConv: [1],
  ConvTranspose: [1],
  QLinearConv: [3, 4, 5],
  ConvInteger: [1, undefined, 3],
  MatMul: [1],
  FusedMatMul: [1],
  Gemm: [1],
  FusedGemm: [1],
  QLinearMatMul: [3, 4, 5],
  MatMulInteger: [1, undefined, 3],
};

/** A stored tensor of weights, with the names of its scale and its zero point, which vary along `axis` if at all. */
interface Source {
  readonly name: string;
  readonly scale?: string;
  readonly zeroPoint?: string;
  readonly axis: number;
  /** If so many neighbours along it share a scale. They then vary along every other axis too. */
  readonly blockSize?: number;
  /** Those between the quantised tensor, which `axis` is of, and the stored one. An empty one reverses the axes. */
  readonly transposes: readonly (readonly number[])[];
}

const farthestNodes = 8;

export interface Pruned {
  readonly weights: ReadonlyMap<string, Supplied>;
  /** By the same names. */
  readonly shares: ReadonlyMap<string, number>;
  readonly warnings: readonly string[];
}

/** The value that would be at this place if they were sorted. Hoare's selection, which reorders them. */
function select(values: Float64Array, place: number): number {
  for (let [low, high] = [0, values.length - 1]; low < high; ) {
    const pivot = values[(low + high) >>> 1];
    let [left, right] = [low, high];
    while (left <= right) {
      while (values[left] < pivot) left++;
      while (values[right] > pivot) right--;
      if (left > right) break;
      const swapped = values[left];
      values[left++] = values[right];
      values[right--] = swapped;
    }
    if (place >= left) low = left;
    else high = place <= right ? right : low;
  }
  return values[place];
}

/** Sets the `count` elements of least magnitude to their zeros. Among equals, the first go. */
function pruneSmallest(
  data: TensorData,
  count: number,
  magnitudeOf: (at: number) => number,
  zeroOf: (at: number) => number,
): TensorData {
  const magnitudes = new Float64Array(data.length);
  for (let at = 0; at < data.length; at++) magnitudes[at] = magnitudeOf(at);
  const threshold = count > 0 ? select(magnitudes.slice(), count - 1) : -1;
  let ties = count;
  for (let at = 0; at < data.length; at++) if (magnitudes[at] < threshold) ties--;
  const pruned = data.slice();
  for (let at = 0; at < data.length; at++) {
    if (magnitudes[at] < threshold || (magnitudes[at] === threshold && ties-- > 0)) pruned[at] = zeroOf(at);
  }
  return pruned;
}

/** From the place of a stored weight to that of its scale and its zero point. */
function parameterPlaces({ axis, blockSize, transposes }: Source, shape: Shape): (at: number) => number {
  const storedAxes = shape.map((_, own) => transposes.reduce((at, perm) => perm[at] ?? shape.length - 1 - at, own));
  const along = storedAxes.at(axis);
  const axes = storedAxes
    .filter((each) => blockSize || each === along)
    .map((each) => ({
      stride: elementCount(shape.slice(each + 1)),
      size: shape[each],
      block: (each === along && blockSize) || 1,
    }));
  return (at) => {
    let place = 0;
    for (const { stride, size, block } of axes)
      place = place * Math.ceil(size / block) + Math.floor((Math.floor(at / stride) % size) / block);
    return place;
  };
}

class Pruner {
  constructor(
    private readonly graph: GraphUses,
    private readonly supplied: ReadonlyMap<string, Supplied>,
  ) {}

  /** A matrix product's weights are on its left if only that operand is constant. */
  weightPlacesOf({ opType = "", input }: NodeProto): WeightPlaces {
    const usual = weightInputs[opType];
    const [weights, scale, zeroPoint] = usual;
    const isLeft = !opType.includes("Conv") && !this.isConstant(input[weights]) && this.isConstant(input[0]);
    return isLeft ? [0, scale && 1, zeroPoint && 2] : usual;
  }

  /** Past the nodes that keep each weight in its place. Undefined if it is not stored, or is rearranged on the way. */
  sourceOf(node: NodeProto): Source | undefined {
    const [weights, scale, zeroPoint] = this.weightPlacesOf(node);
    const isConv = node.opType?.includes("Conv");
    let source: Source = {
      name: node.input[weights],
      scale: node.input[scale ?? -1],
      zeroPoint: node.input[zeroPoint ?? -1],
      axis: isConv ? 0 : weights === 0 ? -2 : -1,
      transposes: [],
    };
    for (let distance = 0; !this.storedOf(source.name) && distance < farthestNodes; distance++) {
      const { opType, input, attribute } = this.graph.makerOf(source.name) ?? { input: [], attribute: [] };
      const [axis, blockSize, perm] = ["axis", "block_size", "perm"].map((key) =>
        attribute.find(({ name }) => name === key),
      );
      const [name, scale, zeroPoint] = input;
      if (opType === "DequantizeLinear") {
        const layout = { axis: toNumber(axis?.i ?? 1), blockSize: toNumber(blockSize?.i ?? 0), transposes: [] };
        source = { name, scale, zeroPoint, ...layout };
      } else if (opType === "QuantizeLinear") source = { name, axis: 0, transposes: [] };
      else if (opType === "Identity" || opType === "Cast") source = { ...source, name };
      else if (opType === "Transpose" && !isConv)
        source = { ...source, name, transposes: [...source.transposes, Array.from(perm?.ints ?? [], toNumber)] };
      else return undefined;
    }
    return source;
  }

  isConstant(name: string, distance = 0): boolean {
    if (name === "" || this.storedOf(name)) return true;
    const inputs = distance < farthestNodes ? this.graph.makerOf(name)?.input : undefined;
    return inputs?.every((input) => this.isConstant(input, distance + 1)) ?? false;
  }

  storedOf(name: string): Omit<Supplied, "origin"> | undefined {
    const stored = this.supplied.has(name) ? undefined : this.graph.stored(name);
    const { shape } = stored ?? {};
    return this.supplied.get(name) ?? (stored && shape && { type: stored.type, shape, read: () => stored.read(shape) });
  }

  prune(source: Source, stored: Omit<Supplied, "origin">, share: number): Supplied {
    const { name, scale, zeroPoint } = source;
    const { type, shape } = stored;
    const placeOf = parameterPlaces(source, shape);
    const along = (values: ArrayLike<number>): ((at: number) => number) =>
      values.length === 1 ? () => values[0] : (at) => values[placeOf(at)];
    let pruned: TensorData | undefined;
    const read = (): TensorData => {
      if (pruned) return pruned;
      const [scaleOf, zeroOf] = [along(this.parameter(scale, 1)), along(this.parameter(zeroPoint, 0))];
      const data = stored.read();
      pruned = pruneSmallest(
        data,
        Math.round(share * data.length),
        (at) => Math.abs((data[at] - zeroOf(at)) * scaleOf(at)),
        zeroOf,
      );
      return pruned;
    };
    return { origin: this.supplied.get(name)?.origin ?? "embedded", type, shape, read };
  }

  private parameter(name: string | undefined, absent: number): ArrayLike<number> {
    if (!name) return [absent];
    const maker = this.graph.makerOf(name);
    if (maker?.opType === "Cast" || maker?.opType === "Identity") return this.parameter(maker.input[0], absent);
    return this.storedOf(name)?.read() ?? this.graph.stored(name)?.read([1]) ?? [absent];
  }
}

function kindOf(node: NodeProto, shape: Shape): Kind {
  if (!node.opType?.includes("Conv")) return "matmul";
  const [filters, depth, ...filter] = shape;
  const groups = integerAttribute(node, "group");
  const isChannelwise = depth === 1 && groups > 1;
  if (elementCount(filter) === 1) return isChannelwise && filters === groups ? "depthwise" : "pointwise";
  return isChannelwise ? "depthwise" : "conv";
}

/** No value is read until a pruned tensor is. `model` must be flat. */
export function prunedWeights(
  model: LoadedModel,
  graph: GraphUses,
  supplied: ReadonlyMap<string, Supplied>,
  pruning: Pruning,
): Pruned {
  const pruner = new Pruner(graph, supplied);
  const [weights, shares] = [new Map<string, Supplied>(), new Map<string, number>()];
  const found = new Set<Kind>();
  const missed: string[] = [];
  for (const node of nodesWithin(model.onnx.graph)) {
    const op = node.opType ?? "";
    const source = Object.hasOwn(weightInputs, op) ? pruner.sourceOf(node) : undefined;
    const stored = source && pruner.storedOf(source.name);
    if (!source || !stored) {
      const hasWeights = (): boolean =>
        op === "MatMulNBits" ||
        (Object.hasOwn(weightInputs, op) && pruner.isConstant(node.input[pruner.weightPlacesOf(node)[0]]));
      const isAsked = op.includes("Conv")
        ? prunedKinds.some((kind) => kind !== "matmul" && pruning[kind])
        : pruning.matmul && hasWeights();
      if (isAsked) missed.push(node.name || node.output[0]);
      continue;
    }
    const kind = kindOf(node, stored.shape);
    const share = pruning[kind];
    found.add(kind);
    if (!share || weights.has(source.name)) continue;
    weights.set(source.name, pruner.prune(source, stored, share));
    shares.set(source.name, share);
  }
  const absent = prunedKinds.filter((kind) => pruning[kind] && !found.has(kind));
  const isAll = absent.length < prunedKinds.length && prunedKinds.every((kind) => pruning[kind] === pruning.conv);
  const warnings = [
    ...(absent.length > 0 && !isAll ? [`--prune finds no ${absent.join(" or ")} layer with weights of its own.`] : []),
    ...(missed.length > 0
      ? [
          `--prune leaves "${missed[0]}"${missed.length > 1 ? ` and ${missed.length - 1} more` : ""} alone, whose weights are packed or computed.`,
        ]
      : []),
  ];
  return { weights, shares, warnings };
}

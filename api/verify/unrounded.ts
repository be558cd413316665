/** A fused bottleneck never makes its inner tensors, so it cannot round them. This is the model with only their clamps left. */
import type { LoadedModel } from "../../models/model.js";
import { mapGraphs } from "../../models/onnx/graphs.js";
import { makeNode } from "../../models/onnx/make.js";
import { makeTensor } from "../../models/onnx/tensors.js";
import { dataTypeCodes, type NodeProto, type TensorProto } from "../../models/onnx/types.js";
import { GraphUses } from "./uses.js";

const passers = ["Cast", "Identity"];
/** Beyond the range of any quantised tensor. */
const huge = 1e30;
const farthestNodes = 24;

/** Nodes that together take the place of one, and end in its output. */
class Replacement {
  readonly nodes: NodeProto[] = [];

  constructor(
    private readonly output: string,
    private readonly constants: TensorProto[],
  ) {}

  op(opType: string, inputs: readonly string[], like?: NodeProto): string {
    const name = `${this.output}:unrounded${this.nodes.length}`;
    this.nodes.push({
      ...makeNode(name, opType, inputs, [name], opType === "Cast" ? { to: dataTypeCodes.float32 } : {}),
      ...(like && { attribute: like.attribute, domain: like.domain }),
    });
    return name;
  }

  constant(type: "float32" | "int64", shape: readonly number[], values: readonly number[]): string {
    const name = `${this.output}:constant${this.constants.length}`;
    this.constants.push(makeTensor(name, type, shape, values));
    return name;
  }

  finish(): NodeProto[] {
    return this.nodes.with(-1, { ...this.nodes[this.nodes.length - 1], output: [this.output] });
  }
}

function replacing(model: LoadedModel, replace: (node: NodeProto, by: Replacement) => unknown): LoadedModel {
  const graph = mapGraphs(model.onnx.graph, (each) => {
    const initializer = [...each.initializer];
    const node = each.node.flatMap((old) => {
      const by = new Replacement(old.output[0], initializer);
      replace(old, by);
      return by.nodes.length > 0 ? by.finish() : old;
    });
    return { ...each, node, initializer };
  });
  return { ...model, onnx: { ...model.onnx, graph } };
}

/** As a convolution of floats between its quantisers. */
function expand(node: NodeProto, rank: number, by: Replacement): void {
  const [x, xScale, xZero, w, wScale, wZero, yScale, yZero, bias] = node.input;
  const alongFilters = by.constant(
    "int64",
    [rank],
    Array.from({ length: rank }, (_, axis) => (axis === 0 ? -1 : 1)),
  );
  const centred = by.op("Sub", [by.op("Cast", [w]), by.op("Reshape", [by.op("Cast", [wZero]), alongFilters])]);
  const inputs = [
    by.op("DequantizeLinear", [x, xScale, xZero]),
    by.op("Mul", [centred, by.op("Reshape", [wScale, alongFilters])]),
  ];
  if (bias) inputs.push(by.op("Mul", [by.op("Cast", [bias]), by.op("Mul", [xScale, wScale])]));
  by.op("QuantizeLinear", [by.op("Conv", inputs, node), yScale, yZero]);
}

/** The nodes from a value back to the convolution that it comes from, or none if it comes from no convolution. */
function pathToConvolution(value: string, graph: GraphUses, distance = 0): NodeProto[] {
  const node = graph.makerOf(value);
  if (!node || distance > farthestNodes) return [];
  if (node.opType?.includes("Conv")) return [node];
  for (const input of node.input.slice(0, 2)) {
    const rest = pathToConvolution(input, graph, distance + 1);
    if (rest.length > 0) return [node, ...rest];
  }
  return [];
}

/** `model` must be flat. Undefined if none of these values is rounded. */
export function withoutRoundingOf(model: LoadedModel, innerValues: readonly string[]): LoadedModel | undefined {
  if (innerValues.length === 0) return undefined;
  const before = new GraphUses(model);
  const inner = new Set(innerValues);
  const makers = new Set(innerValues.flatMap((value) => pathToConvolution(value, before)));
  const expanded = replacing(model, (node, by) => {
    if (node.opType === "QLinearConv" && (makers.has(node) || inner.has(node.input[0])))
      expand(node, before.stored(node.input[3])?.shape?.length ?? 4, by);
  });
  const graph = new GraphUses(expanded);
  const quantisers = new Set(
    innerValues.flatMap((value) => pathToConvolution(value, graph)).filter(({ opType }) => opType === "QuantizeLinear"),
  );
  if (quantisers.size === 0) return undefined;
  return replacing(expanded, (node, by) => {
    let source = node.opType === "DequantizeLinear" ? graph.makerOf(node.input[0]) : undefined;
    for (let distance = 0; passers.includes(source?.opType ?? "") && distance < farthestNodes; distance++)
      source = graph.makerOf(source?.input[0] ?? "");
    if (!source || !quantisers.has(source)) return;
    const quantiser = source;
    const [x, ...parameters] = quantiser.input;
    // The pair itself says where it saturates.
    const bound = (far: number): string => {
      const quantised = by.op(
        "QuantizeLinear",
        [by.op("Add", [x, by.constant("float32", [], [far])]), ...parameters],
        quantiser,
      );
      return by.op("DequantizeLinear", [quantised, ...node.input.slice(1)], node);
    };
    const [low, high] = [bound(-huge), bound(huge)];
    by.op("Min", [by.op("Max", [x, low]), high]);
  });
}

/**
 * On x86 without VNNI, ONNX Runtime adds pairs of uint8 × int8 products in 16 bits, and they saturate. Weights that are
 * raised by 128, with their zero points, give the same products by a way that is exact on every processor.
 */
import type { LoadedModel } from "../../models/model.js";
import { mapGraphs } from "../../models/onnx/graphs.js";
import { type Attributes, makeNode } from "../../models/onnx/make.js";
import { makeTensor } from "../../models/onnx/tensors.js";
import { dataTypeCodes, elementTypeOf, type GraphProto, type NodeProto } from "../../models/onnx/types.js";
import type { ElementType, Tensor } from "../../tensor/types.js";
import { GraphUses, integerAttribute } from "./uses.js";

/** Among a node's inputs. */
type Places = readonly [values: number, zeroPoint: number];

interface Product {
  /** Absent if the operator quantises them itself, which is to uint8. */
  readonly activations?: Places;
  readonly weights: readonly Places[];
}

const integer: Product = { activations: [0, 2], weights: [[1, 3]] };
const linear: Product = { activations: [0, 2], weights: [[3, 5]] };
const products: ReadonlyMap<string, Product> = new Map([
  ["MatMulInteger", integer],
  ["ConvInteger", integer],
  ["QLinearMatMul", linear],
  ["QLinearConv", linear],
  ["QGemm", linear],
  ["MatMulIntegerToFloat", { activations: [0, 4], weights: [[1, 5]] }],
  ["QAttention", { activations: [0, 6], weights: [[1, 7]] }],
  ["DynamicQuantizeMatMul", { weights: [[1, 3]] }],
  [
    "DynamicQuantizeLSTM",
    {
      weights: [
        [1, 9],
        [2, 11],
      ],
    },
  ],
]);

const farthestNodes = 16;

/** Of a tensor that is known to be of 8 bits, by way of the nodes that keep their first input's type. */
function typeOf(
  name: string | undefined,
  graph: GraphUses,
  feeds: ReadonlyMap<string, Tensor>,
  distance = 0,
): ElementType | undefined {
  if (!name || distance > farthestNodes) return undefined;
  const [stated, node] = [feeds.get(name) ?? graph.stored(name), graph.makerOf(name)];
  if (stated || !node) return stated?.type;
  const typeOfInput = (at: number): ElementType | undefined => typeOf(node.input[at], graph, feeds, distance + 1);
  if (node.opType === "DynamicQuantizeLinear") return "uint8";
  if (node.opType === "Cast") return elementTypeOf(integerAttribute(node, "to"));
  if (node.opType !== "QuantizeLinear") return typeOfInput(0);
  return node.input[2] ? typeOfInput(2) : (elementTypeOf(integerAttribute(node, "output_dtype")) ?? "uint8");
}

function withRaised(node: NodeProto, weights: readonly Places[]): NodeProto[] {
  const added: NodeProto[] = [];
  const add = (opType: string, inputs: readonly string[], attributes: Attributes = {}): string => {
    const name = `${node.output.find(Boolean)}:unsigned${added.length}`;
    added.push(makeNode(name, opType, inputs, [name], attributes));
    return name;
  };
  const offset = add("Constant", [], { value: makeTensor("", "int32", [], [128]) });
  const input = [...node.input];
  for (const at of weights.flat()) {
    const sum = input[at] ? add("Add", [add("Cast", [input[at]], { to: dataTypeCodes.int32 }), offset]) : offset;
    input[at] = add("Cast", [sum], { to: dataTypeCodes.uint8 });
  }
  return [...added, { ...node, input: Array.from(input, (name) => name ?? "") }];
}

export function withUnsignedWeights(model: LoadedModel, feeds: ReadonlyMap<string, Tensor>): GraphProto {
  const graph = new GraphUses(model);
  const rewritten = (node: NodeProto): NodeProto[] => {
    const { activations, weights = [] } = products.get(node.opType ?? "") ?? {};
    const typeAt = ([values, zeroPoint]: Places): ElementType | undefined =>
      typeOf(node.input[zeroPoint] || node.input[values], graph, feeds);
    const signed = weights.filter((places) => typeAt(places) === "int8");
    return signed.length > 0 && (!activations || typeAt(activations) === "uint8") ? withRaised(node, signed) : [node];
  };
  return mapGraphs(model.onnx.graph, (each) => ({ ...each, node: each.node.flatMap(rewritten) }));
}

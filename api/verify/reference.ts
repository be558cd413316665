/** The reference: ONNX Runtime on the original graph, with its inner tensors exposed. */
import type * as Ort from "onnxruntime-node";
import { TilecastError } from "../../errors.js";
import type { LoadedModel } from "../../models/model.js";
import { encodeOnnx } from "../../models/onnx/codec.js";
import { mapGraphs } from "../../models/onnx/graphs.js";
import { makeValueInfo } from "../../models/onnx/make.js";
import { decodeRaw, makeTensor } from "../../models/onnx/tensors.js";
import type { ModelProto, NodeProto } from "../../models/onnx/types.js";
import { type ElementType, elementBits, elementCount, type Tensor } from "../../tensor/types.js";
import { withUnsignedWeights } from "./unsigned.js";

export type Runtime = typeof Ort;

const install = "npm install onnxruntime-node@1.30";

export async function loadRuntime(): Promise<Runtime> {
  // From 1.29 its Linux and macOS builds report each model's name and hash to Microsoft unless told not to.
  process.env.ORT_DISABLE_TELEMETRY ??= "1";
  try {
    return await import("onnxruntime-node");
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    const state = code === "ERR_MODULE_NOT_FOUND" ? "is not installed" : `does not load (${message.split("\n")[0]})`;
    const remedy = `Run "${install}" where tilecast is installed`;
    throw new TilecastError("PACKAGE_MISSING", `verify needs the package onnxruntime-node, which ${state}`, remedy);
  }
}

/** The bits of a value that half precision holds exactly. */
function float16Bits(value: number): number {
  const sign = value < 0 ? 0x8000 : 0;
  const magnitude = Math.abs(value);
  if (!Number.isFinite(value)) return Number.isNaN(value) ? 0x7e00 : sign | 0x7c00;
  const exponent = Math.max(-14, Math.floor(Math.log2(magnitude)));
  // The leading 1 of a normal number carries into the exponent's field.
  return sign | (((exponent + 14) << 10) + magnitude * 2 ** (10 - exponent));
}

function toRuntime(ort: Runtime, name: string, { type, shape, data }: Tensor): Ort.Tensor {
  switch (type) {
    case "float32":
      return new ort.Tensor(type, data instanceof Float32Array ? data : Float32Array.from(data), shape);
    case "float16":
      return new ort.Tensor(type, Uint16Array.from(data, float16Bits), shape);
    case "int64":
      return new ort.Tensor(
        type,
        new BigInt64Array(makeTensor(name, type, shape, data).rawData?.buffer ?? new ArrayBuffer(0)),
        shape,
      );
    case "uint64":
      return new ort.Tensor(type, BigUint64Array.from(data, BigInt), shape);
    case "float64":
      return new ort.Tensor(type, Float64Array.from(data), shape);
    case "int32":
      return new ort.Tensor(type, Int32Array.from(data), shape);
    case "uint32":
      return new ort.Tensor(type, Uint32Array.from(data), shape);
    case "int16":
      return new ort.Tensor(type, Int16Array.from(data), shape);
    case "uint16":
      return new ort.Tensor(type, Uint16Array.from(data), shape);
    case "int8":
      return new ort.Tensor(type, Int8Array.from(data), shape);
    case "uint8":
    case "bool":
      return new ort.Tensor(type, Uint8Array.from(data), shape);
    default:
      throw new TilecastError(
        "OPERATOR_UNSUPPORTED",
        `onnxruntime-node cannot be handed "${name}", which is ${type}`,
        "Verify a copy of the model that has float32 or 8-bit tensors there",
      );
  }
}

function fromRuntime(name: string, { type, dims: shape, data }: Ort.Tensor): Tensor {
  if (type === "string" || Array.isArray(data) || !Object.hasOwn(elementBits, type)) {
    throw new TilecastError("OPERATOR_UNSUPPORTED", `"${name}" has the type ${type}`, "Verify a model of numbers only");
  }
  if (data instanceof Float32Array) return { type, shape, data };
  const bytes = new Uint8Array(data.buffer, data.byteOffset, data.byteLength);
  return { type, shape, data: decodeRaw(bytes, type as ElementType, elementCount(shape), name) };
}

/** `accuracy_level` permits MatMulNBits to round its input to as few as 8 bits, in a way that differs between processors. */
function atFullAccuracy(node: NodeProto): NodeProto {
  if (node.opType !== "MatMulNBits") return node;
  return { ...node, attribute: node.attribute.filter(({ name }) => name !== "accuracy_level") };
}

/**
 * The same nodes, with `feeds` as the inputs and `exposed` as the outputs. Weights that are fed are not copied into the
 * file. Stated shapes go, since the inputs' may have been overridden.
 */
function instrument(model: LoadedModel, feeds: ReadonlyMap<string, Tensor>, exposed: readonly string[]): ModelProto {
  const isKept = ({ name = "" }: { readonly name?: string }): boolean => !feeds.has(name);
  const fed = [...feeds].map(([name, { type, shape }]) => makeValueInfo(name, type, shape));
  const graph = mapGraphs(withUnsignedWeights(model, feeds), (each) => ({
    ...each,
    node: each.node.filter(({ output }) => !feeds.has(output[0])).map(atFullAccuracy),
    initializer: each.initializer.filter(isKept),
    input: each.input.filter(isKept),
    valueInfo: [],
  }));
  return {
    ...model.onnx,
    graph: {
      ...graph,
      input: [...fed, ...graph.input],
      output: exposed.map((name) => ({ name })),
    },
  };
}

export async function runReference(
  ort: Runtime,
  model: LoadedModel,
  feeds: ReadonlyMap<string, Tensor>,
  exposed: readonly string[],
): Promise<Map<string, Tensor>> {
  const tensors = Object.fromEntries([...feeds].map(([name, tensor]) => [name, toRuntime(ort, name, tensor)]));
  const bytes = encodeOnnx(instrument(model, feeds, exposed));
  const silent = { logSeverityLevel: 4 } as const;
  let session: Ort.InferenceSession | undefined;
  let results: Ort.InferenceSession.ReturnType;
  try {
    // Unoptimised, each node runs as the standard defines it. An arena would hold on to memory that execution needs.
    session = await ort.InferenceSession.create(bytes, {
      ...silent,
      graphOptimizationLevel: "disabled",
      enableCpuMemArena: false,
    });
    results = await session.run(tensors, silent);
  } catch (error) {
    const problem = `ONNX Runtime cannot run ${model.name} (${(error as Error).message.replace(/\s+/g, " ").trim()})`;
    throw new TilecastError(
      "MODEL_INVALID",
      problem,
      "If the inputs' values are at fault, give valid ones with --data",
    );
  } finally {
    await session?.release();
  }
  return new Map(exposed.map((name) => [name, fromRuntime(name, results[name])]));
}

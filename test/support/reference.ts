/** Evaluates a network's steps whole, and compares the result with ONNX Runtime on the original graph. */
import * as ort from "onnxruntime-node";
import { expect } from "vitest";
import { flatModel } from "../../compiler/frontend/flatten.js";
import { type BindingOptions, buildNetwork } from "../../compiler/frontend/index.js";
import type { Layer, Network } from "../../compiler/network.js";
import { definedNames, nodesWithin } from "../../models/onnx/graphs.js";
import { encodeModel, type LoadedModel } from "../../models/source.js";
import { modelTensorReader } from "../../models/weights.js";
import { allocate, readView } from "../../tensor/data.js";
import { evaluateConstant, evaluateStep } from "../../tensor/evaluate.js";
import { elementCount, isFloat, type Tensor, type TensorData } from "../../tensor/types.js";
import { seededValues } from "./onnx-graph.js";

export type Tensors = Map<string, Tensor>;

/** Floats lie between −1 and 1. Integers are 0 or 1, which suits indices and masks alike. */
export function seededInputs(network: Network): Tensors {
  const inputs: Tensors = new Map();
  for (const [at, name] of network.inputs.entries()) {
    const info = network.tensors.get(name);
    if (!info) throw new Error(`input "${name}" has no tensor`);
    const floats = seededValues(elementCount(info.shape), at);
    const random = isFloat(info.type) ? floats : Float64Array.from(floats, (value) => Number(value > 0));
    const data = info.recipe?.kind === "values" ? Float64Array.from(info.recipe.values, Number) : random;
    inputs.set(name, { type: info.type, shape: info.shape, data });
  }
  return inputs;
}

export type LayerEvaluator = (layer: Layer, storageOf: (tensor: string) => TensorData) => void;

export const evaluateSteps: LayerEvaluator = ({ steps }, storageOf) => {
  for (const step of steps) evaluateStep(step, storageOf, storageOf(step.output.tensor));
};

/** Gives every value that the network stores. An element that no step wrote is NaN. */
export function evaluateNetwork(
  network: Network,
  model: LoadedModel,
  inputs: Tensors,
  evaluateLayer = evaluateSteps,
): Tensors {
  const readModel = modelTensorReader(flatModel(model));
  const storage = new Map<string, TensorData>([...inputs].map(([name, tensor]) => [name, tensor.data]));
  const storageOf = (name: string): TensorData => {
    const info = network.tensors.get(name);
    if (!info) throw new Error(`the network lacks the tensor "${name}"`);
    if (info.recipe) return evaluateConstant(name, network.tensors, readModel).data;
    const data = storage.get(name) ?? allocate(info.type, elementCount(info.shape)).fill(NaN);
    storage.set(name, data);
    return data;
  };
  for (const layer of network.layers) evaluateLayer(layer, storageOf);

  const values: Tensors = new Map();
  for (const [name, { tensor, view }] of network.values) {
    const type = network.tensors.get(tensor)?.type ?? "float32";
    values.set(name, { type, shape: view.shape, data: readView(storageOf(tensor), view) });
  }
  return values;
}

function toOrt({ type, shape, data }: Tensor): ort.Tensor {
  if (type === "float32") return new ort.Tensor(type, Float32Array.from(data), shape);
  if (type === "int64") return new ort.Tensor(type, BigInt64Array.from(Array.from(data, BigInt)), shape);
  if (type === "int32") return new ort.Tensor(type, Int32Array.from(data), shape);
  if (type === "bool") return new ort.Tensor(type, Uint8Array.from(data), shape);
  throw new Error(`tests have no ${type} inputs`);
}

/** Runs the model with the named values as its outputs. */
export async function runReference(
  model: LoadedModel,
  inputs: Tensors,
  names: readonly string[],
): Promise<ort.InferenceSession.ReturnType> {
  const graph = { ...model.onnx.graph, output: names.map((name) => ({ name })) };
  const session = await ort.InferenceSession.create(encodeModel({ ...model, onnx: { ...model.onnx, graph } }), {
    graphOptimizationLevel: "disabled",
    intraOpNumThreads: 1,
    logSeverityLevel: 3,
  });
  try {
    return await session.run(Object.fromEntries([...inputs].map(([name, tensor]) => [name, toOrt(tensor)])));
  } finally {
    await session.release();
  }
}

/** The mean of a normalised row is nearly all cancellation: its rounding error follows its terms, not its own size. */
const leastMagnitude = 1e-3;

/** The largest difference, over the largest finite magnitude. It is infinite if one side alone has a NaN. */
export function relativeError(actual: ArrayLike<number>, expected: ArrayLike<number>): number {
  let [error, magnitude] = [0, leastMagnitude];
  for (let at = 0; at < expected.length; at++) {
    if (Number.isFinite(expected[at])) magnitude = Math.max(magnitude, Math.abs(expected[at]));
    if (actual[at] === expected[at] || Object.is(actual[at], expected[at])) continue;
    error = Math.max(error, Math.abs(actual[at] - expected[at]) || Infinity);
  }
  return error / magnitude;
}

/** Builds the network, and checks its account of the nodes and every value that it stores. */
export async function expectMatchesReference(
  model: LoadedModel,
  options: BindingOptions = {},
  evaluateLayer = evaluateSteps,
): Promise<Network> {
  const network = buildNetwork(model, options);
  const accounted = [...network.layers.flatMap((layer) => layer.nodes), ...network.foldedNodes];
  expect(new Set(accounted).size).toBe(accounted.length);
  const firstTrips = accounted.filter((name) => !/\[[\d,]+\]$/.test(name));
  expect(firstTrips).toHaveLength(nodesWithin(flatModel(model).onnx.graph).length);

  const inputs = seededInputs(network);
  const values = evaluateNetwork(network, model, inputs, evaluateLayer);
  expect([...values.keys()]).toEqual(expect.arrayContaining([...network.outputs]));
  const inFile = new Set(definedNames(model.onnx.graph));
  const compared = [...values].filter(([name]) => !inputs.has(name) && inFile.has(name));
  const names = compared.map(([name]) => name);
  const reference = await runReference(model, inputs, names);
  for (const [name, { type, shape, data }] of compared) {
    expect({ name, type, shape }).toEqual({ name, type: reference[name].type, shape: reference[name].dims });
    const expected = Float64Array.from(reference[name].data as ArrayLike<number | bigint>, Number);
    expect(relativeError(data, expected), name).toBeLessThan(1e-4);
  }
  return network;
}

import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { estimate, inspect } from "../../api/index.js";
import { buildNetwork } from "../../compiler/frontend/index.js";
import { nodesWithin } from "../../models/onnx/graphs.js";
import { makeTensor } from "../../models/onnx/tensors.js";
import { encodeModel, type LoadedModel, listBuiltins, loadModel } from "../../models/source.js";
import { storedTensors } from "../../models/weights.js";
import { elementCount } from "../../tensor/types.js";
import { expectConsistent } from "../support/consistent.js";
import { seededValues } from "../support/onnx-graph.js";
import { expectMatchesReference, runReference, seededInputs } from "../support/reference.js";
import { type CorpusEntry, corpusEntry, corpusManifest, sharedFile } from "./corpus.js";

const manifest = corpusManifest();

const plainFloatModels = `resnet50_light inception_v1_light densenet121_light shufflenet_light squeezenet_light
  mobilenetv2_missing_external resnet18_missing_external mnist_cntk_trained lenet_mnist_pytorch_trained
  ppocr_cls_mobilenetv3_trained nanotrack_mobilenetv3_backbone_trained bert_toy_decomposed gpt2_past_decomposed
  tinyvit_demo_opset20 cct_vit_opset20 conv3d_dilated_strided_opset6`.split(/\s+/);

/** Placeholders would hide a mix-up of channels. Vectors are positive, since some are variances. */
function withSeededWeights(model: LoadedModel, inputs: CorpusEntry["inputs"]): LoadedModel {
  const find = storedTensors(model);
  const constants = [...buildNetwork(model, { inputs }).tensors.values()].filter(
    ({ recipe }) => recipe?.kind === "model",
  );
  const seeded = constants
    .filter(({ name, type }) => type === "float32" && find(name)?.origin !== "embedded")
    .map(({ name, shape }, seed) => {
      const reach = Math.sqrt(3 / elementCount(shape.slice(1)));
      const [low, high] = shape.length === 1 ? [0.5, 1] : [-reach, reach];
      return makeTensor(name, "float32", shape, seededValues(elementCount(shape), seed, low, high));
    });
  const names = new Set(seeded.map((tensor) => tensor.name));
  const { graph } = model.onnx;
  const node = graph.node.filter(({ output }) => !names.has(output[0]));
  const initializer = [...graph.initializer.filter(({ name }) => !names.has(name)), ...seeded];
  // From IR version 4, an initializer need not also be an input.
  return { ...model, onnx: { ...model.onnx, irVersion: 9, graph: { ...graph, node, initializer } } };
}

/** Products of constants. Llama's is of its 4 rotary frequencies and 1024 positions. */
const foldedMacs: Readonly<Record<string, number>> = { "llama_tiny_rope_dynamic.onnx": 4 * 1024 };

test.each(manifest)(
  "$file has the manifest's MACs, output shapes and attention blocks, all on the accelerator, and estimates",
  async (entry) => {
    const path = sharedFile("onnx", entry.file);
    const options = { inputs: entry.inputs, values: entry.inputValues };
    const macs =
      Object.values(entry.macsInFusedOps).reduce((sum, more) => sum + more, entry.macs) - (foldedMacs[entry.file] ?? 0);
    const inspection = await inspect(path, options);
    expect({ macs: inspection.macs, outputs: inspection.outputs }).toEqual({ macs, outputs: entry.outputs });
    expect(inspection.layers.filter(({ kind }) => kind === "host")).toEqual([]);
    expect(inspection.layers.filter(({ kind }) => kind === "attention")).toHaveLength(entry.attentionBlocks);
    const accounted = new Set([...inspection.layers.flatMap(({ nodes }) => nodes), ...inspection.foldedNodes]);
    expect(nodesWithin(loadModel(path).onnx.graph).filter(({ name }) => name && !accounted.has(name))).toEqual([]);

    const result = await estimate(path, options);
    expect(result.totals.macs).toBe(macs);
    expectConsistent(result);
  },
);

test.each(plainFloatModels)("%s stores the values that ONNX Runtime computes", async (name) => {
  const entry = corpusEntry(name);
  const model = loadModel(sharedFile("onnx", entry.file));
  await expectMatchesReference(withSeededWeights(model, entry.inputs), { inputs: entry.inputs });
});

test.each(manifest.map((entry) => entry.file))("%s loses nothing when it is encoded again", (file) => {
  const model = loadModel(sharedFile("onnx", file));
  const bytes = encodeModel(model);
  // Lists that the file packs are written unpacked, which is longer.
  expect(bytes.length).toBeGreaterThanOrEqual(readFileSync(sharedFile("onnx", file)).length);
  expect(Buffer.compare(encodeModel(loadModel(bytes)), bytes)).toBe(0);
});

const transformers = ["bert-base", "vit-b16", "gpt2", "llama2-7b", "llama3-8b"];

test.each(listBuiltins().map((builtin) => builtin.name))("the built-in %s runs in ONNX Runtime", async (name) => {
  // A whole Llama's weights would not fit in memory.
  const model = loadModel(transformers.includes(name) ? `${name}:layers=2,narrow=4` : name);
  const network = buildNetwork(model);
  const outputs = await runReference(model, seededInputs(network), network.outputs);
  for (const output of network.outputs) {
    expect(outputs[output].dims).toEqual(network.values.get(output)?.view.shape);
    expect((outputs[output].data as Float32Array).every(Number.isFinite)).toBe(true);
  }
});

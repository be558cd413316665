import { expect, test } from "vitest";
import { readNetwork } from "../../api/network.js";
import { buildNetwork } from "../../compiler/frontend/index.js";
import { loadModel } from "../../models/source.js";
import { byDescriptors } from "../support/attention-evaluator.js";
import { expectMatchesReference } from "../support/reference.js";
import { corpusEntry, sharedFile } from "./corpus.js";

/** With a band's `after`: the length of the past, for a causal model that takes several tokens at once. */
test.each<[string, number | undefined]>([
  ["bert_toy_decomposed", undefined],
  ["gpt2_past_decomposed", undefined],
  ["gpt2_past_fused_msattention", 8],
  ["phi4mini_gqa_rope_missing_external", 8],
  ["llama_tiny_rope_dynamic", 0],
  ["decoder_fused_gqa_fp16", 8],
  ["tinyvit_demo_opset20", undefined],
  ["cct_vit_opset20", undefined],
  ["attention_past_matmulinteger", 8],
  ["attention_opset23_gqa_past", undefined],
])("every block of %s can be fused, and has its band", (name, after) => {
  const { file, inputs, inputValues, attentionBlocks } = corpusEntry(name);
  const { layers } = readNetwork(sharedFile("onnx", file), { inputs, values: inputValues });
  const bands = layers.flatMap(({ attention }) => (attention ? [attention.band] : []));
  expect(bands).toEqual(new Array(attentionBlocks).fill(after === undefined ? undefined : { before: Infinity, after }));
});

test.each(["bert_toy_decomposed", "gpt2_past_decomposed", "tinyvit_demo_opset20", "attention_opset23_gqa_past"])(
  "the descriptors of %s compute what ONNX Runtime does",
  async (name) => {
    const { file, inputs } = corpusEntry(name);
    await expectMatchesReference(loadModel(sharedFile("onnx", file)), { inputs }, byDescriptors());
  },
);

test.each<[string, number]>([
  ["bert-base", 12],
  ["vit-b16", 12],
  ["gpt2", 12],
  ["llama2-7b:seq=32768", 32],
  ["llama3-8b:seq=1,past=2048,inplace=1", 32],
])("the built-in %s has %i blocks, each with its projection", (name, count) => {
  const blocks = buildNetwork(loadModel(name)).layers.filter(({ kind }) => kind === "attention");
  expect(blocks.map(({ attention }) => attention?.projection !== undefined)).toEqual(new Array(count).fill(true));
});

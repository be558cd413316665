import { describe, expect, test } from "vitest";
import { inspect } from "../../api/index.js";
import { readModel } from "../../api/network.js";
import { buildNetwork } from "../../compiler/frontend/index.js";
import { loadModel } from "../../models/source.js";
import type { Tensor } from "../../tensor/types.js";
import { scratchFolder } from "../scratch.js";
import { relativeError, runReference } from "../support/reference.js";
import { refusal } from "../support/refusal.js";
import { rowsOf } from "../support/runs.js";
import { everyTarget, expectVerified, scheduleOf } from "../support/verified.js";

const { write } = scratchFolder();
const config = (keys: object): string => write("config.json", JSON.stringify(keys, null, 2));

/** Per block: four projections, the feed-forward network, and the two products of attention. */
function blockMacs(seq: number, tokens: number, hidden: number, mlpWeights: number, kvWidth = hidden): number {
  return seq * (2 * hidden * hidden + 2 * hidden * kvWidth + hidden * mlpWeights + 2 * tokens * hidden);
}

describe("built-ins", () => {
  // The parameters are the totals that Transformers and torchvision give for the published checkpoints.
  test.each([
    ["bert-base", 12 * blockMacs(128, 128, 768, 2 * 3072) + 768 * 768, 109_482_240],
    ["vit-b16:batch=2", 2 * (12 * blockMacs(197, 197, 768, 2 * 3072) + 196 * 768 * 768 + 768_000), 86_567_656],
    ["gpt2:seq=1024", 12 * blockMacs(1024, 1024, 768, 2 * 3072) + 1024 * 768 * 50_257, 124_439_808],
    ["llama2-7b:seq=1,past=2048", 32 * blockMacs(1, 2049, 4096, 3 * 11_008) + 4096 * 32_000, 6_738_415_616],
    ["llama3-8b:seq=2048", 32 * blockMacs(2048, 2048, 4096, 3 * 14_336, 1024) + 2048 * 4096 * 128_256, 8_030_261_248],
    ["attention:batch=2,heads=32,seq=4096,dim=128", 2 * 2 * 32 * 4096 * 4096 * 128, 0],
    ["attention:heads=2,seq=3,keys=7,dim=4,valuedim=5,bias=1,padding=1", 2 * 3 * 7 * (4 + 5), 0],
    ["attention:heads=8,kvheads=2,seq=3,past=5,dim=16,causal=1", 2 * 8 * 3 * 8 * 16, 0],
  ])("%s has its known size", async (source, macs, parameters) => {
    expect(await inspect(source)).toMatchObject({ macs, parameters, warnings: [] });
  });

  test.each([
    ["llama3-8b:layers=1", ["words"]],
    ["llama3-8b:layers=1,seq=1,past=64", ["words", "layer0.cache.key", "layer0.cache.value"]],
    ["llama3-8b:layers=1,seq=1,past=64,batch=2,inplace=1", ["words"]],
    ["attention:kvheads=4", []],
  ])("%s moves only %j", async (source, names) => {
    const { layers } = await inspect(source);
    expect(layers.filter(({ kind }) => kind === "move").map(({ name }) => name)).toEqual(names);
  });

  test("--dim sets a parameter", async () => {
    expect(await inspect("gpt2:layers=1", { dims: { seq: 4 } })).toEqual(await inspect("gpt2:layers=1,seq=4"));
  });

  test.each([
    ["gpt2:seq=1,past=1024", /^OPTION_INVALID.*1025 rows/],
    ["gpt2:layers=1001", /^LIMIT_EXCEEDED/],
    ["llama3-8b:narrow=16", /^OPTION_INVALID.*8 key and value heads/],
    ["attention:kvheads=5", /^OPTION_INVALID.*kvheads=5/],
    ["attention:keys=9,past=2", /^OPTION_INVALID.*both keys and past/],
    ["attention:keys=4,seq=5,causal=1", /^OPTION_INVALID.*seq=5 queries among keys=4/],
    ["attention:causal=2", /^OPTION_INVALID.*from 0 to 1/],
    ["bert-base:past=1", /^OPTION_INVALID.*no parameter "past"/],
  ])("%s is refused", (source, message) => expect(refusal(() => loadModel(source))).toMatch(message));

  test("causal attention with shared heads gives the mean of the values so far, when all scores are equal", async () => {
    const model = loadModel("attention:heads=4,kvheads=2,seq=2,past=1,dim=1,causal=1");
    const tensor = (shape: number[], values: number[]): Tensor => ({
      type: "float32",
      shape,
      data: Float32Array.from(values),
    });
    const inputs = new Map([
      ["query", tensor([1, 4, 2, 1], new Array(8).fill(0))],
      ["key", tensor([1, 2, 3, 1], [1, 2, 3, 4, 5, 6])],
      ["value", tensor([1, 2, 3, 1], [1, 3, 8, 10, 30, 80])],
    ]);
    const { output } = await runReference(model, inputs, ["output"]);
    expect(relativeError(output.data as Float32Array, [2, 4, 2, 4, 20, 40, 20, 40])).toBeLessThan(1e-6);
  });
});

describe("config.json", () => {
  const small = {
    hidden_size: 32,
    intermediate_size: 48,
    num_attention_heads: 4,
    num_hidden_layers: 1,
    vocab_size: 50,
  };
  const smallLlama = { ...small, model_type: "llama", num_key_value_heads: 2 };

  // The published totals of bert-base-uncased, roberta-base, distilbert-base-uncased, vit-base-patch16-224-in21k and
  // gpt2-medium.
  test.each([
    [{ model_type: "bert", architectures: ["BertForMaskedLM"] }, 109_514_298],
    [{ architectures: ["BertForPreTraining"] }, 110_106_428],
    [{ model_type: "roberta", max_position_embeddings: 514, type_vocab_size: 1 }, 124_645_632],
    [{ model_type: "distilbert" }, 66_362_880],
    [{ model_type: "distilbert", architectures: ["DistilBertForSequenceClassification"] }, 66_955_010],
    [{ model_type: "vit", architectures: ["ViTModel"] }, 86_389_248],
    [{ MODEL_TYPE: "GPT2", n_embd: 1024, n_head: 16, n_layer: 24, n_inner: null }, 354_823_168],
  ])("%j has its published size", async (keys, parameters) => {
    const dims: Record<string, number> = "model_type" in keys && keys.model_type === "vit" ? {} : { seq: 8 };
    expect(await inspect(config(keys), { dims })).toMatchObject({ parameters, warnings: [] });
  });

  test.each(
    rowsOf<[object, Record<string, number>]>(
      [
        [smallLlama, { seq: 3, past: 5, batch: 2 }],
        [
          { ...smallLlama, model_type: "qwen3", head_dim: 6 },
          { seq: 3, past: 5, inplace: 1 },
        ],
        [
          { ...small, model_type: "gpt2" },
          { seq: 1, past: 4 },
        ],
        [
          { ...small, architectures: ["BertForPreTraining"] },
          { seq: 5, batch: 2 },
        ],
        [{ ...small, model_type: "vit", image_size: 8, patch_size: 4 }, { batch: 2 }],
      ],
      2,
    ),
  )("%j verifies at %j", async (keys, dims) => {
    const model = readModel(config(keys), dims);
    await expectVerified(model, scheduleOf(model, everyTarget["a 3 × 5 mesh with a 16 KiB L1"]));
  });

  test.each<[object, Record<string, number>, RegExp]>([
    [smallLlama, {}, /^SHAPE_UNBOUND.*--dim seq=N/],
    [smallLlama, { sequence: 4 }, /^OPTION_INVALID.*Try "seq"/],
    [{ ...smallLlama, num_local_experts: 8 }, { seq: 1 }, /^OPERATOR_UNSUPPORTED.*mixture of experts/],
    [{ ...smallLlama, hidden_act: "xielu" }, { seq: 1 }, /^OPERATOR_UNSUPPORTED.*hidden_act/],
    [{ ...smallLlama, num_key_value_heads: 3 }, { seq: 1 }, /^MODEL_INVALID.*do not divide/],
    [{ ...smallLlama, hidden_size: "32" }, { seq: 1 }, /^MODEL_INVALID.*hidden_size is "32"/],
    [{ model_type: "t5" }, { seq: 1 }, /^OPERATOR_UNSUPPORTED.*"t5".*bert, roberta/],
    [{ model_type: "bert", position_embedding_type: "relative_key" }, { seq: 1 }, /^OPERATOR_UNSUPPORTED/],
    [{ model_type: "bert", architectures: ["BertForMultipleChoice"] }, { seq: 1 }, /^OPERATOR_UNSUPPORTED.*head/],
    [{ model_type: "qwen2", use_sliding_window: true }, { seq: 1, past: 4096 }, /^OPTION_INVALID.*window of 4096/],
    [{ name: "a package" }, {}, /^MODEL_INVALID.*no "model_type"/],
  ])("%j at %j is refused", (keys, dims, message) => {
    expect(refusal(() => readModel(config(keys), dims))).toMatch(message);
  });

  test("a token of Mistral sees itself and the rest of its window", () => {
    const model = readModel(config({ ...smallLlama, model_type: "mistral", sliding_window: 4 }), { seq: 6, past: 5 });
    // Query q is token 5 + q, and sees the keys from 2 + q.
    expect(buildNetwork(model).layers.find(({ attention }) => attention)?.attention?.band).toEqual({
      before: -2,
      after: 5,
    });
  });

  test("keys that are not applied are named", async () => {
    const keys = { ...smallLlama, quantization_config: { bits: 4 }, logit_scale: 2, torch_dtype: "float16" };
    const { warnings } = await inspect(config(keys), { dims: { seq: 1 } });
    expect(warnings).toEqual([expect.stringMatching(/quantisation/), expect.stringMatching(/: logit_scale$/)]);
  });
});

/** For each `model_type` of a config.json, its architecture. Defaults are those of Transformers' configuration classes. */
import {
  type Architecture,
  classicStack,
  type Decoder,
  llamaBlock,
  type Nonlinearity,
  type Stack,
  type TextEncoder,
} from "../transformers/architecture.js";
import type { ConfigKeys } from "./config-keys.js";

/** `task` is the end of the name in `architectures`, in lower case, such as "formaskedlm". A bare stack is "model". */
export type Family = (keys: ConfigKeys, task: string) => Architecture;

const nonlinearities = new Map<string, Nonlinearity>([
  ["gelu", "gelu"],
  ["gelu_python", "gelu"],
  ["gelu_new", "geluTanh"],
  ["gelu_fast", "geluTanh"],
  ["gelu_pytorch_tanh", "geluTanh"],
  ["relu", "relu"],
  ["silu", "silu"],
  ["swish", "silu"],
  ["tanh", "tanh"],
]);

function nonlinearity(keys: ConfigKeys, key: string, fallback: string): Nonlinearity {
  const found = nonlinearities.get(keys.word(key, fallback));
  if (found) return found;
  throw keys.unsupported(key, `activations other than ${[...nonlinearities.keys()].join(", ")}`);
}

function headFor<Head>(keys: ConfigKeys, task: string, heads: Readonly<Record<string, Head>>): Head {
  if (Object.hasOwn(heads, task)) return heads[task];
  throw keys.unsupported("architectures", "the head that it names");
}

function labels(keys: ConfigKeys): number {
  const named = keys.get("id2label");
  return keys.optionalSize("num_labels", 0) ?? (typeof named === "object" && named ? Object.keys(named).length : 2);
}

function languageHead(keys: ConfigKeys, isTiedByDefault: boolean): "tied" | "untied" {
  return keys.flag("tie_word_embeddings", isTiedByDefault) ? "tied" : "untied";
}

function encoderStack(keys: ConfigKeys): Stack {
  const [layers, hidden] = [keys.size("num_hidden_layers", 12), keys.size("hidden_size", 768)];
  return {
    ...classicStack(layers, hidden, keys.size("num_attention_heads", 12), keys.size("intermediate_size", 3072)),
    nonlinearity: nonlinearity(keys, "hidden_act", "gelu"),
    epsilon: keys.real("layer_norm_eps", 1e-12),
  };
}

function textHeads(keys: ConfigKeys, pooler: Nonlinearity): Record<string, Partial<TextEncoder>> {
  const language = { languageHead: languageHead(keys, true) };
  return {
    model: { pooler },
    formaskedlm: language,
    forpretraining: { ...language, pooler, classes: 2 },
    fornextsentenceprediction: { pooler, classes: 2 },
    forsequenceclassification: { pooler, classes: labels(keys) },
    fortokenclassification: { classesPerToken: labels(keys) },
    forquestionanswering: { classesPerToken: 2 },
  };
}

function bert(keys: ConfigKeys, task: string, vocabulary = 30_522): TextEncoder {
  return {
    ...encoderStack(keys),
    family: "bert",
    normFirst: false,
    vocabulary: keys.size("vocab_size", vocabulary),
    positions: keys.size("max_position_embeddings", 512),
    firstPosition: 0,
    tokenTypes: keys.size("type_vocab_size", 2, 0),
    ...headFor(keys, task, textHeads(keys, "tanh")),
  };
}

/** Its positions count on from the padding token's number. */
function roberta(vocabulary: number): Family {
  return (keys, task) => ({
    ...bert(keys, task, vocabulary),
    firstPosition: (keys.optionalSize("pad_token_id", 0) ?? 1) + 1,
  });
}

function distilbert(keys: ConfigKeys, task: string): TextEncoder {
  const [layers, hidden] = [keys.size("n_layers", 6), keys.size("dim", 768)];
  return {
    ...classicStack(layers, hidden, keys.size("n_heads", 12), keys.size("hidden_dim", 3072)),
    family: "bert",
    nonlinearity: nonlinearity(keys, "activation", "gelu"),
    normFirst: false,
    vocabulary: keys.size("vocab_size", 30_522),
    positions: keys.size("max_position_embeddings", 512),
    firstPosition: 0,
    tokenTypes: 0,
    ...headFor(keys, task, { ...textHeads(keys, "relu"), model: {} }),
  };
}

function vit(keys: ConfigKeys, task: string): Architecture {
  const stack = encoderStack(keys);
  const [image, patch] = [keys.size("image_size", 224), keys.size("patch_size", 16)];
  if (patch > image) throw keys.invalid(`patch_size ${patch} is more than image_size ${image}`, "Correct one of them");
  if ((keys.optionalSize("pooler_output_size") ?? stack.hidden) !== stack.hidden) {
    throw keys.unsupported("pooler_output_size", "a pooler that changes the width");
  }
  return {
    ...stack,
    family: "vit",
    biases: { ...stack.biases, qkv: keys.flag("qkv_bias", true) },
    image,
    patch,
    channels: keys.size("num_channels", 3),
    ...headFor(keys, task, {
      model: { pooler: nonlinearity(keys, "pooler_act", "tanh") },
      forimageclassification: { classes: labels(keys) },
    }),
  };
}

function decoderHead(keys: ConfigKeys, task: string, isTiedByDefault: boolean): Partial<Decoder> {
  const language = { languageHead: languageHead(keys, isTiedByDefault) };
  return headFor<Partial<Decoder>>(keys, task, { model: {}, forcausallm: language, lmheadmodel: language });
}

function gpt2(keys: ConfigKeys, task: string): Decoder {
  // Transformers takes the usual names for GPT-2's own.
  const size = (own: string, usual: string, fallback: number): number =>
    keys.optionalSize(usual) ?? keys.size(own, fallback);
  const [layers, hidden] = [size("n_layer", "num_hidden_layers", 12), size("n_embd", "hidden_size", 768)];
  const mlp = keys.optionalSize("n_inner") ?? 4 * hidden;
  return {
    ...classicStack(layers, hidden, size("n_head", "num_attention_heads", 12), mlp),
    family: "decoder",
    nonlinearity: nonlinearity(keys, "activation_function", "gelu_new"),
    epsilon: keys.real("layer_norm_epsilon", 1e-5),
    vocabulary: keys.size("vocab_size", 50_257),
    positions: { learned: size("n_positions", "max_position_embeddings", 1024) },
    ...decoderHead(keys, task, true),
  };
}

interface LlamaDefaults {
  readonly mlp: number;
  readonly vocabulary: number;
  readonly kvHeads?: number;
  readonly headSize?: number;
}

function llama(keys: ConfigKeys, task: string, defaults: LlamaDefaults = { mlp: 11_008, vocabulary: 32_000 }): Decoder {
  const [layers, hidden] = [keys.size("num_hidden_layers", 32), keys.size("hidden_size", 4096)];
  const heads = keys.size("num_attention_heads", 32);
  const kvHeads = keys.has("num_key_value_heads") ? keys.optionalSize("num_key_value_heads") : defaults.kvHeads;
  const attentionBias = keys.flag("attention_bias", false);
  return {
    ...classicStack(layers, hidden, heads, keys.size("intermediate_size", defaults.mlp)),
    ...llamaBlock,
    family: "decoder",
    kvHeads: kvHeads ?? heads,
    headSize: keys.optionalSize("head_dim") ?? defaults.headSize ?? hidden / heads,
    nonlinearity: nonlinearity(keys, "hidden_act", "silu"),
    epsilon: keys.real("rms_norm_eps", 1e-6),
    biases: { qkv: attentionBias, output: attentionBias, mlp: keys.flag("mlp_bias", false) },
    vocabulary: keys.size("vocab_size", defaults.vocabulary),
    positions: { rotaryBase: keys.real("rope_theta", 10_000) },
    ...decoderHead(keys, task, false),
  };
}

function slidingWindow(keys: ConfigKeys): number | undefined {
  return keys.has("sliding_window") ? keys.optionalSize("sliding_window") : 4096;
}

function mistral(keys: ConfigKeys, task: string): Decoder {
  return { ...llama(keys, task, { mlp: 14_336, vocabulary: 32_000, kvHeads: 8 }), window: slidingWindow(keys) };
}

function qwen(keys: ConfigKeys, task: string, headSize?: number): Decoder {
  const window = slidingWindow(keys);
  return {
    ...llama(keys, task, { mlp: 22_016, vocabulary: 151_936, kvHeads: 32, headSize }),
    window: keys.flag("use_sliding_window", false) ? window : undefined,
    mixesWindows: true,
  };
}

export const families: ReadonlyMap<string, Family> = new Map<string, Family>([
  ["bert", bert],
  ["roberta", roberta(50_265)],
  ["xlm-roberta", roberta(30_522)],
  ["camembert", roberta(30_522)],
  ["distilbert", distilbert],
  ["vit", vit],
  ["gpt2", gpt2],
  ["llama", llama],
  ["mistral", mistral],
  ["qwen2", (keys, task) => ({ ...qwen(keys, task), biases: { qkv: true, output: false, mlp: false } })],
  ["qwen3", (keys, task) => ({ ...qwen(keys, task, 128), normsHeads: true })],
]);

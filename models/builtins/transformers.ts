/** The built-in transformers, at their published sizes, and attention by itself. */
import { TilecastError } from "../../errors.js";
import type { GeneratedModel } from "../model.js";
import { type Architecture, classicStack, llamaBlock } from "../transformers/architecture.js";
import { attend, positionMask } from "../transformers/attention.js";
import type { Parameters } from "./parameters.js";
import { NetworkWriter } from "./writer.js";

const base = classicStack(12, 768, 12, 3072);

export const bertBase: Architecture = {
  ...base,
  family: "bert",
  normFirst: false,
  vocabulary: 30_522,
  positions: 512,
  firstPosition: 0,
  tokenTypes: 2,
  pooler: "tanh",
};

export const vitB16: Architecture = { ...base, family: "vit", image: 224, patch: 16, channels: 3, classes: 1000 };

export const gpt2: Architecture = {
  ...base,
  family: "decoder",
  nonlinearity: "geluTanh",
  epsilon: 1e-5,
  vocabulary: 50_257,
  positions: { learned: 1024 },
  languageHead: "tied",
};

export const llama2: Architecture = {
  ...classicStack(32, 4096, 32, 11_008),
  ...llamaBlock,
  family: "decoder",
  vocabulary: 32_000,
  positions: { rotaryBase: 10_000 },
  languageHead: "untied",
};

export const llama3: Architecture = {
  ...llama2,
  kvHeads: 8,
  mlp: 14_336,
  vocabulary: 128_256,
  positions: { rotaryBase: 500_000 },
};

function checkAttention({ heads, kvheads, seq, past, keys, causal, window }: Parameters): void {
  const refuse = (problem: string, remedy: string): never => {
    throw new TilecastError("OPTION_INVALID", `attention ${problem}`, remedy);
  };
  if (heads % (kvheads || heads) !== 0)
    refuse(`cannot share kvheads=${kvheads} among heads=${heads}`, "Make kvheads divide heads");
  if (keys > 0 && past > 0) refuse("is given both keys and past", "Give one of them: there are past + seq keys");
  if (keys > 0 && keys < seq && (causal || window))
    refuse(
      `cannot place seq=${seq} queries among keys=${keys}, as a causal mask or a window must`,
      "Give at least as many keys",
    );
}

/** The keys and values are given whole, the cached ones included. The queries belong to the last of them. */
export function attention(sizes: Parameters): GeneratedModel {
  checkAttention(sizes);
  const { batch, heads, kvheads, seq, past, dim, valuedim, causal, window, padding, bias } = sizes;
  const [shared, keyCount] = [kvheads || heads, sizes.keys || past + seq];
  const net = new NetworkWriter();
  const queries = net.input("query", [batch, heads, seq, dim]);
  const keys = net.input("key", [batch, shared, keyCount, dim]);
  const values = net.input("value", [batch, shared, keyCount, valuedim || dim]);
  const reach = window > 0 ? window - 1 : Infinity;
  const masks = {
    positions: positionMask(net, seq, keyCount - seq, { before: reach, after: causal ? 0 : reach }),
    bias: bias ? net.input("bias", [heads, seq, keyCount]) : undefined,
    padding: padding ? net.input("padding_mask", [batch, keyCount], "bool") : undefined,
  };
  return { onnx: net.finish("attention", attend(net, "attention", queries, [{ keys, values }], masks)) };
}

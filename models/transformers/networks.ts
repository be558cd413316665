/** Whole transformers: embeddings, blocks and a head. */
import { TilecastError } from "../../errors.js";
import type { Parameters } from "../builtins/parameters.js";
import { type Activation, NetworkWriter } from "../builtins/writer.js";
import type { GeneratedModel } from "../model.js";
import {
  type Architecture,
  type Decoder,
  type EncoderHead,
  type ImageEncoder,
  narrowed,
  type Stack,
  type TextEncoder,
} from "./architecture.js";
import { attend, causalSight, positionMask, rotaryEmbedding } from "./attention.js";
import { activate, addBias, blocks, linear, normalise } from "./blocks.js";

type Outputs = Record<string, Activation>;

function embed(net: NetworkWriter, name: string, table: Activation, ids: Activation): Activation {
  return net.node(name, "Gather", [table, ids], {}, [...ids.shape, table.shape[1]]);
}

function addPositions(net: NetworkWriter, x: Activation, rows: number, first: number): Activation {
  const [, count, hidden] = x.shape;
  if (first + count > rows) {
    const problem = `The tokens need ${first + count} rows of position embeddings, and the model has ${rows}`;
    throw new TilecastError("OPTION_INVALID", problem, "Use a shorter sequence");
  }
  const table = net.weight("positions.weight", [rows, hidden], 0);
  return net.node("positions", "Add", [x, net.slice("positions.rows", table, 0, { start: first, count })]);
}

function wordLogits(net: NetworkWriter, x: Activation, words: Activation, head: "tied" | "untied"): Activation {
  if (head === "tied") return net.matMul("head", x, net.transpose(words, [1, 0]));
  return linear(net, "head", x, words.shape[0], false);
}

/** `attend`, for operands that are [batch, tokens, heads, size]. */
const attendByToken: typeof attend = (net, name, queries, parts, masks) => {
  const byHead = (x: Activation): Activation => net.transpose(x, [0, 2, 1, 3]);
  const turned = parts.map(({ keys, values }) => ({ keys: byHead(keys), values: byHead(values) }));
  return attend(net, name, byHead(queries), turned, masks);
};

function encode(net: NetworkWriter, x: Activation, stack: Stack): Activation {
  return blocks(net, x, stack, (layer, queries, keys, values) =>
    attendByToken(net, `layer${layer}`, queries, [{ keys, values }]),
  );
}

function encoderOutputs(net: NetworkWriter, x: Activation, head: EncoderHead): Outputs {
  if (head.classesPerToken) return { logits: linear(net, "classifier", x, head.classesPerToken) };
  const [batch, , hidden] = x.shape;
  const first = (): Activation => net.reshape(net.slice("first", x, 1, { start: 0, count: 1 }), [batch, hidden]);
  const pooled = head.pooler && activate(net, linear(net, "pooler", first(), hidden), head.pooler);
  if (head.classes) return { logits: linear(net, "classifier", pooled ?? first(), head.classes) };
  return pooled ? { last_hidden_state: x, pooler_output: pooled } : { last_hidden_state: x };
}

function textEncoder(net: NetworkWriter, model: TextEncoder, { batch, seq }: Parameters): Outputs {
  const { hidden, tokenTypes, languageHead } = model;
  const words = net.weight("words.weight", [model.vocabulary, hidden], 1);
  let x = embed(net, "words", words, net.input("input_ids", [batch, seq], "int64"));
  if (tokenTypes > 0) {
    const table = net.weight("types.weight", [tokenTypes, hidden], 0);
    const types = embed(net, "types", table, net.input("token_type_ids", [batch, seq], "int64"));
    x = net.node("types.sum", "Add", [x, types]);
  }
  x = addPositions(net, x, model.positions, model.firstPosition);
  x = encode(net, normalise(net, "embeddings.norm", x, model), model);
  if (!languageHead) return encoderOutputs(net, x, model);
  const transformed = activate(net, linear(net, "head.transform", x, hidden), model.nonlinearity);
  const logits = addBias(net, wordLogits(net, normalise(net, "head.norm", transformed, model), words, languageHead));
  return model.classes ? { prediction_logits: logits, ...encoderOutputs(net, x, model) } : { logits };
}

function imageEncoder(net: NetworkWriter, model: ImageEncoder, { batch }: Parameters): Outputs {
  const { hidden, image, patch } = model;
  const pixels = net.input("pixel_values", [batch, model.channels, image, image]);
  const grid = net.conv("patches", pixels, { channels: hidden, kernel: patch, stride: patch, bias: true });
  const count = grid.shape[2] * grid.shape[3];
  const patches = net.transpose(net.reshape(grid, [batch, hidden, count]), [0, 2, 1]);
  const token = [net.weight("class.weight", [1, 1, hidden], 0), net.integers("class.shape", [batch, 1, hidden])];
  const tokens = net.concat("tokens", [net.node("class", "Expand", token, {}, [batch, 1, hidden]), patches], 1);
  return encoderOutputs(net, encode(net, addPositions(net, tokens, count + 1, 0), model), model);
}

function decoder(net: NetworkWriter, model: Decoder, { batch, seq, past, inplace }: Parameters): Outputs {
  const { positions, headSize, window = Infinity } = model;
  if (past + seq > window && model.mixesWindows) {
    const problem = `past + seq is ${past + seq}, and a window of ${window} in only some of the layers is not modelled`;
    throw new TilecastError("OPTION_INVALID", problem, `Keep past + seq within ${window}`);
  }
  const words = net.weight("words.weight", [model.vocabulary, model.hidden], 1);
  let x = embed(net, "words", words, net.input("input_ids", [batch, seq], "int64"));
  if ("learned" in positions) x = addPositions(net, x, positions.learned, past);
  const rotate =
    "rotaryBase" in positions
      ? rotaryEmbedding(net, positions.rotaryBase, { seq, past, size: headSize })
      : (unturned: Activation): Activation => unturned;
  const masks = { positions: positionMask(net, seq, past, { ...causalSight, before: window - 1 }) };

  // The cache is in the order that the projections write, so that none has to be copied into it.
  const present: Outputs = {};
  x = blocks(net, x, model, (layer, queries, keys, values) => {
    const cached = (part: string): Activation =>
      net.input(`past_key_values.${layer}.${part}`, [batch, past, model.kvHeads, headSize]);
    const extended = (part: string, fresh: Activation): Activation =>
      past > 0 && !inplace ? net.concat(`layer${layer}.cache.${part}`, [cached(part), fresh], 1) : fresh;
    const turned = rotate(queries);
    const latest = { keys: extended("key", rotate(keys)), values: extended("value", values) };
    present[`present.${layer}.key`] = latest.keys;
    present[`present.${layer}.value`] = latest.values;
    const parts = past > 0 && inplace ? [{ keys: cached("key"), values: cached("value") }, latest] : [latest];
    return attendByToken(net, `layer${layer}`, turned, parts, masks);
  });
  if (!model.languageHead) return { last_hidden_state: x, ...present };
  return { logits: wordLogits(net, x, words, model.languageHead), ...present };
}

function describeCache({ past, inplace }: Parameters): string {
  if (past === 0) return "Each layer writes its keys and values to DRAM, as the start of a cache";
  if (inplace) return "Attention reads the cache where it is, and only the new keys and values are written";
  return "As in an exported model, each layer copies its whole cache to add the new keys and values, and then attention reads it; inplace=1 leaves out the copy";
}

function describeRun(model: Architecture, run: Parameters): string[] {
  const sizes = ["batch", "seq", "past"].flatMap((name) => (name in run ? `${name}=${run[name]}` : [])).join(", ");
  if (model.family === "vit") return [`The model runs at ${sizes}`];
  const unpadded = `The model runs at ${sizes}, with no padding mask`;
  if (model.family === "bert") return [unpadded];
  const logits = run.seq > 1 && model.languageHead ? ["Logits are computed for every token"] : [];
  const { window = Infinity } = model;
  const slides = run.past + run.seq > window ? [`A token sees the last ${window}, but the cache keeps them all`] : [];
  return [unpadded, describeCache(run), ...slides, ...logits];
}

function write(net: NetworkWriter, model: Architecture, run: Parameters): Outputs {
  if (model.family === "bert") return textEncoder(net, model, run);
  return model.family === "vit" ? imageEncoder(net, model, run) : decoder(net, model, run);
}

/** `run` has a value for each of the architecture's `runParameters`. */
export function transformer(name: string, architecture: Architecture, run: Parameters): GeneratedModel {
  const model = narrowed(architecture, run);
  const net = new NetworkWriter();
  return { onnx: net.finishWith(name, write(net, model, run)), assumptions: describeRun(model, run) };
}

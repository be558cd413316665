/** What a transformer is made of, whether a built-in or a config.json says so, and the sizes that it runs at. */
import { TilecastError } from "../../errors.js";
import type { Parameters } from "../builtins/parameters.js";

export type Nonlinearity = "gelu" | "geluTanh" | "relu" | "silu" | "tanh";

/** The repeated block. */
export interface Stack {
  readonly layers: number;
  readonly hidden: number;
  readonly heads: number;
  /** Fewer than `heads` in grouped-query attention. */
  readonly kvHeads: number;
  readonly headSize: number;
  /** The inner width of the feed-forward network. */
  readonly mlp: number;
  readonly nonlinearity: Nonlinearity;
  /** Whether the nonlinearity gates a second projection, as in SwiGLU. */
  readonly gated: boolean;
  readonly norm: "layer" | "rms";
  /** Whether a norm comes before each branch, or after each residual sum. */
  readonly normFirst: boolean;
  /** Whether each head's queries and keys are normalised too. */
  readonly normsHeads?: boolean;
  readonly epsilon: number;
  readonly biases: { readonly qkv: boolean; readonly output: boolean; readonly mlp: boolean };
}

/** What an encoder ends in. The parts that are given are all built. */
export interface EncoderHead {
  /** A dense layer on the first token. */
  readonly pooler?: Nonlinearity;
  /** Of the first token, after the pooler if there is one. */
  readonly classes?: number;
  readonly classesPerToken?: number;
}

export interface TextEncoder extends Stack, EncoderHead {
  readonly family: "bert";
  readonly vocabulary: number;
  /** Rows of the table of positions, and the row of the first token. */
  readonly positions: number;
  readonly firstPosition: number;
  readonly tokenTypes: number;
  readonly languageHead?: "tied" | "untied";
}

export interface ImageEncoder extends Stack, EncoderHead {
  readonly family: "vit";
  readonly image: number;
  readonly patch: number;
  readonly channels: number;
}

export interface Decoder extends Stack {
  readonly family: "decoder";
  readonly vocabulary: number;
  readonly positions: { readonly learned: number } | { readonly rotaryBase: number };
  /** The most tokens that one attends to, if that is limited. */
  readonly window?: number;
  /** Only some layers have the window, and which is not modelled. */
  readonly mixesWindows?: boolean;
  readonly languageHead?: "tied" | "untied";
}

export type Architecture = TextEncoder | ImageEncoder | Decoder;

export const mostLayers = 1000;

/** The parameters of a run, with their defaults. */
export function runParameters({ family, layers }: Architecture): Parameters {
  const own: Parameters = { bert: { seq: 128 }, vit: {}, decoder: { seq: 128, past: 0, inplace: 0 } }[family];
  return { batch: 1, ...own, layers, narrow: 1 };
}

/** A copy with `layers` blocks, and 1 / `narrow` of the heads, widths and vocabulary. */
export function narrowed(architecture: Architecture, { layers, narrow }: Parameters): Architecture {
  const { hidden, heads, kvHeads, mlp } = architecture;
  if (layers > mostLayers) {
    const problem = `The model has ${layers} layers, and a generated one may have ${mostLayers}`;
    throw new TilecastError("LIMIT_EXCEEDED", problem, "Estimate fewer layers and scale the result");
  }
  if (kvHeads % narrow !== 0) {
    const problem = `narrow=${narrow} does not divide the model's ${kvHeads} key and value heads`;
    throw new TilecastError("OPTION_INVALID", problem, "Give a number that does");
  }
  const share = (size: number): number => Math.ceil(size / narrow);
  const stack = { layers, hidden: share(hidden), heads: share(heads), kvHeads: share(kvHeads), mlp: share(mlp) };
  if (architecture.family === "vit") return { ...architecture, ...stack };
  return { ...architecture, ...stack, vocabulary: share(architecture.vocabulary) };
}

/** A stack with layer norms and every bias, whose heads share out the hidden width. */
export function classicStack(layers: number, hidden: number, heads: number, mlp: number): Stack {
  return {
    layers,
    hidden,
    heads,
    kvHeads: heads,
    headSize: hidden / heads,
    mlp,
    nonlinearity: "gelu",
    gated: false,
    norm: "layer",
    normFirst: true,
    epsilon: 1e-12,
    biases: { qkv: true, output: true, mlp: true },
  };
}

/** What sets Llama's block apart from the classic one. */
export const llamaBlock = {
  nonlinearity: "silu",
  gated: true,
  norm: "rms",
  epsilon: 1e-5,
  biases: { qkv: false, output: false, mlp: false },
} as const satisfies Partial<Stack>;

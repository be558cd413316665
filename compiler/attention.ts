/**
 * An attention block as one nest: `output = epilogue(softmax(score(queries · keysᵀ)) · values)`.
 *
 * Its operands are indexed by the loops of `batch`, numbered from 0, and then by the five that `attentionLoops` numbers.
 * Every axis of an operand is one loop or fixed; none is a window. Only a formula's operands may have padding, as a mask
 * that is shorter than the keys does.
 */
import type { Kernel } from "../tensor/kernel.js";
import type { Factor, Loop, Operand } from "../tensor/step.js";
import type { ElementType } from "../tensor/types.js";

/** Element-wise work on a value, which is operand 0 of the kernel. Operand `i + 1` is `operands[i]`. It has no `reduce`. */
export interface Formula {
  readonly operands: readonly Operand[];
  readonly kernel: Kernel;
}

/** Consecutive keys that lie together, such as those of a cache. Its `key` loop counts from 0. */
export interface KeyRun {
  readonly count: number;
  /** Over batch loops, `key` and `depth`. A head that several heads of queries share lacks their loop. */
  readonly keys: Factor;
  /** Over batch loops, `key` and `valueDepth`. */
  readonly values: Factor;
  /** Scales, caps, biases and masks a product. Over batch loops, `query` and `key`. */
  readonly score: Formula;
}

/**
 * Query `q` gives weight only to the keys from `q - before` to `q + after`, counted over all runs, and to at least one.
 * `score` still shuts out the rest; this says which blocks need not be computed. Either may be Infinity.
 */
export interface Band {
  readonly before: number;
  readonly after: number;
}

/** The product that alone reads the block's output. It sums over `valueDepth` and some batch loops, the heads. */
export interface Projection {
  /** The layer that it is, which comes later and has no other step. */
  readonly layer: string;
  readonly featureCount: number;
  /** Over the heads, `valueDepth` and `feature`. */
  readonly weights: Factor;
  /** Both over the other batch loops, `query` and `feature`. */
  readonly epilogue: Formula;
  readonly output: Operand;
}

export interface Attention {
  /** Sequences, heads, windows and the like, outermost first. Each is longer than 1. */
  readonly batch: readonly Loop[];
  readonly queryCount: number;
  readonly depth: number;
  readonly valueDepth: number;
  /** Over batch loops, `query` and `depth`. */
  readonly queries: Factor;
  readonly runs: readonly KeyRun[];
  readonly band?: Band;
  /** Over batch loops: one more score, which takes its share of the softmax but has no value. */
  readonly sink?: Operand;
  /** Whether a row whose scores are all -∞ gives zeros, rather than NaN. */
  readonly zeroesEmptyRows: boolean;
  /**
   * What is done to the softmax's result before it meets the values, such as quantising it and scaling it back. It needs
   * whole rows, and only a block with one run has it. Over batch loops, `query` and `key`; `type` sets the result's width.
   */
  readonly weighting?: Formula & { readonly type: ElementType };
  /** Both over batch loops, `query` and `valueDepth`. The output has every batch loop. */
  readonly epilogue: Formula;
  readonly output: Operand;
  readonly projection?: Projection;
}

export type AttentionLoops = Readonly<Record<"query" | "key" | "depth" | "valueDepth" | "feature", number>>;

export function attentionLoops(batchLoops: number): AttentionLoops {
  const at = batchLoops;
  return { query: at, key: at + 1, depth: at + 2, valueDepth: at + 3, feature: at + 4 };
}

/**
 * Steps: the two kinds of loop nest that every operator is written in. A step whose operands are all constant is a
 * recipe; any other is tiled, timed and executed.
 */
import type { Kernel } from "./kernel.js";
import type { ElementType, Shape, View } from "./types.js";

/** A strided view of a named tensor, taken as row-major. */
export interface TensorRef {
  readonly tensor: string;
  readonly view: View;
}

export interface Loop {
  /** Letters and digits, starting with a capital; unique in its step. */
  readonly name: string;
  readonly extent: number;
}

/**
 * The index of one operand axis: `offset + Σ stride · loop`, with positive strides. No term is a fixed position, one is
 * an ordinary axis, and two are a sliding window (the output loop, then the filter loop). A loop appears at most once in
 * an operand. An index outside the view is padding: it reads as 0 and is never fetched.
 */
export interface AxisIndex {
  readonly terms: readonly { readonly loop: number; readonly stride: number }[];
  readonly offset: number;
}

/** One index per axis of the view. Every axis of an output is a whole loop with stride 1, or fixed at 0. */
export interface Operand extends TensorRef {
  readonly index: readonly AxisIndex[];
}

export interface VectorOperand extends Operand {
  /**
   * Reads along `axis` through the values of an earlier operand, whose view is 1-D and whose index equals this one's
   * `index[axis]`. Negative values count from the end. Only the rows named are fetched.
   */
  readonly lookup?: { readonly axis: number; readonly operand: number };
  /** An earlier operand with the same view whose tile covers this one's, so that this one is not fetched again. */
  readonly coveredBy?: number;
}

/** Element-wise work, pooling, reductions, normalisations and copies. */
export interface VectorStep {
  readonly kind: "vector";
  readonly loops: readonly Loop[];
  /** The loops that `reduce` instructions run over. The output may have them too, as a softmax's does. */
  readonly reduced: readonly number[];
  readonly operands: readonly VectorOperand[];
  readonly kernel: Kernel;
  readonly output: Operand;
}

/** Stands for `(element - zeroPoint) · scale`, and for 0 in the padding. Both are indexed by loops of the factor alone. */
export interface Factor extends Operand {
  readonly zeroPoint?: Operand;
  readonly scale?: Operand;
}

/** What a masked product does for a segment, on average. It sets the cost, never the result. */
export interface MaskedWork {
  /** By number of entries: how many segments have so many. */
  readonly lengths: readonly number[];
  /** The share of the segments whose sum is multiplied by an input, and of the entries that both masks let through. */
  readonly productShare: number;
  readonly passShare: number;
}

/**
 * Each weight of a masked product is a segment, and stands for the sum of those of its entries that both masks let through.
 * A mask holds a state for each unit: 0 if that is off, 1 if it is linear, and 2 if it is saturated. The units lie along a
 * loop that only the masks have. An entry's offset is its unit.
 */
export interface Masks<Mask> extends MaskedWork {
  /** At the position of the input, and at that of the output. */
  readonly first: Mask;
  readonly second: Mask;
}

/**
 * `output = epilogue(Σ inputs · weights)`, summed over the loops that the output lacks. Only `inputs` has windows or
 * padding. A convolution's loops are N, G, K, C, then P, Q, … over the output and R, S, … over the filter; a matrix
 * product's are B0, B1, … for batches, then M, N and K.
 */
export interface MatrixStep {
  readonly kind: "matrix";
  readonly loops: readonly Loop[];
  readonly inputs: Factor;
  readonly weights: Factor;
  /** Whether the weights are all -1, 0 or 1, so that it only adds and subtracts. */
  readonly ternary?: boolean;
  readonly masks?: Masks<Operand>;
  /** Its kernel has no `reduce`. Operand 0 is the sum; operand `i + 1` is `operands[i]`, indexed by output loops alone. */
  readonly epilogue: { readonly operands: readonly Operand[]; readonly kernel: Kernel };
  readonly output: Operand;
}

export type Step = VectorStep | MatrixStep;

/** Some of the input channels of a fused bottleneck. The names are of constants, whose first axis is the groups' units. */
export interface SegmentTerm {
  /** Has an axis for the term's channels, unless there is only one. */
  readonly channels: string;
  /** Has the filter's axes. Without it, the term has entries at the first tap only, and no regard for the first mask. */
  readonly taps?: string;
  /** The states that let its entries through. */
  readonly first?: number;
  readonly second: number;
}

/**
 * A tensor of segments, by group, output channel, input channel and tap. Each is known by its own place in the tensor, and
 * lists the units for which `channels · taps · project` is not 0. The channels of all terms but the first have the input 1.
 */
export interface SegmentsRecipe {
  readonly kind: "segments";
  readonly terms: readonly SegmentTerm[];
  /** By group, output channel and unit. */
  readonly project: string;
}

/** Where a constant's values come from. Only execution, and the folding of shapes, evaluates one. */
export type Recipe =
  /** A tensor of the model by this name: an initializer, or the output of a Constant or ConstantOfShape node. */
  | { readonly kind: "model"; readonly name: string }
  | { readonly kind: "values"; readonly values: readonly (number | "inf" | "-inf" | "nan")[] }
  /** Steps over other constants, which between them write every element. */
  | { readonly kind: "steps"; readonly steps: readonly Step[] }
  | SegmentsRecipe;

export interface TensorInfo {
  readonly name: string;
  readonly type: ElementType;
  readonly shape: Shape;
  /** Present for constants, and only for them. */
  readonly recipe?: Recipe;
}

import type { BufferDeclaration } from "../../schedule/types.js";

export const maskSources = ["exact", "predicted"] as const;
export type MaskSource = (typeof maskSources)[number];

type ByOperand = Record<BufferDeclaration["operand"], number>;

/** What a phase really did, to set beside what timing charged for it. */
export interface PhaseCounts {
  readonly name: string;
  /** Padding included, as in the model's own count. */
  macs: number;
  /** In elements, by the `operand` of the buffer at the other end. */
  readonly dramReads: ByOperand;
  readonly dramWrites: ByOperand;
  /** In whole bursts. */
  dramBytes: number;
  /** In a fused bottleneck: the share of its first mask, and of its second, that was predicted rightly. */
  maskAccuracy?: readonly number[];
}

export function noCounts(name: string): PhaseCounts {
  const none = { inputs: 0, weights: 0, outputs: 0, other: 0 };
  return { name, macs: 0, dramReads: { ...none }, dramWrites: { ...none }, dramBytes: 0 };
}

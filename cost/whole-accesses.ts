/** What a memory with a smallest access moves beyond what is wanted. */
import type { Memory } from "../targets/machine.js";

/** Products of fractions are a hair off. */
const slack = 1e-9;

export function roundedUp(amount: number, grain: number): number {
  return Math.ceil(amount / grain - slack) * grain;
}

/** The bytes that a memory moves for each that is wanted, if so many are wanted in one go. */
export function paddingOf({ accessBytes }: Memory, bytes: number): number {
  return accessBytes === 0 || bytes <= 0 ? 1 : roundedUp(bytes, accessBytes) / bytes;
}

/**
 * The refills of a level in one class of steps. Along each axis a refill has one of a few lengths, of which some is there
 * already, and it moves the product of the former less that of the latter.
 */
export class Refills {
  private readonly counts: number[] = [];
  private readonly lengths: number[] = [];
  private readonly kept: number[] = [];
  /** Where each axis's cases start. */
  private readonly starts: number[] = [0];
  private axes = 0;
  private cases = 0;

  clear(): void {
    this.axes = this.cases = 0;
  }

  /** A case of the axis in hand. */
  add(count: number, length: number, kept: number): void {
    if (count <= 0 || length <= 0) return;
    for (let at = this.starts[this.axes]; at < this.cases; at++) {
      if (this.lengths[at] !== length || this.kept[at] !== kept) continue;
      this.counts[at] += count;
      return;
    }
    this.counts[this.cases] = count;
    this.lengths[this.cases] = length;
    this.kept[this.cases++] = kept;
  }

  endAxis(): void {
    this.starts[++this.axes] = this.cases;
  }

  /** The elements that they all move, if each is rounded up to a multiple of `grain`. */
  total(grain: number, axis = 0, elements = 1, kept = 1): number {
    if (axis === this.axes) return roundedUp(elements - kept, grain);
    let sum = 0;
    for (let at = this.starts[axis]; at < this.starts[axis + 1]; at++)
      sum += this.counts[at] * this.total(grain, axis + 1, elements * this.lengths[at], kept * this.kept[at]);
    return sum;
  }
}

function powerOfTwoAbove(count: number): number {
  return 2 ** Math.ceil(Math.log2(count + 1));
}

/** Numbers that come out in the order that they went in, a fixed number of cycles later. The counters may wrap. */
export class DelayLine {
  readonly items: Int32Array;
  readonly mask: number;
  head = 0;
  tail = 0;
  /** By the cycle that they are due in: where the items end. */
  private readonly ends: Int32Array;

  /** `capacity` is the most that it ever holds. */
  constructor(
    private readonly delayCycles: number,
    capacity: number,
  ) {
    this.items = new Int32Array(powerOfTwoAbove(capacity));
    this.mask = this.items.length - 1;
    this.ends = new Int32Array(powerOfTwoAbove(delayCycles));
  }

  get isEmpty(): boolean {
    return this.head === this.tail;
  }

  push(item: number): void {
    this.items[this.tail & this.mask] = item;
    this.tail = (this.tail + 1) | 0;
  }

  /** What was pushed since the last call counts as of this cycle. */
  seal(cycle: number): void {
    this.ends[(cycle + this.delayCycles) & (this.ends.length - 1)] = this.tail;
  }

  /** Takes what is due, and says how many that is. They lie in `items` from the former `head` on. */
  take(cycle: number): number {
    // After an idle stretch the entry is an old one, which lies behind the head.
    const count = Math.max(0, (this.ends[cycle & (this.ends.length - 1)] - this.head) | 0);
    this.head = (this.head + count) | 0;
    return count;
  }
}

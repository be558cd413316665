/** A counter through MurmurHash3's finaliser. */
export class Random {
  private readonly counter = new Int32Array(1);

  /** Streams of different names are unrelated. */
  constructor(seed: number, stream: number) {
    for (const word of [seed, Math.floor(seed / 2 ** 32), stream]) {
      this.counter[0] ^= word;
      this.counter[0] = this.unit() * 2 ** 32;
    }
  }

  /** From 0 up to, but never, 1. */
  unit(): number {
    this.counter[0] += 0x9e3779b9;
    const counter = this.counter[0];
    let bits = Math.imul(counter ^ (counter >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32;
  }

  below(count: number): number {
    return Math.floor(this.unit() * count);
  }

  shuffle(items: Int32Array, count: number): void {
    for (let at = count - 1; at > 0; at--) {
      const other = this.below(at + 1);
      const item = items[at];
      items[at] = items[other];
      items[other] = item;
    }
  }
}

/** Finds values by a list of numbers, without making a string of it. */
export class TupleCache<T> {
  /** The key being built. */
  private readonly key: number[] = [];
  private length = 0;
  private hash = 0;
  private readonly entries = new Map<number, { key: number[]; value: T }[]>();

  clearKey(): void {
    this.length = 0;
    this.hash = 0;
  }

  push(value: number): void {
    this.key[this.length++] = value;
    this.hash = Math.imul(this.hash + (value | 0) + 1, 0x9e3779b1) >> 2;
  }

  pushList(values: readonly number[]): void {
    this.push(values.length);
    for (let at = 0; at < values.length; at++) this.push(values[at]);
  }

  get(): T | undefined {
    const entries = this.entries.get(this.hash);
    for (let i = 0; entries && i < entries.length; i++) {
      const { key, value } = entries[i];
      let at = key.length === this.length ? 0 : -1;
      while (at >= 0 && at < key.length) at = key[at] === this.key[at] ? at + 1 : -1;
      if (at >= 0) return value;
    }
    return undefined;
  }

  set(value: T): T {
    const entries = this.entries.get(this.hash) ?? [];
    entries.push({ key: this.key.slice(0, this.length), value });
    this.entries.set(this.hash, entries);
    return value;
  }
}

/** Adds up the load on the links of a mesh, a straight run at a time. */

/** Sums of shares that should cancel are a hair off. */
export const leastWeight = 1e-9;

/** The tiles of a journey that lie in one column, or in one row: where that is, and how far they reach along it. */
export interface Span {
  readonly line: number;
  first: number;
  last: number;
}

/** The links along all the rows, or all the columns. A run of them is noted at its two ends, and added up later. */
export class Lines {
  /** At `(2 · line + way) · length + place`. Link `place` joins routers `place` and `place + 1`; way 0 goes up in number. */
  private readonly changes: Float64Array;
  private readonly touched: number[] = [];
  private readonly isTouched: Uint8Array;

  constructor(
    readonly firstResource: number,
    lines: number,
    private readonly length: number,
  ) {
    this.changes = new Float64Array(2 * lines * length);
    this.isTouched = new Uint8Array(2 * lines);
  }

  get endResource(): number {
    return this.firstResource + this.changes.length;
  }

  /** From a router out to both ends of a span, or in from them. Returns the number of links. */
  addFan({ line, first, last }: Span, hub: number, outward: boolean, weight: number): number {
    const above = Math.max(0, last - hub);
    const below = Math.max(0, hub - first);
    if (above > 0) this.addRun(2 * line + (outward ? 0 : 1), hub, last, weight);
    if (below > 0) this.addRun(2 * line + (outward ? 1 : 0), first, hub, weight);
    return above + below;
  }

  /** Passes on each link's total, and forgets them. */
  drain(use: (resource: number, weight: number) => void): void {
    for (const way of this.touched.splice(0)) {
      this.isTouched[way] = 0;
      for (let at = way * this.length, weight = 0; at < (way + 1) * this.length; at++) {
        weight += this.changes[at];
        this.changes[at] = 0;
        if (weight > leastWeight) use(this.firstResource + at, weight);
      }
    }
  }

  private addRun(way: number, from: number, to: number, weight: number): void {
    const at = way * this.length;
    if (!this.isTouched[way]) this.touched.push(way);
    this.isTouched[way] = 1;
    this.changes[at + from] += weight;
    this.changes[at + to] -= weight;
  }
}

/** One run of an op, priced. Runs that cost the same share one of these, which counts them. */
import type { ComputeCost, Holding } from "../../cost/compute-cost.js";
import type { NetworkUse } from "./network-use.js";

interface Counted {
  /** Including those skipped. */
  runs: number;
  walkedRuns: number;
}

export interface Transfer extends Counted {
  readonly kind: "transfer";
  readonly network: NetworkUse;
  /** The tiles' own resources, such as the ports of their memories, and for how long it occupies each. */
  readonly inTiles: readonly number[];
  readonly inTileCycles: readonly number[];
  /** For how long it occupies the busiest resource of all. */
  readonly serviceCycles: number;
  readonly latencyCycles: number;
  readonly dram: "read" | "write" | "none";
  /** The buffers at its two ends, and the elements that it reads from the one and writes to the other. */
  readonly source: Omit<Holding, "index">;
  readonly sink: Omit<Holding, "index">;
  readonly reads: number;
  readonly writes: number;
  readonly dramElements: number;
  readonly dramBytes: number;
  readonly byteHops: number;
  readonly networkPj: number;
}

export interface Computation extends Counted {
  readonly kind: "matrix" | "vector";
  readonly cost: ComputeCost;
  /** For how long it occupies the port of its tile's L1. */
  readonly portCycles: number;
  /** What it would take if that port were no limit. Waiting for an inner level counts as the engine's own time. */
  readonly ownCycles: number;
}

export type Work = Transfer | Computation;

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
    this.hash = (Math.imul(this.hash, 0x9e3779b1) + (value | 0) + 1) >> 2;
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

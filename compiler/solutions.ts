/** Remembers the mappings of each distinct problem, by how much of L1 they had to leave alone. */

export interface Solution<Found> {
  readonly found: Found;
  /** Of L1. */
  readonly neededBytes: number;
}

/** What is taken is rounded up to so many parts of L1, so that layers with about the same room are solved once. */
const parts = 8;

/** Whether so little is taken that the best mapping for the whole of L1 is likely to fit, or a near one to. */
export function isSlight(takenBytes: number, l1Bytes: number): boolean {
  return takenBytes * parts <= l1Bytes;
}

export class Solutions<Found> {
  private readonly known = new Map<string, Map<number, Solution<Found> | undefined>>();

  constructor(private readonly l1Bytes: number) {}

  /** `search` gives the best beside so many bytes, if anything fits. */
  solve(
    key: string,
    takenBytes: number,
    search: (takenBytes: number) => Solution<Found> | undefined,
  ): Solution<Found> | undefined {
    const { l1Bytes } = this;
    const byTaken = this.known.get(key) ?? new Map<number, Solution<Found> | undefined>();
    this.known.set(key, byTaken);
    const rounded = Math.ceil((Math.ceil((takenBytes * parts) / l1Bytes) * l1Bytes) / parts);
    const roomier = [...byTaken.keys()].filter((taken) => taken < rounded).sort((a, b) => a - b);
    for (const taken of [...(isSlight(takenBytes, l1Bytes) ? [0] : []), ...roomier, rounded]) {
      if (!byTaken.has(taken)) byTaken.set(taken, search(taken));
      const solution = byTaken.get(taken);
      if (!solution || solution.neededBytes + takenBytes <= l1Bytes) return solution;
    }
    return undefined;
  }
}

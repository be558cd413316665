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
    const byTaken = this.known.get(key) ?? new Map<number, Solution<Found> | undefined>();
    this.known.set(key, byTaken);
    for (const taken of this.roomsFor(key, takenBytes)) {
      if (!byTaken.has(taken)) byTaken.set(taken, search(taken));
      const solution = byTaken.get(taken);
      if (this.settles(solution, takenBytes)) return solution;
    }
    return undefined;
  }

  /** The bytes beside which `solve` would search first, unless it has no need to. */
  firstUnknown(key: string, takenBytes: number): number | undefined {
    const byTaken = this.known.get(key);
    for (const taken of this.roomsFor(key, takenBytes)) {
      if (!byTaken?.has(taken)) return taken;
      if (this.settles(byTaken.get(taken), takenBytes)) break;
    }
    return undefined;
  }

  private settles(solution: Solution<Found> | undefined, takenBytes: number): boolean {
    return !solution || solution.neededBytes + takenBytes <= this.l1Bytes;
  }

  /** The roomiest first. */
  private roomsFor(key: string, takenBytes: number): number[] {
    const { l1Bytes } = this;
    const rounded = Math.ceil((Math.ceil((takenBytes * parts) / l1Bytes) * l1Bytes) / parts);
    const roomier = [...(this.known.get(key)?.keys() ?? [])].filter((taken) => taken < rounded).sort((a, b) => a - b);
    return [...(isSlight(takenBytes, l1Bytes) ? [0] : []), ...roomier, rounded];
  }
}

/** The time from a group's first product to the end of its last, for each order in which its stages may take turns. */

/** Cycles of one step or one slice of queries. Transfers are from their start until they are delivered. */
export interface StageCycles {
  readonly scores: number;
  /** From the first product to the second: the softmax and its collectives. */
  readonly between: number;
  readonly context: number;
  /** All that a step asks of L1's port. */
  readonly port: number;
  /** From the last product of a slice until it is stored. */
  readonly finish: number;
  /** 0 if there are none. */
  readonly barrier: number;
  readonly keys: number;
  readonly values: number;
  /** Both at once, and at the end of a slice together with its results and the next one's queries. */
  readonly fetch: number;
  readonly turnover: number;
  /** Queries and keys, with all groups starting at once. */
  readonly opening: number;
}

/** What the busiest group goes through. */
export interface Counts {
  readonly steps: number;
  readonly slices: number;
}

export function serialCycles(cycles: StageCycles, { steps, slices }: Counts): number {
  const { scores, between, context, barrier, fetch, finish } = cycles;
  return steps * (scores + between + context + barrier) + (steps - 1) * fetch + (slices - 1) * finish;
}

/** One lane, whose values arrive during the first product and the softmax, and whose next keys during the second. */
export function prefetchingCycles(cycles: StageCycles, { steps, slices }: Counts): number {
  const { scores, between, context, barrier, finish } = cycles;
  const scoring = Math.max(scores + between, barrier > 0 ? cycles.values : 0) + 2 * barrier;
  const refill = Math.max(context, barrier > 0 ? cycles.keys : 0);
  const hidden = barrier > 0 ? refill : scores + between + context;
  return steps * scoring + (steps - 1) * refill + context + (slices - 1) * Math.max(0, context + finish - hidden);
}

/** The paired loop starts `fills` times, and in `lonely` of the steps the other lane has nothing to do. */
export function pairedCycles(cycles: StageCycles, { steps, slices }: Counts, fills: number, lonely: number): number {
  const { scores, between, context, port, barrier, finish, opening, values, fetch } = cycles;
  const products = scores + context;
  const phase = Math.max(products, between, port, barrier > 0 ? fetch : cycles.keys / 2) + barrier;
  const unhidden = lonely * Math.max(0, products + between + 2 * barrier - phase);
  if (barrier === 0)
    return steps * phase + unhidden + fills * Math.max(0, between - scores) + Math.min(opening, products);
  // At each start both lanes fetch at once, and at each end they run dry.
  const firstPhase = Math.max(scores, between, steps > 2 * fills ? fetch : values);
  const lastPhase = Math.max(context, between, values);
  const ends = Math.max(opening / 2, opening - scores) + scores + firstPhase + lastPhase + context + 2 * barrier;
  // A barrier waits for the slice that is leaving and for the one that is coming in.
  const changeover = Math.max(Math.max(context, between) + finish, cycles.turnover) + barrier;
  return (
    fills * ends +
    (fills - 1) * (finish + opening) +
    (steps - 2 * fills) * phase +
    (slices - 2 * fills) * Math.max(0, changeover - phase) +
    unhidden
  );
}

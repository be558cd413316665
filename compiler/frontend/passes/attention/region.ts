/** Parts of the scores: a box of queries and keys, cut down to a strip of diagonals. */

/** The least and the greatest. */
export type Span = readonly [low: number, high: number];

export interface Region {
  readonly queries: Span;
  readonly keys: Span;
  /** Of the key less the query. */
  readonly diagonals: Span;
}

function overlap(a: Span, b: Span): Span {
  return [Math.max(a[0], b[0]), Math.min(a[1], b[1])];
}

export function scaledSpan([low, high]: Span, times: number): Span {
  return times < 0 ? [high * times, low * times] : [low * times, high * times];
}

/** The same points, with each span no wider than they need. There is none if there are no points. */
export function tightened({ queries, keys, diagonals: given }: Region): Region | undefined {
  const diagonals = overlap(given, [keys[0] - queries[1], keys[1] - queries[0]]);
  if ([queries, keys, diagonals].some(([low, high]) => low > high)) return undefined;
  return {
    queries: overlap(queries, [keys[0] - diagonals[1], keys[1] - diagonals[0]]),
    keys: overlap(keys, [queries[0] + diagonals[0], queries[1] + diagonals[1]]),
    diagonals,
  };
}

/** The extremes of `perQuery · query + perKey · key`, or a span around them. */
export function reachIn({ queries, keys, diagonals }: Region, perQuery: number, perKey: number): Span {
  if (perQuery === -perKey) return scaledSpan(diagonals, perKey);
  const [down, across] = [scaledSpan(queries, perQuery), scaledSpan(keys, perKey)];
  return [down[0] + across[0], down[1] + across[1]];
}

/** Cut across its longer side. A single point has no halves. */
export function halvesOf(region: Region): Region[] {
  const { queries, keys } = region;
  const side = queries[1] - queries[0] > keys[1] - keys[0] ? "queries" : "keys";
  const [low, high] = region[side];
  if (low === high) return [];
  const middle = Math.floor((low + high) / 2);
  return [
    [low, middle],
    [middle + 1, high],
  ].flatMap((half) => tightened({ ...region, [side]: half }) ?? []);
}

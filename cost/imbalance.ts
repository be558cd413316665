/** PEs that skip zeros finish at different times, and wait for the one that has the most to do. */

const known = new Map<string, number>();

/**
 * The mean of the largest of `pes` counts of non-zeros, each among `window` values that are non-zero with this chance, as a
 * share of the window. That is Σ P(largest > k), where P(largest ≤ k) is a power of the binomial distribution's.
 */
export function fullestShare(density: number, window: number, pes: number): number {
  if (density <= 0 || density >= 1 || pes === 1) return density;
  const key = `${density} ${window} ${pes}`;
  let share = known.get(key);
  if (share !== undefined) return share;
  // In logarithms, since the first terms of a long window underflow.
  let logChance = window * Math.log1p(-density);
  let atMost = 0;
  let mean = 0;
  for (let count = 0; count < window; count++) {
    atMost = Math.min(1, atMost + Math.exp(logChance));
    mean += 1 - atMost ** pes;
    logChance += Math.log(((window - count) / (count + 1)) * (density / (1 - density)));
  }
  share = Math.max(density, mean / window);
  known.set(key, share);
  return share;
}

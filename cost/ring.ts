/**
 * Tiles that split the output channels may each fetch a different slice of the inputs and pass it round a ring, rather than
 * all fetch the same one. In round `r` the tile at place `j` of `p` has slice `(r + j) mod p` of the present block of `p`.
 */
import { loopMask } from "./loops.js";
import type { Workload } from "./workload.js";

export interface RingLoops {
  /** The loop that a ring's tiles split, and the one along which its slices differ. */
  readonly across: number;
  readonly turning: number;
}

/** Undefined if the nest has no such loops, or if a third operand would have to turn with the inputs. */
export function ringLoopsOf({ fetched, output, extents, sums }: Workload): RingLoops | undefined {
  if (!sums || fetched.length < 2) return undefined;
  const [inputs, weights, ...others] = fetched.map(({ index }) => loopMask(index));
  const outputs = loopMask(output.index);
  const plain = loopMask(fetched[0].index.filter(({ terms }) => terms.length === 1));
  const longestOf = (mask: number): number | undefined =>
    [...extents.keys()].filter((loop) => mask & (1 << loop)).sort((a, b) => extents[b] - extents[a])[0];
  const across = longestOf(outputs & weights & ~inputs);
  const turning = longestOf(others.reduce((mask, other) => mask & ~other, plain & weights & ~outputs));
  return across === undefined || turning === undefined ? undefined : { across, turning };
}

/** The last block goes all the way round too, however few slices it has. */
export function roundsOf(slices: number, ringSize: number): number {
  return Math.ceil(slices / ringSize) * ringSize;
}

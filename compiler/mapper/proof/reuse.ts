/**
 * The least energy that a point of a product spends on moving its operands into the PEs and reading them there, whatever
 * the loops' order and blocks. The argument is Hong and Kung's (STOC 1981), with a price on each operand.
 *
 * Cut a PE's work into stretches that each spend T on arrivals, and let V be the most that its contents can have cost. The a
 * inputs, b weights and c sums that a stretch sees then cost at most T + V. Any two of them name at most one point, and all
 * three at most √(taps · abc) by the Loomis-Whitney inequality. At the best T, a point so costs at least uv / V for the
 * prices u and v of any two operands, and at least 2 √(uvw / (taps · V)).
 */
import { type Machine, roles } from "../../../targets/machine.js";

/** In pJ for one element of an operand. */
export interface Prices {
  /** In a shared level, where all the PEs that want it in one step split the price, and where they cannot. */
  readonly sharedPj: number;
  readonly unsharedPj: number;
  readonly wirePj: number;
  /** Into a PE's level, and from there for each point; Infinity if no such level holds it. */
  readonly fillPj: number;
  readonly usePj: number;
  readonly bytes: number;
}

export interface ReuseProblem {
  /** By role. */
  readonly prices: readonly Prices[];
  /** By role: the points of the loops that do not index it, as far as the array has PEs for them. */
  readonly sharers: readonly number[];
  /** The most points of a window that meet one input. */
  readonly taps: number;
}

/** For one choice of the operands that the PEs hold. */
export interface ReuseFloor {
  /** A mask of roles. */
  readonly held: number;
  /** For each point: all arrivals, and those of the operands that are not held, which come anew every time. */
  readonly arrivalsPj: number;
  readonly passingPj: number;
}

/** The lanes that are worth trying on one class of loops: each is the most that leaves the others so many. */
function laneCounts(pes: number, most: number): number[] {
  const counts = [Math.min(pes, most)];
  for (let lanes = counts[0]; lanes > 1; counts.push(lanes)) lanes = Math.floor(pes / (Math.floor(pes / lanes) + 1));
  return counts;
}

/** By role: what an arrival in one PE costs, under each full use of the array. */
function arrivalPrices(pes: number, { prices, sharers, taps }: ReuseProblem): number[][] {
  return laneCounts(pes, sharers[0]).flatMap((channels) =>
    laneCounts(Math.floor(pes / channels), sharers[1]).map((positions) => {
      const terms = Math.min(sharers[2], Math.floor(pes / channels / positions));
      return [channels * Math.min(taps, positions, terms), positions, terms].map(
        (lanes, role) => prices[role].wirePj + Math.min(prices[role].sharedPj / lanes, prices[role].unsharedPj),
      );
    }),
  );
}

function floorOf(machine: Machine, { prices, taps }: ReuseProblem, arrivals: number[][], held: number): ReuseFloor {
  const stores = machine.memories
    .filter(({ perPe }) => perPe)
    .map(({ bytes, holds }) => prices.map((each, role) => (holds.includes(roles[role]) ? bytes / each.bytes : 0)));
  const pj = [0, 0, 0];
  let arrivalsPj = Infinity;
  let passingPj = Infinity;
  for (const arrival of arrivals) {
    let passing = 0;
    for (let role = 0; role < pj.length; role++) {
      pj[role] = arrival[role] + (held & (1 << role) ? prices[role].fillPj : 0);
      if (!(held & (1 << role))) passing += pj[role];
    }
    let contents = passing;
    for (const elements of stores) {
      let dearest = 0;
      for (let role = 0; role < pj.length; role++)
        if (held & (1 << role)) dearest = Math.max(dearest, elements[role] * pj[role]);
      contents += dearest;
    }
    const [u, v, w] = pj;
    const stretch = Math.max(Math.max(u * v, v * w, u * w) / contents, 2 * Math.sqrt((u * v * w) / (taps * contents)));
    arrivalsPj = Math.min(arrivalsPj, Math.max(passing, contents > 0 ? stretch : 0));
    passingPj = Math.min(passingPj, passing);
  }
  return { held, arrivalsPj, passingPj };
}

const known = new WeakMap<Machine, Map<string, ReuseFloor[]>>();

export function reuseFloorsOf(machine: Machine, problem: ReuseProblem): readonly ReuseFloor[] {
  const byProblem = known.get(machine) ?? new Map<string, ReuseFloor[]>();
  known.set(machine, byProblem);
  const key = JSON.stringify(problem);
  let floors = byProblem.get(key);
  if (!floors) {
    const arrivals = arrivalPrices(machine.array.rows * machine.array.cols, problem);
    floors = Array.from({ length: 1 << roles.length }, (_, held) => held)
      .filter((held) => problem.prices.every(({ usePj }, role) => usePj < Infinity || !(held & (1 << role))))
      .map((held) => floorOf(machine, problem, arrivals, held));
    byProblem.set(key, floors);
  }
  return floors;
}

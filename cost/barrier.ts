/** A barrier's signals have a narrow network of their own, along the same routes, so they never wait behind data. */
import type { Machine } from "../targets/machine.js";
import { routesOf } from "../targets/routes.js";
import { distanceBetween, multicastJourneys } from "../targets/transactions.js";

/** One flit of that network. */
const signalBytes = 8;

/** A signal between the first tile and some others. */
interface Signal {
  readonly distance: number;
  readonly hops: number;
}

/** One a cycle, the farthest first. */
function signallingCycles({ noc }: Machine, signals: readonly Signal[]): number {
  return signals
    .toSorted((a, b) => b.distance - a.distance)
    .reduce((last, { distance }, at) => Math.max(last, at * noc.stepCycles + distance * noc.hopCycles), 0);
}

/** The counter takes one arrival at a time, the first tile's own included. */
function countingCycles({ noc }: Machine, arrivals: readonly Signal[]): number {
  return arrivals
    .toSorted((a, b) => a.distance - b.distance)
    .reduce((free, { distance }) => Math.max(free, distance * noc.hopCycles) + noc.atomicCycles, noc.atomicCycles);
}

/**
 * For tiles that arrive together. Their signals merge in the routers on the way to the first tile, or else that tile counts
 * them. It then releases them all.
 */
export function barrierCost(
  machine: Machine,
  tiles: readonly number[],
  software = false,
): { readonly cycles: number; readonly energyPj: number } {
  if (tiles.length < 2) return { cycles: 0, energyPj: 0 };
  const { noc } = machine;
  const single = tiles.slice(1).map((tile): Signal => {
    const distance = distanceBetween(machine, tiles[0], tile);
    return { distance, hops: distance };
  });
  const trees = multicastJourneys(machine, tiles).map((journey): Signal => routesOf(machine).routeOf(journey));
  const merges = noc.barrier && !software;
  const arrivals = merges ? trees : single;
  const releases = merges || noc.multicast ? trees : single;
  const arrivalCycles = merges ? signallingCycles(machine, arrivals) : countingCycles(machine, arrivals);
  const pjPerByte = [...arrivals, ...releases].reduce(
    (pj, { hops }) => pj + hops * noc.linkPjPerByte + (hops + 1) * noc.routerPjPerByte,
    0,
  );
  return {
    cycles: noc.startCycles + arrivalCycles + signallingCycles(machine, releases),
    energyPj: signalBytes * pjPerByte,
  };
}

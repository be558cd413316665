/**
 * What a transfer asks of channels and links. A route to all the channels of a large mesh has hundreds of links, so
 * transfers scale one shared description of it, in which neighbours that carry the same share are a single entry.
 */
import type { Route, Routes } from "../../targets/routes.js";
import type { Resources } from "./resources.js";

/** Segment `s` is the resources from `bounds[2s]` up to `bounds[2s + 1]`: all channels, all links or all buses. */
interface Segments {
  readonly bounds: Int32Array;
  readonly shares: Float64Array;
  /** In all the segments together. */
  readonly resourceCount: number;
}

/** A channel is occupied for its share of `channelCycles`, and a link for its share of `linkCycles`. */
export interface NetworkUse extends Segments {
  readonly channelCycles: number;
  readonly linkCycles: number;
}

function segmentsOf(resources: ArrayLike<number>, sharesOfEach: ArrayLike<number>, routes: Routes): Segments {
  const bounds: number[] = [];
  const shares: number[] = [];
  for (let i = 0; i < resources.length; i++) {
    const resource = resources[i];
    const continues =
      i > 0 &&
      resource === resources[i - 1] + 1 &&
      sharesOfEach[i] === sharesOfEach[i - 1] &&
      resource !== routes.channelCount &&
      resource !== routes.firstBus;
    if (continues) bounds[bounds.length - 1]++;
    else {
      bounds.push(resource, resource + 1);
      shares.push(sharesOfEach[i]);
    }
  }
  return { bounds: new Int32Array(bounds), shares: new Float64Array(shares), resourceCount: resources.length };
}

const segmentsByRoute = new WeakMap<Route, Segments>();

export function useOfRoute(
  { machine, routes }: Resources,
  route: Route,
  linkCycles: number,
  dramBytes: number,
): NetworkUse {
  const segments = segmentsByRoute.get(route) ?? segmentsOf(route.resources, route.shares, routes);
  segmentsByRoute.set(route, segments);
  return {
    bounds: segments.bounds,
    shares: segments.shares,
    resourceCount: segments.resourceCount,
    channelCycles: dramBytes / machine.dram.channelBytesPerCycle,
    linkCycles,
  };
}

/** For how long each resource of a segment is occupied. */
export function cyclesOfSegment(use: NetworkUse, segment: number, channelCount: number): number {
  return (use.bounds[2 * segment] < channelCount ? use.channelCycles : use.linkCycles) * use.shares[segment];
}

/** Adds to each resource's cycles those of this many runs. */
export function addUse(cycles: Float64Array, use: NetworkUse, runs: number, channelCount: number): void {
  const { bounds, shares } = use;
  for (let segment = 0; segment < shares.length; segment++) {
    const added = runs * cyclesOfSegment(use, segment, channelCount);
    for (let resource = bounds[2 * segment]; resource < bounds[2 * segment + 1]; resource++) cycles[resource] += added;
  }
}

/** `scratchCycles` is left all zero. */
export function sumOfUses(uses: readonly NetworkUse[], scratchCycles: Float64Array, routes: Routes): NetworkUse {
  if (uses.length === 1) return uses[0];
  for (const use of uses) addUse(scratchCycles, use, 1, routes.channelCount);
  const used: number[] = [];
  const cycles: number[] = [];
  for (const { bounds } of uses) {
    for (let at = 0; at < bounds.length; at += 2) {
      for (let resource = bounds[at]; resource < bounds[at + 1]; resource++) {
        if (scratchCycles[resource] === 0) continue;
        used.push(resource);
        cycles.push(scratchCycles[resource]);
        scratchCycles[resource] = 0;
      }
    }
  }
  const { bounds, shares, resourceCount } = segmentsOf(used, cycles, routes);
  return { bounds, shares, resourceCount, channelCycles: 1, linkCycles: 1 };
}

export function busiestCyclesOf(use: NetworkUse, channelCount: number): number {
  let busiest = 0;
  for (let segment = 0; segment < use.shares.length; segment++)
    busiest = Math.max(busiest, cyclesOfSegment(use, segment, channelCount));
  return busiest;
}

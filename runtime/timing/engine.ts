import type { Phase } from "../../schedule/types.js";
import type { Bound } from "../result.js";
import type { Pricing } from "./pricing.js";
import { noCycles } from "./resources.js";
import type { Tally, Totals } from "./tally.js";

/**
 * Besides the resources: `latency` is the time that transfers are in flight, and `feed` an array's waits for its inner
 * levels, its buses, and filling and draining.
 */
export type Causes = Record<Bound | "latency" | "feed", number>;

export function noCauses(): Causes {
  return { ...noCycles(), latency: 0, feed: 0 };
}

export interface PhaseTiming {
  readonly startCycle: number;
  readonly firstComputeCycle: number;
  readonly endCycle: number;
  readonly totals: Totals;
  readonly busiest: ReturnType<Tally["busiest"]>;
  /** What the phase's share of the finish time went on. Only the proportions count. */
  readonly causes: Readonly<Causes>;
  /** By program, if they were timed one by one. */
  readonly parts?: readonly PhaseTiming[];
}

export interface PhaseWork extends Pick<Phase, "name" | "programs" | "bottleneck"> {
  /** Of its first program in the phase that it is a part of. */
  readonly firstNumber?: number;
}

export interface EngineOptions {
  readonly exact: boolean;
  onPhase(done: number): void;
  warn(warning: string): void;
}

export interface Engine {
  inTurn(pricing: Pricing, phases: readonly PhaseWork[], options: EngineOptions): PhaseTiming[];
  /** The cycles that each of these rows of phases takes when all start together, and none waits for another's data. */
  together(pricing: Pricing, rows: readonly (readonly PhaseWork[])[], options: EngineOptions): number[];
}

/** The first of the largest. */
export function largestOf(cycles: Readonly<Record<Bound, number>>): Bound {
  return (Object.keys(cycles) as Bound[]).reduce((largest, bound) =>
    cycles[bound] > cycles[largest] ? bound : largest,
  );
}

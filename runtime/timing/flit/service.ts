/** A network together with what feeds it on a timetable. */
import type { Network } from "../../network/network.js";

/** Times are sums of fractions, and a hair off. */
const slack = 1e-6;

/** The first cycle of the network that starts no sooner than this time. */
export function networkCycleAt(cycle: number, stepCycles: number): number {
  return Math.ceil(cycle / stepCycles - slack);
}

export interface Service {
  readonly network: Network;
  readonly isIdle: boolean;
  /** In the network's cycles: when it next has something to send. */
  readonly nextCycle: number;
  /** Sends what is due by the network's `now`. */
  release(): void;
}

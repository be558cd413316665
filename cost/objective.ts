export const objectives = ["latency", "energy", "edp"] as const;
export type Objective = (typeof objectives)[number];

/** The objective itself, in cycles, pJ or their product. */
export function costOf(objective: Objective, cycles: number, energyPj: number): number {
  if (objective === "latency") return cycles;
  // A target may price everything at nothing.
  return objective === "edp" ? cycles * (energyPj || 1) : energyPj;
}

/** Near-ties go to the other quantity: halving it is worth a third of a percent. */
const tieBreakPower = 0.005;

/** Lower is better. It never falls when either argument grows, so bounds on both give a bound on it. */
export function scoreOf(objective: Objective, cycles: number, energyPj: number): number {
  // A target may price everything at nothing.
  const energy = 1 + energyPj;
  if (objective === "edp") return cycles * energy;
  return objective === "latency" ? cycles * energy ** tieBreakPower : energy * cycles ** tieBreakPower;
}

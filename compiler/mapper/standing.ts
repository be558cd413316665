/** How far a layer's mappings may be from the best. */
import { costOf, type Objective } from "../../cost/objective.js";
import type { Figures } from "../../cost/timer.js";
import type { SearchSummary } from "../../schedule/types.js";
import { tolerance } from "./proof/prove.js";

/** What a step's mapping costs, and what no mapping of it costs less than, in the objective's own units. */
export interface Standing extends Figures {
  readonly bound: number;
}

export function summaryOf(objective: Objective, steps: readonly Standing[]): SearchSummary {
  const total = (of: (step: Standing) => number): number => steps.reduce((sum, step) => sum + of(step), 0);
  const cost = total(({ cycles, energyPj }) => costOf(objective, cycles, energyPj));
  const bound = total((step) => step.bound);
  const optimal = bound >= cost * (1 - 2 * tolerance);
  return {
    objective,
    optimal,
    gap: optimal ? 0 : 1 - bound / cost,
    cycles: total(({ cycles }) => cycles),
    energyJoules: total(({ energyPj }) => energyPj) * 1e-12,
  };
}

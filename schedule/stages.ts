/** What a schedule's stages say of its phases and tensors. */
import { tensorNamesOf } from "./ops.js";
import type { Phase, Schedule } from "./types.js";

export function phasesByStage({ phases, stages = [] }: Pick<Schedule, "phases" | "stages">): (readonly Phase[])[] {
  let first = 0;
  return stages.map((stage) => {
    first += stage.phases;
    return phases.slice(first - stage.phases, first);
  });
}

/** By phase; empty outside a pipeline. */
export function stageNumbers(schedule: Pick<Schedule, "phases" | "stages">): number[] {
  return phasesByStage(schedule).flatMap((phases, stage) => phases.map(() => stage));
}

/** By tensor that passes from one stage to another: for how many inputs it exists at a time. */
export function handovers(schedule: Pick<Schedule, "phases" | "stages">): Map<string, number> {
  const firstStages = new Map<string, number>();
  const copies = new Map<string, number>();
  for (const [stage, phases] of phasesByStage(schedule).entries()) {
    for (const tensor of phases.flatMap(({ programs }) => programs.flatMap(tensorNamesOf))) {
      const first = firstStages.get(tensor) ?? stage;
      firstStages.set(tensor, first);
      if (stage > first) copies.set(tensor, stage - first + 1);
    }
  }
  return copies;
}

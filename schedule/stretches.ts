/** Lists a schedule's programs in order, and cuts the list wherever no buffer is live. */
import { placeOfProgram } from "./fault.js";
import { bufferNamesOf } from "./ops.js";
import { stageNumbers } from "./stages.js";
import type { Program, Schedule } from "./types.js";

export interface PlacedProgram {
  readonly program: Program;
  readonly phaseName: string;
  /** 0 outside a pipeline. */
  readonly stage: number;
  /** For messages. */
  readonly place: string;
  readonly bufferNames: readonly string[];
}

/** Programs in a row that share no buffer with any others. */
export type Stretch = readonly PlacedProgram[];

export function stretchesOf(schedule: Schedule): Stretch[] {
  const stages = stageNumbers(schedule);
  const programs = schedule.phases.flatMap(({ name, programs }, phase) =>
    programs.map((program, number) => ({
      program,
      phaseName: name,
      stage: stages.at(phase) ?? 0,
      place: placeOfProgram(name, number),
      bufferNames: bufferNamesOf(program),
    })),
  );
  const lastUse = new Map(programs.flatMap(({ bufferNames }, at) => bufferNames.map((name) => [name, at] as const)));
  const stretches: PlacedProgram[][] = [];
  let liveUntil = -1;
  for (const [at, placed] of programs.entries()) {
    if (at > liveUntil) stretches.push([]);
    stretches[stretches.length - 1].push(placed);
    for (const name of placed.bufferNames) liveUntil = Math.max(liveUntil, lastUse.get(name) ?? at);
  }
  return stretches;
}

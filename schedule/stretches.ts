/** Lists a schedule's programs in order, and cuts the list wherever no buffer is live. */
import { placeOfProgram } from "./fault.js";
import { bufferNamesOf } from "./ops.js";
import type { Program, Schedule } from "./types.js";

export interface PlacedProgram {
  readonly program: Program;
  readonly phaseName: string;
  /** For messages. */
  readonly place: string;
  readonly bufferNames: readonly string[];
  /** The buffers that no later program names. */
  readonly lastUses: readonly string[];
}

/** Programs in a row that share no buffer with any others. */
export type Stretch = readonly PlacedProgram[];

export function stretchesOf({ phases }: Schedule): Stretch[] {
  const programs = phases.flatMap(({ name, programs }) =>
    programs.map((program, number) => ({
      program,
      phaseName: name,
      place: placeOfProgram(name, number),
      bufferNames: bufferNamesOf(program),
    })),
  );
  const lastUse = new Map(programs.flatMap(({ bufferNames }, at) => bufferNames.map((name) => [name, at] as const)));
  const stretches: PlacedProgram[][] = [];
  let liveUntil = -1;
  for (const [at, placed] of programs.entries()) {
    if (at > liveUntil) stretches.push([]);
    const lastUses = placed.bufferNames.filter((name) => lastUse.get(name) === at);
    stretches[stretches.length - 1].push({ ...placed, lastUses });
    for (const name of placed.bufferNames) liveUntil = Math.max(liveUntil, lastUse.get(name) ?? at);
  }
  return stretches;
}

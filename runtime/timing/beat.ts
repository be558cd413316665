/** One beat of a pipeline that is full: every stage at once, each on an input of its own. */
import { slotWritten } from "../../schedule/ops.js";
import type { Phase, Statement } from "../../schedule/types.js";
import { shortestSample } from "../../schedule/walk.js";
import type { Engine, EngineOptions, PhaseWork } from "./engine.js";
import { declared, type Pricing } from "./pricing.js";
import { Tally, type Totals } from "./tally.js";

export interface Beat {
  readonly stageCycles: readonly number[];
  /** Of the slowest stage, unless the stages together ask more of one channel or link. */
  readonly cycles: number;
  readonly totals: Totals;
}

function withoutFillsOfKept(body: readonly Statement[], pricing: Pricing): Statement[] {
  return body.flatMap((statement): Statement[] => {
    if (!("op" in statement)) {
      const inner = withoutFillsOfKept(statement.body, pricing);
      return inner.length > 0 ? [{ ...statement, body: inner }] : [];
    }
    const slot = slotWritten(statement);
    return slot && declared(pricing.declarations.buffers, slot.buffer).kept ? [] : [statement];
  });
}

export function timeBeat(
  engine: Engine,
  pricing: Pricing,
  stages: readonly (readonly Phase[])[],
  options: EngineOptions,
): Beat {
  const rows = stages.map((phases) =>
    phases.map(
      ({ name, programs }): PhaseWork => ({
        name,
        programs: programs.map((program) => ({ ...program, body: withoutFillsOfKept(program.body, pricing) })),
      }),
    ),
  );
  const tally = new Tally(pricing.resources);
  for (const { name: phaseName, programs } of rows.flat()) {
    for (const [number, program] of programs.entries())
      pricing.walk({ program, phaseName, number }, shortestSample, tally, { prepare: () => () => {} });
  }
  const stageCycles = engine.together(pricing, rows, options);
  return {
    stageCycles,
    cycles: Math.max(...stageCycles, ...Object.values(tally.busiest("all"))),
    totals: tally.totals(),
  };
}

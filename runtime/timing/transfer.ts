/**
 * The `transfer` engine: discrete events, with the steady loops of long programs skipped, and the phases that repeat. Given a
 * carrier for its links, it is the `flit` engine.
 */

import { likenessOf } from "../../schedule/likeness.js";
import { hasVaryingCounts } from "../../schedule/skips.js";
import { opRunsBound, shortestSample, shortProgramRuns, stepsWalked } from "../../schedule/walk.js";
import type { Target } from "../../targets/schema.js";
import type { CarrierFactory } from "./carrier.js";
import type { Engine, EngineOptions, PhaseTiming, PhaseWork } from "./engine.js";
import { partsOf } from "./long-phases.js";
import type { Located, Pricing } from "./pricing.js";
import { timePhases } from "./repeats.js";
import { runLanes, runPhases } from "./timeline.js";

/** Under a causal mask the tiles drift apart, which no sample shows, so there a whole walk is worth a second. */
const shortUnevenProgramRuns = 3_000_000;
/** A sample is long enough once doubling it moves the program's time by less than this share. */
const tolerance = 0.003;
/** Once a sample would be this share of the whole, the whole is walked instead. */
const largestShare = 0.25;
/** A longer sample than this would take minutes, so the time is left in doubt, and the result says so. */
const longestSampleRuns = 4_000_000;

/** The mapper, the calibration and a schedule of one program all ask for the same run of a long program. */
const longRunsByTarget = new WeakMap<Target, Map<string, PhaseTiming>>();

export function runAlone(pricing: Pricing, phase: PhaseWork, sampleSteps: number): PhaseTiming {
  const run = (): PhaseTiming => {
    const [timing] = runPhases(pricing, [phase], () => sampleSteps);
    return timing;
  };
  const [program, ...others] = phase.programs;
  if (others.length > 0 || opRunsBound(program) < shortProgramRuns) return run();
  const { target } = pricing.declarations.machine;
  const known = longRunsByTarget.get(target) ?? new Map<string, PhaseTiming>();
  longRunsByTarget.set(target, known);
  // A caller of the library may have edited the target in place since.
  const key = `${sampleSteps}${JSON.stringify(target)}${likenessOf(program, pricing.declarations).description}`;
  const timing = known.get(key) ?? run();
  known.set(key, timing);
  return timing;
}

/** How far to cut a program's loops down, and by what share its time was still moving if that is too much. */
interface Calibration {
  readonly sampleSteps: number;
  readonly doubt?: number;
}

function calibrate(pricing: Pricing, located: Located): Calibration {
  const alone = { name: located.phaseName, programs: [located.program] };
  const runs = opRunsBound(located.program);
  const allSteps = stepsWalked(located.program, Infinity);
  const shareOf = (sampleSteps: number): number => stepsWalked(located.program, sampleSteps) / allSteps;
  let cycles: number | undefined;
  for (let sampleSteps = shortestSample; shareOf(2 * sampleSteps) <= largestShare; sampleSteps *= 2) {
    cycles ??= runAlone(pricing, alone, sampleSteps).endCycle;
    const longer = runAlone(pricing, alone, 2 * sampleSteps).endCycle;
    const doubt = Math.abs(longer / cycles - 1);
    if (doubt <= tolerance) return { sampleSteps };
    if (runs * shareOf(4 * sampleSteps) > longestSampleRuns) return { sampleSteps: 2 * sampleSteps, doubt };
    cycles = longer;
  }
  return { sampleSteps: Infinity };
}

function calibrator(pricing: Pricing, options: EngineOptions): (located: Located) => Calibration {
  const known = new Map<number, Calibration>();
  return (located) => {
    const shortRuns = hasVaryingCounts(located.program.body) ? shortUnevenProgramRuns : shortProgramRuns;
    if (options.exact || opRunsBound(located.program) < shortRuns) return { sampleSteps: Infinity };
    const { kind } = likenessOf(located.program, pricing.declarations);
    const calibration = known.get(kind) ?? calibrate(pricing, located);
    known.set(kind, calibration);
    return calibration;
  };
}

function together(
  pricing: Pricing,
  rows: readonly (readonly PhaseWork[])[],
  options: EngineOptions,
  makeCarrier?: CarrierFactory,
): number[] {
  const calibrationOf = calibrator(pricing, options);
  const cycles = rows.map(() => 0);
  const lanes = rows.map((phases) => phases.flatMap(partsOf));
  for (const { lane, timing } of runLanes(pricing, lanes, (located) => calibrationOf(located).sampleSteps, makeCarrier))
    cycles[lane] = Math.max(cycles[lane], timing.endCycle);
  return cycles;
}

function inTurn(
  pricing: Pricing,
  phases: readonly PhaseWork[],
  options: EngineOptions,
  makeCarrier?: CarrierFactory,
): PhaseTiming[] {
  const calibrationOf = calibrator(pricing, options);
  const sampleStepsOf = (located: Located): number => calibrationOf(located).sampleSteps;
  const run = (rest: readonly PhaseWork[]): Iterable<PhaseTiming> => {
    if (makeCarrier || rest.length !== 1 || rest[0].programs.length !== 1)
      return runPhases(pricing, rest, sampleStepsOf, makeCarrier);
    const only = { program: rest[0].programs[0], phaseName: rest[0].name, number: 0 };
    return [runAlone(pricing, rest[0], sampleStepsOf(only))];
  };
  const timings = timePhases(phases, pricing.declarations, options, run);
  for (const { name, programs } of phases) {
    for (const [number, program] of programs.entries()) {
      const { doubt = 0 } = calibrationOf({ program, phaseName: name, number });
      if (doubt <= 2 * tolerance) continue;
      options.warn(
        `Layer "${name}" did not settle into a steady state, so its time may be off by about ${(100 * doubt).toFixed(1)}%. --exact simulates all of it.`,
      );
    }
  }
  return timings;
}

export function eventEngine(makeCarrier?: CarrierFactory): Engine {
  return {
    inTurn: (pricing, phases, options) => inTurn(pricing, phases, options, makeCarrier),
    together: (pricing, rows, options) => together(pricing, rows, options, makeCarrier),
  };
}

/**
 * A phase of many programs, such as the strips of a chain, is timed program by program, so that its repeats can be skipped.
 * So is a bottleneck, whose prediction is reported apart.
 */
import type { Accesses } from "../result.js";
import { type Causes, noCauses, type PhaseTiming, type PhaseWork } from "./engine.js";
import type { Totals } from "./tally.js";

const mostProgramsAtOnce = 8;

export function partsOf(phase: PhaseWork): PhaseWork[] {
  const { name, programs, bottleneck } = phase;
  return programs.length > (bottleneck ? 1 : mostProgramsAtOnce)
    ? programs.map((program, firstNumber) => ({ name, programs: [program], firstNumber }))
    : [phase];
}

function keywise<T>(
  a: Readonly<Record<string, T>>,
  b: Readonly<Record<string, T>>,
  add: (a: T, b: T) => T,
): Record<string, T> {
  return Object.fromEntries(Object.keys(a).map((key) => [key, add(a[key], b[key])]));
}

function sums<T extends Readonly<Record<keyof T, number>>>(a: T, b: T, weight = 1): T {
  return keywise<number>(a, b, (x, y) => x + weight * y) as T;
}

function addTotals(a: Totals, b: Totals): Totals {
  const { accesses, energyPj, ...counts } = a;
  return {
    ...sums(counts, b),
    accesses: keywise(accesses, b.accesses, (x, y) => keywise<Accesses>(x, y, sums)),
    energyPj: sums(energyPj, b.energyPj),
  };
}

/** `finishCycle` is that of all the phases before. */
export function joined(parts: readonly PhaseTiming[], finishCycle: number): PhaseTiming {
  if (parts.length === 1) return parts[0];
  let causes: Causes = noCauses();
  let reached = finishCycle;
  for (const part of parts) {
    const all = Object.values(part.causes).reduce((sum, cycles) => sum + cycles, 0);
    if (all > 0) causes = sums(causes, part.causes, Math.max(0, part.endCycle - reached) / all);
    reached = Math.max(reached, part.endCycle);
  }
  return parts.reduce((a, b) => ({
    startCycle: Math.min(a.startCycle, b.startCycle),
    firstComputeCycle: Math.min(a.firstComputeCycle, b.firstComputeCycle),
    endCycle: Math.max(a.endCycle, b.endCycle),
    totals: addTotals(a.totals, b.totals),
    busiest: sums(a.busiest, b.busiest),
    causes,
    parts,
  }));
}

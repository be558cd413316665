/**
 * Skips ahead over phases that repeat, as the blocks of a transformer do. Once a few phases in a row have taken the times
 * that the same phases took earlier, those that follow will too, for as long as they go on being the same.
 */
import type { Declarations } from "../../schedule/check-ops.js";
import { likenessOf } from "../../schedule/likeness.js";
import { opsOf, writesTensor } from "../../schedule/ops.js";
import type { PhaseTiming, PhaseWork } from "./engine.js";
import { joined, partsOf } from "./long-phases.js";

/** Two phases are under way at a time, so nothing waits for what was done more phases back than this. */
const rememberedPhases = 4;
/** How many phases in a row must agree with their earlier times, and to what share of their length. */
const agreeingPhases = 2;
const tolerance = 0.001;
/** Sums of fractions of a cycle are a hair off. */
const roundingCycles = 1e-3;
/** How many of the latest phases of the same kind are tried as the start of a period. */
const mostCandidates = 8;
/** After a skip the engine starts from idle, this many phases early, unless the machine falls idle later than that. */
const shortestWarmUp = 4;

/** A name's place among those of a program, and that program's place in the schedule. */
interface Mention {
  readonly phase: number;
  readonly program: number;
  readonly place: number;
}

/** The same number for phases whose programs are alike, have the same addresses, and take the same data from those before. */
function kindsOf(phases: readonly PhaseWork[], declarations: Declarations): number[] {
  const kinds = new Map<string, number>();
  const lastStores = new Map<string, Mention>();
  const lastUses = new Map<string, Mention>();
  return phases.map(({ programs }, phase) => {
    const linkTo = (earlier: Mention | undefined): number[] =>
      earlier && phase - earlier.phase <= rememberedPhases
        ? [phase - earlier.phase, earlier.program, earlier.place]
        : [];
    const key = JSON.stringify(
      programs.map((each, program) => {
        const { kind, tensors, buffers } = likenessOf(each, declarations);
        const links = [
          ...tensors.map((name) => linkTo(lastStores.get(name))),
          ...buffers.map((name) => linkTo(lastUses.get(name))),
        ];
        for (const op of opsOf(each.body)) {
          if ("tensor" in op && writesTensor(op))
            lastStores.set(op.tensor, { phase, program, place: tensors.indexOf(op.tensor) });
        }
        for (const [place, name] of buffers.entries()) lastUses.set(name, { phase, program, place });
        const addresses = [
          ...buffers.map((name) => declarations.buffers.get(name)?.offsetBytes),
          ...tensors.map((name) => declarations.tensors.get(name)?.home?.offsetBytes),
        ];
        return [kind, addresses, links];
      }),
    );
    if (!kinds.has(key)) kinds.set(key, kinds.size);
    return kinds.get(key) ?? 0;
  });
}

/** Counts a timing's cycles from `origin`. */
function since(origin: number, timing: PhaseTiming): PhaseTiming {
  return {
    ...timing,
    startCycle: timing.startCycle - origin,
    firstComputeCycle: timing.firstComputeCycle - origin,
    endCycle: timing.endCycle - origin,
  };
}

/** Counts each phase's cycles from the finish of all before it, so that they mean the same wherever it comes. */
function* relative(timings: Iterable<PhaseTiming>): Generator<PhaseTiming> {
  let finishCycle = 0;
  for (const timing of timings) {
    yield since(finishCycle, timing);
    finishCycle = Math.max(finishCycle, timing.endCycle);
  }
}

function absolute(timings: readonly PhaseTiming[]): PhaseTiming[] {
  let finishCycle = 0;
  return timings.map((each) => {
    const timing = since(-finishCycle, each);
    finishCycle = Math.max(finishCycle, timing.endCycle);
    return timing;
  });
}

function agree(a: PhaseTiming, b: PhaseTiming): boolean {
  return (["startCycle", "firstComputeCycle", "endCycle"] as const).every(
    (moment) => Math.abs(a[moment] - b[moment]) <= tolerance * (a.endCycle - a.startCycle),
  );
}

/** Whether the last few of `a` before `aEnd` agree with those of `b` before `bEnd`. */
function endAlike(a: readonly PhaseTiming[], aEnd: number, b: readonly PhaseTiming[], bEnd: number): boolean {
  const count = Math.min(agreeingPhases, aEnd);
  for (let back = 1; back <= count; back++) if (!agree(a[aEnd - back], b[bEnd - back])) return false;
  return true;
}

function take(timings: Iterator<PhaseTiming>, count: number): PhaseTiming[] {
  return Array.from({ length: count }, () => timings.next().value);
}

class Skipper {
  /** Relative. */
  private readonly timings: PhaseTiming[] = [];
  /** By phase: the last before it that is of its kind, or -1. */
  private readonly previous: readonly number[];
  private running: Iterator<PhaseTiming>;

  constructor(
    private readonly kinds: readonly number[],
    private readonly runFrom: (phase: number) => Iterable<PhaseTiming>,
  ) {
    const latest: number[] = [];
    this.previous = kinds.map((kind, phase) => {
      const previous = latest[kind] ?? -1;
      latest[kind] = phase;
      return previous;
    });
    this.running = relative(runFrom(0));
  }

  run(onPhase: (done: number) => void): PhaseTiming[] {
    const { timings, kinds } = this;
    while (timings.length < kinds.length) {
      const { period, end } = this.longestRepeat();
      if (end - timings.length > shortestWarmUp) this.skip(period, end);
      else timings.push(...take(this.running, 1));
      onPhase(timings.length);
    }
    return absolute(timings);
  }

  /** The phases from the next one up to `end` will take the times of those a period earlier. */
  private longestRepeat(): { period: number; end: number } {
    const { timings, kinds, previous } = this;
    const next = timings.length;
    let longest = { period: 0, end: next };
    let earlier = previous[next];
    for (let tried = 0; tried < mostCandidates && earlier >= agreeingPhases; tried++, earlier = previous[earlier]) {
      if (!endAlike(timings, next, timings, earlier)) continue;
      const period = next - earlier;
      let differs = next - agreeingPhases;
      while (differs < kinds.length && kinds[differs] === kinds[differs - period]) differs++;
      // A phase shares the machine with the one after it, so that one has to be the same too.
      if (differs - 1 > longest.end) longest = { period, end: differs - 1 };
    }
    return longest;
  }

  /** The engine must arrive at the copied times by itself before it goes on from them. If it never does, nothing is skipped. */
  private skip(period: number, end: number): void {
    const { timings } = this;
    const first = timings.length;
    for (let phase = first; phase < end; phase++) timings.push(timings[phase - period]);
    for (const warmUp of this.warmUps(first, end, period)) {
      const restarted = relative(this.runFrom(end - warmUp));
      if (!endAlike(take(restarted, warmUp), warmUp, timings, end)) continue;
      this.running = restarted;
      return;
    }
    timings.length = first;
    while (timings.length < end) timings.push(...take(this.running, 1));
  }

  /** Ever longer, but shorter than the skip. The first begins where nothing overlaps what came before, if that is near. */
  private *warmUps(first: number, end: number, period: number): Generator<number> {
    const { timings } = this;
    for (let warmUp = 1; warmUp < shortestWarmUp; warmUp++) {
      const [phase, next] = [timings[end - warmUp], timings[end - warmUp + 1 - period]];
      if (Math.min(phase.startCycle, Math.max(0, phase.endCycle) + next.startCycle) < -roundingCycles) continue;
      yield warmUp;
      break;
    }
    for (let warmUp = shortestWarmUp; warmUp < end - first; warmUp *= 2) yield warmUp;
  }
}

/** `run` starts on an idle machine, and does no more work than the timings taken from it need. */
export function timePhases(
  phases: readonly PhaseWork[],
  declarations: Declarations,
  { exact, onPhase }: { readonly exact: boolean; onPhase(done: number): void },
  run: (phases: readonly PhaseWork[]) => Iterable<PhaseTiming>,
): PhaseTiming[] {
  const split = phases.map(partsOf);
  const parts = split.flat();
  const kinds = exact ? [...parts.keys()] : kindsOf(parts, declarations);
  const phasesDone = split.flatMap((each, phase) => each.map((_, at) => (at + 1 === each.length ? phase + 1 : phase)));
  const timings = new Skipper(kinds, (first) => run(parts.slice(first))).run((done) => onPhase(phasesDone[done - 1]));
  let [first, finishCycle] = [0, 0];
  return split.map(({ length }) => {
    const timing = joined(timings.slice(first, first + length), finishCycle);
    first += length;
    finishCycle = Math.max(finishCycle, timing.endCycle);
    return timing;
  });
}

/** Runs phases on the event core, and turns their tasks into times: the skipped iterations put back, and the causes found. */
import type { Bound } from "../result.js";
import { type Causes, noCauses, type PhaseTiming, type PhaseWork } from "./engine.js";
import { Events } from "./events.js";
import { Ordering } from "./ordering.js";
import type { Located, Pricing } from "./pricing.js";
import type { Resources } from "./resources.js";
import { Tally } from "./tally.js";
import { Field, type Mark, none, type Tasks } from "./tasks.js";

/** The tasks from `first` up to `end` stand for `repeats` times as many. */
interface Sample {
  readonly first: number;
  end: number;
  repeats: number;
  readonly outer: Sample | undefined;
  /** Skipped by the samples inside it. */
  innerCycles: number;
}

interface RunningPhase {
  readonly tally: Tally;
  readonly first: number;
  readonly end: Mark;
  /** Inner ones before the one around them. */
  readonly samples: readonly Sample[];
}

/** What one pass over a phase's tasks finds. */
interface Outline {
  readonly startCycle: number;
  readonly firstComputeCycle: number;
  /** The task that is done last. */
  readonly last: number;
  /** The array if the phase uses it, or else the vector unit, and the tile on which that finishes last. */
  readonly engine: "matrix" | "vector";
  readonly tile: number;
}

function outlineOf(tasks: Tasks, { first, end }: RunningPhase): Outline {
  const latest = { matrix: none, vector: none, transfer: none };
  let startCycle = Infinity;
  let firstComputeCycle = Infinity;
  let last = none;
  for (let task = first; task < end.task; task++) {
    const kind = tasks.workOf(task)?.kind;
    if (!kind) continue;
    const doneCycle = tasks.get(task, Field.doneCycle);
    startCycle = Math.min(startCycle, tasks.get(task, Field.startCycle));
    if (kind !== "transfer") firstComputeCycle = Math.min(firstComputeCycle, tasks.get(task, Field.startCycle));
    if (last === none || doneCycle >= tasks.get(last, Field.doneCycle)) last = task;
    if (latest[kind] === none || doneCycle > tasks.get(latest[kind], Field.doneCycle)) latest[kind] = task;
  }
  const engine = latest.matrix === none ? "vector" : "matrix";
  return {
    startCycle,
    firstComputeCycle,
    last,
    engine,
    tile: latest[engine] === none ? none : tasks.get(latest[engine], Field.tile),
  };
}

/** A sample lasts from the end of the last `compute` before it to the end of its own last; failing those, of any op. */
function skippedCyclesOf(tasks: Tasks, phase: RunningPhase, { engine }: Outline): number {
  if (phase.samples.length === 0) return 0;
  const [anyEnd, computeEnd] = [0, 1].map(() => new Float64Array(phase.end.task - phase.first + 1));
  for (let at = 0; at + 1 < anyEnd.length; at++) {
    const servedCycle = tasks.get(phase.first + at, Field.servedCycle);
    anyEnd[at + 1] = Math.max(anyEnd[at], servedCycle);
    computeEnd[at + 1] = Math.max(computeEnd[at], tasks.workOf(phase.first + at)?.kind === engine ? servedCycle : 0);
  }
  let skipped = 0;
  for (const { first, end, repeats, outer, innerCycles } of phase.samples) {
    const [from, to] = [first - phase.first, end - phase.first];
    const cycles = computeEnd[to] - computeEnd[from] || anyEnd[to] - anyEnd[from];
    const within = innerCycles + repeats * (cycles + innerCycles);
    if (outer) outer.innerCycles += within;
    else skipped += within;
  }
  // However the sample went, what was skipped cannot take less than it asks of any one resource.
  return Math.max(skipped, ...Object.values(phase.tally.busiest("skipped")));
}

/** Follows the engine that finishes last, from the cycle `since`: its own work, and what it waits for in between. */
function causesOf(tasks: Tasks, resources: Resources, phase: RunningPhase, outline: Outline, since: number): Causes {
  const causes = noCauses();
  const causeOf = (task: number): Bound => resources.boundOf(tasks.get(task, Field.resource));
  let reached = since;
  // A wait is charged along the chain of tasks that each had to wait for the one before.
  const chargeWait = (awaited: number, until: number, weight: number): void => {
    for (let task = awaited, end = until; task >= tasks.oldest && end > reached; task = tasks.get(task, Field.after)) {
      const start = Math.max(reached, Math.min(end, tasks.get(task, Field.startCycle)));
      const served = Math.max(start, Math.min(end, tasks.get(task, Field.servedCycle)));
      causes[tasks.workOf(task)?.kind === "matrix" ? "feed" : "latency"] += weight * (end - served);
      causes[causeOf(task)] += weight * (served - start);
      end = start;
    }
  };
  for (let task = phase.first; task < phase.end.task; task++) {
    if (tasks.get(task, Field.tile) !== outline.tile) continue;
    const work = tasks.workOf(task);
    const servedCycle = tasks.get(task, Field.servedCycle);
    if (work?.kind !== outline.engine || servedCycle <= reached) continue;
    const startCycle = tasks.get(task, Field.startCycle);
    const weight = tasks.get(task, Field.weight);
    chargeWait(tasks.get(task, Field.after), startCycle, weight);
    // Whatever a `compute` takes beyond its own work, it spends lending its unit to the network or waiting for L1.
    const cycles = servedCycle - Math.max(reached, startCycle);
    const starved = Math.min(cycles, servedCycle - startCycle - work.ownCycles);
    const lent = Math.min(starved, tasks.get(task, Field.lentCycles));
    causes.noc += weight * lent;
    causes.l1 += weight * (starved - lent);
    const unfed = Math.min(cycles - starved, work.ownCycles - work.cost.steppingCycles);
    causes.feed += weight * unfed;
    causes[causeOf(task)] += weight * (cycles - starved - unfed);
    reached = servedCycle;
  }
  if (outline.last !== none) chargeWait(outline.last, tasks.get(outline.last, Field.doneCycle), 1);
  return causes;
}

/** `sampleStepsOf` says how far each program's steady loops are cut down. */
export function* runPhases(
  pricing: Pricing,
  phases: readonly PhaseWork[],
  sampleStepsOf: (located: Located) => number,
): Generator<PhaseTiming> {
  const { resources } = pricing;
  const events = new Events(resources);
  const { tasks } = events;
  const ordering = new Ordering(events, pricing.declarations);
  /** Phases whose times are known, but may not have come yet. */
  const retired: { end: Mark; finishCycle: number }[] = [];
  // The simulation's own clock leaves the skipped iterations out.
  let skippedCycles = 0;
  let finishCycle = 0;

  function admit({ name, programs, firstNumber = 0 }: PhaseWork): RunningPhase {
    for (; retired.length > 0 && retired[0].finishCycle <= events.now; retired.shift())
      tasks.forgetBefore(retired[0].end);
    ordering.sweep();
    const first = tasks.count;
    const tally = new Tally(resources);
    const samples: Sample[] = [];
    let sample: Sample | undefined;
    for (const [number, program] of programs.entries()) {
      const located = { program, phaseName: name, number: firstNumber + number };
      pricing.walk(located, sampleStepsOf(located), tally, {
        prepare: ordering.begin(program),
        openSample: () => {
          sample = { first: tasks.count, end: 0, repeats: 0, outer: sample, innerCycles: 0 };
        },
        closeSample: (repeats) => {
          if (sample) samples.push(Object.assign(sample, { end: tasks.count, repeats }));
          sample = sample?.outer;
        },
      });
    }
    return { tally, first, end: tasks.mark(), samples };
  }

  function retire(phase: RunningPhase): PhaseTiming {
    events.runThrough(phase.first, phase.end.task);
    const outline = outlineOf(tasks, phase);
    const end = outline.last === none ? finishCycle : tasks.get(outline.last, Field.doneCycle);
    const startCycle = skippedCycles + Math.min(end, outline.startCycle);
    const firstComputeCycle = skippedCycles + Math.min(end, outline.firstComputeCycle);
    skippedCycles += skippedCyclesOf(tasks, phase, outline);
    const causes = causesOf(tasks, resources, phase, outline, finishCycle);
    finishCycle = Math.max(finishCycle, end);
    retired.push({ end: phase.end, finishCycle });
    return {
      startCycle,
      firstComputeCycle,
      endCycle: skippedCycles + end,
      totals: phase.tally.totals(),
      busiest: phase.tally.busiest("all"),
      causes,
    };
  }

  // A phase may start as soon as the one before the last is through, so two are under way at a time.
  let previous: RunningPhase | undefined;
  try {
    for (const phase of phases) {
      const next = admit(phase);
      if (previous) yield retire(previous);
      previous = next;
    }
    if (previous) yield retire(previous);
  } finally {
    tasks.close();
  }
}

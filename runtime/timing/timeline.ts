/** Runs phases on the event core, and turns their tasks into times: the skipped iterations put back, and the causes found. */
import type { Bound } from "../result.js";
import type { CarrierFactory } from "./carrier.js";
import { type Causes, noCauses, type PhaseTiming, type PhaseWork } from "./engine.js";
import { Events, type TaskRow } from "./events.js";
import { Ordering } from "./ordering.js";
import type { Located, Pricing } from "./pricing.js";
import type { Resources } from "./resources.js";
import { Tally } from "./tally.js";
import { Field, none, type Tasks } from "./tasks.js";

/** The tasks from `first` up to `end` stand for `repeats` times as many. */
interface Sample {
  readonly first: number;
  end: number;
  repeats: number;
  readonly outer: Sample | undefined;
  /** Skipped by the samples inside it. */
  innerCycles: number;
}

interface RunningPhase extends TaskRow {
  readonly tally: Tally;
  readonly first: number;
  /** When it and all before it in its lane are over, once that is known. */
  overCycle: number;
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

/** Says how far each program's steady loops are cut down. */
export type Sampling = (located: Located) => number;

/** Phases that follow each other. A phase may start as soon as the one before the last is through, so two are under way. */
class Lane {
  readonly running: RunningPhase[] = [];
  private readonly ordering: Ordering;
  private admitted = 0;
  // The simulation's own clock leaves the skipped iterations out.
  private skippedCycles = 0;
  private finishCycle = 0;

  constructor(
    private readonly pricing: Pricing,
    private readonly events: Events,
    private readonly phases: readonly PhaseWork[],
    private readonly sampleStepsOf: Sampling,
  ) {
    this.ordering = new Ordering(events, pricing.declarations);
  }

  /** Tops up the phases under way, and returns them. */
  fill(): RunningPhase[] {
    const fresh: RunningPhase[] = [];
    while (this.running.length + fresh.length < 2 && this.admitted < this.phases.length)
      fresh.push(this.admit(this.phases[this.admitted++]));
    this.running.push(...fresh);
    return fresh;
  }

  /** The times of all the older phase's tasks must be known. */
  retire(): PhaseTiming {
    const { tasks } = this.events;
    const [phase] = this.running.splice(0, 1);
    const outline = outlineOf(tasks, phase);
    const end = outline.last === none ? this.finishCycle : tasks.get(outline.last, Field.doneCycle);
    const startCycle = this.skippedCycles + Math.min(end, outline.startCycle);
    const firstComputeCycle = this.skippedCycles + Math.min(end, outline.firstComputeCycle);
    this.skippedCycles += skippedCyclesOf(tasks, phase, outline);
    const causes = causesOf(tasks, this.pricing.resources, phase, outline, this.finishCycle);
    this.finishCycle = Math.max(this.finishCycle, end);
    phase.overCycle = this.finishCycle;
    return {
      startCycle,
      firstComputeCycle,
      endCycle: this.skippedCycles + end,
      totals: phase.tally.totals(),
      busiest: phase.tally.busiest("all"),
      causes,
    };
  }

  private admit({ name, programs, firstNumber = 0 }: PhaseWork): RunningPhase {
    const { pricing, ordering } = this;
    const { tasks } = this.events;
    ordering.sweep();
    const first = tasks.count;
    const tally = new Tally(pricing.resources);
    const samples: Sample[] = [];
    let sample: Sample | undefined;
    for (const [number, program] of programs.entries()) {
      const located = { program, phaseName: name, number: firstNumber + number };
      pricing.walk(located, this.sampleStepsOf(located), tally, {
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
    return { tally, first, end: tasks.mark(), samples, awaited: first, overCycle: Infinity };
  }
}

/** Lanes share the hardware and nothing else: none waits for another's data. Each phase is given as it ends. */
export function* runLanes(
  pricing: Pricing,
  phasesByLane: readonly (readonly PhaseWork[])[],
  sampleStepsOf: Sampling,
  makeCarrier?: CarrierFactory,
): Generator<{ readonly lane: number; readonly timing: PhaseTiming }> {
  const events = new Events(pricing.resources, makeCarrier);
  const lanes = phasesByLane.map((phases) => new Lane(pricing, events, phases, sampleStepsOf));
  const remembered: RunningPhase[] = [];
  try {
    for (;;) {
      for (; remembered.length > 0 && remembered[0].overCycle <= events.now; remembered.shift())
        events.tasks.forgetBefore(remembered[0].end);
      for (const lane of lanes) remembered.push(...lane.fill());
      const busy = lanes.filter(({ running }) => running.length > 0);
      if (busy.length === 0) return;
      const through = busy[events.runThroughOne(busy.map(({ running }) => running[0]))];
      yield { lane: lanes.indexOf(through), timing: through.retire() };
    }
  } finally {
    events.tasks.close();
  }
}

export function* runPhases(
  pricing: Pricing,
  phases: readonly PhaseWork[],
  sampleStepsOf: Sampling,
  makeCarrier?: CarrierFactory,
): Generator<PhaseTiming> {
  for (const { timing } of runLanes(pricing, [phases], sampleStepsOf, makeCarrier)) yield timing;
}

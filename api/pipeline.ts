import { compileNetwork } from "../compiler/compile.js";
import type { Searcher } from "../compiler/mapper/search-job.js";
import type { Network } from "../compiler/network.js";
import { withConstraints } from "../compiler/pins/assign.js";
import type { Objective } from "../cost/objective.js";
import type { Figures } from "../cost/timer.js";
import type { Result } from "../runtime/result.js";
import { simulateSchedule, timeCandidate } from "../runtime/simulate.js";
import { loadMappings } from "../schedule/mapping-schema.js";
import type { Schedule } from "../schedule/types.js";
import { targetAssumptions } from "../targets/assumptions.js";
import { loadTarget } from "../targets/load.js";
import { type Dataflow, isMeshDataflow, type Machine } from "../targets/machine.js";
import { resolveMachine } from "../targets/resolve.js";
import { routerAssumptions, startAssumptions } from "../targets/router.js";
import type { Target } from "../targets/schema.js";
import { defaults } from "./choices.js";
import { selectLayers } from "./layer-pattern.js";
import { readModel } from "./network.js";
import { networksFor } from "./prepare.js";
import { SearchThreads } from "./search-threads.js";
import type { CompileOptions, ModelSource, SimulateOptions } from "./types.js";

// The steps that the verbs share. Their options have been checked.

/** They travel in the schedule, so that a result says how it was mapped however long after it is timed. */
function searchAssumptions({ tile }: Target, dataflow: Dataflow | "auto", objective: Objective): string[] {
  const minimised = objective === "edp" ? "energy × latency (edp)" : objective;
  const isForeign = dataflow !== "auto" && !isMeshDataflow(dataflow) && !tile.array.dataflows.includes(dataflow);
  return [
    `Each layer is mapped for the least ${minimised}.`,
    ...(isForeign
      ? [`The array is built for ${tile.array.dataflows.join(", ")} only, but runs the dataflow asked for.`]
      : []),
  ];
}

function figuresOf({ cycles, energyJoules }: Pick<Result["totals"], "cycles" | "energyJoules">): Figures {
  return { cycles, energyPj: energyJoules * 1e12 };
}

/** The runs by which the compiler chose these schedules, which need not be made again. */
const defaultRuns = new WeakMap<Schedule, Result>();

function mapWith(searcher: Searcher, network: Network, machine: Machine, options: CompileOptions): Schedule {
  const { target } = machine;
  const { dataflow = defaults.dataflow, objective = defaults.objective, fuse = defaults.fuse, onProgress } = options;
  const constrained = options.mapping === undefined ? network : withConstraints(network, loadMappings(options.mapping));
  return compileNetwork(constrained, machine, {
    dataflow,
    objective,
    effort: options.effort ?? defaults.effort,
    searcher,
    attention: options,
    fuse,
    pipeline: options.pipeline || options.stages !== undefined,
    stages: options.stages,
    notes: { assumptions: searchAssumptions(target, dataflow, objective), warnings: target.warnings ?? [] },
    timer: timeCandidate,
    scheduleTimer: (schedule) => {
      const result = simulateSchedule(schedule, { fidelity: "transfer", exact: false });
      defaultRuns.set(schedule, result);
      const { cycles, intervalCycles = cycles } = result.totals;
      return { ...figuresOf(result.totals), intervalCycles, phases: result.layers.map(figuresOf) };
    },
    onProgress: onProgress && ((done, total) => onProgress({ stage: "Mapping", done, total })),
  });
}

export function mapNetwork(network: Network, target: Target, options: CompileOptions): Schedule {
  const machine = resolveMachine(target);
  const searcher = new SearchThreads(machine, options.threads);
  try {
    return mapWith(searcher, network, machine, options);
  } finally {
    searcher.close();
  }
}

export function compileModel(model: ModelSource, options: CompileOptions): Schedule {
  // The target comes first, so that a slip in it is reported before a large model is read.
  const target = loadTarget(options.target ?? defaults.target, options.set);
  const loaded = readModel(model, options.dims);
  return mapNetwork(networksFor(loaded, options)(target), target, options);
}

export interface Run {
  /** With only the phases that were timed. */
  readonly schedule: Schedule;
  readonly result: Result;
}

export function timeSchedule(schedule: Schedule, options: SimulateOptions): Run {
  const { fidelity = defaults.fidelity, exact = false, layers, seed, onProgress } = options;
  const { target } = schedule;
  const places = layers === undefined ? undefined : selectLayers(schedule, layers);
  const phases = places?.map((place) => schedule.phases[place]);
  const known = fidelity === "transfer" && !exact && !phases ? defaultRuns.get(schedule) : undefined;
  const result =
    known ??
    simulateSchedule(schedule, {
      fidelity,
      exact,
      seed,
      phases,
      onProgress: onProgress && ((done, total) => onProgress({ stage: "Timing", done, total })),
    });
  const part = `Only ${phases?.length} of the ${schedule.phases.length} layers are timed, and the totals are theirs. They follow each other on an idle machine, with their inputs in place.`;
  const assumptions = [
    ...(phases ? [part] : []),
    ...result.assumptions,
    ...(fidelity === "flit" ? [...routerAssumptions(target), ...startAssumptions(target)] : []),
    ...targetAssumptions(target),
  ];
  const isSeedUnused = seed !== undefined && target.noc.allocator !== "random";
  const unused = isSeedUnused ? [`The routers of ${target.name} draw nothing, so --seed has no effect.`] : [];
  return {
    schedule: phases ? { ...schedule, phases } : schedule,
    result: { ...result, assumptions, warnings: [...result.warnings, ...unused] },
  };
}

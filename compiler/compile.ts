/** From a network to its schedule: layer by layer, with tensors on the tiles, or depth first, whichever runs best. */
import { isDeepStrictEqual } from "node:util";
import { type Objective, scoreOf } from "../cost/objective.js";
import type { Figures, ScheduleTimer } from "../cost/timer.js";
import type { Schedule } from "../schedule/types.js";
import type { Machine } from "../targets/machine.js";
import { type AssemblyOptions, assemble } from "./assemble.js";
import { type Draft, LayerCompiler } from "./compile-layers.js";
import { depthFirst } from "./depth-first/choose.js";
import { checkRequest } from "./mapper/attention/request.js";
import type { Network } from "./network.js";
import { leastGain, type PipelineOptions, pipelinesOf } from "./pipeline/compile-pipeline.js";
import { arrange } from "./residency/arrange.js";
import { ResidencyPlanner } from "./residency/planner.js";
import { settle } from "./residency/settle.js";
import { declareTensors } from "./storage.js";

export interface CompileOptions extends PipelineOptions, AssemblyOptions {
  readonly pipeline?: boolean;
  readonly scheduleTimer: ScheduleTimer;
}

/** If DRAM is spared this share of the least time that the layers take, no luck in the search can make up for it. */
const clearGain = 0.25;
/** The most that going across layers may add to the latency, for less energy, unless energy is all that counts. */
const slowestRatio = 1.005;

function gainsClearly(
  { phases }: Draft,
  savedBytes: number,
  { dram, array, precision, width, height }: Machine,
): boolean {
  const bytesPerCycle = dram.channelBytesPerCycle * dram.ports.length;
  const macsPerStep =
    width * height * array.rows * array.cols * array.macsPerStep(precision.activations, precision.weights);
  const leastCycles = phases.reduce(
    (sum, { macs, compulsoryBytes }) =>
      sum + Math.max((macs / macsPerStep) * array.stepCycles, compulsoryBytes / bytesPerCycle),
    0,
  );
  return savedBytes / bytesPerCycle >= clearGain * leastCycles;
}

/** The last is the plainest, and no other may be slower than it. */
function bestOf(schedules: readonly Schedule[], timer: ScheduleTimer, objective: Objective): Schedule {
  if (schedules.slice(1).every((other) => isDeepStrictEqual(other, schedules[0]))) return schedules[0];
  const timed = schedules.map((schedule) => ({ schedule, ...timer(schedule) }));
  const slowest = objective === "energy" ? Infinity : slowestRatio * timed[timed.length - 1].cycles;
  const score = ({ cycles, energyPj }: Figures): number =>
    cycles > slowest ? Infinity : scoreOf(objective, cycles, energyPj);
  return timed.reduce((best, next) => (score(next) < score(best) ? next : best)).schedule;
}

/** Goes on to fewer stages until that lengthens the interval. */
function briskestOf([first, ...fewer]: readonly (() => Schedule)[], timer: ScheduleTimer): Schedule {
  let best = first();
  let bestInterval: number | undefined;
  for (const compile of fewer) {
    bestInterval ??= timer(best).intervalCycles;
    const next = compile();
    const { intervalCycles } = timer(next);
    if (bestInterval < leastGain * intervalCycles) break;
    [best, bestInterval] = [next, intervalCycles];
  }
  return best;
}

/** Tells each fused bottleneck what its three layers take in the network that it came from. */
function withUnfusedFigures(network: Network, sibling: LayerCompiler, options: CompileOptions): Network {
  const { unfused } = network.predictive ?? {};
  if (!unfused || !network.layers.some(({ bottleneck }) => bottleneck)) return network;
  const { machine } = sibling;
  const declared = declareTensors(unfused, machine);
  const compiler = new LayerCompiler(machine, declared, options, sibling);
  const draft = settle(compiler, unfused, new ResidencyPlanner(machine, unfused, declared, options.objective));
  const timed = options.scheduleTimer(
    assemble({ ...draft, ...arrange(draft, machine, options.objective) }, unfused, machine, options),
  );
  const layers = network.layers.map((layer) => {
    const { bottleneck } = layer;
    if (!bottleneck) return layer;
    const own = timed.phases.filter((_, at) => bottleneck.summary.layers.includes(draft.phases[at].name));
    const total = (key: keyof Figures): number => own.reduce((sum, figures) => sum + figures[key], 0);
    const figures = { cycles: total("cycles"), energyJoules: total("energyPj") * 1e-12 };
    return { ...layer, bottleneck: { ...bottleneck, summary: { ...bottleneck.summary, unfused: figures } } };
  });
  return { ...network, layers };
}

export function compileNetwork(given: Network, machine: Machine, options: CompileOptions): Schedule {
  const { objective, attention } = options;
  checkRequest(machine, attention ?? {});
  const declared = declareTensors(given, machine);
  if (options.pipeline) {
    const pipelines = pipelinesOf(given, machine, declared, options);
    const schedules = pipelines.map((compile) => () => assemble(compile(), given, machine, options));
    return briskestOf(schedules, options.scheduleTimer);
  }
  const compiler = new LayerCompiler(machine, declared, options);
  const network = withUnfusedFigures(given, compiler, options);
  const finish = (draft: Draft): Schedule =>
    assemble({ ...draft, ...arrange(draft, machine, objective) }, network, machine, options);
  if (options.fuse === "none") return finish(compiler.compile(network));

  const planner = new ResidencyPlanner(machine, network, declared, objective);
  const resident = settle(compiler, network, planner);
  if (resident.entries.length < 2) return finish(resident);
  const chained = depthFirst(network, machine, declared, planner.spilled);
  const drafts: Draft[] = [
    ...(chained ? [settle(compiler, chained, new ResidencyPlanner(machine, chained, declared, objective))] : []),
    resident,
  ];
  if (resident.isSqueezed || !gainsClearly(resident, planner.savedBytes, machine))
    drafts.push(compiler.compile(network));
  return bestOf(drafts.map(finish), options.scheduleTimer, objective);
}

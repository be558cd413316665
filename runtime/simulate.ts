/** Times a schedule with one of the engines, and states the result. */
import type { Timer } from "../cost/timer.js";
import type { Declarations } from "../schedule/check-ops.js";
import { bufferBytes, bufferNamesOf, opsOf } from "../schedule/ops.js";
import { phasesByStage, stageNumbers } from "../schedule/stages.js";
import type { Phase, Schedule } from "../schedule/types.js";
import { validateSchedule } from "../schedule/validate.js";
import { shortestSample } from "../schedule/walk.js";
import type { Machine } from "../targets/machine.js";
import {
  type Fidelity,
  type Figures,
  type LayerResult,
  type PipelineResult,
  type Result,
  resultFormatVersion,
} from "./result.js";
import { analyticEngine } from "./timing/analytic.js";
import { type Beat, timeBeat } from "./timing/beat.js";
import { type Engine, type EngineOptions, largestOf, type PhaseTiming } from "./timing/engine.js";
import { flitCarriers } from "./timing/flit/flit-carrier.js";
import { declared, Pricing } from "./timing/pricing.js";
import { eventEngine, runAlone } from "./timing/transfer.js";

export interface SimulateOptions {
  readonly fidelity: Fidelity;
  /** Walks every iteration of every loop. */
  readonly exact: boolean;
  /** Of a router's random allocator. */
  readonly seed?: number;
  /** Those of the schedule's that are timed, if not all are. It must have no stages then. */
  readonly phases?: readonly Phase[];
  readonly onProgress?: (done: number, total: number) => void;
}

const engines: Readonly<Record<Fidelity, (pricing: Pricing, seed: number) => Engine>> = {
  analytic: () => analyticEngine,
  transfer: () => eventEngine(),
  flit: ({ resources }, seed) => eventEngine(flitCarriers(resources, seed)),
};

/** Sums of fractions of a cycle are a hair off, which must not round up to a whole one. */
function wholeCycles(cycles: number): number {
  return Math.max(0, Math.ceil(cycles - 1e-6 - cycles * 1e-12));
}

function sum(values: readonly number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

/** The time that the phase's required MACs take on all arrays at their peak rate. */
function macCyclesOf(machine: Machine, phase: Phase, { totals }: PhaseTiming): number {
  const { macs, requiredMacs = macs } = phase;
  const required = totals.executedMacs > requiredMacs ? requiredMacs / totals.executedMacs : 1;
  return (totals.peakCycles * required) / (machine.width * machine.height);
}

function lowerBoundOf({ dram }: Machine, macCycles: number, compulsoryBytes: number): number {
  return wholeCycles(Math.max(macCycles, compulsoryBytes / (dram.channelBytesPerCycle * dram.ports.length)));
}

/** Of the phase's program that needs the most. */
function peakBytesOf(phase: Phase, { buffers }: Declarations): Record<string, number> {
  const byProgram = phase.programs.map((program) =>
    bufferNamesOf(program).map((name) => [name, bufferBytes(declared(buffers, name))] as const),
  );
  const total = (entries: (typeof byProgram)[number]): number => sum(entries.map(([, bytes]) => bytes));
  return Object.fromEntries(
    byProgram.reduce((largest, entries) => (total(entries) > total(largest) ? entries : largest), []),
  );
}

function residentBytesOf({ programs }: Phase, { tensors }: Declarations): Record<string, number> {
  const stores = programs.flatMap(({ body }) => opsOf(body)).filter((op) => op.op === "store");
  return Object.fromEntries(
    stores.flatMap(({ tensor }) => {
      const { home } = declared(tensors, tensor);
      return home ? [[tensor, home.bytes]] : [];
    }),
  );
}

function stallsOf({ causes, totals, busiest }: PhaseTiming, cycles: number): Record<string, number> {
  const all = sum(Object.values(causes));
  const scale = all > 0 ? cycles / all : 0;
  // While the network is saturated, a shorter latency would only mean a longer queue.
  const network = busiest.noc > busiest.dram ? "noc" : "dram";
  const queued = Math.max(0, causes.latency - Math.max(0, cycles - busiest[network]) / scale) || 0;
  const shares = { ...causes, latency: causes.latency - queued, [network]: causes[network] + queued };
  const own = totals.executedMacs > 0 ? ["compute"] : ["compute", "vector"];
  const stalls = Object.entries(shares).filter(([cause]) => !own.includes(cause));
  return Object.fromEntries(stalls.map(([cause, share]) => [cause, Math.max(0, Math.floor(share * scale + 1e-6))]));
}

function meshDataflowOf({ programs }: Phase): Pick<LayerResult, "meshDataflow"> {
  const products = programs.filter(({ body }) => opsOf(body).some((op) => op.op === "compute" && op.unit === "matrix"));
  const [meshDataflow, ...others] = new Set(products.map((program) => program.meshDataflow));
  return meshDataflow && others.length === 0 ? { meshDataflow } : {};
}

function bottleneckOf(
  { bottleneck }: Phase,
  { parts = [] }: PhaseTiming,
  finishCycle: number,
  machine: Machine,
): Pick<LayerResult, "bottleneck"> {
  if (!bottleneck) return {};
  const { innerValues: _, ...summary } = bottleneck;
  const predicting = parts.slice(0, -1);
  const cycles = Math.max(0, ...predicting.map(({ endCycle }) => wholeCycles(endCycle) - finishCycle));
  const energyPj =
    sum(predicting.flatMap(({ totals }) => Object.values(totals.energyPj))) + machine.staticPjPerCycle * cycles;
  return { bottleneck: { ...summary, prediction: { cycles, energyJoules: energyPj * 1e-12 } } };
}

function layerOf(phase: Phase, timing: PhaseTiming, finishCycle: number, declarations: Declarations): LayerResult {
  const { machine } = declarations;
  const { totals } = timing;
  const startCycle = Math.floor(timing.startCycle + 1e-6);
  const endCycle = Math.max(startCycle, wholeCycles(timing.endCycle));
  const cycles = Math.max(0, endCycle - finishCycle);
  const macCycles = macCyclesOf(machine, phase, timing);
  const busyCycles = wholeCycles(
    Math.max(timing.endCycle - timing.firstComputeCycle, ...Object.values(timing.busiest)),
  );
  const activeCycles = Math.max(cycles, Math.min(busyCycles, endCycle - startCycle));
  const energyPj = Object.entries({ ...totals.energyPj, static: machine.staticPjPerCycle * cycles });
  const energyBreakdownJoules = Object.fromEntries(energyPj.map(([part, pj]) => [part, pj * 1e-12]));
  return {
    name: phase.name,
    kind: phase.kind,
    nodes: phase.nodes,
    dataflow: phase.dataflow,
    ...meshDataflowOf(phase),
    ...(phase.attention && { attention: phase.attention }),
    ...bottleneckOf(phase, timing, finishCycle, machine),
    ...(phase.strips && { strips: phase.strips }),
    mappings: phase.mappings ?? [],
    ...(phase.search && { search: phase.search }),
    residentBytes: residentBytesOf(phase, declarations),
    bound: largestOf(timing.busiest),
    macs: phase.macs,
    executedMacs: totals.executedMacs,
    cycles,
    startCycle,
    endCycle,
    activeCycles,
    latencySeconds: cycles / machine.clockHz,
    energyJoules: sum(Object.values(energyBreakdownJoules)),
    utilization: activeCycles > 0 ? macCycles / activeCycles : 0,
    dramBytes: totals.dramBytes,
    nocByteHops: totals.nocByteHops,
    lowerBoundCycles: lowerBoundOf(machine, macCycles, phase.compulsoryBytes),
    stallCycles: stallsOf(timing, cycles),
    peakBytes: peakBytesOf(phase, declarations),
    accesses: totals.accesses,
    energyBreakdownJoules,
  };
}

function pipelineOf(
  { stageCycles, cycles, totals }: Beat,
  { stages = [] }: Schedule,
  machine: Machine,
): PipelineResult {
  return {
    stages: stages.map(({ tiles }, stage) => ({ tiles, cycles: wholeCycles(stageCycles[stage]) })),
    energyJoules: (sum(Object.values(totals.energyPj)) + machine.staticPjPerCycle * wholeCycles(cycles)) * 1e-12,
    dramBytes: totals.dramBytes,
  };
}

export function simulateSchedule(schedule: Schedule, options: SimulateOptions): Result {
  const declarations = validateSchedule(schedule);
  const { machine } = declarations;
  const { phases = schedule.phases } = options;
  const warnings = [...schedule.warnings];
  const pricing = new Pricing(declarations);
  const engine = engines[options.fidelity](pricing, options.seed ?? 0);
  const engineOptions: EngineOptions = {
    exact: options.exact,
    onPhase: (done) => options.onProgress?.(done, phases.length),
    warn: (warning) => warnings.push(warning),
  };
  const timings = engine.inTurn(pricing, phases, engineOptions);
  const beat = schedule.stages && timeBeat(engine, pricing, phasesByStage(schedule), engineOptions);
  const stages = stageNumbers(schedule);
  let cycles = 0;
  const layers = phases.map((phase, at) => {
    const layer = layerOf(phase, timings[at], cycles, declarations);
    cycles += layer.cycles;
    return beat ? { ...layer, stage: stages[at] } : layer;
  });
  const total = (figure: keyof Figures): number => sum(layers.map((layer) => layer[figure]));
  const macCycles = sum(phases.map((phase, at) => macCyclesOf(machine, phase, timings[at])));
  const latencySeconds = cycles / machine.clockHz;
  const parts = Object.keys(layers.at(0)?.energyBreakdownJoules ?? {});
  return {
    formatVersion: resultFormatVersion,
    model: schedule.model,
    target: schedule.target,
    fidelity: options.fidelity,
    totals: {
      macs: total("macs"),
      executedMacs: total("executedMacs"),
      cycles,
      latencySeconds,
      energyJoules: total("energyJoules"),
      utilization: cycles > 0 ? macCycles / cycles : 0,
      dramBytes: total("dramBytes"),
      nocByteHops: total("nocByteHops"),
      lowerBoundCycles: lowerBoundOf(machine, macCycles, sum(phases.map(({ compulsoryBytes }) => compulsoryBytes))),
      powerWatts: cycles > 0 ? total("energyJoules") / latencySeconds : 0,
      areaMm2: machine.areaMm2,
      ...(beat && { intervalCycles: wholeCycles(beat.cycles) }),
    },
    ...(beat && { pipeline: pipelineOf(beat, schedule, machine) }),
    energyBreakdownJoules: Object.fromEntries(
      parts.map((part) => [part, sum(layers.map((layer) => layer.energyBreakdownJoules[part]))]),
    ),
    layers,
    ...(schedule.declined && { declined: schedule.declined }),
    assumptions: schedule.assumptions,
    warnings,
  };
}

/** A ranking needs no more than the shortest sample of a long loop. */
export const timeCandidate: Timer = (machine, { name, programs, tensors, buffers }) => {
  const byName = <T extends { readonly name: string }>(items: readonly T[]): Map<string, T> =>
    new Map(items.map((item) => [item.name, item]));
  const pricing = new Pricing({ machine, tensors: byName(tensors), buffers: byName(buffers) });
  const { endCycle, totals } = runAlone(pricing, { name, programs }, shortestSample);
  return { cycles: endCycle, energyPj: sum(Object.values(totals.energyPj)) + machine.staticPjPerCycle * endCycle };
};

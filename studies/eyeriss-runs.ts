/** Runs a layer on the `eyeriss` preset, and reads the result in the paper's terms. */
import { fileURLToPath } from "node:url";
import { type CompiledSchedule, type CompileOptions, compile, estimate, type Result, simulate } from "../api/index.js";
import type { Figures, Layer } from "./eyeriss-measured.js";

export interface Run extends Figures {
  /** Every access to the global buffer, also those that `bufferMb` leaves out. */
  readonly allBufferMb: number;
  readonly inputsKib: number;
  readonly sumsKib: number;
}

const wordBytes = 2;

/**
 * The chip applies ReLU as the sums leave, where a schedule first puts the results in a buffer of their own. This makes room for
 * that buffer, at the energy of the real 100 KiB.
 */
const roomForResults = { "tile.l1.bytes": "200 KiB", "tile.l1.readPjPerByte": 2.574 };

function runOf({ layers: [layer] }: Result): Run {
  const { accesses, stallCycles, peakBytes } = layer;
  const msPerCycle = (1000 * layer.latencySeconds) / layer.cycles;
  const waits = Object.entries(stallCycles).filter(([cause]) => cause !== "feed");
  const { inputs, outputs } = accesses.l1;
  const allAccesses = [inputs, outputs, accesses.filterBuffer.weights].map(({ reads, writes }) => reads + writes);
  const kibOf = (buffer: string): number => peakBytes[`${buffer}.0`] / 1024;
  return {
    totalMs: layer.cycles * msPerCycle,
    processingMs: waits.reduce((cycles, [, stalled]) => cycles - stalled, layer.cycles) * msPerCycle,
    bufferMb: ((inputs.reads + outputs.reads + outputs.writes) * wordBytes) / 1e6,
    dramMb: layer.dramBytes / 1e6,
    energyMj: 1000 * (layer.energyJoules - layer.energyBreakdownJoules.dram),
    allBufferMb: (allAccesses.reduce((sum, each) => sum + each) * wordBytes) / 1e6,
    inputsKib: kibOf("inputs"),
    sumsKib: kibOf("sums"),
  };
}

function optionsOf({ inputDensity, outputDensity }: Layer): CompileOptions {
  return { target: "eyeriss", density: { input: inputDensity, output: outputDensity } };
}

/** A tensor whose `layout` names no order of axes is row-major, so a feature map lies plane by plane (docs/schedule.md). */
function inPlanes(schedule: CompiledSchedule): CompiledSchedule {
  const { tensors } = schedule as CompiledSchedule & { readonly tensors: readonly { readonly layout?: unknown }[] };
  const turned = tensors.map(({ layout, ...tensor }) => (Array.isArray(layout) ? tensor : { ...tensor, layout }));
  return Object.assign({}, schedule, { tensors: turned });
}

export interface PinnedRuns {
  /** With the feature maps in DRAM plane by plane, and as the compiler lays them out. */
  readonly inPlanes: Run;
  readonly channelsLast: Run;
}

/** `mappingName` is that of a file in `mappings/`. */
export async function runPinned(layer: Layer, mappingName = layer.name): Promise<PinnedRuns> {
  const mapping = fileURLToPath(new URL(`mappings/eyeriss-${mappingName}.yaml`, import.meta.url));
  const schedule = await compile(layer.model, { ...optionsOf(layer), set: roomForResults, mapping });
  return {
    inPlanes: runOf(await simulate(inPlanes(schedule))),
    channelsLast: runOf(await simulate(schedule)),
  };
}

/** On the preset as it is, with every option at its default. */
export async function runSearched(layer: Layer): Promise<Run> {
  return runOf(await estimate(layer.model, optionsOf(layer)));
}

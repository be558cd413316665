/** Runs a layer on the `eyeriss` preset, and reads the result in the paper's terms. */
import { fileURLToPath } from "node:url";
import { type CompileOptions, estimate, type Result } from "../api/index.js";
import type { Figures, Layer } from "./eyeriss-measured.js";

export interface Run extends Figures {
  /** Every access to the global buffer, also those that `bufferMb` leaves out. */
  readonly allBufferMb: number;
  readonly inputsKib: number;
  readonly sumsKib: number;
}

const wordBytes = 2;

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

/** `mappingName` is that of a file in `mappings/`. */
export async function runPinned(layer: Layer, mappingName = layer.name, set: CompileOptions["set"] = {}): Promise<Run> {
  const mapping = fileURLToPath(new URL(`mappings/eyeriss-${mappingName}.yaml`, import.meta.url));
  return runOf(await estimate(layer.model, { ...optionsOf(layer), set, mapping }));
}

/** With every option at its default. */
export async function runSearched(layer: Layer): Promise<Run> {
  return runOf(await estimate(layer.model, optionsOf(layer)));
}

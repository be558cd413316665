/** Adds up the events of a phase: how busy each resource was, what was accessed, and the energy that it all took. */
import { operandKinds } from "../../cost/compute-cost.js";
import type { Accesses, Bound } from "../result.js";
import { addCycles } from "./occupancy.js";
import type { PaddedTransfer } from "./price-ports.js";
import { noCycles, type Resources } from "./resources.js";
import type { Computation, Work } from "./work.js";

export interface Totals {
  readonly executedMacs: number;
  /** What those MACs would take on one full array. */
  readonly peakCycles: number;
  readonly dramBytes: number;
  readonly nocByteHops: number;
  readonly accesses: Record<string, Record<string, Accesses>>;
  /** Without static energy. */
  readonly energyPj: Record<string, number>;
}

export class Tally {
  private readonly works: (Computation | PaddedTransfer)[] = [];
  /** By resource. Computations are added as they come, and transfers from their counts when asked. */
  private readonly computeCycles: Float64Array;
  private readonly skippedComputeCycles: Float64Array;

  constructor(private readonly resources: Resources) {
    this.computeCycles = new Float64Array(resources.count);
    this.skippedComputeCycles = new Float64Array(resources.count);
  }

  add(work: Work, tile: number, weight: number): void {
    if (work.walkedRuns++ === 0) this.works.push(work);
    work.runs += weight;
    if (work.kind === "transfer") return;
    const { resources, computeCycles, skippedComputeCycles } = this;
    const engine = (work.kind === "matrix" ? resources.matrixEngine : resources.vectorEngine) + tile;
    const port = resources.port(0, tile);
    computeCycles[engine] += weight * work.ownCycles;
    computeCycles[port] += weight * work.portCycles;
    skippedComputeCycles[engine] += (weight - 1) * work.ownCycles;
    skippedComputeCycles[port] += (weight - 1) * work.portCycles;
    const writePort = resources.writePort(0, tile);
    if (writePort === port) return;
    computeCycles[writePort] += weight * work.cost.writePortCycles(0);
    skippedComputeCycles[writePort] += (weight - 1) * work.cost.writePortCycles(0);
  }

  /** For how long the busiest resource of each kind is occupied: by all runs, or by those that were skipped. */
  busiest(part: "all" | "skipped"): Record<Bound, number> {
    const cycles = (part === "all" ? this.computeCycles : this.skippedComputeCycles).slice();
    for (const work of this.works) {
      const runs = part === "all" ? work.runs : work.runs - work.walkedRuns;
      if (work.kind === "transfer" && runs !== 0) addCycles(cycles, work, runs, this.resources);
    }
    const busiest = noCycles();
    for (let resource = 0; resource < cycles.length; resource++) {
      if (cycles[resource] === 0) continue;
      const bound = this.resources.boundOf(resource);
      busiest[bound] = Math.max(busiest[bound], cycles[resource]);
    }
    return busiest;
  }

  totals(): Totals {
    const { memories, dram, array } = this.resources.machine;
    const kinds = operandKinds.length;
    // DRAM is counted as one more memory, after the tile's.
    const [reads, writes, accessPj] = [0, 1, 2].map(() => new Float64Array((memories.length + 1) * kinds));
    const enginePj = { matrix: 0, vector: 0, transfer: 0 };
    const sums = { executedMacs: 0, peakCycles: 0, dramBytes: 0, nocByteHops: 0 };
    let wirePj = 0;
    const access = (at: number, read: number, written: number, readBytes: number, writtenBytes: number): void => {
      const memory = memories[Math.floor(at / kinds)];
      reads[at] += read;
      writes[at] += written;
      accessPj[at] += readBytes * memory.readPjPerByte + writtenBytes * memory.writePjPerByte;
    };
    for (const work of this.works) {
      const { runs } = work;
      if (work.kind === "transfer") {
        const { source, sink } = work;
        const readBytes = (runs * work.reads * source.bits) / 8;
        const writtenBytes = (runs * work.writes * sink.bits) / 8;
        const [readPadding, writePadding] = work.padding ?? [1, 1];
        access(source.memory * kinds + source.operand, runs * work.reads, 0, readBytes * readPadding, 0);
        access(sink.memory * kinds + sink.operand, 0, runs * work.writes, 0, writtenBytes * writePadding);
        if (memories[source.memory].perPe) wirePj += readBytes * array.wirePjPerByte;
        if (memories[sink.memory].perPe) wirePj += writtenBytes * array.wirePjPerByte;
        const at = memories.length * kinds + source.operand;
        (work.dram === "read" ? reads : writes)[at] += runs * work.dramElements;
        accessPj[at] += runs * work.dramBytes * (work.dram === "write" ? dram.writePjPerByte : dram.pjPerByte);
        enginePj.transfer += runs * work.networkPj + (work.surplus?.networkPj ?? 0);
        sums.dramBytes += runs * work.dramBytes;
        sums.nocByteHops += runs * work.byteHops + (work.surplus?.byteHops ?? 0);
        continue;
      }
      const { cost } = work;
      for (let at = 0; at < cost.reads.length; at++) {
        access(
          at,
          runs * cost.reads[at],
          runs * cost.writes[at],
          runs * cost.readBytes[at],
          runs * cost.writeBytes[at],
        );
      }
      enginePj[work.kind] += runs * cost.enginePj;
      wirePj += runs * cost.wirePj;
      sums.executedMacs += runs * cost.macs;
      sums.peakCycles += runs * cost.peakCycles;
    }
    const levels = [memories.length, ...memories.keys()].map((level) => {
      const places = operandKinds.map((operand, kind) => ({ operand, at: level * kinds + kind }));
      const byOperand = places.map(
        ({ operand, at }) =>
          [operand, { reads: reads[at], writes: writes[at], energyJoules: accessPj[at] * 1e-12 }] as const,
      );
      return {
        name: memories.at(level)?.name ?? "dram",
        byOperand,
        energyPj: places.reduce((sum, { at }) => sum + accessPj[at], 0),
      };
    });
    const [dramLevel, ...tileLevels] = levels;
    return {
      ...sums,
      executedMacs: Math.round(sums.executedMacs),
      nocByteHops: Math.round(sums.nocByteHops),
      accesses: Object.fromEntries(levels.map(({ name, byOperand }) => [name, Object.fromEntries(byOperand)])),
      energyPj: {
        mac: enginePj.matrix,
        vector: enginePj.vector,
        array: wirePj,
        ...Object.fromEntries(tileLevels.map(({ name, energyPj }) => [name, energyPj])),
        noc: enginePj.transfer,
        dram: dramLevel.energyPj,
      },
    };
  }
}

import type { AxisIndex } from "../schedule/types.js";
import { type Machine, roles } from "../targets/machine.js";
import { loopMask } from "./loops.js";
import type { PeBuffer } from "./pe-buffer.js";
import { paddingOf } from "./whole-accesses.js";

/** The operands that accesses are reported under, by their number in a `ComputeCost`. */
export const operandKinds = [...roles, "other"] as const;

/** What one `compute` takes. A model fills one in place, so that the mapper's search allocates nothing. */
export class ComputeCost {
  /** Elements and bytes, at `memory · operandKinds.length + operand`. */
  readonly reads: Float64Array;
  readonly writes: Float64Array;
  readonly readBytes: Float64Array;
  readonly writeBytes: Float64Array;
  macs = 0;
  /** What those MACs would take on a full array. */
  peakCycles = 0;
  /** The engine's steps alone. */
  steppingCycles = 0;
  /** For how long it is occupied, with its waits for its own edges and buses. */
  engineCycles = 0;
  /** The same, if a memory's port is slower. */
  cycles = 0;
  /** From then until the result is complete. */
  drainCycles = 0;
  /** The MACs or the vector operations. */
  enginePj = 0;
  wirePj = 0;

  constructor(private readonly machine: Machine) {
    const length = machine.memories.length * operandKinds.length;
    this.reads = new Float64Array(length);
    this.writes = new Float64Array(length);
    this.readBytes = new Float64Array(length);
    this.writeBytes = new Float64Array(length);
  }

  clear(): void {
    for (let at = 0; at < this.reads.length; at++) {
      this.reads[at] = this.writes[at] = this.readBytes[at] = this.writeBytes[at] = 0;
    }
    this.macs =
      this.peakCycles =
      this.steppingCycles =
      this.engineCycles =
      this.cycles =
      this.drainCycles =
      this.enginePj =
      this.wirePj =
        0;
  }

  access(memory: number, operand: number, reads: number, writes: number, bits: number): void {
    const at = memory * operandKinds.length + operand;
    this.reads[at] += reads;
    this.writes[at] += writes;
    this.readBytes[at] += (reads * bits) / 8;
    this.writeBytes[at] += (writes * bits) / 8;
  }

  /** So many passes over a run of elements, each of which takes whole accesses. */
  sweep(memory: number, operand: number, elements: number, reads: number, writes: number, bits: number): void {
    const padding = paddingOf(this.machine.memories[memory], (elements * bits) / 8);
    this.access(memory, operand, elements * reads, elements * writes, bits * padding);
  }

  /** The time for which the busier of a memory's ports is busy, if the accesses are spread over so many instances of it. */
  portCycles(memory: number, instances = 1): number {
    return Math.max(this.mainPortCycles(memory, instances), this.writePortCycles(memory, instances));
  }

  /** The port that serves the reads, and the writes too unless they have their own. */
  mainPortCycles(memory: number, instances = 1): number {
    const { bytesPerCycle, writeBytesPerCycle } = this.machine.memories[memory];
    let bytes = 0;
    for (let at = memory * operandKinds.length; at < (memory + 1) * operandKinds.length; at++) {
      bytes += this.readBytes[at] + (writeBytesPerCycle === undefined ? this.writeBytes[at] : 0);
    }
    return bytes / instances / bytesPerCycle;
  }

  /** 0 if the writes have no port of their own. */
  writePortCycles(memory: number, instances = 1): number {
    const { writeBytesPerCycle } = this.machine.memories[memory];
    if (writeBytesPerCycle === undefined) return 0;
    let bytes = 0;
    for (let at = memory * operandKinds.length; at < (memory + 1) * operandKinds.length; at++)
      bytes += this.writeBytes[at];
    return bytes / instances / writeBytesPerCycle;
  }

  /** Sets `cycles` once the accesses and `engineCycles` are known. */
  limitByPorts(activePes: number): void {
    const { memories } = this.machine;
    this.cycles = this.engineCycles;
    for (let memory = 0; memory < memories.length; memory++) {
      this.cycles = Math.max(this.cycles, this.portCycles(memory, memories[memory].perPe ? activePes : 1));
    }
  }

  energyPj(): number {
    let energyPj = this.enginePj + this.wirePj;
    for (let at = 0; at < this.reads.length; at++) {
      if (this.reads[at] === 0 && this.writes[at] === 0) continue;
      const memory = this.machine.memories[Math.floor(at / operandKinds.length)];
      energyPj += this.readBytes[at] * memory.readPjPerByte + this.writeBytes[at] * memory.writePjPerByte;
    }
    return energyPj;
  }
}

/** An operand of a `compute`, as far as its cost goes. */
export interface Holding {
  /** Its buffer's memory, as a number in `Machine.memories`. */
  readonly memory: number;
  /** A number in `operandKinds`. */
  readonly operand: number;
  readonly bits: number;
  /** The share of its elements that are not zero; 1 if absent. */
  readonly density?: number;
  readonly index: readonly AxisIndex[];
}

export interface ComputeModel {
  /** Fills `cost` for a box of the nest with these sizes. */
  price(sizes: Float64Array, accumulate: boolean, cost: ComputeCost, previous?: PreviousBox): void;
  /** The share of a box's steps that is left if one of its loops is cut down to `size`; without this, they go with the size. */
  stepShare?(sizes: Float64Array, loop: number, size: number): number;
  /** Present if the weights' buffer lies in the PEs. */
  readonly peBuffer?: PeBuffer | undefined;
}

/** The box that the same op covered on the same tile just before, and how far the start has moved since. */
export interface PreviousBox {
  readonly sizes: Float64Array;
  readonly shifts: Float64Array;
}

/** A `Holding` in the one shape that the hot path reads. */
export class Usage {
  readonly memory: number;
  readonly operand: number;
  readonly bits: number;
  readonly loops: number;

  constructor({ memory, operand, bits, index }: Holding) {
    this.memory = memory;
    this.operand = operand;
    this.bits = bits;
    this.loops = loopMask(index);
  }
}

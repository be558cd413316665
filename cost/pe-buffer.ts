/** A buffer of weights that lies in the PEs, where no shared memory holds them. Each PE has those that its lanes meet. */
import type { AxisIndex, TileMapping } from "../schedule/types.js";
import type { Machine } from "../targets/machine.js";
import { type Footprint, TileNest } from "./tile-nest.js";

export class PeBuffer {
  /** The PEs that each weight is written into, and those that get different ones. */
  readonly replicas: number;
  readonly spread: number;
  private readonly nest: TileNest;
  private readonly footprint: Footprint;

  constructor(loopNames: readonly string[], index: readonly AxisIndex[], mapping: TileMapping) {
    this.nest = new TileNest(loopNames, mapping);
    this.footprint = this.nest.footprint(index);
    const { lanes } = this.nest;
    this.replicas = this.footprint.irrelevant.reduce((pes, loop) => pes * lanes[loop], 1);
    this.spread = lanes.reduce((pes, count) => pes * count, 1) / this.replicas;
  }

  /** The most that one PE holds of a box of the nest. */
  shareElements(sizes: Float64Array): number {
    this.nest.setExtents(sizes);
    return this.nest.tileElements(this.footprint, 0, true);
  }

  /** For how long so many bytes take to enter: each PE's port takes its part, and the bus all of them once. */
  fillCycles({ array, memories }: Machine, memory: number, bytes: number): number {
    const { bytesPerCycle, writeBytesPerCycle = bytesPerCycle } = memories[memory];
    return bytes / Math.min(this.spread * writeBytesPerCycle, array.busBytesPerCycle.weights);
  }
}

/**
 * A program's longest chain of ops that wait for each other, each taking the time that it would alone. The `analytic`
 * engine needs it where no resource is busy for long, because tiles relay data step by step or stop at barriers.
 */
import type { Column } from "../../schedule/columns.js";
import { receiverOf } from "../../schedule/members.js";
import { keepsRest, slotsRead, slotWritten } from "../../schedule/ops.js";
import type { Op, Program, Slot } from "../../schedule/types.js";
import type { OpContext } from "../../schedule/walk.js";
import type { Consumer } from "./pricing.js";
import type { Emit } from "./site.js";

/** A time for each copy of a buffer on each tile. They only ever move on. */
class SlotCycles {
  private readonly byTile: number[][] = [];

  at(tile: number, copy: number): number {
    return this.byTile[tile]?.[copy] ?? 0;
  }

  advance(tile: number, copy: number, cycle: number): void {
    this.byTile[tile] ??= [];
    this.byTile[tile][copy] = Math.max(cycle, this.at(tile, copy));
  }
}

interface BufferCycles {
  /** When it can be read, and when it can be written anew. */
  readonly filled: SlotCycles;
  readonly free: SlotCycles;
}

export class LongestPath implements Consumer {
  private latestCycle = 0;
  private skippedCycles = 0;
  private readonly sampleStarts: number[] = [];
  private readonly buffers = new Map<string, BufferCycles>();
  /** By tile: when its last barrier ends, when all its ops so far do, and when it may send again. */
  private readonly fenceCycle: Float64Array;
  private readonly idleCycle: Float64Array;
  private readonly sendCycle: Float64Array;
  /** By engine, or by the buffer that is sent from, and then by tile: when the last op in that queue is served. */
  private readonly queues = new Map<string, Float64Array>();

  constructor(
    private readonly program: Program,
    private readonly tileCount: number,
  ) {
    this.fenceCycle = new Float64Array(tileCount);
    this.idleCycle = new Float64Array(tileCount);
    this.sendCycle = new Float64Array(tileCount);
  }

  get cycles(): number {
    return this.latestCycle + this.skippedCycles;
  }

  readonly openSample = (): void => {
    this.sampleStarts.push(this.cycles);
  };

  readonly closeSample = (repeats: number): void => {
    this.skippedCycles += repeats * (this.cycles - (this.sampleStarts.pop() ?? 0));
  };

  readonly prepare = (op: Op, context: OpContext, tiles: Int32Array): Emit => {
    const { fenceCycle, idleCycle, sendCycle } = this;
    const reads = slotsRead(op).map((slot) => this.useOf(slot, context));
    const target = slotWritten(op);
    const written = target && this.useOf(target, context);
    const partial = context.column(keepsRest(op));
    const receiver = op.op === "send" ? receiverOf(op, this.program.axes, context) : (member: number): number => member;
    const queueCycle = this.queueOf(op, context);
    const earliest = op.op === "barrier" ? idleCycle : fenceCycle;
    const readyCycle = (member: number): number => {
      const tile = tiles[member];
      let cycle = Math.max(earliest[tile], queueCycle[tile], op.op === "send" ? sendCycle[tile] : 0);
      for (const { filled, copy } of reads) cycle = Math.max(cycle, filled.at(tile, copy.at(member)));
      if (!written || partial.at(member) !== 0) return cycle;
      return Math.max(cycle, written.free.at(tiles[receiver(member)], written.copy.at(member)));
    };
    return (work, members) => {
      const startCycle = members.reduce((cycle, member) => Math.max(cycle, readyCycle(member)), 0);
      const servedCycle = startCycle + (work.kind === "transfer" ? work.serviceCycles : work.cost.cycles);
      const doneCycle = servedCycle + (work.kind === "transfer" ? work.latencyCycles : work.cost.drainCycles);
      this.latestCycle = Math.max(this.latestCycle, doneCycle);
      for (const member of members) {
        const tile = tiles[member];
        queueCycle[tile] = servedCycle;
        idleCycle[tile] = Math.max(idleCycle[tile], doneCycle);
        if (op.op === "barrier") fenceCycle[tile] = doneCycle;
        if (op.op === "send" && op.blocking) sendCycle[tile] = doneCycle;
        for (const { free, copy } of reads) free.advance(tile, copy.at(member), servedCycle);
        written?.filled.advance(tiles[receiver(member)], written.copy.at(member), doneCycle);
      }
    };
  };

  private queueOf(op: Op, { path }: OpContext): Float64Array {
    const name = op.op === "compute" ? op.unit : op.op === "send" ? `from ${op.from.buffer}` : path;
    const queue = this.queues.get(name) ?? new Float64Array(this.tileCount);
    this.queues.set(name, queue);
    return queue;
  }

  private useOf({ buffer, copy = 0 }: Slot, context: OpContext): BufferCycles & { readonly copy: Column } {
    const cycles = this.buffers.get(buffer) ?? { filled: new SlotCycles(), free: new SlotCycles() };
    this.buffers.set(buffer, cycles);
    return { ...cycles, copy: context.column(copy) };
  }
}

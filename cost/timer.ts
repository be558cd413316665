import type { BufferDeclaration, Program, Schedule, TensorDeclaration } from "../schedule/types.js";
import type { Machine } from "../targets/machine.js";

/** One way of running a step, or a few in turn, alone on the machine. */
export interface Candidate {
  readonly name: string;
  readonly tensors: readonly TensorDeclaration[];
  readonly buffers: readonly BufferDeclaration[];
  readonly programs: readonly Program[];
}

export interface Figures {
  readonly cycles: number;
  readonly energyPj: number;
}

/** Lets the mapper choose among its finalists by simulation, without knowing the runtime. */
export type Timer = (machine: Machine, candidate: Candidate) => Figures;

export interface ScheduleFigures extends Figures {
  /** Between results: all the cycles, unless it is a pipeline. */
  readonly intervalCycles: number;
  readonly phases: readonly Figures[];
}

/** The same for whole schedules. */
export type ScheduleTimer = (schedule: Schedule) => ScheduleFigures;

/** Runs a schedule on real values. A tile sees only what the schedule's own ops deliver to it. */
import { TilecastError } from "../../errors.js";
import type { BufferDeclaration, Phase, Schedule } from "../../schedule/types.js";
import { memberTiles } from "../../schedule/walk.js";
import type { ModelTensorReader } from "../../tensor/evaluate.js";
import { elementCount, type Tensor, type TensorData } from "../../tensor/types.js";
import { formatShape } from "../../tensor/view.js";
import { type MaskSource, noCounts, type PhaseCounts } from "./counts.js";
import { Dram } from "./dram.js";
import { fault } from "./fault.js";
import { type PhaseUses, usesByPhase } from "./lifetimes.js";
import { consultOracle } from "./oracle.js";
import { runProgram } from "./program.js";
import { coordinatesOf, wholeRegion } from "./region.js";
import { Tile } from "./tile.js";

/** The most MACs and vector points that one execution computes, whatever the schedule's phases claim. */
export const pointLimit = 1e11;

export interface Sources {
  /** Row-major, for each name in the schedule's `inputs` but those that it fixes as constants. */
  readonly inputs: ReadonlyMap<string, TensorData>;
  readonly readModel: ModelTensorReader;
  /** Row-major, all of a tensor that a `host` op writes. It is asked when the op runs. */
  readonly readHost?: (tensor: string) => TensorData | undefined;
  /** What a program with an oracle runs on; `exact` if absent. */
  readonly masks?: MaskSource;
}

/** One of the schedule's `values`, just after some of it was written. */
export interface WrittenValue extends Tensor {
  readonly name: string;
  /** None for what is there from the start: inputs and constants. */
  readonly phase?: Phase;
  /** Whether this phase wrote the element. Several phases may each write a part of one value. */
  isNew(element: number): boolean;
  /** Makes later phases read these elements instead. */
  overwrite(data: TensorData): void;
}

/** Called before the first phase and after each, with the values that it wrote. */
export type Observer = (values: readonly WrittenValue[]) => void;

export interface Execution {
  readonly outputs: ReadonlyMap<string, Tensor>;
  readonly phases: readonly PhaseCounts[];
}

type Value = Schedule["values"][number];

/** Phases stamp what they store with the numbers after this. */
const inputStamp = 1;

class Executor {
  private readonly dram: Dram;
  private readonly buffers: ReadonlyMap<string, BufferDeclaration>;
  private readonly valuesByTensor = new Map<string, Value[]>();
  /** By place on the mesh, made on first use. */
  private readonly tiles = new Map<number, Tile>();
  private readonly outputs = new Map<string, Tensor>();
  private pointsLeft = pointLimit;

  constructor(
    private readonly schedule: Schedule,
    private readonly sources: Sources,
    private readonly observe: Observer | undefined,
  ) {
    this.dram = new Dram(schedule.tensors, sources.readModel);
    this.buffers = new Map(schedule.buffers.map((buffer) => [buffer.name, buffer]));
    for (const value of schedule.values) {
      const sharing = this.valuesByTensor.get(value.tensor) ?? [];
      sharing.push(value);
      this.valuesByTensor.set(value.tensor, sharing);
    }
  }

  run(): Execution {
    const { phases, values, inputs } = this.schedule;
    const uses = usesByPhase(phases);
    for (const value of values.filter(({ name }) => inputs.includes(name))) this.writeInput(value);
    const stored = new Set(uses.flatMap(({ stores }) => [...stores]));
    const tensors = [...this.valuesByTensor.keys()];
    this.publish(tensors, new Set(tensors.filter((tensor) => !stored.has(tensor))), inputStamp);
    return { phases: phases.map((phase, at) => this.runPhase(phase, at, uses[at])), outputs: this.outputs };
  }

  private writeInput(value: Value): void {
    if (this.dram.declarationOf(value.tensor).recipe) return;
    const data = this.sources.inputs.get(value.name);
    const { shape } = value.view;
    if (data?.length !== elementCount(shape)) {
      const problem = `Input "${value.name}" needs ${elementCount(shape)} values, and has ${data?.length ?? "none"}`;
      throw new TilecastError("OPTION_INVALID", problem, `Give it the shape ${formatShape(shape)}`);
    }
    if (data.length > 0) this.dram.write(value, wholeRegion(shape), data, inputStamp);
  }

  private runPhase(phase: Phase, at: number, uses: PhaseUses): PhaseCounts {
    const { dram, buffers } = this;
    const { target } = this.schedule;
    const counts = noCounts(phase.name);
    const stamp = inputStamp + 1 + at;
    const spend = (points: number): void => this.spend(points);
    for (const [position, program] of phase.programs.entries()) {
      const tiles = Array.from(memberTiles(program), (place) => this.tileAt(place));
      const state = {
        axes: program.axes,
        tiles,
        buffers,
        dram,
        bursts: target.dram,
        stamp,
        counts,
        spend,
        readHost: (tensor: string) => this.readHost(tensor),
      };
      if (program.oracle) counts.maskAccuracy = consultOracle(program, dram, this.sources.masks ?? "exact");
      runProgram(program, `phases[${at}].programs[${position}]`, target.mesh.width, state);
    }
    this.publish([...uses.stores], uses.lastStores, stamp, phase);
    for (const tensor of uses.lastTensors) dram.release(tensor);
    for (const name of uses.lastBuffers) {
      const buffer = buffers.get(name);
      if (buffer) for (const tile of this.tiles.values()) tile.release(buffer);
    }
    return counts;
  }

  /** Shows the observer what is new in these tensors. Those in `finished` will not be stored again. */
  private publish(tensors: readonly string[], finished: ReadonlySet<string>, stamp: number, phase?: Phase): void {
    const written: WrittenValue[] = [];
    for (const tensor of tensors.filter((name) => finished.has(name) || this.dram.holds(name))) {
      for (const value of this.valuesByTensor.get(tensor) ?? []) {
        const { name, view } = value;
        const { data, stamps } = this.dram.inspect(value);
        const { type } = this.dram.declarationOf(tensor);
        if (finished.has(tensor)) {
          this.checkComplete(value, stamps, phase);
          if (this.schedule.outputs.includes(name)) this.outputs.set(name, { type, shape: view.shape, data });
        }
        if (stamps && data.length > 0 && !stamps.includes(stamp)) continue;
        const isNew = (element: number): boolean => !stamps || stamps[element] === stamp;
        const overwrite = (values: TensorData): void => this.dram.overwrite(value, values);
        written.push({ name, phase, type, shape: view.shape, data, isNew, overwrite });
      }
    }
    this.observe?.(written);
  }

  private checkComplete({ name, tensor, view }: Value, stamps: Float64Array | undefined, phase?: Phase): void {
    const gap = stamps?.indexOf(0) ?? -1;
    if (gap < 0) return;
    const element = `element ${formatShape(coordinatesOf(wholeRegion(view.shape), gap))} of "${name}"`;
    const problem = phase
      ? `Layer "${phase.name}" is the last to store tensor "${tensor}", and leaves ${element} unwritten`
      : `No layer stores ${element}`;
    throw fault(problem, "Store all of every entry in values");
  }

  private readHost(tensor: string): TensorData {
    const data = this.sources.readHost?.(tensor);
    if (data?.length === elementCount(this.dram.declarationOf(tensor).shape)) return data;
    throw fault(
      `the host has no values for tensor "${tensor}"`,
      "Let the host write only the outputs of the model's host nodes",
    );
  }

  private tileAt(place: number): Tile {
    const tile = this.tiles.get(place) ?? new Tile();
    this.tiles.set(place, tile);
    return tile;
  }

  private spend(points: number): void {
    this.pointsLeft -= points;
    if (this.pointsLeft >= 0) return;
    const problem = `it takes execution past its limit of ${pointLimit} MACs and vector points`;
    throw new TilecastError("LIMIT_EXCEEDED", problem, "Check the sizes of its loops, or use a smaller model");
  }
}

/** The schedule must have passed `validateSchedule` and `checkRecipes`. What only a run can show throws `SCHEDULE_INVALID`. */
export function executeSchedule(schedule: Schedule, sources: Sources, observe?: Observer): Execution {
  return new Executor(schedule, sources, observe).run();
}

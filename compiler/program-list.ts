/** What a compilation has declared so far, and the numbering of its programs. */
import type { Figures, Timer } from "../cost/timer.js";
import { opsOf } from "../schedule/ops.js";
import type { BufferDeclaration, Program, TensorDeclaration, TileMapping } from "../schedule/types.js";
import type { Machine } from "../targets/machine.js";
import type { Lowered } from "./lowering/lower-step.js";

export class ProgramList {
  readonly buffers: BufferDeclaration[] = [];
  readonly warnings = new Set<string>();
  private count = 0;

  constructor(
    readonly machine: Machine,
    readonly tensors: Map<string, TensorDeclaration>,
  ) {}

  readonly tensorNamed = (name: string): TensorDeclaration => {
    const tensor = this.tensors.get(name);
    if (!tensor) throw new Error(`A step uses the undeclared tensor ${name}`);
    return tensor;
  };

  /** A name for a layer's partial results. */
  freeName(layerName: string): string {
    let name = `${layerName}/partial`;
    for (let count = 2; this.tensors.has(name); count++) name = `${layerName}/partial${count}`;
    return name;
  }

  /** `inTile` are the mappings of the program's products. */
  add(lower: (programNumber: number) => Lowered, inTile: readonly TileMapping[]): Program {
    const { program, buffers, tensors } = lower(this.count++);
    for (const tensor of tensors) this.tensors.set(tensor.name, tensor);
    this.buffers.push(...buffers);
    for (const mapping of inTile) this.checkStationary(mapping);
    return program;
  }

  /** Runs these programs in turn, alone on the machine, without adding them. */
  time(timer: Timer, name: string, lowered: readonly Lowered[]): Figures {
    const programs = lowered.map(({ program }) => program);
    const own = lowered.flatMap(({ tensors }) => tensors);
    const used = programs.flatMap(({ body }) => opsOf(body)).flatMap((op) => ("tensor" in op ? op.tensor : []));
    const tensors = [...new Set(used)].map(
      (each) => own.find((tensor) => tensor.name === each) ?? this.tensorNamed(each),
    );
    return timer(this.machine, { name, programs, tensors, buffers: lowered.flatMap(({ buffers }) => buffers) });
  }

  private checkStationary({ stationary, levels }: TileMapping): void {
    const isInPe = (memory: string): boolean =>
      this.machine.memories.some(({ name, perPe }) => perPe && name === memory);
    if (!stationary || levels[stationary].some(({ memory }) => isInPe(memory))) return;
    this.warnings.add(
      `No level in a PE can hold one of the ${stationary}, so they cannot stay there as the dataflow intends, and move in every step. Add or enlarge one in tile.levels.`,
    );
  }
}

/** What a compilation has declared so far, and the numbering of its programs. */
import type { Figures, Timer } from "../cost/timer.js";
import { bufferBytes, tensorNamesOf } from "../schedule/ops.js";
import type { Program, TensorDeclaration, TileMapping } from "../schedule/types.js";
import type { Machine } from "../targets/machine.js";
import { wholeMesh } from "../targets/regions.js";
import type { Lowered, Setting } from "./lowering/lower-step.js";
import type { Turn } from "./residency/lifetimes.js";
import type { Residency } from "./residency/planner.js";

/** Its buffers have yet to be moved clear of the tensors. */
export interface Entry extends Lowered {
  readonly number: number;
  /** Lowers it again, with other room for its constants. */
  lowerWith(constants: ConstantRoom): Lowered;
}

export type ConstantRoom = Pick<Setting, "prefetchBytes" | "keepsConstants">;

/** Of the program that needs most, without what it keeps. */
export function l1BytesOf(lowered: readonly Pick<Lowered, "buffers">[]): number {
  const inL1 = ({ buffers }: Pick<Lowered, "buffers">): number =>
    buffers.reduce((sum, buffer) => sum + (buffer.memory === "l1" && !buffer.kept ? bufferBytes(buffer) : 0), 0);
  return lowered.reduce((most, each) => Math.max(most, inL1(each)), 0);
}

export class ProgramList {
  readonly entries: Entry[] = [];
  readonly warnings = new Set<string>();
  /** The turns that fit L1, but not beside the tensors. Their programs have been made for the whole of it. */
  readonly cramped = new Set<Turn>();
  readonly tensors: Map<string, TensorDeclaration>;

  /** Without a residency, each layer stands alone. */
  constructor(
    readonly machine: Machine,
    declared: ReadonlyMap<string, TensorDeclaration>,
    private readonly residency?: Residency,
    private readonly firstNumber = 0,
  ) {
    this.tensors = new Map(declared);
    for (const [name, home] of residency?.homes ?? []) this.tensors.set(name, { ...this.tensorNamed(name), home });
  }

  /** Whether the next program should fetch its constants while the one before it runs. */
  get prefetches(): boolean {
    return this.residency !== undefined && this.entries.length > 0 && this.machine.tilesOverlap;
  }

  takenIn(turn: Turn): number {
    return this.residency?.takenBytes.get(turn) ?? 0;
  }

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
  add(lower: (programNumber: number, constants?: ConstantRoom) => Lowered, inTile: readonly TileMapping[]): Program {
    const number = this.firstNumber + this.entries.length;
    const lowered = lower(number);
    this.entries.push({ ...lowered, number, lowerWith: (constants) => lower(number, constants) });
    for (const tensor of lowered.tensors) this.tensors.set(tensor.name, tensor);
    for (const mapping of inTile) this.checkStationary(mapping);
    return lowered.program;
  }

  /** Runs these programs in turn, alone on the machine, without adding them. */
  time(timer: Timer, name: string, lowered: readonly Lowered[]): Figures {
    const programs = lowered.map(({ program }) => program);
    const own = lowered.flatMap(({ tensors }) => tensors);
    const tensors = [...new Set(programs.flatMap(tensorNamesOf))].map((each) => {
      const { home, ...tensor } = own.find(({ name }) => name === each) ?? this.tensorNamed(each);
      // The buffers are not yet clear of the homes, which are therefore given no addresses.
      return home ? { ...tensor, home: { tiles: wholeMesh(this.machine), offsetBytes: 0, bytes: 0 } } : tensor;
    });
    return timer(this.machine, { name, programs, tensors, buffers: lowered.flatMap(({ buffers }) => buffers) });
  }

  private checkStationary({ stationary, levels }: TileMapping): void {
    const isInPe = (memory: string): boolean =>
      this.machine.memories.some(({ name, perPe }) => perPe && name === memory);
    if (!stationary || levels[stationary].some(({ memory }) => isInPe(memory))) return;
    if (this.machine.memories.find(({ holds }) => holds.includes(stationary))?.perPe) return;
    this.warnings.add(
      `No level in a PE can hold one of the ${stationary}, so they cannot stay there as the dataflow intends, and move in every step. Add or enlarge one in tile.levels.`,
    );
  }
}

/** Chooses the tensors that stay on the tiles: those that save most for their room, less any that cost a layer more than that. */
import type { Objective } from "../../cost/objective.js";
import type { Figures } from "../../cost/timer.js";
import { homeBytes } from "../../schedule/homes.js";
import type { Home, TensorDeclaration } from "../../schedule/types.js";
import type { Machine } from "../../targets/machine.js";
import { wholeMesh } from "../../targets/regions.js";
import { elementCount } from "../../tensor/types.js";
import type { Network } from "../network.js";
import { assignAddresses, type Lodger } from "./addresses.js";
import { lifetimesOf, type Turn } from "./lifetimes.js";

export interface Residency {
  readonly homes: ReadonlyMap<string, Home>;
  /** The bytes at the start of each L1 that a turn has to leave alone. */
  readonly takenBytes: ReadonlyMap<Turn, number>;
}

/** A turn whose best mapping does not fit beside the tensors. */
export interface Squeeze {
  readonly turn: Turn;
  /** What that mapping needs of L1, and what it would take. */
  readonly neededBytes: number;
  readonly free: Figures;
  /** Absent if no mapping fits. */
  readonly squeezed?: Figures;
}

interface Candidate extends Lodger {
  readonly home: Omit<Home, "offsetBytes" | "bytes">;
  /** What DRAM would move for it, at the least. */
  readonly savedBytes: number;
}

/** No layer gets far in less than the rest. */
const largestShare = 7 / 8;

export class ResidencyPlanner {
  private readonly turns: readonly Turn[];
  /** Those that save most for each byte and turn come first. */
  private readonly candidates: readonly Candidate[];
  /** By turn: the most that the tensors may take. */
  private readonly limits: Float64Array;
  private kept: readonly Candidate[] = [];

  /** `reservedBytes` at the start of each L1 are not the planner's to give. */
  constructor(
    private readonly machine: Machine,
    network: Network,
    declared: ReadonlyMap<string, TensorDeclaration>,
    private readonly objective: Objective,
    private readonly reservedBytes = 0,
  ) {
    const { turns, tensors } = lifetimesOf(network);
    this.turns = turns;
    this.limits = new Float64Array(turns.length).fill(largestShare * machine.memories[0].bytes - reservedBytes);
    const worth = ({ savedBytes, bytes, first, last }: Candidate): number => savedBytes / bytes / (last - first + 1);
    this.candidates = tensors
      .flatMap((lifetime) => {
        const tensor = declared.get(lifetime.tensor);
        if (!tensor || elementCount(tensor.shape) === 0) return [];
        const window = network.windows?.get(tensor.name);
        const home = { tiles: wholeMesh(machine), ...(window && { window }) };
        // In a chain, the uses of all the strips together write a tensor once and read it about as often.
        const passes = window ? 2 : lifetime.uses;
        const savedBytes = (passes * elementCount(tensor.shape) * (tensor.storedBits ?? tensor.bits)) / 8;
        return [{ ...lifetime, home, savedBytes, bytes: homeBytes(tensor, home) }];
      })
      .sort((a, b) => worth(b) - worth(a));
  }

  /** Those that could stay on the tiles, but for which the latest plan has no room. */
  get spilled(): Set<string> {
    const kept = new Set(this.kept);
    return new Set(this.candidates.flatMap((each) => (kept.has(each) ? [] : each.tensor)));
  }

  /** What DRAM would move for those that the latest plan keeps, at the least. */
  get savedBytes(): number {
    return this.kept.reduce((sum, { savedBytes }) => sum + savedBytes, 0);
  }

  plan(): Residency {
    const room = this.limits.slice();
    const chosen = this.candidates.filter(({ first, last, bytes }) => {
      if (room.subarray(first, last + 1).some((left) => left < bytes)) return false;
      for (let turn = first; turn <= last; turn++) room[turn] -= bytes;
      return true;
    });
    const { offsets, takenBytes } = assignAddresses(chosen, this.limits);
    this.kept = chosen.filter(({ tensor }) => offsets.has(tensor));
    const { reservedBytes } = this;
    const homeOf = ({ tensor, home, bytes }: Candidate): [string, Home] => [
      tensor,
      { ...home, offsetBytes: reservedBytes + (offsets.get(tensor) ?? 0), bytes },
    ];
    return {
      homes: new Map(this.kept.map(homeOf)),
      takenBytes: new Map(this.turns.map((turn, number) => [turn, reservedBytes + takenBytes[number]])),
    };
  }

  /** Gives a turn its room back wherever that is worth more than the tensors which have to go. Says whether any did. */
  relieve(squeezes: readonly Squeeze[]): boolean {
    const numbers = new Map(this.turns.map((turn, number) => [turn, number]));
    const cases = squeezes.map((squeeze) => {
      const turn = numbers.get(squeeze.turn) ?? 0;
      const limit = Math.max(0, this.machine.memories[0].bytes - this.reservedBytes - squeeze.neededBytes);
      return { squeeze, turn, limit, leavers: this.leaversFor(turn, limit) };
    });
    const reliefs = new Map<Candidate, number>();
    for (const leaver of cases.flatMap(({ leavers }) => leavers)) reliefs.set(leaver, (reliefs.get(leaver) ?? 0) + 1);
    let changed = false;
    for (const { squeeze, turn, limit, leavers } of cases) {
      const bytes = leavers.reduce((sum, leaver) => sum + leaver.savedBytes / (reliefs.get(leaver) ?? 1), 0);
      if (limit >= this.limits[turn] || !this.isWorthMore(squeeze, bytes)) continue;
      this.limits[turn] = limit;
      changed = true;
    }
    return changed;
  }

  /** Leaves these turns all the room that the planner has. Says whether any gained by that. */
  vacate(turns: ReadonlySet<Turn>): boolean {
    const numbers = [...this.turns.keys()].filter((number) => turns.has(this.turns[number]) && this.limits[number] > 0);
    for (const number of numbers) this.limits[number] = 0;
    return numbers.length > 0;
  }

  private leaversFor(turn: number, limit: number): Candidate[] {
    let left = limit;
    return this.kept.filter(({ first, last, bytes }) => {
      if (turn < first || turn > last) return false;
      if (bytes > left) return true;
      left -= bytes;
      return false;
    });
  }

  private isWorthMore({ free, squeezed }: Squeeze, savedBytes: number): boolean {
    if (!squeezed) return true;
    const { dram, staticPjPerCycle } = this.machine;
    const dramCycles = savedBytes / dram.channelBytesPerCycle / dram.ports.length;
    // The less of the layer's time the channels would need, the more of that they would hide.
    const exposedCycles = dramCycles * Math.min(1, dramCycles / free.cycles);
    const time = (squeezed.cycles - free.cycles - exposedCycles) / free.cycles;
    const savedPj = savedBytes * dram.pjPerByte + exposedCycles * staticPjPerCycle;
    const energy = (squeezed.energyPj - free.energyPj - savedPj) / (1 + free.energyPj);
    return (this.objective === "energy" ? 0 : time) + (this.objective === "latency" ? 0 : energy) > 0;
  }
}

/** What an op is run against. */

import type { Expr } from "../../schedule/expr.js";
import type { Axis, BufferDeclaration, Range, Slot } from "../../schedule/types.js";
import type { OpContext } from "../../schedule/walk.js";
import type { TensorData } from "../../tensor/types.js";
import type { PhaseCounts } from "./counts.js";
import type { Dram } from "./dram.js";
import { fault } from "./fault.js";
import type { Region } from "./region.js";
import type { Copy, Tile } from "./tile.js";
import type { Bursts } from "./traffic.js";

/** One program while it runs. */
export interface ProgramState {
  readonly axes: readonly Axis[];
  /** By member. */
  readonly tiles: readonly Tile[];
  readonly buffers: ReadonlyMap<string, BufferDeclaration>;
  readonly dram: Dram;
  readonly bursts: Bursts;
  /** What its stores mark DRAM with. */
  readonly stamp: number;
  readonly counts: PhaseCounts;
  /** All of a tensor that the host writes, row-major. */
  readHost(tensor: string): TensorData;
  /** Accounts for the points of a `compute` before it runs. */
  spend(points: number): void;
}

/** One op of a program. It turns the op's expressions into functions of the member. */
export class Site {
  /** The member whose expressions or memory were last touched, which is the one to blame for a fault. */
  member: number | undefined = undefined;

  constructor(
    readonly state: ProgramState,
    readonly context: OpContext,
  ) {}

  value(expr: Expr): (member: number) => number {
    const column = this.context.column(expr);
    return (member) => {
      this.member = member;
      const value = column.at(member);
      if (Number.isSafeInteger(value)) return value;
      throw fault(`an expression comes to ${value}`, "Check it for a division by 0 or an overflow");
    };
  }

  region(ranges: readonly Range[]): (member: number) => Region {
    const starts = ranges.map(({ start }) => this.value(start));
    const sizes = ranges.map(({ size }) => this.value(size));
    const step = ranges.map((range) => range.step ?? 1);
    return (member) => ({
      start: starts.map((start) => start(member)),
      size: sizes.map((size) => Math.max(0, size(member))),
      step,
    });
  }

  buffer(slot: Slot): BufferDeclaration {
    const buffer = this.state.buffers.get(slot.buffer);
    if (!buffer) throw new Error(`Unchecked buffer ${slot.buffer}`);
    return buffer;
  }

  /** The copy that a member names: its own, unless it sends to `owner`. */
  copy(slot: Slot): (member: number, owner?: number) => Copy {
    const buffer = this.buffer(slot);
    const indexOf = this.value(slot.copy ?? 0);
    return (member, owner = member) => {
      const index = indexOf(member);
      this.member = owner;
      return this.state.tiles[owner].copyOf(buffer, index);
    };
  }
}

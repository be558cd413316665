/** Who last stored and fetched each tensor. On the tiles, that also says when its addresses pass to another, or to a buffer. */

import type { Home } from "../../schedule/types.js";
import type { Machine } from "../../targets/machine.js";
import { isWithin, regionsMeet } from "../../targets/regions.js";
import type { Events } from "./events.js";
import type { BufferState } from "./slots.js";
import { none } from "./tasks.js";

interface Resident {
  readonly home: Home;
  readonly stores: number[];
  readonly fetches: number[];
}

function overlaps({ offsetBytes, bytes }: Home, startByte: number, endByte: number): boolean {
  return offsetBytes < endByte && startByte < offsetBytes + bytes;
}

function covers(a: Home, b: Home): boolean {
  const isSameRegion = (["x", "y", "width", "height"] as const).every((key) => a.tiles[key] === b.tiles[key]);
  return isSameRegion && a.offsetBytes <= b.offsetBytes && b.offsetBytes + b.bytes <= a.offsetBytes + a.bytes;
}

export class TensorStates {
  private readonly stores = new Map<string, number[]>();
  /** Those whose ops may not be over. */
  private readonly residents = new Map<string, Resident>();
  private readonly movedIn = new Set<string>();

  constructor(
    private readonly events: Events,
    private readonly machine: Machine,
  ) {}

  /** Lets go of those whose ops are all forgotten. */
  sweep(): void {
    const { oldest } = this.events.tasks;
    for (const [name, { stores, fetches }] of this.residents) {
      if ((stores.at(-1) ?? none) < oldest && (fetches.at(-1) ?? none) < oldest) this.residents.delete(name);
    }
  }

  /** The stores that a fetch must wait for. */
  storesOf(tensor: string): number[] {
    const stores = this.stores.get(tensor) ?? [];
    this.stores.set(tensor, stores);
    return stores;
  }

  fetchesOf(tensor: string, home: Home): number[] {
    const resident = this.residents.get(tensor) ?? { home, stores: this.storesOf(tensor), fetches: [] };
    this.residents.set(tensor, resident);
    return resident.fetches;
  }

  /** Replaces these tasks by one that is done when they all are. */
  join(tasks: number[]): number {
    if (tasks.length > 1) {
      const all = this.events.create(undefined, 0, 1);
      for (const task of tasks.splice(0, tasks.length, all)) this.events.tasks.waitUntilDone(all, task);
      this.events.release(all);
    }
    return tasks.length > 0 ? tasks[0] : none;
  }

  /** What a buffer of these tiles waits for, before it first touches these addresses of L1. */
  vacating(startByte: number, endByte: number, tiles: Int32Array): number {
    return this.lastUseOf(
      (home) => overlaps(home, startByte, endByte) && tiles.some((tile) => isWithin(home.tiles, tile, this.machine)),
    );
  }

  /** What a program's stores wait for: at first whatever had the addresses, and in a window the readers of what they replace. */
  makingRoom(tensor: string, home: Home, buffers: readonly BufferState[]): number {
    const { events, residents, machine } = this;
    if (this.movedIn.has(tensor)) {
      const fetches = this.fetchesOf(tensor, home);
      return home.window ? this.join(fetches) : none;
    }
    const [startByte, endByte] = [home.offsetBytes, home.offsetBytes + home.bytes];
    const others = this.lastUseOf(
      (other) => overlaps(other, startByte, endByte) && regionsMeet(other.tiles, home.tiles),
    );
    const room = events.create(undefined, 0, 1);
    events.tasks.waitUntilDone(room, others);
    for (const buffer of buffers.filter((each) => each.overlaps("l1", startByte, endByte)))
      buffer.yieldAllTo(room, (tile) => isWithin(home.tiles, tile, machine));
    events.release(room);
    for (const [name, other] of residents) if (covers(home, other.home)) residents.delete(name);
    this.movedIn.add(tensor);
    this.fetchesOf(tensor, home);
    return room;
  }

  private lastUseOf(isInTheWay: (home: Home) => boolean): number {
    const uses: number[] = [];
    for (const { home, stores, fetches } of this.residents.values()) {
      if (isInTheWay(home)) uses.push(this.join(stores), this.join(fetches));
    }
    return this.join(uses);
  }
}

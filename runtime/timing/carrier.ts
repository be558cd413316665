/** What the event core asks of a network that moves the bytes of transfers by itself. */
import type { Transfer } from "./work.js";

/** One of a transfer's turns. Its channels, buses and ports have been booked for it, and are through by `endCycle`. */
export interface Turn {
  readonly count: number;
  /** Those after it. */
  readonly left: number;
  readonly now: number;
  readonly endCycle: number;
}

export interface CarrierHost {
  /** By resource, while `carry` runs: when those that the turn has booked start and stop serving it. */
  readonly turnStarts: Float64Array;
  readonly turnEnds: Float64Array;
  /** How many runs the task stands for. */
  weightOf(task: number): number;
  endTurn(task: number, cycle: number, waitedForLinks: boolean): void;
  /** Follows the end of its last turn. */
  finish(task: number, cycle: number): void;
}

export interface Carrier {
  carry(task: number, work: Transfer, turn: Turn): void;
  /** Stops early once it has told the host anything, and then returns the time that it has got to. */
  runUntil(cycle: number): number | undefined;
}

export type CarrierFactory = (host: CarrierHost) => Carrier;

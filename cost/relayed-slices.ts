/** What it takes to multicast or reduce a nest's slices by `send`s. */
import type { Machine } from "../targets/machine.js";
import { planRelay, type RelayKind, type RelayPlan, relayOf } from "./relay.js";
import type { StreamCount } from "./stream-count.js";

export class RelayedSlices {
  /** From the start of one slice's collective to its end. */
  latencyCycles = 0;
  /** From the start of one to that of the next, at the least: what it adds to a round of a buffer. */
  periodCycles = 0;
  /** What all but the first slice of each stream add, if none is passed on while another is. */
  inTurnCycles = 0;
  /** What all the slices together ask of the busiest tile. */
  busyCycles = 0;
  /** The search asks for the same few again and again. */
  private readonly plansByWidth = new Map<number, Map<number, RelayPlan>>();

  constructor(
    private readonly machine: Machine,
    private readonly kind: RelayKind,
    /** By loop. */
    private readonly spread: Float64Array,
  ) {}

  clear(): void {
    this.latencyCycles = this.periodCycles = this.inTurnCycles = this.busyCycles = 0;
  }

  /** A slice goes along each of the axes that share it, in turn. */
  add(count: StreamCount, bytesPerElement: number, isStreamed: boolean): void {
    const { spread } = this;
    let latency = 0;
    let busy = 0;
    for (let loop = 0; loop < spread.length; loop++) {
      if (count.relevant & (1 << loop) || spread[loop] === 1) continue;
      const plan = this.planOf(spread[loop], count.boxElements, bytesPerElement, isStreamed);
      latency += plan.cycles;
      busy += plan.busyCycles;
    }
    // A tile that one stream reaches late passes the other on late, so their delays add up.
    this.latencyCycles = isStreamed ? this.latencyCycles + latency : Math.max(this.latencyCycles, latency);
    this.periodCycles = Math.max(this.periodCycles, isStreamed ? busy : latency);
    this.inTurnCycles += (count.fetches - 1) * (isStreamed ? busy : latency);
    this.busyCycles += count.fetches * busy;
  }

  private planOf(tiles: number, elements: number, bytesPerElement: number, isStreamed: boolean): RelayPlan {
    const { machine, kind } = this;
    const plans = this.plansByWidth.get(bytesPerElement) ?? new Map<number, RelayPlan>();
    const key = 2 * (elements * (machine.width * machine.height + 1) + tiles) + (isStreamed ? 1 : 0);
    let plan = plans.get(key);
    if (!plan) {
      const relay = relayOf(machine, kind, tiles, elements * bytesPerElement, elements);
      plan = planRelay(machine, isStreamed ? "stream" : "software", relay);
      this.plansByWidth.set(bytesPerElement, plans.set(key, plan));
    }
    return plan;
  }
}

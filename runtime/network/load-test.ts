/** Runs synthetic traffic at one load: a warm-up, a window whose packets are measured, and on until those have all arrived. */
import type { Router } from "../../targets/router.js";
import { type Delivery, type Listener, Network } from "./network.js";
import type { Pattern } from "./patterns.js";
import { Random } from "./random.js";
import type { Wiring } from "./wiring.js";

export interface Rig {
  readonly wiring: Wiring;
  readonly router: Router;
  /** The first terminals, which alone send and receive. */
  readonly tileCount: number;
  readonly pattern: Pattern;
  readonly packetFlits: number;
  readonly seed: number;
}

export interface Window {
  readonly warmupCycles: number;
  readonly measuredCycles: number;
  /** The run is given up once the mean latency is sure to be above this. */
  readonly hopelessCycles: number;
}

export interface LoadResult {
  /** False if it was given up. The latency is then a lower bound, and the other figures are of its second half. */
  readonly stable: boolean;
  readonly accepted: number;
  readonly packetLatency: number;
  readonly hops: number;
  readonly packets: number;
  /** Of the whole run. */
  readonly flitHops: number;
  readonly cycles: number;
}

const trafficStream = 2;
const checkCycles = 64;

/** Packets created in some span of time. */
class Cohort {
  created = 0;
  delivered = 0;
  hops = 0;
  /** The cycles of arrival, less those of creation. */
  cycles = 0;

  /** As if all that are under way arrived now. */
  meanLatencyAt(now: number): number {
    return this.created === 0 ? 0 : (this.cycles + (this.created - this.delivered) * now) / this.created;
  }
}

class LoadTest implements Listener {
  private readonly network: Network;
  private readonly random: Random;
  private readonly partners: readonly (readonly number[])[];
  private readonly all = new Cohort();
  private readonly measured = new Cohort();
  private readonly start: number;
  private readonly end: number;
  private arrivedInWindow = 0;
  /** Each tile has a chance of a packet in each cycle. This is the next that comes up, as `cycle · tiles + tile`. */
  private chance = -1;
  private readonly logOfNoPacket: number;

  constructor(
    private readonly rig: Rig,
    private readonly window: Window,
    offered: number,
  ) {
    this.network = new Network(rig.wiring, rig, this);
    this.random = new Random(rig.seed, trafficStream);
    this.partners = Array.from({ length: rig.tileCount }, (_, tile) => rig.pattern.partnersOf(tile));
    this.start = window.warmupCycles;
    this.end = window.warmupCycles + window.measuredCycles;
    this.logOfNoPacket = Math.log1p(-offered / rig.packetFlits);
    this.drawChance();
  }

  sent(): void {}

  delivered(createdCycle: number, { hops }: Delivery): void {
    const { all, measured } = this;
    const { now } = this.network;
    all.delivered++;
    all.hops += hops;
    all.cycles += now;
    if (now >= this.start && now < this.end) this.arrivedInWindow++;
    if (createdCycle < this.start || createdCycle >= this.end) return;
    measured.delivered++;
    measured.hops += hops;
    measured.cycles += now;
  }

  run(): LoadResult {
    const { network, all, measured, end } = this;
    const { tileCount, packetFlits } = this.rig;
    // The packets that had arrived at each check.
    const history = [{ cycle: 0, delivered: 0 }];
    while (network.now < end || measured.delivered < measured.created) {
      if (network.isStill) {
        if (all.delivered < all.created) network.refuseDeadlock();
        network.now = Math.min(end, Math.floor(this.chance / tileCount));
        if (network.now === end) break;
      }
      this.create();
      network.step();
      const { now } = network;
      if (now < history[history.length - 1].cycle + checkCycles) continue;
      history.push({ cycle: now, delivered: all.delivered });
      const latency = Math.max(all.meanLatencyAt(now), measured.meanLatencyAt(now));
      if (latency <= this.window.hopelessCycles) continue;
      const middle = history[(history.length - 1) >> 1];
      const accepted = ((all.delivered - middle.delivered) * packetFlits) / (now - middle.cycle) / tileCount;
      return this.conclude(false, accepted, latency, all);
    }
    const accepted = (this.arrivedInWindow * packetFlits) / this.window.measuredCycles / tileCount;
    return this.conclude(true, accepted, measured.meanLatencyAt(network.now), measured);
  }

  /** Lets the network drain, since a deadlock in one corner of it would otherwise pass for saturation, or go unseen. */
  private conclude(stable: boolean, accepted: number, packetLatency: number, { hops, delivered }: Cohort): LoadResult {
    const { network } = this;
    network.clearSources();
    while (!network.isStill) network.step();
    network.refuseDeadlock();
    const { flitHops, now: cycles } = network;
    return { stable, accepted, packetLatency, hops: hops / delivered || 0, packets: delivered, flitHops, cycles };
  }

  private drawChance(): void {
    this.chance += 1 + Math.floor(Math.log1p(-this.random.unit()) / this.logOfNoPacket);
  }

  private create(): void {
    const { network, random, all, measured } = this;
    const { tileCount, pattern, packetFlits, wiring } = this.rig;
    const { now } = network;
    const { drawnPlans } = wiring.topology;
    for (; this.chance < (now + 1) * tileCount; this.drawChance()) {
      const source = (this.chance - now * tileCount) | 0;
      const partners = this.partners[source];
      const destination =
        random.unit() < pattern.share ? partners[random.below(partners.length)] : random.below(tileCount);
      network.send(source, destination, drawnPlans > 1 ? random.below(drawnPlans) : 0, packetFlits, now);
      all.created++;
      all.cycles -= now;
      if (now < this.start || now >= this.end) continue;
      measured.created++;
      measured.cycles -= now;
    }
  }
}

/** `offered` is in flits for each tile and cycle. Each tile draws afresh in each cycle, and its queue has no end. */
export function runLoad(rig: Rig, window: Window, offered: number): LoadResult {
  return new LoadTest(rig, window, offered).run();
}

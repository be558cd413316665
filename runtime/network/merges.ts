/**
 * Reductions. Their flits have an operand queue of their own at each input, and take turns with packets on the links. A router
 * combines a flit from each input of the tree into one. Every link carries reductions in the order that they were started in,
 * one at a time, so the oldest can always move and none can deadlock.
 */
import { hopCyclesOf } from "../../targets/router.js";
import { DelayLine } from "./delay-line.js";
import { type Fabric, Link, recordBits } from "./fabric.js";
import { none } from "./packets.js";
import { classBits } from "./wiring.js";

/** One link of a tree, and those whose flits are combined to feed it. A terminal's link has none. */
interface Stage {
  readonly link: number;
  readonly inputs: readonly number[];
}

export type MergeTree = readonly Stage[];

/** What a stage has left to do of one reduction. The one that takes the result in has no link. */
interface Job extends Stage {
  flits: number;
  readonly reduction: { hasLeft: boolean; readonly tag: number };
  isAwake: boolean;
}

export interface MergeListener {
  sent(tag: number): void;
  delivered(tag: number): void;
}

export class Merges {
  flitHops = 0;
  /** By link: the jobs that feed it, and those that read it, oldest first. */
  private readonly producers: Job[][];
  private readonly consumers: Job[][];
  private readonly queued: Int32Array;
  private readonly credits: Int32Array;
  /** By router: when its combiner is free. By link: the cycle that it is left to packets in. */
  private readonly freeCycles: Float64Array;
  private readonly yieldCycles: Float64Array;
  private readonly claimed: Int32Array;
  private claimedCount = 0;
  private readonly injected: DelayLine;
  private readonly forwarded: DelayLine;
  private readonly credited: DelayLine;
  private readonly awake: Job[] = [];

  /** A combiner takes `inputsPerBeat` flits at a time. */
  constructor(
    private readonly fabric: Fabric,
    private readonly inputsPerBeat: number,
    private readonly listener: MergeListener,
  ) {
    const { wiring, router } = fabric;
    const { linkCount } = wiring;
    // The queues are as deep as it takes to keep a link busy.
    const slots = Math.max(router.injectionCycles, hopCyclesOf(router)) + router.creditCycles;
    this.producers = Array.from({ length: linkCount }, () => []);
    this.consumers = Array.from({ length: linkCount }, () => []);
    this.queued = new Int32Array(linkCount);
    this.credits = new Int32Array(linkCount).fill(slots);
    this.freeCycles = new Float64Array(wiring.routerCount);
    this.yieldCycles = new Float64Array(linkCount).fill(none);
    this.claimed = new Int32Array(linkCount);
    this.injected = new DelayLine(router.injectionCycles, linkCount * slots);
    this.forwarded = new DelayLine(hopCyclesOf(router), linkCount * slots);
    this.credited = new DelayLine(router.creditCycles, linkCount * slots);
  }

  get isStill(): boolean {
    return this.awake.length === 0 && this.injected.isEmpty && this.forwarded.isEmpty && this.credited.isEmpty;
  }

  treeOf(sources: readonly number[], destination: number): MergeTree {
    const inputs = new Map<number, Set<number>>();
    for (const source of sources) {
      const links = [...this.fabric.wiring.pathOf(0, source, destination).map((step) => step >> classBits), none];
      for (const [at, link] of links.entries()) {
        const known = inputs.get(link) ?? new Set();
        inputs.set(link, at > 0 ? known.add(links[at - 1]) : known);
      }
    }
    return Array.from(inputs, ([link, feeding]) => ({ link, inputs: [...feeding] }));
  }

  start(tree: MergeTree, flits: number, tag: number): void {
    const reduction = { hasLeft: false, tag };
    for (const { link, inputs } of tree) {
      const job = { link, inputs, flits, reduction, isAwake: false };
      if (link !== none) this.producers[link].push(job);
      for (const input of inputs) this.consumers[input].push(job);
      if (inputs.length === 0) this.wake(job);
    }
  }

  /** Comes before the switch, whose links it claims. */
  step(now: number): void {
    const { awake, claimed } = this;
    const { links } = this.fabric;
    for (; this.claimedCount > 0; this.claimedCount--) {
      const link = claimed[this.claimedCount - 1];
      if (links[(link << recordBits) + Link.claim] === 2) this.yieldCycles[link] = now;
      links[(link << recordBits) + Link.claim] = 0;
    }
    this.land(this.injected, now, this.queued, this.consumers);
    this.land(this.forwarded, now, this.queued, this.consumers);
    this.land(this.credited, now, this.credits, this.producers);
    const { length } = awake;
    let kept = 0;
    for (let at = 0; at < length; at++) {
      const job = awake[at];
      job.isAwake = this.isReady(job) && this.advance(job, now);
      if (job.isAwake) awake[kept++] = job;
    }
    // Those that a finished job made way for start in the next cycle.
    for (let at = length; at < awake.length; at++) awake[kept++] = awake[at];
    awake.length = kept;
    this.injected.seal(now);
    this.forwarded.seal(now);
    this.credited.seal(now);
  }

  private land(line: DelayLine, now: number, counts: Int32Array, jobs: readonly Job[][]): void {
    for (let at = line.head, left = line.take(now); left > 0; at++, left--) {
      const link = line.items[at & line.mask];
      counts[link]++;
      this.wakeFirst(jobs[link]);
    }
  }

  private wakeFirst(jobs: readonly Job[]): void {
    if (jobs.length > 0) this.wake(jobs[0]);
  }

  private wake(job: Job): void {
    if (!job.isAwake) this.awake.push(job);
    job.isAwake = true;
  }

  private isReady(job: Job): boolean {
    const { link, inputs } = job;
    if (link !== none && (this.producers[link][0] !== job || this.credits[link] === 0)) return false;
    for (let at = 0; at < inputs.length; at++)
      if (this.consumers[inputs[at]][0] !== job || this.queued[inputs[at]] === 0) return false;
    return true;
  }

  /** Sends a flit if the link and the combiner allow. Returns whether the job has more. */
  private advance(job: Job, now: number): boolean {
    const { link, inputs } = job;
    const { links, wiring } = this.fabric;
    // A job that follows another in the same cycle finds their link taken.
    if (link !== none && (this.yieldCycles[link] === now || links[(link << recordBits) + Link.claim] !== 0))
      return true;
    if (inputs.length > 1) {
      const router = wiring.from[link];
      if (this.freeCycles[router] > now) return true;
      // Each further beat takes the result so far as one of its inputs.
      this.freeCycles[router] = now + Math.ceil((inputs.length - 1) / (this.inputsPerBeat - 1));
    }
    for (let at = 0; at < inputs.length; at++) {
      this.queued[inputs[at]]--;
      this.credited.push(inputs[at]);
    }
    if (link !== none) {
      this.credits[link]--;
      links[(link << recordBits) + Link.claim] = 1;
      links[(link << recordBits) + Link.crossings]++;
      this.claimed[this.claimedCount++] = link;
      this.flitHops += links[(link << recordBits) + Link.isHop];
      (inputs.length === 0 ? this.injected : this.forwarded).push(link);
    }
    if (--job.flits === 0) this.finish(job);
    return job.flits > 0;
  }

  private finish({ link, inputs, reduction }: Job): void {
    for (const input of inputs) {
      this.consumers[input].shift();
      this.wakeFirst(this.consumers[input]);
    }
    if (link === none) {
      this.listener.delivered(reduction.tag);
      return;
    }
    this.producers[link].shift();
    this.wakeFirst(this.producers[link]);
    // The terminals nearer the root are still waiting for this one's flits, but the next reduction can follow those.
    if (!reduction.hasLeft) this.listener.sent(reduction.tag);
    reduction.hasLeft = true;
  }
}

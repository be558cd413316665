/**
 * Gather packets. A payload waits at its router for a packet to its destination that has room, and is put in as that is routed.
 * It starts a packet of its own if none comes in time, or if it is the first to find one too full.
 */
import type { Fabric } from "./fabric.js";
import { Kind } from "./packets.js";
import type { Sources } from "./sources.js";

export interface GatherSettings {
  readonly flits: number;
  readonly payloadBytes: number;
  readonly timeoutCycles: number;
}

export interface Payload {
  readonly source: number;
  readonly destination: number;
  readonly plan: number;
  readonly bytes: number;
  readonly tag: number;
}

/** What a packet has collected, its starter's payload first. */
interface Load {
  readonly payloads: Payload[];
  roomBytes: number;
  hasSuccessor: boolean;
}

export class Gathers {
  packetCount = 0;
  /** By router. */
  private readonly waiting = new Map<number, Set<Payload>>();
  /** Oldest first. */
  private readonly deadlines = new Map<Payload, number>();
  private readonly loads = new Map<number, Load>();

  constructor(
    private readonly fabric: Fabric,
    private readonly sources: Sources,
    private readonly settings: GatherSettings,
    private readonly onPickedUp: (tag: number) => void,
  ) {}

  get isStill(): boolean {
    return this.deadlines.size === 0;
  }

  /** One that `leads` starts a packet at once. The time of any other runs from when its own packet would be routed. */
  offer(payload: Payload, leads: boolean, now: number): void {
    const { wiring, router } = this.fabric;
    if (leads) {
      this.start(payload);
      return;
    }
    const place = wiring.routerOf(payload.source);
    this.waiting.set(place, (this.waiting.get(place) ?? new Set<Payload>()).add(payload));
    this.deadlines.set(payload, now + router.injectionCycles + router.routeCycles + this.settings.timeoutCycles);
  }

  pass(packet: number, router: number): void {
    const [load, waiting] = [this.loads.get(packet), this.waiting.get(router)];
    if (!load || !waiting) return;
    for (const payload of waiting) {
      if (payload.destination !== load.payloads[0].destination) continue;
      if (payload.bytes <= load.roomBytes) {
        this.withdraw(payload);
        load.roomBytes -= payload.bytes;
        load.payloads.push(payload);
        this.onPickedUp(payload.tag);
      } else if (!load.hasSuccessor) {
        load.hasSuccessor = true;
        this.withdraw(payload);
        this.start(payload);
      }
    }
  }

  /** Follows the routing of this cycle's heads. */
  expire(now: number): void {
    for (const [payload, deadline] of this.deadlines) {
      if (deadline > now) return;
      this.withdraw(payload);
      this.start(payload);
    }
  }

  unload(packet: number): readonly Payload[] {
    const payloads = this.loads.get(packet)?.payloads ?? [];
    this.loads.delete(packet);
    return payloads;
  }

  private withdraw(payload: Payload): void {
    this.deadlines.delete(payload);
    this.waiting.get(this.fabric.wiring.routerOf(payload.source))?.delete(payload);
  }

  private start(payload: Payload): void {
    const { packets, wiring } = this.fabric;
    const { flits, payloadBytes } = this.settings;
    const packet = packets.create(flits, Kind.gather, wiring.tableOf(payload.plan, payload.destination), payload.tag);
    this.loads.set(packet, { payloads: [payload], roomBytes: payloadBytes - payload.bytes, hasSuccessor: false });
    this.sources.enqueue(payload.source, packet);
    this.packetCount++;
  }
}

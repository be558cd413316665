/**
 * A network of wormhole routers with virtual channels and credits, run a cycle at a time.
 *
 * A cycle first takes in the flits and credits that are due, and then lets each stage work on what it sees. What a stage passes
 * to another router goes through a delay of at least one cycle, so the order in which routers are visited cannot matter.
 */
import type { Router } from "../../targets/router.js";
import { laneOfUnactivated } from "./activations.js";
import { deadlockOf } from "./deadlock.js";
import type { DelayLine } from "./delay-line.js";
import { Fabric, Lane, Role, recordBits } from "./fabric.js";
import { type GatherSettings, Gathers, type Payload } from "./gathers.js";
import { Merges, type MergeTree } from "./merges.js";
import { Kind, none, Packet } from "./packets.js";
import { Random } from "./random.js";
import { Sources } from "./sources.js";
import { Switch } from "./switch.js";
import { Trees } from "./trees.js";
import { VcAllocator } from "./vc-allocator.js";
import { classBits, type Wiring } from "./wiring.js";

export interface NetworkSettings {
  readonly router: Router;
  readonly seed: number;
  /** The longest multicast packet, which must fit a buffer. */
  readonly multicastFlits?: number;
  /** The flits that a router combines in one beat, if it has a limit. */
  readonly reductionInputs?: number;
  readonly gather?: GatherSettings;
  readonly activates?: boolean;
}

/** What else is known of a packet that has arrived. The object is used again for the next. */
export interface Delivery {
  terminal: number;
  /** 0 for a reduction, or a payload of a gather packet. */
  flits: number;
  /** The links between routers that it crossed. 0 for a reduction. */
  hops: number;
  /** Whether it is a payload that another's gather packet brought. */
  isPassenger: boolean;
  needsActivation: boolean;
}

export interface Listener {
  /** The last flit has left its terminal in this cycle: in a reduction, the first terminal to get that far. */
  sent(tag: number): void;
  /** The last flit has reached a terminal: once for each of a multicast's. */
  delivered(tag: number, delivery: Readonly<Delivery>): void;
}

const allocatorStream = 1;

export class Network {
  /** The cycle that comes next. */
  now = 0;
  readonly fabric: Fabric;
  readonly trees: Trees;
  readonly gathers: Gathers | undefined;
  private readonly sources: Sources;
  private readonly vcAllocator: VcAllocator;
  private readonly switches: Switch;
  private merges: Merges | undefined = undefined;
  private readonly delivery: Delivery = {
    terminal: none,
    flits: 0,
    hops: 0,
    isPassenger: false,
    needsActivation: false,
  };

  constructor(
    readonly wiring: Wiring,
    private readonly settings: NetworkSettings,
    private readonly listener: Listener,
  ) {
    const { router, seed, multicastFlits = 0, gather, activates = false } = settings;
    const random = router.allocator === "random" ? new Random(seed, allocatorStream) : undefined;
    this.fabric = new Fabric(wiring, router, multicastFlits, Number(activates));
    this.trees = new Trees(wiring);
    this.sources = new Sources(this.fabric);
    this.vcAllocator = new VcAllocator(this.fabric, wiring.topology.vcClasses, random);
    this.switches = new Switch(this.fabric, random);
    this.gathers = gather && new Gathers(this.fabric, this.sources, gather, (tag) => listener.sent(tag));
  }

  /** Flits sent over links between routers. */
  get flitHops(): number {
    return this.switches.flitHops + (this.merges?.flitHops ?? 0);
  }

  /** Whether nothing will move unless something is sent. `now` may then be moved on. */
  get isStill(): boolean {
    return (
      this.fabric.isStill && !this.sources.hasNews && this.merges?.isStill !== false && this.gathers?.isStill !== false
    );
  }

  send(source: number, destination: number, plan: number, flits: number, tag: number, needsActivation = false): void {
    const kind = needsActivation ? Kind.unactivated : Kind.plain;
    this.sources.enqueue(source, this.fabric.packets.create(flits, kind, this.wiring.tableOf(plan, destination), tag));
  }

  /** The tree is one of `trees`. */
  multicast(source: number, tree: number, flits: number, tag: number): void {
    if (flits > this.fabric.longestFork) throw new Error("A multicast packet is longer than the network was built for");
    this.sources.enqueue(source, this.fabric.packets.create(flits, Kind.multicast, tree, tag));
  }

  mergeTreeOf(sources: readonly number[], destination: number): MergeTree {
    return this.merger().treeOf(sources, destination);
  }

  reduce(tree: MergeTree, flits: number, tag: number): void {
    this.merger().start(tree, flits, tag);
  }

  gather(payload: Payload, leads: boolean): void {
    if (!this.gathers) throw new Error("The network was built without gather packets");
    this.gathers.offer(payload, leads, this.now);
  }

  /** Drops what has not begun to leave its terminal. */
  clearSources(): void {
    this.sources.clear();
  }

  /** The network must be still. */
  refuseDeadlock(): void {
    const error = deadlockOf(this.fabric, this.now);
    if (error) throw error;
  }

  step(): void {
    const { fabric, sources, switches, now } = this;
    const { injected, forwarded, credited, routed, allocated } = fabric;
    this.land(forwarded);
    this.land(injected);
    this.credit();
    routed.seal(now);
    for (let at = routed.head, left = routed.take(now); left > 0; at++, left--)
      this.route(routed.items[at & routed.mask]);
    this.gathers?.expire(now);
    sources.start();
    this.vcAllocator.allocate();
    allocated.seal(now);
    for (let at = allocated.head, left = allocated.take(now); left > 0; at++, left--) {
      const lane = allocated.items[at & allocated.mask];
      fabric.lanes[lane + Lane.sent] = 0;
      fabric.ask(lane);
    }
    this.merges?.step(now);
    switches.cross();
    injected.seal(now);
    forwarded.seal(now);
    credited.seal(now);
    for (let at = 0; at < switches.emptiedCount; at++) this.listener.sent(sources.finish(switches.emptied[at]));
    this.now++;
  }

  private merger(): Merges {
    this.merges ??= new Merges(this.fabric, this.settings.reductionInputs ?? Infinity, {
      sent: (tag) => this.listener.sent(tag),
      delivered: (tag) => {
        this.delivery.flits = 0;
        this.report(tag, none, 0, false);
      },
    });
    return this.merges;
  }

  private land(line: DelayLine): void {
    const { fabric } = this;
    const { lanes, packets } = fabric;
    const { items, mask } = line;
    for (let at = line.head, left = line.take(this.now); left > 0; at++, left--) {
      const flit = items[at & mask];
      let lane = flit < 0 ? packets.data[~flit + Packet.lane] : flit;
      if (lanes[lane + Lane.role] === Role.sink) {
        this.eject(lane, flit);
        continue;
      }
      if (flit < 0) {
        if (packets.data[~flit + Packet.kind] === Kind.unactivated) lane = laneOfUnactivated(fabric, lane, ~flit);
        fabric.admit(lane, ~flit);
      }
      lanes[lane + Lane.flits]++;
      for (let branch = lanes[lane + Lane.branch]; branch !== none; branch = lanes[branch + Lane.sibling])
        fabric.ask(branch);
    }
  }

  private credit(): void {
    const { fabric } = this;
    const { lanes, credited } = fabric;
    const { items, mask } = credited;
    for (let at = credited.head, left = credited.take(this.now); left > 0; at++, left--) {
      const lane = items[at & mask];
      if (lanes[lane + Lane.credits]++ === 0 && lanes[lane + Lane.feeder] !== none) fabric.ask(lane);
    }
  }

  /** A terminal takes each flit as it comes. */
  private eject(lane: number, flit: number): void {
    const { lanes, packets, credited } = this.fabric;
    const { data } = packets;
    credited.push(lane);
    if (flit < 0) lanes[lane + Lane.firstHead] = ~flit;
    const packet = lanes[lane + Lane.firstHead];
    if (++lanes[lane + Lane.left] < data[packet + Packet.flits]) return;
    lanes[lane + Lane.left] = 0;
    const kind = data[packet + Packet.kind];
    const hops = data[packet + Packet.hops];
    const tag = data[packet + Packet.tag];
    const terminal = ~this.wiring.to[lanes[lane + Lane.link] >> recordBits];
    this.delivery.flits = kind === Kind.gather ? 0 : data[packet + Packet.flits];
    packets.free(packet);
    if (kind === Kind.gather) this.unload(packet, terminal, hops);
    else this.report(tag, terminal, hops, kind === Kind.unactivated);
  }

  private unload(packet: number, terminal: number, hops: number): void {
    for (const [at, { tag }] of (this.gathers?.unload(packet) ?? []).entries())
      this.report(tag, terminal, hops, false, at > 0);
  }

  private report(tag: number, terminal: number, hops: number, needsActivation: boolean, isPassenger = false): void {
    const { delivery } = this;
    delivery.terminal = terminal;
    delivery.hops = hops;
    delivery.isPassenger = isPassenger;
    delivery.needsActivation = needsActivation;
    this.listener.delivered(tag, delivery);
  }

  /** Brings a lane's first head to its front, and has it ask for a lane of each link that it goes on by. */
  private route(lane: number): void {
    const { lanes, packets } = this.fabric;
    const { data } = packets;
    const packet = lanes[lane + Lane.firstHead];
    const kind = data[packet + Packet.kind];
    lanes[lane + Lane.firstHead] = data[packet + Packet.next];
    lanes[lane + Lane.frontLength] = data[packet + Packet.flits];
    if (kind === Kind.multicast) {
      this.fork(lane, packet);
      return;
    }
    const step = data[packet + Packet.step];
    lanes[lane + Lane.fan] = 1;
    data[packet + Packet.step] = this.wiring.stepAfter(data[packet + Packet.route], step);
    this.vcAllocator.request(packet);
    if (kind === Kind.gather) this.gathers?.pass(packet, this.wiring.to[step >> classBits]);
  }

  private fork(lane: number, packet: number): void {
    const { lanes, packets, readers, longestFork } = this.fabric;
    const { nodes } = this.trees;
    const node = packets.data[packet + Packet.route];
    const fan = nodes[node];
    lanes[lane + Lane.fan] = fan;
    for (let place = 0; fan > 1 && place < lanes[lane + Lane.frontLength]; place++)
      readers[(lane >> recordBits) * longestFork + place] = fan;
    for (let branch = fan - 1; branch >= 0; branch--) {
      const copy = branch === 0 ? packet : packets.copy(packet);
      packets.data[copy + Packet.step] = nodes[node + 1 + 2 * branch];
      packets.data[copy + Packet.route] = nodes[node + 2 + 2 * branch];
      this.vcAllocator.request(copy);
    }
  }
}

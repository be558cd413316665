/** Gives the lanes of each link to the packets that wait for them. */
import type { VcClass } from "../../targets/topology/graph.js";
import { type Fabric, Lane, Link, noRank, recordBits, recordLength } from "./fabric.js";
import { Kind, none, Packet } from "./packets.js";
import type { Random } from "./random.js";
import { classBits, classMask } from "./wiring.js";

/** Lanes take turns in the order of their numbers, and the turn of an urgent packet comes before all of those. */
const rankMask = 2 ** 28 - 1;
const ordinary = rankMask + 1;

export class VcAllocator {
  /** By class: where its lanes start and end, from a link's first. */
  private readonly starts: Int32Array;
  private readonly ends: Int32Array;
  /** By lane's number: where its round robins stand, as an output and as an input. */
  private readonly grantFrom: Int32Array;
  private readonly acceptFrom: Int32Array;
  /** By lane of the link in hand: the packet that it is offered to. */
  private readonly grants: Int32Array;

  /** Without `random` it is one iteration of iSLIP. */
  constructor(
    private readonly fabric: Fabric,
    classes: readonly VcClass[],
    private readonly random: Random | undefined,
  ) {
    const { vcs } = fabric.router;
    // Classes that there are too few lanes for share them.
    const startOf = ({ part, of }: VcClass): number => Math.floor((part * vcs) / of);
    const endOf = (each: VcClass): number => Math.max(startOf(each) + 1, startOf({ ...each, part: each.part + 1 }));
    this.starts = Int32Array.from(classes, (each) => startOf(each) * recordLength);
    this.ends = Int32Array.from(classes, (each) => endOf(each) * recordLength);
    this.grantFrom = new Int32Array(fabric.lanes.length >> recordBits);
    this.acceptFrom = new Int32Array(this.grantFrom.length);
    this.grants = new Int32Array(vcs);
  }

  /** The packet is at the front of its lane, and knows its next step. */
  request(packet: number): void {
    const { fabric } = this;
    const { data } = fabric.packets;
    const link = (data[packet + Packet.step] >> classBits) << recordBits;
    data[packet + Packet.next] = fabric.links[link + Link.firstWaiter];
    fabric.links[link + Link.firstWaiter] = packet;
    fabric.offer(link);
  }

  allocate(): void {
    const { fabric } = this;
    const { links, offering, offeringCount } = fabric;
    const { data } = fabric.packets;
    let kept = 0;
    for (let at = 0; at < offeringCount; at++) {
      const link = offering[at];
      const first = links[link + Link.firstWaiter];
      let hasGiven = false;
      if (this.random) this.drawLots(link, this.random);
      else if (data[first + Packet.next] !== none) hasGiven = this.match(link);
      else if (this.accept(link, first, false)) links[link + Link.firstWaiter] = none;
      // One iteration may leave a free lane beside a packet that could take it.
      if (hasGiven && links[link + Link.firstWaiter] !== none) offering[kept++] = link;
      else links[link + Link.isOffering] = 0;
    }
    fabric.offeringCount = kept;
  }

  private mayTake(packet: number, offset: number): boolean {
    const vcClass = this.fabric.packets.data[packet + Packet.step] & classMask;
    return offset >= this.starts[vcClass] && offset < this.ends[vcClass];
  }

  /** Each free lane grants the waiter whose turn is next, and each waiter accepts one of its grants. */
  private match(link: number): boolean {
    const { grants, grantFrom } = this;
    const { lanes, links, packets } = this.fabric;
    const { data } = packets;
    const firstLane = links[link + Link.firstLane];
    let hasGranted = false;
    for (let vc = 0; vc < grants.length; vc++) {
      const lane = firstLane + (vc << recordBits);
      grants[vc] = none;
      if (lanes[lane + Lane.feeder] !== none) continue;
      let best = noRank;
      for (let packet = links[link + Link.firstWaiter]; packet !== none; packet = data[packet + Packet.next]) {
        const turn = (data[packet + Packet.lane] - grantFrom[lane >> recordBits]) & rankMask;
        const rank = data[packet + Packet.kind] === Kind.urgent ? turn : ordinary + turn;
        if (rank >= best || !this.mayTake(packet, vc << recordBits)) continue;
        best = rank;
        grants[vc] = packet;
        hasGranted = true;
      }
    }
    for (let packet = links[link + Link.firstWaiter], before = none; hasGranted && packet !== none; ) {
      const next = data[packet + Packet.next];
      if (!this.accept(link, packet, true)) before = packet;
      else if (before === none) links[link + Link.firstWaiter] = next;
      else data[before + Packet.next] = next;
      packet = next;
    }
    return hasGranted;
  }

  /** A waiter that has no rivals is granted every free lane. */
  private accept(link: number, packet: number, hasRivals: boolean): boolean {
    const { lanes, links, packets } = this.fabric;
    const feeder = packets.data[packet + Packet.lane];
    const vcClass = packets.data[packet + Packet.step] & classMask;
    const firstLane = links[link + Link.firstLane];
    const from = this.acceptFrom[feeder >> recordBits];
    const end = firstLane + this.ends[vcClass];
    let chosen = none;
    for (let lane = firstLane + this.starts[vcClass]; lane < end; lane += recordLength) {
      if (lanes[lane + Lane.feeder] !== none) continue;
      if (hasRivals && this.grants[(lane - firstLane) >> recordBits] !== packet) continue;
      if (chosen === none || lane >= from) chosen = lane;
      if (lane >= from) break;
    }
    if (chosen === none) return false;
    this.acceptFrom[feeder >> recordBits] = chosen + recordLength;
    this.grantFrom[chosen >> recordBits] = feeder + recordLength;
    this.give(chosen, packet);
    return true;
  }

  /** Serves the waiters in a random order, each drawing among the free lanes that it may take. */
  private drawLots(link: number, random: Random): void {
    const { lanes, links, packets } = this.fabric;
    const { data } = packets;
    const firstLane = links[link + Link.firstLane];
    for (;;) {
      let chosen = none;
      let chosenBefore = none;
      let chosenLane = none;
      let best = Infinity;
      for (
        let packet = links[link + Link.firstWaiter], before = none;
        packet !== none;
        packet = data[packet + Packet.next]
      ) {
        let lane = none;
        for (let offset = 0, free = 0; offset < this.ends[0]; offset += recordLength) {
          const isFree = lanes[firstLane + offset + Lane.feeder] === none && this.mayTake(packet, offset);
          if (isFree && random.below(++free) === 0) lane = firstLane + offset;
        }
        const lot = lane === none ? Infinity : random.unit() - Number(data[packet + Packet.kind] === Kind.urgent);
        if (lot < best) {
          best = lot;
          chosen = packet;
          chosenBefore = before;
          chosenLane = lane;
        }
        before = packet;
      }
      if (chosen === none) return;
      if (chosenBefore === none) links[link + Link.firstWaiter] = data[chosen + Packet.next];
      else data[chosenBefore + Packet.next] = data[chosen + Packet.next];
      this.give(chosenLane, chosen);
    }
  }

  private give(lane: number, packet: number): void {
    const { fabric } = this;
    const { data } = fabric.packets;
    if (data[packet + Packet.kind] === Kind.urgent) data[packet + Packet.kind] = Kind.plain;
    fabric.connect(data[packet + Packet.lane], lane, packet);
    // It has nothing to send until the stage is over.
    fabric.lanes[lane + Lane.sent] = noRank;
    fabric.allocated.push(lane);
  }
}

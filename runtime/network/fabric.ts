/**
 * The state of all routers, in typed arrays.
 *
 * A lane is one virtual channel of one link: the sender's view of it, and the buffer at its far end. Flits are counted rather
 * than stored, since those of a lane stay in order and only a head says anything. Lanes and links are known by where their
 * records start. Beyond the wiring's links, each terminal has one more, whose first lane holds the packet that it is sending.
 */
import { TilecastError } from "../../errors.js";
import type { Router } from "../../targets/router.js";
import { DelayLine } from "./delay-line.js";
import { none, Packet, Packets } from "./packets.js";
import type { Wiring } from "./wiring.js";

export const recordBits = 4;
export const recordLength = 1 << recordBits;

export enum Lane {
  link = 0,
  // At the sender.
  credits = 1,
  /** The lane whose packet has been given this one; that packet, its length, and how much of it has been sent. */
  feeder = 2,
  packet = 3,
  length = 4,
  sent = 5,
  /** The feeder's next branch. */
  sibling = 6,
  /** 1 while it is among those that ask for the switch. */
  isAsking = 7,
  // At the buffer.
  flits = 8,
  /** The flits of the packet at the front that have left, and its length = 0 if there is none, and -1 while it is routed. */
  left = 9,
  frontLength = 10,
  /** How many branches that packet has, and the first of those that have a lane. */
  fan = 11,
  branch = 12,
  /** The packets whose heads have arrived, and are yet to be routed. */
  firstHead = 13,
  lastHead = 14,
  role = 15,
}

export enum Role {
  buffer = 0,
  source = 1,
  sink = 2,
}

export enum Link {
  firstLane = 0,
  /** 1 if it joins two routers. */
  isHop = 1,
  // As an output: the round robin's place, and this cycle's best request.
  grantFrom = 2,
  granted = 3,
  /** The packets that wait for one of its lanes, and 1 while it is worth trying to give them one. */
  firstWaiter = 4,
  isOffering = 5,
  /** 1 if a reduction has it in this cycle, and 2 once that has cost a packet its turn. */
  claim = 6,
  // As an input: the round robins over outputs and over its lanes, and this cycle's grants: how many, and the best.
  acceptFrom = 7,
  laneFrom = 8,
  grants = 9,
  accepted = 10,
  /** Flits that have crossed it. It may wrap. */
  crossings = 11,
}

/** Worse than any place in a round robin. */
export const noRank = 2 ** 30;

const mostLanes = 2 ** 22;
const mostFlitsInFlight = 2 ** 25;

export class Fabric {
  readonly lanes: Int32Array;
  readonly links: Int32Array;
  readonly packets = new Packets();
  /** At `lane's number · longestFork + place`: the branches that have yet to send that flit of the front packet. */
  readonly readers: Uint16Array;
  /** The lanes that ask for the switch, and the links that have lanes to offer. Everything else sleeps until it is woken. */
  readonly asking: Int32Array;
  askingCount = 0;
  readonly offering: Int32Array;
  offeringCount = 0;
  /** Flits on their way from a terminal and from a router: a lane, or `~packet` for a head. */
  readonly injected: DelayLine;
  readonly forwarded: DelayLine;
  /** Of lanes: those with a credit on its way back, with a head being routed, and just given to a packet. */
  readonly credited: DelayLine;
  readonly routed: DelayLine;
  readonly allocated: DelayLine;

  /** `spareLanes` more follow each link's own. Nothing is routed to them. */
  constructor(
    readonly wiring: Wiring,
    readonly router: Router,
    readonly longestFork: number,
    spareLanes: number,
  ) {
    const lanesPerLink = router.vcs + spareLanes;
    const linkCount = wiring.linkCount + wiring.terminalCount;
    const laneCount = linkCount * lanesPerLink;
    const inFlight = (cycles: number): number => Math.min(2 * linkCount * (cycles + 1), laneCount * (router.slots + 4));
    if (
      laneCount > mostLanes ||
      laneCount * longestFork >= 2 ** 31 ||
      inFlight(router.forwardCycles + router.creditCycles) > mostFlitsInFlight
    ) {
      throw new TilecastError(
        "LIMIT_EXCEEDED",
        "The network has too many buffers to simulate flit by flit",
        "Use fewer tiles, or lower noc.vcs or noc.vcDepthFlits",
      );
    }
    this.lanes = new Int32Array(laneCount * recordLength);
    this.links = new Int32Array(linkCount * recordLength);
    this.readers = new Uint16Array(laneCount * longestFork);
    this.asking = new Int32Array(laneCount);
    this.offering = new Int32Array(linkCount);
    this.injected = new DelayLine(router.injectionCycles, inFlight(router.injectionCycles));
    this.forwarded = new DelayLine(router.forwardCycles, inFlight(router.forwardCycles));
    this.credited = new DelayLine(router.creditCycles, inFlight(router.creditCycles));
    this.routed = new DelayLine(router.routeCycles, laneCount);
    this.allocated = new DelayLine(router.vcAllocationCycles, laneCount);
    const { lanes, links } = this;
    for (let number = 0; number < linkCount; number++) {
      const link = number * recordLength;
      const isSource = number >= wiring.linkCount;
      const role = isSource ? Role.source : wiring.to[number] < 0 ? Role.sink : Role.buffer;
      links[link + Link.firstLane] = links[link + Link.laneFrom] = link * lanesPerLink;
      links[link + Link.isHop] = Number(role === Role.buffer && number < wiring.firstInjection);
      links[link + Link.granted] = links[link + Link.accepted] = links[link + Link.firstWaiter] = none;
      for (let lane = link * lanesPerLink; lane < (link + recordLength) * lanesPerLink; lane += recordLength) {
        lanes[lane + Lane.link] = link;
        lanes[lane + Lane.credits] = router.slots;
        lanes[lane + Lane.feeder] = lanes[lane + Lane.branch] = lanes[lane + Lane.firstHead] = none;
        lanes[lane + Lane.role] = role;
      }
    }
  }

  /** Whether nothing will move unless something is sent. */
  get isStill(): boolean {
    return (
      this.askingCount + this.offeringCount === 0 &&
      this.forwarded.isEmpty &&
      this.injected.isEmpty &&
      this.credited.isEmpty &&
      this.routed.isEmpty &&
      this.allocated.isEmpty
    );
  }

  ask(lane: number): void {
    if (this.lanes[lane + Lane.isAsking] === 1) return;
    this.lanes[lane + Lane.isAsking] = 1;
    this.asking[this.askingCount++] = lane;
  }

  offer(link: number): void {
    if (this.links[link + Link.isOffering] === 1) return;
    this.links[link + Link.isOffering] = 1;
    this.offering[this.offeringCount++] = link;
  }

  /** Gives a lane to the packet at the front of another. */
  connect(feeder: number, lane: number, packet: number): void {
    const { lanes } = this;
    const { data } = this.packets;
    lanes[lane + Lane.feeder] = feeder;
    lanes[lane + Lane.packet] = packet;
    lanes[lane + Lane.length] = data[packet + Packet.flits];
    lanes[lane + Lane.sent] = 0;
    lanes[lane + Lane.sibling] = lanes[feeder + Lane.branch];
    lanes[feeder + Lane.branch] = lane;
    data[packet + Packet.lane] = lane;
  }

  /** Puts a head that has arrived behind the others of its lane. */
  admit(lane: number, packet: number): void {
    const { lanes } = this;
    const { data } = this.packets;
    data[packet + Packet.next] = none;
    if (lanes[lane + Lane.firstHead] === none) lanes[lane + Lane.firstHead] = packet;
    else data[lanes[lane + Lane.lastHead] + Packet.next] = packet;
    lanes[lane + Lane.lastHead] = packet;
    if (lanes[lane + Lane.frontLength] !== 0) return;
    lanes[lane + Lane.frontLength] = -1;
    this.routed.push(lane);
  }
}

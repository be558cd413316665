/** The terminals' queues. Each sends one packet at a time, and tries the lanes of its link in turn. */
import { type Fabric, Lane, Link, recordBits, recordLength } from "./fabric.js";
import { none, Packet } from "./packets.js";
import { classBits } from "./wiring.js";

export class Sources {
  /** By terminal. */
  private readonly first: Int32Array;
  private readonly last: Int32Array;
  private readonly lastVc: Int32Array;
  /** The tag of the packet that it is sending, and 1 while it has any packet. */
  private readonly tags: Int32Array;
  private readonly isBusy: Uint8Array;
  /** The terminals that have a packet to start. */
  private readonly starting: Int32Array;
  private startingCount = 0;
  /** Whether one of those has yet to try. The others wait for a credit. */
  hasNews = false;

  constructor(private readonly fabric: Fabric) {
    const { terminalCount } = fabric.wiring;
    this.first = new Int32Array(terminalCount).fill(none);
    this.last = new Int32Array(terminalCount);
    this.lastVc = new Int32Array(terminalCount).fill(none);
    this.tags = new Int32Array(terminalCount);
    this.isBusy = new Uint8Array(terminalCount);
    this.starting = new Int32Array(terminalCount);
  }

  enqueue(terminal: number, packet: number): void {
    const { data } = this.fabric.packets;
    data[packet + Packet.next] = none;
    if (this.first[terminal] === none) this.first[terminal] = packet;
    else data[this.last[terminal] + Packet.next] = packet;
    this.last[terminal] = packet;
    if (this.isBusy[terminal] === 1) return;
    this.isBusy[terminal] = 1;
    this.starting[this.startingCount++] = terminal;
    this.hasNews = true;
  }

  start(): void {
    const { starting, startingCount } = this;
    let kept = 0;
    for (let at = 0; at < startingCount; at++) if (!this.startOn(starting[at])) starting[kept++] = starting[at];
    this.startingCount = kept;
    this.hasNews = false;
  }

  /** After the last flit of a terminal's lane has left. Returns that packet's tag. */
  finish(lane: number): number {
    const terminal = (this.fabric.lanes[lane + Lane.link] >> recordBits) - this.fabric.wiring.linkCount;
    if (this.first[terminal] === none) this.isBusy[terminal] = 0;
    else {
      this.starting[this.startingCount++] = terminal;
      this.hasNews = true;
    }
    return this.tags[terminal];
  }

  /** Drops the packets that have not begun to leave. */
  clear(): void {
    this.first.fill(none);
    for (let at = 0; at < this.startingCount; at++) this.isBusy[this.starting[at]] = 0;
    this.startingCount = 0;
  }

  private startOn(terminal: number): boolean {
    const { fabric } = this;
    const { lanes, links, wiring } = fabric;
    const { vcs } = fabric.router;
    const { data } = fabric.packets;
    const link = wiring.firstInjection + terminal;
    for (let tried = 0, vc = this.lastVc[terminal]; tried < vcs; tried++) {
      vc = vc + 1 === vcs ? 0 : vc + 1;
      const lane = links[(link << recordBits) + Link.firstLane] + vc * recordLength;
      if (lanes[lane + Lane.credits] === 0) continue;
      const packet = this.first[terminal];
      const own = links[((wiring.linkCount + terminal) << recordBits) + Link.firstLane];
      this.first[terminal] = data[packet + Packet.next];
      this.lastVc[terminal] = vc;
      this.tags[terminal] = data[packet + Packet.tag];
      lanes[own + Lane.flits] = lanes[own + Lane.frontLength] = data[packet + Packet.flits];
      data[packet + Packet.step] = link << classBits;
      fabric.connect(own, lane, packet);
      fabric.ask(lane);
      return true;
    }
    return false;
  }
}

/** The packets under way. A packet is known by where its record starts, and each branch of a multicast has one. */

export const none = -1;

export enum Packet {
  flits = 0,
  kind = 1,
  /** Its table, or the node of its tree that comes next. */
  route = 2,
  /** The link that its head is on or waits for, with the class of channels that it may take there. */
  step = 3,
  /** The lane that its head is in, or on the way to. */
  lane = 4,
  /** In whichever list its head is waiting. */
  next = 5,
  /** Its sender's own. */
  tag = 6,
  /** The links between routers that it has crossed. */
  hops = 7,
}
const recordLength = 8;

export enum Kind {
  plain = 0,
  multicast = 1,
  gather = 2,
  /** Its values still need their activation function, or have had it in the last router and so go first. */
  unactivated = 3,
  urgent = 4,
}

export class Packets {
  /** Replaced when it grows. */
  data = new Int32Array(1024 * recordLength);
  private end = 0;
  private firstFree = none;

  create(flits: number, kind: number, route: number, tag: number): number {
    let packet = this.firstFree;
    if (packet === none) packet = this.extend();
    else this.firstFree = this.data[packet + Packet.next];
    const { data } = this;
    data[packet + Packet.flits] = flits;
    data[packet + Packet.kind] = kind;
    data[packet + Packet.route] = route;
    data[packet + Packet.tag] = tag;
    data[packet + Packet.hops] = 0;
    return packet;
  }

  copy(packet: number): number {
    const copy = this.create(0, 0, 0, 0);
    const { data } = this;
    for (let field = 0; field < recordLength; field++) data[copy + field] = data[packet + field];
    return copy;
  }

  free(packet: number): void {
    this.data[packet + Packet.next] = this.firstFree;
    this.firstFree = packet;
  }

  private extend(): number {
    if (this.end === this.data.length) {
      const longer = new Int32Array(2 * this.end);
      longer.set(this.data);
      this.data = longer;
    }
    this.end += recordLength;
    return this.end - recordLength;
  }
}

/**
 * The switches of all routers. Each output takes one flit in a cycle, and each input gives one. A packet that forks is apart
 * from that: each of its branches reads the buffer by itself, so one that is blocked holds up no other. With a multicast
 * packet no longer than a buffer, that is what keeps crossing trees from deadlock.
 */
import { type Fabric, Lane, Link, noRank, Role, recordBits, recordLength } from "./fabric.js";
import { none, Packet } from "./packets.js";
import type { Random } from "./random.js";

/** A request's rank is its input's turn, and then its lane's among those of that input. */
const turnMask = 2 ** 22 - 1;
const laneTurnBits = 7;
const laneTurnMask = 2 ** laneTurnBits - 1;

/** Whether a lane has a flit to take and room for it. One that has not goes to sleep. */
function isReady(lanes: Int32Array, lane: number): boolean {
  const feeder = lanes[lane + Lane.feeder];
  if (
    feeder !== none &&
    lanes[lane + Lane.credits] > 0 &&
    lanes[lane + Lane.sent] < lanes[feeder + Lane.left] + lanes[feeder + Lane.flits]
  )
    return true;
  lanes[lane + Lane.isAsking] = 0;
  return false;
}

export class Switch {
  /** Flits sent over links between routers. */
  flitHops = 0;
  /** The lanes of the terminals whose packet left in this cycle. */
  readonly emptied: Int32Array;
  emptiedCount = 0;
  /** The outputs that are asked for in this cycle. */
  private readonly wanted: Int32Array;
  /** The lanes that are granted to an input with other grants. */
  private readonly contested: Int32Array;

  /** Without `random` it is one iteration of iSLIP. */
  constructor(
    private readonly fabric: Fabric,
    private readonly random: Random | undefined,
  ) {
    this.emptied = new Int32Array(fabric.wiring.terminalCount);
    this.wanted = new Int32Array(fabric.wiring.linkCount);
    this.contested = new Int32Array(fabric.wiring.linkCount);
  }

  cross(): void {
    this.emptiedCount = 0;
    if (this.random) this.drawLots(this.random);
    else this.accept(this.grant());
  }

  /** Each output picks among the requests for it. Returns how many outputs have any. */
  private grant(): number {
    const { fabric, wanted } = this;
    const { lanes, links, asking, askingCount } = fabric;
    let kept = 0;
    let wantedCount = 0;
    for (let at = 0; at < askingCount; at++) {
      const lane = asking[at];
      if (!isReady(lanes, lane)) continue;
      const feeder = lanes[lane + Lane.feeder];
      const output = lanes[lane + Lane.link];
      asking[kept++] = lane;
      if (links[output + Link.claim] !== 0) {
        links[output + Link.claim] = 2;
        continue;
      }
      const rival = links[output + Link.granted];
      if (rival === none) wanted[wantedCount++] = output;
      else if (this.rankOf(rival, output) < this.rankOf(lane, output)) continue;
      else links[lanes[lanes[rival + Lane.feeder] + Lane.link] + Link.grants]--;
      links[output + Link.granted] = lane;
      links[lanes[feeder + Lane.link] + Link.grants]++;
    }
    fabric.askingCount = kept;
    return wantedCount;
  }

  private rankOf(lane: number, output: number): number {
    const { lanes, links } = this.fabric;
    const feeder = lanes[lane + Lane.feeder];
    const input = lanes[feeder + Lane.link];
    const turn = ((input - links[output + Link.grantFrom]) >> recordBits) & turnMask;
    return (turn << laneTurnBits) | (((feeder - links[input + Link.laneFrom]) >> recordBits) & laneTurnMask);
  }

  /** Each input picks among its grants. Most have only one. */
  private accept(wantedCount: number): void {
    const { wanted, contested } = this;
    const { lanes, links } = this.fabric;
    let contestedCount = 0;
    for (let at = 0; at < wantedCount; at++) {
      const output = wanted[at];
      const lane = links[output + Link.granted];
      const feeder = lanes[lane + Lane.feeder];
      const input = lanes[feeder + Lane.link];
      links[output + Link.granted] = none;
      if (links[input + Link.grants] === 1) {
        links[input + Link.grants] = 0;
        this.send(feeder, lane, input, output);
        continue;
      }
      contested[contestedCount++] = lane;
      if (lanes[feeder + Lane.fan] > 1) continue;
      const rival = links[input + Link.accepted];
      const from = links[input + Link.acceptFrom];
      if (rival === none || ((output - from) & (noRank - 1)) < ((lanes[rival + Lane.link] - from) & (noRank - 1)))
        links[input + Link.accepted] = lane;
    }
    for (let at = 0; at < contestedCount; at++) {
      const lane = contested[at];
      const feeder = lanes[lane + Lane.feeder];
      const input = lanes[feeder + Lane.link];
      const isAccepted = links[input + Link.accepted] === lane;
      links[input + Link.grants] = 0;
      if (isAccepted) links[input + Link.accepted] = none;
      if (isAccepted || lanes[feeder + Lane.fan] > 1) this.send(feeder, lane, input, lanes[lane + Lane.link]);
    }
  }

  /** Serves the requests in a random order, each if its input and its output are still free. */
  private drawLots(random: Random): void {
    const { fabric, wanted } = this;
    const { lanes, links, asking } = fabric;
    let kept = 0;
    for (let at = 0; at < fabric.askingCount; at++) {
      const lane = asking[at];
      if (!isReady(lanes, lane)) continue;
      asking[kept++] = lane;
      links[lanes[lane + Lane.link] + Link.granted] = none;
      links[lanes[lanes[lane + Lane.feeder] + Lane.link] + Link.accepted] = none;
    }
    fabric.askingCount = kept;
    random.shuffle(asking, kept);
    let wantedCount = 0;
    for (let at = 0; at < kept; at++) {
      const lane = asking[at];
      const feeder = lanes[lane + Lane.feeder];
      const output = lanes[lane + Lane.link];
      const input = lanes[feeder + Lane.link];
      const forks = lanes[feeder + Lane.fan] > 1;
      if (links[output + Link.claim] !== 0) links[output + Link.claim] = 2;
      else if (links[output + Link.granted] === none && (forks || links[input + Link.accepted] === none)) {
        links[output + Link.granted] = lane;
        if (!forks) links[input + Link.accepted] = feeder;
        wanted[wantedCount++] = lane;
      }
    }
    for (let at = 0; at < wantedCount; at++) {
      const feeder = lanes[wanted[at] + Lane.feeder];
      this.send(feeder, wanted[at], lanes[feeder + Lane.link], lanes[wanted[at] + Lane.link]);
    }
  }

  private send(feeder: number, lane: number, input: number, output: number): void {
    const { fabric } = this;
    const { lanes, links } = fabric;
    links[output + Link.grantFrom] = input + recordLength;
    links[input + Link.acceptFrom] = output + recordLength;
    links[input + Link.laneFrom] = feeder + recordLength;
    const place = lanes[lane + Lane.sent]++;
    const isSource = lanes[feeder + Lane.role] === Role.source;
    const isHop = links[output + Link.isHop];
    lanes[lane + Lane.credits]--;
    links[output + Link.crossings]++;
    this.flitHops += isHop;
    if (place === 0) fabric.packets.data[lanes[lane + Lane.packet] + Packet.hops] += isHop;
    (isSource ? fabric.injected : fabric.forwarded).push(place === 0 ? ~lanes[lane + Lane.packet] : lane);
    if (place + 1 === lanes[lane + Lane.length]) this.disconnect(feeder, lane, output);
    if (lanes[feeder + Lane.fan] > 1 && --fabric.readers[(feeder >> recordBits) * fabric.longestFork + place] > 0)
      return;
    lanes[feeder + Lane.flits]--;
    if (!isSource) fabric.credited.push(feeder);
    if (++lanes[feeder + Lane.left] < lanes[feeder + Lane.frontLength]) return;
    lanes[feeder + Lane.left] = lanes[feeder + Lane.frontLength] = 0;
    if (isSource) this.emptied[this.emptiedCount++] = feeder;
    else if (lanes[feeder + Lane.firstHead] !== none) {
      lanes[feeder + Lane.frontLength] = -1;
      fabric.routed.push(feeder);
    }
  }

  private disconnect(feeder: number, lane: number, output: number): void {
    const { fabric } = this;
    const { lanes } = fabric;
    let pointer = feeder + Lane.branch;
    while (lanes[pointer] !== lane) pointer = lanes[pointer] + Lane.sibling;
    lanes[pointer] = lanes[lane + Lane.sibling];
    lanes[lane + Lane.feeder] = none;
    if (fabric.links[output + Link.firstWaiter] !== none) fabric.offer(output);
  }
}

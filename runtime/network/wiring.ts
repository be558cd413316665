/** A topology's links numbered, and its routes as tables. */
import { TilecastError } from "../../errors.js";
import type { Topology } from "../../targets/topology/graph.js";

/** A step is a link's number, shifted by this, and a class of virtual channels. */
export const classBits = 3;
export const classMask = (1 << classBits) - 1;

/** The tables grow with the square of the routers, and an entry has 13 bits for the link. */
const mostRouters = 128 * 128;
const mostRouterLinks = 2 ** (16 - classBits);

export class Wiring {
  readonly routerCount: number;
  readonly terminalCount: number;
  /** The links that leave routers come first, router by router, and then the one that leaves each terminal. */
  readonly linkCount: number;
  readonly firstInjection: number;
  /** By link: a router, or `~terminal`. */
  readonly from: Int32Array;
  readonly to: Int32Array;
  private readonly rings: Int32Array;
  private readonly firstLinks: Int32Array;
  /** One for each plan and destination, by router. Each is filled when it is first asked for. */
  private readonly tables: Uint16Array;
  private readonly isFilled: Uint8Array;

  constructor(readonly topology: Topology) {
    const { links, terminalCount, planCount } = topology;
    if (links.length > mostRouters || links.some(({ length }) => length > mostRouterLinks)) {
      throw new TilecastError(
        "LIMIT_EXCEEDED",
        "The network is too large to simulate flit by flit",
        `Use at most ${mostRouters} routers, or ${mostRouterLinks} ports on a crossbar`,
      );
    }
    this.routerCount = links.length;
    this.terminalCount = terminalCount;
    this.firstInjection = links.reduce((count, { length }) => count + length, 0);
    this.linkCount = this.firstInjection + terminalCount;
    this.from = new Int32Array(this.linkCount);
    this.to = new Int32Array(this.linkCount);
    this.rings = new Int32Array(this.linkCount);
    this.firstLinks = new Int32Array(links.length);
    let link = 0;
    for (const [router, ends] of links.entries()) {
      this.firstLinks[router] = link;
      for (const [place, end] of ends.entries()) {
        this.from[link] = router;
        this.to[link] = end;
        this.rings[link++] = end < 0 ? 0 : topology.ringOf(router, place);
        if (end >= 0) continue;
        this.from[this.firstInjection + ~end] = end;
        this.to[this.firstInjection + ~end] = router;
      }
    }
    this.isFilled = new Uint8Array(planCount * terminalCount);
    this.tables = new Uint16Array(this.isFilled.length * links.length);
  }

  routerOf(terminal: number): number {
    return this.to[this.firstInjection + terminal];
  }

  /** What `stepAt` takes to lead to this terminal. */
  tableOf(plan: number, destination: number): number {
    const number = plan * this.terminalCount + destination;
    const table = number * this.routerCount;
    if (this.isFilled[number] === 1) return table;
    this.isFilled[number] = 1;
    for (let router = 0; router < this.routerCount; router++) {
      const { link, vcClass } = this.topology.step(plan, router, destination);
      this.tables[table + router] = (link << classBits) | vcClass;
    }
    return table;
  }

  stepAt(table: number, router: number): number {
    return (this.firstLinks[router] << classBits) + this.tables[table + router];
  }

  /** The step that follows another. */
  stepAfter(table: number, step: number): number {
    const link = step >> classBits;
    const next = this.stepAt(table, this.to[link]);
    const ring = this.rings[link];
    return ring !== 0 && ring === this.rings[next >> classBits] ? (next & ~classMask) | (step & classMask) : next;
  }

  /** The steps from a terminal's own link to that into the destination. */
  pathOf(plan: number, source: number, destination: number): number[] {
    const table = this.tableOf(plan, destination);
    const steps = [(this.firstInjection + source) << classBits];
    for (let step = steps[0]; this.to[step >> classBits] >= 0; steps.push(step)) step = this.stepAfter(table, step);
    return steps;
  }

  nameOf(link: number): string {
    const nameOfEnd = (end: number): string => (end < 0 ? `terminal ${~end}` : this.topology.nameOf(end));
    return `${nameOfEnd(this.from[link])} → ${nameOfEnd(this.to[link])}`;
  }
}

/** A network as the flit engine sees it: routers and terminals joined by one-way links, and a rule for each step of a route. */

/** Some of a link's virtual channels: one of `of` equal parts. */
export interface VcClass {
  readonly part: number;
  readonly of: number;
}

export interface Step {
  /** Counted among those that leave the router. */
  readonly link: number;
  /** A place in `vcClasses`. */
  readonly vcClass: number;
}

export interface Topology {
  readonly terminalCount: number;
  /** By router: where its links lead, to a router or to `~terminal`. Each terminal also has a link back to that router. */
  readonly links: readonly (readonly number[])[];
  /** The first is all the channels. */
  readonly vcClasses: readonly VcClass[];
  /** A packet follows one plan all its way. Unless its sender names one, it draws among the first `drawnPlans`. */
  readonly planCount: number;
  readonly drawnPlans: number;
  step(plan: number, router: number, destination: number): Step;
  /** A packet keeps its class from one link to the next if this is the same for both, and not 0. */
  ringOf(router: number, link: number): number;
  nameOf(router: number): string;
}

export const anyVc: VcClass = { part: 0, of: 1 };
export const vcHalves: readonly VcClass[] = [0, 1].map((part) => ({ part, of: 2 }));

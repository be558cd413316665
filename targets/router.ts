/** A target's router, and the rate at which it lets packets follow each other. Cycles here are of the network's clock. */
import type { Target } from "./schema.js";

export interface Router {
  readonly vcs: number;
  /** The flits that may be on their way to one virtual channel, or in it. */
  readonly slots: number;
  /** What the head of a packet spends before it may ask for the switch. */
  readonly routeCycles: number;
  readonly vcAllocationCycles: number;
  /** From winning the switch to the next buffer, and to the use of the slot that it left. */
  readonly forwardCycles: number;
  readonly creditCycles: number;
  /** From a terminal to its router. */
  readonly injectionCycles: number;
  readonly allocator: Target["noc"]["allocator"];
}

/** As in BookSim, where a flit passes the terminal's own register and then the link. */
const longestInjectionCycles = 2;

/** A router of fewer than four cycles is taken to route a hop ahead, and one of fewer than three to speculate too. */
export function stagesOf(noc: Target["noc"]): Pick<Router, "routeCycles" | "vcAllocationCycles"> {
  return {
    routeCycles: noc.routeCycles ?? Number(noc.routerCycles >= 4),
    vcAllocationCycles: noc.vcAllocationCycles ?? Number(noc.routerCycles >= 3),
  };
}

export function routerOf({ noc }: Target): Router {
  const { routeCycles, vcAllocationCycles } = stagesOf(noc);
  const hopCycles = Math.max(1, noc.routerCycles + noc.linkCycles);
  const creditCycles = noc.creditCycles ?? noc.linkCycles + 1;
  return {
    vcs: noc.vcs,
    // A slot that is refilled in the cycle that frees it does what two slots do with credits of one cycle.
    slots: noc.vcDepthFlits + Number(creditCycles === 0),
    routeCycles,
    vcAllocationCycles,
    forwardCycles: hopCycles - routeCycles - vcAllocationCycles,
    creditCycles: Math.max(1, creditCycles),
    injectionCycles: Math.max(1, Math.min(longestInjectionCycles, noc.interfaceCycles + 1 - hopCycles)),
    allocator: noc.allocator,
  };
}

/** Where the flit engine cannot be as quick as the target says. */
export function routerAssumptions({ noc }: Target): string[] {
  const isInstant = noc.routerCycles + noc.linkCycles === 0;
  return isInstant ? ["The target's routers take no time, but flit by flit a hop takes at least one cycle."] : [];
}

/** What the routers make of `noc.interfaceCycles`. A crossbar's one router counts as a hop, and a mesh's last does not. */
export function interfaceCyclesOf(target: Target): number {
  const router = routerOf(target);
  return router.injectionCycles - 1 + (target.noc.topology === "crossbar" ? 0 : hopCyclesOf(router));
}

/** Where a transfer's start leaves the routers too little time to take its first flit in and out. */
export function startAssumptions(target: Target): string[] {
  const { clockMHz, noc, tile } = target;
  const dmaCycles = (tile.dmaStartCycles * (noc.clockMHz ?? clockMHz)) / (tile.clockMHz ?? clockMHz);
  const least = interfaceCyclesOf(target);
  const longer = `Flit by flit, entering and leaving the network takes ${least} cycles, more than tile.dmaStartCycles and noc.interfaceCycles allow.`;
  return least > dmaCycles + noc.interfaceCycles ? [longer] : [];
}

export function hopCyclesOf({ routeCycles, vcAllocationCycles, forwardCycles }: Router): number {
  return routeCycles + vcAllocationCycles + forwardCycles;
}

/** The routers on a typical path. A packet that is longer than a buffer stalls once for each, while its head is routed there. */
const typicalRouters = 5;

/**
 * The time between packets on one virtual channel. A flit follows the one `slots` before it by a round trip, and the one just
 * before it by a cycle, or by more if it is a head. The slowest chain of such waits from head to head sets the pace.
 */
function channelCycles(packetFlits: number, slots: number, tripCycles: number, headCycles: number): number {
  let slowest = packetFlits + headCycles;
  for (let trips = 1; trips <= packetFlits; trips++) {
    const packets = Math.ceil((trips * slots) / packetFlits);
    const rest = packets * packetFlits - trips * slots;
    slowest = Math.max(slowest, (trips * tripCycles + (rest > 0 ? rest + headCycles : 0)) / packets);
  }
  return slowest;
}

/**
 * The mean time between the flits of a stream of such packets over `vcs` virtual channels: 1 at best. A channel stands still
 * while each head is routed, and a slot is refilled only once its credit is back. It is exact for packets that fit a buffer, on
 * one channel or on enough to fill the link. Between those the true rate also depends on the path's length.
 */
export function cyclesPerFlit(router: Router, packetFlits: number, vcs: number): number {
  const { slots, creditCycles, forwardCycles } = router;
  const headCycles = router.routeCycles + router.vcAllocationCycles;
  const loopCycles = forwardCycles + creditCycles;
  const tripCycles = loopCycles + headCycles;
  if (packetFlits <= slots) {
    // A fit to the routers: what a round trip loses while channels wait for each other at the switch.
    const clashCycles = Math.log2(vcs);
    const cycles = channelCycles(packetFlits, slots, tripCycles, headCycles) / packetFlits;
    return Math.max(1, cycles / vcs, (tripCycles + clashCycles) / slots / vcs);
  }
  // A source sends one packet at a time, so no other channel takes up the waits inside one that is longer than a buffer.
  const fills = packetFlits / slots;
  const refills = Math.ceil(fills) - 1;
  const stallCycles = Math.min(headCycles, Math.max(0, tripCycles - slots));
  const sendingCycles =
    packetFlits + refills * Math.max(0, loopCycles - slots) + Math.min(refills, typicalRouters - 1) * stallCycles;
  const holdingCycles =
    vcs === 1
      ? Math.max(sendingCycles + headCycles, fills * loopCycles + Math.min(fills, typicalRouters) * headCycles)
      : Math.max(packetFlits + headCycles, fills * tripCycles) / vcs;
  return Math.max(sendingCycles, holdingCycles) / packetFlits;
}

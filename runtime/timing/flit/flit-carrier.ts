/** The carrier of the `flit` engine: the network for data and the one for barriers, kept in step with the event core. */
import { TilecastError } from "../../../errors.js";
import { topologyOf } from "../../../targets/topology/index.js";
import { Wiring } from "../../network/wiring.js";
import type { Carrier, CarrierFactory, CarrierHost, Turn } from "../carrier.js";
import type { Resources } from "../resources.js";
import type { Transfer } from "../work.js";
import { Barriers } from "./barriers.js";
import { networkCycleAt, type Service } from "./service.js";
import { Transfers } from "./transfers.js";

class FlitCarrier implements Carrier {
  private readonly transfers: Transfers;
  private barriers: Barriers | undefined = undefined;
  private readonly services: Service[];
  private readonly host: CarrierHost;
  /** In the networks' cycles. */
  private now = 0;
  private hasNews = false;

  constructor(
    private readonly resources: Resources,
    private readonly wiring: Wiring,
    private readonly seed: number,
    host: CarrierHost,
  ) {
    this.host = {
      ...host,
      endTurn: (task, cycle, waitedForLinks) => {
        this.hasNews = true;
        host.endTurn(task, cycle, waitedForLinks);
      },
      finish: (task, cycle) => {
        this.hasNews = true;
        host.finish(task, cycle);
      },
    };
    this.transfers = new Transfers(resources, wiring, seed, this.host);
    this.services = [this.transfers];
  }

  carry(task: number, work: Transfer, turn: Turn): void {
    if (!work.signals) {
      this.transfers.carry(task, work, turn);
      return;
    }
    this.barriers ??= new Barriers(this.resources.machine, this.wiring, this.seed, this.host);
    this.services[1] = this.barriers;
    this.barriers.raise(task, work.signals, turn.now);
  }

  runUntil(cycle: number): number | undefined {
    const { services } = this;
    const { stepCycles } = this.resources.machine.noc;
    const end = networkCycleAt(cycle, stepCycles);
    this.hasNews = false;
    while (this.now < end && !this.hasNews) {
      let next = end;
      for (let at = 0; at < services.length; at++) {
        const service = services[at];
        const { network } = service;
        network.now = this.now;
        service.release();
        const isStill = network.isStill;
        if (!isStill) network.step();
        next = Math.min(next, isStill ? service.nextCycle : this.now + 1);
      }
      if (next === Infinity) {
        for (const { network, isIdle } of services) if (!isIdle) network.refuseDeadlock();
        return undefined;
      }
      this.now = next;
    }
    this.transfers.network.now = this.now;
    return this.hasNews ? (this.now - 1) * stepCycles : undefined;
  }
}

export function flitCarriers(resources: Resources, seed: number): CarrierFactory {
  const { machine } = resources;
  if (machine.noc.portsTurnEitherWay && machine.noc.router.vcs < 2) {
    throw new TilecastError(
      "TARGET_UNSUITED",
      "With noc.portRouting either, routes turn both ways, and on one virtual channel they could deadlock",
      "Set noc.vcs to 2 or more, or noc.portRouting to xy",
    );
  }
  const wiring = new Wiring(topologyOf(machine));
  return (host) => new FlitCarrier(resources, wiring, seed, host);
}

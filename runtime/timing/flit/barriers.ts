/** Barriers on their own narrow network: a flit from each tile to the first, and then one from that to each. */
import type { Machine } from "../../../targets/machine.js";
import { hopCyclesOf } from "../../../targets/router.js";
import { rowFirst } from "../../../targets/topology/mesh.js";
import { distanceBetween, multicastJourneys } from "../../../targets/transactions.js";
import type { MergeTree } from "../../network/merges.js";
import { type Listener, Network } from "../../network/network.js";
import type { Wiring } from "../../network/wiring.js";
import { Agenda } from "../agenda.js";
import type { CarrierHost } from "../carrier.js";
import type { Transfer } from "../work.js";
import { Roster } from "./roster.js";
import { networkCycleAt, type Service } from "./service.js";

type Signals = NonNullable<Transfer["signals"]>;

/** How the signals of one group go. Where there are no trees, each tile has a packet of its own. */
interface Drill {
  readonly root: number;
  /** The farthest first. */
  readonly others: readonly number[];
  readonly merges: readonly MergeTree[] | undefined;
  readonly trees: readonly number[] | undefined;
}

interface Barrier {
  readonly task: number;
  readonly drill: Drill;
  stage: "new" | "arriving" | "releasing";
  awaited: number;
  /** When the root's counter has taken all that have come so far. */
  countedCycle: number;
}

export class Barriers implements Service, Listener {
  readonly network: Network;
  private readonly drills = new WeakMap<Signals, Drill>();
  private readonly barriers = new Roster<Barrier>();
  private readonly timetable = new Agenda();
  /** Of a barrier's start, what is not spent in entering and leaving the network twice. */
  private readonly restCycles: number;

  constructor(
    private readonly machine: Machine,
    wiring: Wiring,
    seed: number,
    private readonly host: CarrierHost,
  ) {
    const { router, startCycles, stepCycles } = machine.noc;
    this.network = new Network(wiring, { router, seed, multicastFlits: 1 }, this);
    this.restCycles = Math.max(0, startCycles - (2 * (router.injectionCycles + hopCyclesOf(router)) + 1) * stepCycles);
  }

  get isIdle(): boolean {
    return this.barriers.isEmpty;
  }

  get nextCycle(): number {
    return this.timetable.nextCycle;
  }

  /** All its tiles have arrived. */
  raise(task: number, signals: Signals, now: number): void {
    const { router, stepCycles, atomicCycles } = this.machine.noc;
    const drill = this.drills.get(signals) ?? this.drillOf(signals);
    this.drills.set(signals, drill);
    const countedCycle =
      now + (router.injectionCycles + hopCyclesOf(router)) * stepCycles + (drill.merges ? 0 : atomicCycles);
    const tag = this.barriers.add({ task, drill, stage: "new", awaited: 0, countedCycle });
    this.timetable.push(networkCycleAt(now, stepCycles), tag);
    this.host.endTurn(task, now, false);
  }

  release(): void {
    const { network, timetable } = this;
    while (timetable.nextCycle <= network.now) {
      const tag = timetable.pop();
      const barrier = this.barriers.get(tag);
      const { root, others, merges, trees } = barrier.drill;
      if (barrier.stage === "new") {
        for (const tree of merges ?? []) network.reduce(tree, 1, tag);
        for (const tile of merges ? [] : others) network.send(tile, root, rowFirst, 1, tag);
        Object.assign(barrier, { stage: "arriving", awaited: (merges ?? others).length });
      } else {
        for (const tree of trees ?? []) network.multicast(root, tree, 1, tag);
        for (const tile of trees ? [] : others) network.send(root, tile, rowFirst, 1, tag);
        Object.assign(barrier, { stage: "releasing", awaited: others.length });
      }
    }
  }

  sent(): void {}

  delivered(tag: number): void {
    const { stepCycles, atomicCycles } = this.machine.noc;
    const barrier = this.barriers.get(tag);
    const now = this.network.now * stepCycles;
    barrier.countedCycle = Math.max(barrier.countedCycle, now) + (barrier.drill.merges ? 0 : atomicCycles);
    if (--barrier.awaited > 0) return;
    if (barrier.stage === "arriving") this.timetable.push(networkCycleAt(barrier.countedCycle, stepCycles) + 1, tag);
    else {
      this.barriers.remove(tag);
      this.host.finish(barrier.task, now + this.restCycles);
    }
  }

  private drillOf({ tiles, software }: Signals): Drill {
    const { machine, network } = this;
    const [root, ...others] = tiles;
    const sets = multicastJourneys(machine, tiles).map((journey) => journey.tiles);
    const merges = machine.noc.barrier && !software;
    return {
      root,
      others: others.sort((a, b) => distanceBetween(machine, root, b) - distanceBetween(machine, root, a)),
      merges: merges ? sets.map((set) => network.mergeTreeOf(set, root)) : undefined,
      trees: merges || machine.noc.multicast ? sets.map((set) => network.trees.treeOf(rowFirst, root, set)) : undefined,
    };
  }
}

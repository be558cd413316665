/**
 * The discrete-event core of the `transfer` and `flit` engines.
 *
 * Each channel, link and port serves what it is asked for in the order of asking. A transfer asks all those on its route
 * for one turn's worth of its bytes, and asks again when the slowest has served it, so transfers that share a resource take
 * turns on it. A turn that queues in two places takes longer on its slowest link.
 * A `compute` gets what the transfers leave of its L1's port, and of a vector unit that reductions borrow.
 * With a carrier, the links are left to that: a turn then also lasts until its packets have entered the network.
 */
import { Agenda } from "./agenda.js";
import type { Carrier, CarrierFactory } from "./carrier.js";
import type { NetworkUse } from "./network-use.js";
import type { Resources } from "./resources.js";
import { Field, type Mark, none, Tasks } from "./tasks.js";
import type { Computation, Transfer, Work } from "./work.js";

/** Turns shorter than this, or more of them, would share more finely at the cost of more events. */
const shortestTurnCycles = 32;
const mostTurns = 16;
/** Over all turns. A route to all the channels of a large mesh has hundreds of links, and asks little of each in a turn. */
const mostLinkVisits = 6400;
/**
 * A link stands idle while the packets for it are held up at another. Under uniform traffic, where all are, BookSim's 8 × 8
 * mesh saturates at 0.40 flits a tile and cycle, of the 0.50 that its links could carry.
 */
const blockedEfficiency = 0.8;
/** Sums of fractions of a cycle are a hair off. */
const slackCycles = 1e-6;

/** Tasks in a row. The times of those before `awaited` are known. */
export interface TaskRow {
  awaited: number;
  readonly end: Mark;
}

export class Events {
  readonly tasks = new Tasks();
  now = 0;
  private readonly agenda = new Agenda();
  /** By resource: when it will have served all that it was asked for. For one in a tile, also how much that is so far. */
  private readonly freeCycle: Float64Array;
  private readonly askedCycles: Float64Array;
  /** By tile: how much its vector unit had done for the network when its present `compute` began. */
  private readonly lentAtStart: Float64Array;
  /** By engine: how much L1's port for writes had been asked for when its present `compute` began. */
  private readonly writesAtStart: Float64Array;

  private readonly carrier: Carrier | undefined;
  /** For the carrier, by resource: when it begins to serve the turn in hand. */
  private readonly turnStarts: Float64Array;

  constructor(
    private readonly resources: Resources,
    makeCarrier?: CarrierFactory,
  ) {
    this.turnStarts = new Float64Array(makeCarrier ? resources.count : 0);
    this.freeCycle = new Float64Array(resources.count);
    this.askedCycles = new Float64Array(resources.count);
    this.writesAtStart = new Float64Array(resources.count);
    this.lentAtStart = new Float64Array(resources.routes.tileCount);
    this.carrier = makeCarrier?.({
      turnStarts: this.turnStarts,
      turnEnds: this.freeCycle,
      weightOf: (task) => this.tasks.get(task, Field.weight),
      endTurn: (task, cycle, waitedForLinks) => {
        const at = this.tasks.at(task);
        if (waitedForLinks) this.tasks.data[at + Field.resource] = resources.routes.channelCount;
        if (this.tasks.data[at + Field.turnsLeft] > 0) this.resumeAt(task, cycle);
        else this.announce(task, Field.servedCycle, Field.onServed, cycle);
      },
      finish: (task, cycle) => this.announce(task, Field.doneCycle, Field.onDone, cycle),
    });
  }

  create(work: Work | undefined, tile: number, weight: number): number {
    return this.tasks.create(work, tile, weight, this.now);
  }

  /** Lets a task start once all that it was told to wait for has happened. */
  release(task: number): void {
    const { data } = this.tasks;
    const at = this.tasks.at(task);
    if (--data[at + Field.waits] === 0) this.agenda.push(data[at + Field.cycle], task);
  }

  /** Runs until the times of all the tasks of one of these rows are known, and says which. */
  runThroughOne(rows: readonly TaskRow[]): number {
    const { tasks, carrier } = this;
    for (;;) {
      for (let number = 0; number < rows.length; number++) {
        const row = rows[number];
        while (row.awaited < row.end.task && tasks.get(row.awaited, Field.doneCycle) >= 0) row.awaited++;
        if (row.awaited === row.end.task) return number;
      }
      const news = carrier?.runUntil(this.agenda.nextCycle);
      if (news !== undefined) {
        this.now = Math.max(this.now, news);
        continue;
      }
      const task = this.agenda.pop();
      const at = tasks.at(task);
      const work = tasks.workOf(task);
      this.now = tasks.data[at + Field.cycle];
      if (tasks.data[at + Field.turns] === 0) tasks.data[at + Field.startCycle] = this.now;
      if (!work) this.settle(task, this.now, 0);
      else if (work.kind === "transfer") this.takeTurn(task, work);
      else this.compute(task, work);
    }
  }

  private resumeAt(task: number, cycle: number): void {
    this.tasks.data[this.tasks.at(task) + Field.cycle] = cycle;
    this.agenda.push(cycle, task);
  }

  /** Asks the channels, links and buses for this share of a transfer. Returns the slowest, or `none` if none takes any time. */
  private book({ bounds, shares, channelCycles, linkCycles }: NetworkUse, share: number): number {
    const { now, freeCycle, carrier, turnStarts } = this;
    const { channelCount, firstBus } = this.resources.routes;
    const idleCycle = now + slackCycles;
    let end = now;
    let slowest = none;
    let slowestAsked = 0;
    let queueEnd = 0;
    let queuesTwice = false;
    for (let segment = 0; segment < shares.length; segment++) {
      const first = bounds[2 * segment];
      const bound = bounds[2 * segment + 1];
      const asked = (first < channelCount ? channelCycles : linkCycles) * shares[segment] * share;
      const areLinks = first >= channelCount && first < firstBus;
      if (carrier) {
        if (areLinks) continue;
        for (let resource = first; resource < bound; resource++)
          turnStarts[resource] = Math.max(freeCycle[resource], now);
      }
      for (let resource = first; resource < bound; resource++) {
        const before = freeCycle[resource];
        // Links that the same turns have asked for are free at the same time, and count as one queue.
        if (!queuesTwice && before > idleCycle && areLinks) {
          queuesTwice = queueEnd > 0 && Math.abs(before - queueEnd) > slackCycles;
          queueEnd = before;
        }
        const free = Math.max(before, now) + asked;
        freeCycle[resource] = free;
        if (free <= end) continue;
        end = free;
        slowest = resource;
        slowestAsked = asked;
      }
    }
    if (queuesTwice && slowest >= channelCount && slowest < firstBus)
      freeCycle[slowest] += slowestAsked * (1 / blockedEfficiency - 1);
    return slowest;
  }

  private takeTurn(task: number, work: Transfer): void {
    const { now, freeCycle, askedCycles, carrier, turnStarts } = this;
    const { network, inTiles, inTileCycles } = work;
    const { data } = this.tasks;
    const at = this.tasks.at(task);
    if (data[at + Field.turns] === 0) {
      const affordable = Math.max(2, Math.floor(mostLinkVisits / network.resourceCount));
      const turns = Math.min(mostTurns, affordable, 1 + Math.floor(work.serviceCycles / shortestTurnCycles));
      data[at + Field.turns] = data[at + Field.turnsLeft] = turns;
    }
    const share = 1 / data[at + Field.turns];
    const booked = this.book(network, share);
    let end = booked === none ? now : freeCycle[booked];
    let slowest = Math.max(0, booked);
    for (let i = 0; i < inTiles.length; i++) {
      const resource = inTiles[i];
      const asked = inTileCycles[i] * share;
      if (carrier) turnStarts[resource] = Math.max(freeCycle[resource], now);
      const free = Math.max(freeCycle[resource], now) + asked;
      freeCycle[resource] = free;
      askedCycles[resource] += asked;
      if (free <= end) continue;
      end = free;
      slowest = resource;
    }
    data[at + Field.resource] = slowest;
    const turnsLeft = --data[at + Field.turnsLeft];
    if (carrier) carrier.carry(task, work, { count: data[at + Field.turns], left: turnsLeft, now, endCycle: end });
    else if (turnsLeft > 0) this.resumeAt(task, end);
    else this.settle(task, end, work.latencyCycles);
  }

  private compute(task: number, work: Computation): void {
    const { resources, askedCycles, now } = this;
    const { data } = this.tasks;
    const at = this.tasks.at(task);
    const tile = data[at + Field.tile];
    const port = resources.port(0, tile);
    const writePort = resources.writePort(0, tile);
    const writeCycles = work.cost.writePortCycles(0);
    const unit = resources.vectorEngine + tile;
    const engine = work.kind === "matrix" ? resources.matrixEngine + tile : unit;
    if (data[at + Field.turns]++ === 0) {
      // The array yields the port to the vector unit, as both do to the DMA engine.
      if (work.kind === "vector") {
        askedCycles[port] += work.portCycles;
        askedCycles[writePort] += writeCycles;
        this.lentAtStart[tile] = askedCycles[unit] - Math.max(0, this.freeCycle[unit] - now);
      }
      data[at + Field.portCyclesAtStart] = askedCycles[port];
      this.writesAtStart[engine] = askedCycles[writePort];
      data[at + Field.resource] = work.kind === "matrix" ? resources.matrixEngine : resources.vectorEngine;
      this.resumeAt(task, now + work.cost.cycles);
      return;
    }
    const portCycles =
      work.portCycles > 0 ? work.portCycles + askedCycles[port] - data[at + Field.portCyclesAtStart] : 0;
    const unitCycles = work.kind === "vector" ? work.ownCycles + askedCycles[unit] - this.lentAtStart[tile] : 0;
    data[at + Field.lentCycles] = Math.max(0, unitCycles - work.ownCycles);
    const writePortCycles = writeCycles > 0 ? writeCycles + askedCycles[writePort] - this.writesAtStart[engine] : 0;
    const end = data[at + Field.startCycle] + Math.max(portCycles, writePortCycles, unitCycles);
    if (end <= now + slackCycles) this.settle(task, now, work.cost.drainCycles);
    else this.resumeAt(task, end);
  }

  private settle(task: number, servedCycle: number, latencyCycles: number): void {
    this.announce(task, Field.servedCycle, Field.onServed, servedCycle);
    this.announce(task, Field.doneCycle, Field.onDone, servedCycle + latencyCycles);
  }

  /** Sets one of a task's times, and wakes those that wait for it. */
  private announce(task: number, cycleField: number, listField: number, cycle: number): void {
    const { tasks } = this;
    const at = tasks.at(task);
    tasks.data[at + cycleField] = cycle;
    for (let list = tasks.data[at + listField]; list !== none; list = tasks.rest(list)) {
      tasks.notBefore(tasks.first(list), cycle, task);
      this.release(tasks.first(list));
    }
  }
}

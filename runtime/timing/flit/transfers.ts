/** Sends the turns of transfers through the routers, and tells the event core when they have left and arrived. */
import { packetsOf } from "../../../targets/packets.js";
import { networkPjPerByte } from "../../../targets/routes.js";
import { type Delivery, type Listener, Network } from "../../network/network.js";
import { none } from "../../network/packets.js";
import type { Wiring } from "../../network/wiring.js";
import { Agenda } from "../agenda.js";
import type { CarrierHost, Turn } from "../carrier.js";
import type { Resources } from "../resources.js";
import type { Transfer } from "../work.js";
import { type Consignment, type Leg, type Path, Shipments } from "./legs.js";
import { Roster } from "./roster.js";
import { networkCycleAt, type Service } from "./service.js";

/** One run of a transfer. */
interface Flight {
  readonly task: number;
  readonly work: Transfer;
  readonly streams: Stream[];
  turn: Turn;
  /** The streams that have more to send in this turn, and those that have not all arrived. */
  sending: number;
  travelling: number;
  isServed: boolean;
  doneCycle: number;
}

/** One leg of a flight. It has one packet waiting for its path's window at a time, so that the legs take turns. */
interface Stream {
  tag: number;
  readonly flight: Flight;
  readonly consignment: Consignment;
  readonly leg: Leg;
  readonly flits: number;
  /** From 0 to 1. Streams with fewer packets than turns send them in different turns. */
  readonly phase: number;
  /** In flits: how far it has got, how far it may go in this turn, and how much must have left for the turn to end. */
  sent: number;
  turnTo: number;
  owed: number;
  holdsTurn: boolean;
  /** Which flits its channel or port serves in this turn, and when. */
  servedFrom: number;
  servedTo: number;
  startCycle: number;
  endCycle: number;
  /** The packets that have yet to leave the terminal, and the arrivals that are still to come. */
  queued: number;
  awaited: number;
}

/** Its multiples spread evenly between any two whole numbers. */
const goldenRatio = (Math.sqrt(5) - 1) / 2;

/**
 * A turn's share is seldom whole packets. The turn does not wait for the packet that lies across its end, since long and short
 * turns would each cost the longer of the channel's time and the link's. Thin streams side by side even each other out instead.
 */
function allot(stream: Stream, { count, left }: Turn): void {
  const { flits, phase, consignment } = stream;
  const packetFlits = consignment.packets.flits;
  const done = 1 - left / count;
  stream.servedFrom = stream.servedTo;
  if (left === 0) stream.servedTo = stream.owed = stream.turnTo = flits;
  else if (consignment.path.legs.length > 1 && flits < count * packetFlits) {
    const due = Math.floor(Math.ceil(flits / packetFlits) * done + phase);
    stream.servedTo = stream.owed = stream.turnTo = Math.min(flits, due * packetFlits);
  } else {
    stream.servedTo = flits * done;
    stream.owed = Math.floor(stream.servedTo / packetFlits) * packetFlits;
    stream.turnTo = Math.min(flits, stream.owed + packetFlits);
  }
}

/** At most one packet lies beyond what is owed, and it leaves last. */
function owesFlits({ sent, owed, queued }: Stream): boolean {
  return sent < owed || queued > Number(sent > owed);
}

export class Transfers implements Service, Listener {
  readonly network: Network;
  private readonly shipments: Shipments;
  private readonly flights = new Map<number, Flight>();
  private readonly streams = new Roster<Stream>();
  private readonly timetable = new Agenda();
  private readonly stepCycles: number;
  private offset = 0;

  constructor(
    private readonly resources: Resources,
    wiring: Wiring,
    seed: number,
    private readonly host: CarrierHost,
  ) {
    const { router, packets, gather, stepCycles, reductionInputs, activations } = resources.machine.noc;
    const settings = {
      router,
      seed,
      reductionInputs,
      multicastFlits: packets.flits,
      activates: activations.length > 0,
      gather: gather && { ...gather.packets, timeoutCycles: Math.round(gather.timeoutCycles / stepCycles) },
    };
    this.network = new Network(wiring, settings, this);
    this.shipments = new Shipments(resources, this.network);
    this.stepCycles = stepCycles;
  }

  get isIdle(): boolean {
    return this.flights.size === 0;
  }

  get nextCycle(): number {
    return this.timetable.nextCycle;
  }

  carry(task: number, work: Transfer, turn: Turn): void {
    const { turnStarts, turnEnds } = this.host;
    const flight = this.flights.get(task) ?? this.launch(task, work, turn);
    flight.turn = turn;
    for (const stream of flight.streams) {
      const { leg } = stream;
      const isBooked = stream.sent < stream.turnTo;
      allot(stream, turn);
      stream.holdsTurn = owesFlits(stream);
      flight.sending += Number(stream.holdsTurn);
      if (stream.turnTo === stream.sent) continue;
      const pacer = leg.channel === none ? this.resources.port(work.source.memory, leg.source) : leg.channel;
      // A port interleaves its users word by word, where a channel serves them in turn. One without a limit is never booked.
      stream.startCycle = leg.channel === none ? turn.now : Math.max(turn.now, turnStarts[pacer]);
      stream.endCycle = Math.max(turn.now, turnEnds[pacer]);
      if (!isBooked) this.book(stream);
    }
    if (flight.sending === 0) this.endTurn(flight, turn.now);
  }

  release(): void {
    const { network, timetable } = this;
    while (timetable.nextCycle <= network.now) this.line(this.streams.get(timetable.pop()));
  }

  sent(tag: number): void {
    const stream = this.streams.get(tag);
    stream.queued--;
    if (!stream.holdsTurn || owesFlits(stream)) return;
    stream.holdsTurn = false;
    if (--stream.flight.sending === 0) this.endTurn(stream.flight, (this.network.now + 1) * this.stepCycles);
  }

  delivered(tag: number, { flits, needsActivation, isPassenger }: Delivery): void {
    const stream = this.streams.get(tag);
    const { flight, consignment } = stream;
    // What a gather packet brings has had no chance on the way.
    const isActivatedHere = needsActivation || (flits === 0 && consignment.part.isActivated === true);
    const arrivalCycle = (this.network.now + Number(isActivatedHere)) * this.stepCycles;
    flight.doneCycle = Math.max(flight.doneCycle, arrivalCycle + consignment.restCycles);
    if (isPassenger) this.correct(flight, consignment, -1);
    consignment.path.openFlits -= flits / stream.leg.destinations.length;
    this.admit(consignment.path);
    if (--stream.awaited > 0 || stream.sent < stream.flits) return;
    this.streams.remove(tag);
    flight.travelling--;
    this.finishIfOver(flight);
  }

  /** Legs take whole flits. Which of them get the odd ones changes from flight to flight, so that each gets its share. */
  private launch(task: number, work: Transfer, turn: Turn): Flight {
    const flight: Flight = { task, work, streams: [], turn, sending: 0, travelling: 0, isServed: false, doneCycle: 0 };
    for (const consignment of this.shipments.of(work).consignments) {
      this.offset = (this.offset + goldenRatio) % 1;
      let [share, dealt] = [0, 0];
      for (const [at, leg] of consignment.path.legs.entries()) {
        share += leg.share;
        const isLast = at + 1 === consignment.path.legs.length;
        const upTo = isLast
          ? consignment.flits
          : Math.min(consignment.flits, Math.floor(consignment.flits * share + this.offset));
        const flits = upTo - dealt;
        dealt = upTo;
        if (flits === 0 || leg.destinations.length === 0) continue;
        const phase = (this.offset + at * goldenRatio) % 1;
        const stream = {
          tag: 0,
          flight,
          consignment,
          leg,
          flits,
          phase,
          sent: 0,
          turnTo: 0,
          owed: 0,
          holdsTurn: false,
          servedFrom: 0,
          servedTo: 0,
          startCycle: 0,
          endCycle: 0,
          queued: 0,
          awaited: 0,
        };
        stream.tag = this.streams.add(stream);
        flight.streams.push(stream);
      }
      if (consignment.part.ride?.shares) this.correct(flight, consignment, 1);
    }
    flight.travelling = flight.streams.length;
    this.flights.set(task, flight);
    return flight;
  }

  /** What a reduction owes goes in one piece, and a router takes it as fast as it comes. */
  private nextFlits({ leg, consignment, sent, turnTo, owed }: Stream): number {
    return leg.merges && sent < owed ? owed - sent : Math.min(turnTo - sent, consignment.packets.flits);
  }

  /** A packet starts when its last flit can follow without a gap. */
  private book(stream: Stream): void {
    const { sent, servedFrom, servedTo, startCycle, endCycle } = stream;
    const flits = this.nextFlits(stream);
    const readyCycle = startCycle + ((endCycle - startCycle) * (sent + flits - servedFrom)) / (servedTo - servedFrom);
    const cycle = Math.max(
      networkCycleAt(startCycle, this.stepCycles),
      Math.floor(readyCycle / this.stepCycles) - flits,
    );
    if (cycle > this.network.now) this.timetable.push(cycle, stream.tag);
    else this.line(stream);
  }

  private line(stream: Stream): void {
    const { path } = stream.consignment;
    path.waiting.push(stream.tag);
    this.admit(path);
  }

  private admit(path: Path): void {
    while (path.openFlits < path.windowFlits) {
      const tag = path.waiting.shift();
      if (tag === undefined) return;
      this.send(this.streams.get(tag));
    }
  }

  private send(stream: Stream): void {
    const { network } = this;
    const { tag, leg, consignment } = stream;
    const { source, destinations, plan } = leg;
    const { part, packets, bytes } = consignment;
    const flits = this.nextFlits(stream);
    stream.sent += flits;
    stream.queued++;
    stream.awaited += destinations.length;
    const rest = bytes - (packetsOf(packets, bytes) - 1) * packets.payloadBytes;
    if (leg.merges) network.reduce(leg.merges, flits, tag);
    else if (part.ride && stream.sent === stream.flits && rest < packets.payloadBytes)
      network.gather({ source, destination: destinations[0], plan, bytes: rest, tag }, part.ride.leads);
    else {
      consignment.path.openFlits += flits;
      if (leg.tree === none) network.send(source, destinations[0], plan, flits, tag, part.isActivated);
      else network.multicast(source, leg.tree, flits, tag);
    }
    if (stream.sent < stream.turnTo) this.book(stream);
  }

  private endTurn(flight: Flight, sentCycle: number): void {
    const { task, turn, work } = flight;
    const servedCycle = Math.max(turn.endCycle, sentCycle);
    this.host.endTurn(task, servedCycle, sentCycle > turn.endCycle + this.stepCycles);
    if (turn.left > 0) return;
    flight.isServed = true;
    flight.doneCycle = Math.max(flight.doneCycle, servedCycle, turn.endCycle + this.shipments.of(work).leastCycles);
    this.finishIfOver(flight);
  }

  private finishIfOver({ task, isServed, travelling, doneCycle }: Flight): void {
    if (!isServed || travelling > 0) return;
    this.flights.delete(task);
    this.host.finish(task, doneCycle);
  }

  /** Counts one gather packet more, or fewer, than the transfer was priced with. */
  private correct({ task, work }: Flight, { part, packets, bytes }: Consignment, count: number): void {
    const { machine } = this.resources;
    const runs = count * this.host.weightOf(task);
    const wireBytes = packets.flits * packets.flitBytes;
    const riderPj = (bytes % packets.payloadBytes) * machine.noc.routerPjPerByte;
    work.surplus = {
      byteHops: (work.surplus?.byteHops ?? 0) + runs * wireBytes * part.route.hops,
      networkPj: (work.surplus?.networkPj ?? 0) + runs * (wireBytes * networkPjPerByte(machine, part.route) - riderPj),
    };
  }
}

/** Turns the runs of a program's ops into tasks, each waiting for what it must. */
import { BoxReader } from "../../schedule/boxes.js";
import type { Declarations } from "../../schedule/check-ops.js";
import type { Column } from "../../schedule/columns.js";
import { receiverOf } from "../../schedule/members.js";
import { bufferBytes, isFetch, keepsRest, opsOf, slotsRead, slotWritten } from "../../schedule/ops.js";
import type { Host, Op, Program, Slice, Slot } from "../../schedule/types.js";
import { memberTiles, type OpContext } from "../../schedule/walk.js";
import type { Events } from "./events.js";
import { Fences } from "./fences.js";
import { type Consumer, declared } from "./pricing.js";
import type { Emit } from "./site.js";
import { BufferState } from "./slots.js";
import { none, type Tasks } from "./tasks.js";
import { TensorStates } from "./tensors.js";

interface Use {
  readonly state: BufferState;
  readonly copy: Column;
  /** Only where the program writes parts of the buffer. */
  readonly box: BoxReader | undefined;
}

/** Fetches from DRAM queue apart from those between tiles, so that weights can arrive while the layer before still runs. */
type Origin = "dram" | "tiles";

/** What the ops of one program have in common. */
interface ProgramOrder {
  readonly program: Program;
  /** Buffers that some op writes a part of. */
  readonly inParts: ReadonlySet<string | undefined>;
  /** Tensors that it both stores and fetches, such as partial sums, and its last store to each box of them. */
  readonly returning: ReadonlySet<string>;
  readonly ownStores: Map<string, number>;
  /** By tile, its last fetch for the programs before. */
  readonly earlierFetches: Readonly<Record<Origin, readonly number[]>>;
  /** By the buffer that is sent from. */
  readonly sendQueues: Map<string, number[]>;
}

/**
 * A new buffer waits for those at its addresses among this many before it. Any older belong to programs that each tile's
 * engines and fetches, which go in order, have long left behind.
 */
const rememberedBuffers = 48;

function writesPart(op: Op): boolean {
  return keepsRest(op) !== 0 && (op.op === "compute" ? op.unit === "vector" : !("slot" in op));
}

function boxKeyOf({ tensor, view, ranges }: Slice, context: OpContext): (member: number) => string {
  const prefix = JSON.stringify([tensor, view, ranges.map(({ step = 1 }) => step)]);
  const columns = ranges.flatMap(({ start, size }) => [context.column(start), context.column(size)]);
  return (member) => prefix + columns.map((column) => column.at(member)).join();
}

export class Ordering {
  private readonly tasks: Tasks;
  /** The buffers whose ops may not be over, each with the first task of the last program to use it. */
  private readonly live = new Map<string, { state: BufferState; usedFrom: number }>();
  private latest: readonly BufferState[] = [];
  private readonly tensors: TensorStates;
  /** By tile. Each engine runs its ops in order. */
  private readonly lastOnEngine: Readonly<Record<"matrix" | "vector", number[]>>;
  private readonly lastFetch: Readonly<Record<Origin, number[]>>;
  private readonly lastBlocking: number[];
  private readonly fences: Fences;
  private lastOnHost = none;
  /** The first task of the latest program. */
  private programStart = 0;

  constructor(
    private readonly events: Events,
    private readonly declarations: Declarations,
  ) {
    const { machine } = declarations;
    const tileCount = machine.width * machine.height;
    const byTile = (): number[] => Array.from({ length: tileCount }, () => none);
    this.tasks = events.tasks;
    this.lastOnEngine = { matrix: byTile(), vector: byTile() };
    this.tensors = new TensorStates(events, machine);
    this.lastFetch = { dram: byTile(), tiles: byTile() };
    this.lastBlocking = byTile();
    this.fences = new Fences(this.tasks, tileCount);
  }

  /** Lets go of the buffers of the phases that are forgotten. */
  sweep(): void {
    this.tensors.sweep();
    for (const [name, { state, usedFrom }] of this.live) {
      if (usedFrom >= this.tasks.oldest) continue;
      state.forget();
      this.live.delete(name);
    }
  }

  /** Returns what prepares each of the program's ops. */
  begin(program: Program): Consumer["prepare"] {
    const ops = opsOf(program.body);
    const stored = new Set(ops.flatMap((op) => (op.op === "store" ? [op.tensor] : [])));
    const order: ProgramOrder = {
      program,
      inParts: new Set(ops.filter(writesPart).map((op) => slotWritten(op)?.buffer)),
      returning: new Set(ops.flatMap((op) => (op.op === "load" && stored.has(op.tensor) ? [op.tensor] : []))),
      ownStores: new Map(),
      sendQueues: new Map(),
      earlierFetches: { dram: this.fetchesBefore(program, "dram"), tiles: this.fetchesBefore(program, "tiles") },
    };
    this.programStart = this.tasks.count;
    return (op, context, tiles) => {
      if (op.op === "barrier") return this.prepareBarrier(tiles);
      return op.op === "host" ? this.prepareHost(op) : this.prepare(op, context, tiles, order);
    };
  }

  /**
   * A tile fetches for one program at a time. One that sat out the previous program keeps pace with those of its own
   * program that did not, or it would take bandwidth from a layer that is nowhere near its end.
   */
  private fetchesBefore(program: Program, origin: Origin): number[] {
    const lastFetch = this.lastFetch[origin];
    const latest = memberTiles(program).reduce((task, tile) => Math.max(task, lastFetch[tile]), none);
    return lastFetch.map((task) => (task < this.programStart ? latest : task));
  }

  private originOf({ tensor }: Slice): Origin {
    return declared(this.declarations.tensors, tensor).home ? "tiles" : "dram";
  }

  private prepare(op: Op, context: OpContext, tiles: Int32Array, order: ProgramOrder): Emit {
    const { events, tasks, fences, lastBlocking } = this;
    const useOf = (slot: Slot): Use => ({
      state: this.stateOf(slot.buffer, tiles),
      copy: context.column(slot.copy ?? 0),
      box: order.inParts.has(slot.buffer) ? new BoxReader(op, slot, context) : undefined,
    });
    const reads = slotsRead(op).map(useOf);
    const target = slotWritten(op);
    const written = target && useOf(target);
    const partial = context.column("slot" in op ? 0 : keepsRest(op));
    const receiver = op.op === "send" ? receiverOf(op, order.program.axes, context) : undefined;
    const blocks = op.op === "send" && op.blocking === true;
    const lastFetch = isFetch(op) ? this.lastFetch[this.originOf(op)] : undefined;
    const last = this.queueOf(op, order);
    const updates = writesPart(op);
    // An op that adds to a part of its own operand must not count as a reader of that part before it has written it.
    const writesFirst = updates && op.op === "compute";
    // A group starts with its root: the only one to read in a multicast, and to write in any other exchange.
    const spreads = "slot" in op && op.op === "multicast";
    const readerCount = spreads ? 1 : tiles.length;
    const firstWriter = spreads ? 1 : 0;
    const writerEnd = "slot" in op && !spreads ? 1 : tiles.length;
    const orderInTensor = "tensor" in op ? this.tensorOrderOf(op, context, order) : undefined;

    const write = (task: number, previous: number, { state, copy, box }: Use, member: number): void => {
      const slot = state.slotFor(task, tiles[receiver ? receiver(member) : member], copy.at(member));
      if (partial.at(member) === 0) state.replace(task, slot);
      else if (!updates) state.accumulate(task, slot);
      else if (box?.read(member)) state.update(task, slot, previous, box.corners);
    };
    return (work, members, weight) => {
      const task = events.create(work, tiles[members[0]], weight);
      for (let i = 0; i < members.length; i++) {
        const member = members[i];
        const tile = tiles[member];
        const previous = last[tile];
        tasks.waitUntilServed(task, previous);
        last[tile] = task;
        fences.admit(task, tile);
        if (lastFetch) lastFetch[tile] = task;
        if (receiver) tasks.waitUntilDone(task, lastBlocking[tile]);
        if (blocks) lastBlocking[tile] = task;
        if (written && writesFirst) write(task, previous, written, member);
        for (let at = 0; i < readerCount && at < reads.length; at++) {
          const { state, copy, box } = reads[at];
          if (box && !box.read(member)) continue;
          state.read(task, state.slotFor(task, tile, copy.at(member)), previous, box?.corners);
        }
        if (written && !writesFirst && i >= firstWriter && i < writerEnd) write(task, previous, written, member);
      }
      orderInTensor?.(task, members[0]);
      events.release(task);
    };
  }

  /**
   * By tile, the last task in the op's queue. Each op is a queue of its own in the DMA engine, but that the sends from one
   * buffer share one: the rounds of a tree would otherwise all take turns on the link, and all arrive late.
   */
  private queueOf(op: Op, { earlierFetches, sendQueues }: ProgramOrder): number[] {
    if (op.op === "compute") return this.lastOnEngine[op.unit];
    if (isFetch(op)) return [...earlierFetches[this.originOf(op)]];
    const empty = earlierFetches.dram.map(() => none);
    if (op.op !== "send") return empty;
    const queue = sendQueues.get(op.from.buffer) ?? empty;
    sendQueues.set(op.from.buffer, queue);
    return queue;
  }

  private prepareBarrier(tiles: Int32Array): Emit {
    const { events, fences } = this;
    return (work, members, weight) => {
      if (members.length === 1 && fences.raiseWithoutTask(tiles[members[0]])) return;
      const task = events.create(work, tiles[members[0]], weight);
      for (let i = 0; i < members.length; i++) fences.raise(task, tiles[members[i]]);
      events.release(task);
    };
  }

  /** A fetch waits for all earlier stores to its tensor, unless it brings back just what one of its program's stored. */
  private tensorOrderOf(
    op: Op & Slice,
    context: OpContext,
    order: ProgramOrder,
  ): (task: number, member: number) => void {
    const { tasks, tensors } = this;
    const { home } = declared(this.declarations.tensors, op.tensor);
    const stores = tensors.storesOf(op.tensor);
    const boxKey = op.op !== "multicast" && order.returning.has(op.tensor) ? boxKeyOf(op, context) : undefined;
    if (isFetch(op)) {
      const fetches = home && tensors.fetchesOf(op.tensor, home);
      return (task, member) => {
        tasks.waitUntilDone(task, (boxKey && order.ownStores.get(boxKey(member))) ?? tensors.join(stores));
        fetches?.push(task);
      };
    }
    const room = home ? tensors.makingRoom(op.tensor, home, this.latest) : none;
    return (task, member) => {
      tasks.waitUntilDone(task, room);
      stores.push(task);
      if (boxKey) order.ownStores.set(boxKey(member), task);
    };
  }

  private prepareHost(op: Host): Emit {
    const stores = this.tensors.storesOf(op.tensor);
    return (work, _, weight) => {
      const task = this.events.create(work, 0, weight);
      this.tasks.waitUntilDone(task, this.lastOnHost);
      this.lastOnHost = task;
      if (op.access === "read") this.tasks.waitUntilDone(task, this.tensors.join(stores));
      else stores.push(task);
      this.events.release(task);
    };
  }

  private stateOf(name: string, tiles: Int32Array): BufferState {
    let state = this.live.get(name)?.state;
    if (!state) {
      const buffer = declared(this.declarations.buffers, name);
      const { memory, offsetBytes } = buffer;
      const endByte = offsetBytes + bufferBytes(buffer);
      state = new BufferState(
        this.tasks,
        buffer,
        this.latest.filter((other) => other.overlaps(memory, offsetBytes, endByte)),
        memory === "l1" ? this.tensors.vacating(offsetBytes, endByte, tiles) : none,
      );
      this.latest = [...this.latest.slice(1 - rememberedBuffers), state];
    }
    this.live.set(name, { state, usedFrom: this.tasks.count });
    return state;
  }
}

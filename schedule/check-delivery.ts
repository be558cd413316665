/**
 * Walks a schedule to check that each op finds its data where it looks for it. An op only ever waits for one that comes
 * before it, so the only way to deadlock is to wait for something that none of those delivers, and that is found here.
 * A slot is known by the corners of what it holds; execution checks it element by element.
 */
import { TilecastError } from "../errors.js";
import { BoxReader, contains, extend, formatBox } from "./boxes.js";
import type { Declarations } from "./check-ops.js";
import type { Column } from "./columns.js";
import { fault } from "./fault.js";
import { likenessOf } from "./likeness.js";
import { Groups, receiverOf } from "./members.js";
import { keepsRest, rangesOf, slotsRead, slotWritten, writesTensor } from "./ops.js";
import type { PlacedProgram, Stretch } from "./stretches.js";
import type { BufferDeclaration, Op, Program, Schedule, Slot } from "./types.js";
import { memberTiles, type OpContext, type Runner, shortestSample, walkProgram } from "./walk.js";

/** A slot as one op uses it. */
interface Use {
  readonly buffer: BufferDeclaration;
  readonly copy: Column;
  readonly box: BoxReader;
  /** By `tile · copies + copy`. */
  readonly held: Map<number, Float64Array>;
}

/** Says which of the names are the same, and nothing else of them. */
function patternOf(names: readonly string[]): (number | undefined)[] {
  const lastPlaces = new Map(names.map((name, place) => [name, place]));
  return names.map((name) => lastPlaces.get(name));
}

class Deliveries {
  readonly stored: Set<string>;
  skipped = false;
  private readonly held = new Map<string, Map<number, Float64Array>>();
  /** For each kind of stretch that has passed: which of its tensors were stored by its end. */
  private readonly passed = new Map<string, readonly boolean[]>();

  constructor(
    schedule: Schedule,
    private readonly declarations: Declarations,
  ) {
    const inputs = schedule.values.filter(({ name }) => schedule.inputs.includes(name)).map(({ tensor }) => tensor);
    this.stored = new Set([...inputs, ...schedule.tensors.filter(({ recipe }) => recipe).map(({ name }) => name)]);
  }

  /** A stretch starts with empty buffers, so its fate hangs on nothing but its programs and which tensors are stored. */
  check(stretch: Stretch, sampleSteps: number): void {
    const likenesses = stretch.map(({ program }) => likenessOf(program, this.declarations));
    const tensors = likenesses.flatMap((likeness) => likeness.tensors);
    const buffers = likenesses.flatMap((likeness) => likeness.buffers);
    const areStored = (): boolean[] => tensors.map((name) => this.stored.has(name));
    const key = JSON.stringify([
      likenesses.map(({ kind }) => kind),
      patternOf(tensors),
      patternOf(buffers),
      areStored(),
    ]);
    const known = this.passed.get(key);
    if (known) {
      for (const [at, name] of tensors.entries()) if (known[at]) this.stored.add(name);
      return;
    }
    for (const placed of stretch) this.walk(placed, sampleSteps);
    this.held.clear();
    this.passed.set(key, areStored());
  }

  private walk({ program, phaseName, place }: PlacedProgram, sampleSteps: number): void {
    const tiles = memberTiles(program);
    const prepare = (op: Op, context: OpContext): Runner =>
      this.prepare(op, context, program, tiles, `${place}.${context.path} (${op.op})`);
    const openSample = (): void => {
      this.skipped = true;
    };
    walkProgram(program, phaseName, { prepare, openSample }, sampleSteps);
  }

  private useOf(op: Op, slot: Slot, context: OpContext): Use {
    const buffer = this.declarations.buffers.get(slot.buffer);
    if (!buffer) throw new Error(`Unchecked buffer ${slot.buffer}`);
    const held = this.held.get(buffer.name) ?? new Map<number, Float64Array>();
    this.held.set(buffer.name, held);
    return { buffer, copy: context.column(slot.copy ?? 0), box: new BoxReader(op, slot, context), held };
  }

  private prepare(op: Op, context: OpContext, program: Program, tiles: Int32Array, place: string): Runner {
    if (op.op === "barrier") return () => {};
    const { width, dram } = this.declarations.machine;
    const fail = (member: number, problem: string, waits = false): TilecastError => {
      const where = `${place} on tile (${tiles[member] % width}, ${Math.floor(tiles[member] / width)})`;
      return waits
        ? fault(where, `it would deadlock, waiting for ${problem}`, "SCHEDULE_DEADLOCK")
        : fault(where, problem);
    };
    const reads = slotsRead(op).map((slot) => this.useOf(op, slot, context));
    const target = slotWritten(op);
    const written = target && this.useOf(op, target, context);
    const partial = context.column(keepsRest(op));
    const places = rangesOf(op).flatMap(({ start, size }) => [context.column(start), context.column(size)]);
    const receiver = op.op === "send" ? receiverOf(op, program.axes, context) : undefined;
    const roots = "slot" in op ? new Groups(program.axes, op.group) : undefined;
    const fromRoot = roots && op.op === "multicast" ? roots.roots : undefined;
    const toRoot = roots && op.op === "gather" ? roots.roots : undefined;
    const channel = "channel" in op && op.channel !== undefined ? context.column(op.channel) : undefined;
    const slice = "tensor" in op ? op : undefined;
    const box = new BoxReader(op, undefined, context);
    const rowsAxis = op.op === "load" ? op.rows?.axis : undefined;
    const accumulates = op.op === "compute" && op.unit === "matrix";

    const keyOf = ({ buffer, copy }: Use, member: number, tile: number): number => {
      const number = copy.at(member);
      if (!(number >= 0 && number < buffer.copies)) throw fail(member, `"${buffer.name}" has no copy ${number}`);
      return tile * buffer.copies + number;
    };
    const read = (use: Use, member: number): void => {
      const held = use.held.get(keyOf(use, member, tiles[member]));
      if (!use.box.read(member) || (held && contains(held, use.box.corners))) return;
      const wanted = `${formatBox(use.box.corners)} in buffer "${use.buffer.name}"`;
      if (!held) throw fail(member, `${wanted}, which no op before it delivers`, true);
      throw fail(member, `it reads ${wanted}, which holds ${formatBox(held)}`);
    };
    const write = (use: Use, member: number, tile: number): void => {
      const { box, buffer } = use;
      const key = keyOf(use, toRoot ? toRoot[member] : member, tile);
      const held = use.held.get(key);
      const hasElements = box.read(member);
      if (box.elements > buffer.elements)
        throw fail(member, `it puts ${box.elements} elements in "${buffer.name}", which holds ${buffer.elements}`);
      if (buffer.kept && held && partial.at(member) === 0)
        throw fail(member, `it fills a copy of "${buffer.name}" a second time, though that buffer is kept`);
      if (held?.length !== box.corners.length) use.held.set(key, box.corners.slice());
      else if (partial.at(member) === 0) held.set(box.corners);
      else if (hasElements) extend(held, box.corners);
    };
    const checkSlice = (member: number): void => {
      if (!slice || !box.read(member)) return;
      for (let axis = 0; axis < slice.view.shape.length; axis++) {
        if (box.corners[2 * axis] >= 0 && (axis === rowsAxis || box.corners[2 * axis + 1] < slice.view.shape[axis]))
          continue;
        throw fail(
          member,
          `${formatBox(box.corners)} is not within the view [${slice.view.shape.join(", ")}] of "${slice.tensor}"`,
        );
      }
      if (writesTensor(op)) this.stored.add(slice.tensor);
      else if (!this.stored.has(slice.tensor))
        throw fail(member, `"${slice.tensor}", which no op before it stores`, true);
      if (channel && !(channel.at(member) >= 0 && channel.at(member) < dram.ports.length)) {
        throw fail(member, `there is no channel ${channel.at(member)}`);
      }
    };

    return (members, weight) => {
      for (const [first] of roots?.of(members) ?? []) {
        if (roots?.roots[first] !== first) throw fail(first, "the root of its group, which does not run it", true);
      }
      for (let i = 0; i < members.length; i++) {
        const member = members[i];
        let empty = false;
        for (let at = 0; at < places.length; at++) {
          const value = places[at].at(member);
          if (!Number.isSafeInteger(value)) throw fail(member, `one of its ranges comes to ${value}`);
          if (at % 2 === 1 && value <= 0) empty = true;
        }
        if (empty && op.op === "compute") continue;
        // The rehearsal after a skip reads what the skipped iterations would have left.
        const isSource = !fromRoot || fromRoot[member] === member;
        for (let at = 0; isSource && weight > 0 && at < reads.length; at++) read(reads[at], member);
        if (fromRoot && isSource) continue;
        if (written && accumulates && weight > 0 && partial.at(member) !== 0) read(written, member);
        const destination = receiver ? receiver(member) : toRoot ? toRoot[member] : member;
        if (destination < 0) throw fail(member, "a receiver that is not among the program's tiles", true);
        if (written) write(written, member, tiles[destination]);
        checkSlice(member);
      }
    };
  }
}

function walkAll(schedule: Schedule, stretches: readonly Stretch[], deliveries: Deliveries, sampleSteps: number): void {
  for (const stretch of stretches) deliveries.check(stretch, sampleSteps);
  for (const { name, tensor, view } of schedule.values) {
    if (!schedule.outputs.includes(name) || deliveries.stored.has(tensor) || view.shape.includes(0)) continue;
    const last = schedule.phases.at(-1);
    throw fault(`Output "${name}"`, `no op stores it${last ? `, up to the last layer, "${last.name}"` : ""}`);
  }
}

export function checkDeliveries(schedule: Schedule, stretches: readonly Stretch[], declarations: Declarations): void {
  const deliveries = new Deliveries(schedule, declarations);
  try {
    walkAll(schedule, stretches, deliveries, shortestSample);
  } catch (error) {
    if (!deliveries.skipped || !(error instanceof TilecastError) || error.code === "LIMIT_EXCEEDED") throw error;
    // What is missing may have been delivered by an iteration that was skipped.
    walkAll(schedule, stretches, new Deliveries(schedule, declarations), Infinity);
  }
}

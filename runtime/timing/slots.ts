/** Who last wrote and read each copy of a buffer on each tile: the order of ops follows from this. */
import { extend, meet } from "../../schedule/boxes.js";
import { bufferBytes, copyBytes } from "../../schedule/ops.js";
import type { BufferDeclaration } from "../../schedule/types.js";
import { none, type Tasks } from "./tasks.js";

/** A slot is known by its number, which `slotFor` gives. */
export class BufferState {
  /** By tile, then by copy. */
  private readonly numbers: number[][] = [];
  /** Lists of tasks. */
  private readonly writers: number[] = [];
  private readonly readers: number[] = [];
  /** The task that last replaced it all. */
  private readonly openers: number[] = [];
  /** The corners of all that `readers` read, where the program writes parts of the buffer. */
  private readonly readHulls = new Map<number, Float64Array>();

  constructor(
    private readonly tasks: Tasks,
    readonly buffer: BufferDeclaration,
    /** Earlier buffers at the same addresses, whose last ops may still be running. */
    private earlier: readonly BufferState[],
    /** The task that is done when the tensors that lived there are. */
    private readonly vacated: number,
  ) {}

  /** The first task to touch a slot waits for whatever used its addresses before. */
  slotFor(task: number, tile: number, copy: number): number {
    this.numbers[tile] ??= [];
    const known = this.numbers[tile][copy];
    if (known !== undefined) return known;
    this.tasks.waitUntilDone(task, this.vacated);
    const size = copyBytes(this.buffer);
    const start = this.buffer.offsetBytes + copy * size;
    for (const other of this.earlier) {
      const { buffer } = other;
      const copies = other.numbers[tile] ?? [];
      const end = Math.min(copies.length, Math.ceil((start + size - buffer.offsetBytes) / copyBytes(buffer)));
      for (let at = Math.max(0, Math.floor((start - buffer.offsetBytes) / copyBytes(buffer))); at < end; at++) {
        if (copies[at] !== undefined) other.yieldTo(task, copies[at]);
      }
    }
    this.numbers[tile][copy] = this.writers.length;
    this.readers.push(none);
    this.openers.push(none);
    return this.writers.push(none) - 1;
  }

  /** `previous` is the task before it in its queue. */
  read(task: number, slot: number, previous: number, box?: Float64Array): void {
    const { tasks, readHulls } = this;
    for (let list = this.writers[slot]; tasks.hasItems(list); list = tasks.rest(list))
      tasks.waitUntilDone(task, tasks.first(list));
    if (box) {
      const hull = readHulls.get(slot);
      if (this.readers[slot] === none) readHulls.set(slot, box.slice());
      else if (hull?.length === box.length) extend(hull, box);
      else readHulls.delete(slot);
    }
    this.readers[slot] = box
      ? this.following(task, previous, this.readers[slot])
      : tasks.prepend(task, this.readers[slot]);
  }

  /** The array adds to its own sums without waiting for them to drain. */
  accumulate(task: number, slot: number): void {
    const { tasks } = this;
    for (let list = this.writers[slot]; tasks.hasItems(list); list = tasks.rest(list)) {
      if (tasks.workOf(tasks.first(list))?.kind !== "matrix") tasks.waitUntilDone(task, tasks.first(list));
    }
    this.replace(task, slot);
  }

  replace(task: number, slot: number): void {
    this.yieldTo(task, slot);
    this.writers[slot] = this.tasks.prepend(task, none);
    this.readers[slot] = none;
    this.openers[slot] = task;
  }

  /** Writes a part, and so need not wait for those that read other parts. */
  update(task: number, slot: number, previous: number, box: Float64Array): void {
    const hull = this.readHulls.get(slot);
    this.tasks.waitUntilServed(task, this.openers[slot]);
    if (!hull || meet(hull, box)) this.waitUntilAllServed(task, this.readers[slot]);
    this.writers[slot] = this.following(task, previous, this.writers[slot]);
  }

  overlaps(memory: string, startByte: number, endByte: number): boolean {
    const { buffer } = this;
    return (
      buffer.memory === memory && buffer.offsetBytes < endByte && startByte < buffer.offsetBytes + bufferBytes(buffer)
    );
  }

  /** Makes a task wait until all its addresses in some of the tiles are free. */
  yieldAllTo(task: number, isWanted: (tile: number) => boolean): void {
    for (const [tile, copies] of this.numbers.entries()) {
      for (const slot of copies && isWanted(tile) ? copies : []) if (slot !== undefined) this.yieldTo(task, slot);
    }
  }

  /** Once all its ops are over, so that a chain of earlier buffers can be collected. */
  forget(): void {
    this.earlier = [];
    this.numbers.length = 0;
  }

  /** A task ends after the one before it in its queue, so it can take that one's place. This keeps batches linear. */
  private following(task: number, previous: number, list: number): number {
    const { tasks } = this;
    return tasks.prepend(task, tasks.hasItems(list) && tasks.first(list) === previous ? tasks.rest(list) : list);
  }

  /** Makes a task wait until the slot's addresses are free. */
  private yieldTo(task: number, slot: number): void {
    this.waitUntilAllServed(task, this.readers[slot]);
    this.waitUntilAllServed(task, this.writers[slot]);
  }

  private waitUntilAllServed(task: number, others: number): void {
    const { tasks } = this;
    for (let list = others; tasks.hasItems(list); list = tasks.rest(list))
      tasks.waitUntilServed(task, tasks.first(list));
  }
}

/**
 * The tasks under way, in typed arrays. A task is one run of an op or, with no work, a point that many tasks wait for.
 * Tasks are numbered in the order of the schedule, and only those from `oldest` on are kept: the rest are over.
 */
import type { Work } from "./work.js";

/** No task, and the end of a list. */
export const none = -1;

/** The fields of a task, at `Tasks.at(task) + field`. */
export enum Field {
  /** The time of its next event. */
  cycle = 0,
  startCycle = 1,
  /** When it lets go of what it reads, and when what it writes can be read. -1 until known. */
  servedCycle = 2,
  doneCycle = 3,
  /** Those it still waits for, and 1 more until it is released. */
  waits = 4,
  /** The task that it waited for longest, and the resource that it then waited for. */
  after = 5,
  resource = 6,
  turns = 7,
  turnsLeft = 8,
  /** In the same place, since only a transfer has turns left: how long a `compute` lent its vector unit to the network. */
  lentCycles = turnsLeft,
  portCyclesAtStart = 9,
  /** Lists of the tasks that wait for it to be served, and to be done. */
  onServed = 10,
  onDone = 11,
  tile = 12,
  weight = 13,
}
const fieldCount = 14;

/**
 * By width, the memory of a queue that is done with. The mapper times one candidate after another, and on a large mesh
 * fresh memory for each would cost as much as running it. The reference is weak, so that nothing outlasts the work.
 */
const spares = new Map<number, WeakRef<ArrayBuffer>>();
const firstCapacity = 1024;
/** What is never written takes no memory, so large steps only save copying. */
const growth = 4;

/** Records of `width` numbers, numbered as they come. Those from `oldest` on lie at the front of `data`. */
class Queue<Numbers extends Float64Array<ArrayBuffer> | Int32Array<ArrayBuffer>> {
  data: Numbers;
  oldest = 0;
  count = 0;

  constructor(
    private readonly width: number,
    private readonly ArrayType: { new (from: ArrayBuffer): Numbers; new (length: number): Numbers },
  ) {
    const spare = spares.get(width)?.deref();
    this.data = spare ? new ArrayType(spare) : new ArrayType(firstCapacity * width);
    spares.delete(width);
  }

  at(record: number): number {
    return (record - this.oldest) * this.width;
  }

  add(): number {
    if (this.at(this.count) === this.data.length) {
      const longer = new this.ArrayType(growth * this.data.length);
      longer.set(this.data);
      this.data = longer;
    }
    return this.count++;
  }

  dropBefore(record: number): void {
    this.data.copyWithin(0, this.at(record), this.at(this.count));
    this.oldest = record;
  }

  /** The queue must not be used again. */
  close(): void {
    spares.set(this.width, new WeakRef(this.data.buffer));
  }
}

/** How far the tasks and the lists had got at some point. */
export interface Mark {
  readonly task: number;
  readonly link: number;
}

export class Tasks extends Queue<Float64Array<ArrayBuffer>> {
  private readonly works: (Work | undefined)[] = [];
  /**
   * There are ten of these to a task, so they are kept small: the low 32 bits of a task's number, and how far back the
   * rest of its list is, or 0 if it has no more.
   */
  private readonly links = new Queue<Int32Array<ArrayBuffer>>(2, Int32Array);

  constructor() {
    super(fieldCount, Float64Array);
  }

  override close(): void {
    super.close();
    this.links.close();
  }

  create(work: Work | undefined, tile: number, weight: number, cycle: number): number {
    const task = this.add();
    this.works.push(work);
    const { data } = this;
    const at = this.at(task);
    data[at + Field.cycle] = cycle;
    data[at + Field.servedCycle] = data[at + Field.doneCycle] = -1;
    data[at + Field.waits] = 1;
    data[at + Field.after] = data[at + Field.onServed] = data[at + Field.onDone] = none;
    data[at + Field.turns] = data[at + Field.resource] = 0;
    data[at + Field.tile] = tile;
    data[at + Field.weight] = weight;
    return task;
  }

  workOf(task: number): Work | undefined {
    return this.works[task - this.oldest];
  }

  get(task: number, field: number): number {
    return this.data[this.at(task) + field];
  }

  mark(): Mark {
    return { task: this.count, link: this.links.count };
  }

  /** Everything before the mark must be over. */
  forgetBefore({ task, link }: Mark): void {
    this.works.splice(0, task - this.oldest);
    this.dropBefore(task);
    this.links.dropBefore(link);
  }

  /** The list with a task put first. */
  prepend(task: number, list: number): number {
    const link = this.links.add();
    const at = this.links.at(link);
    this.links.data[at] = task;
    this.links.data[at + 1] = this.hasItems(list) ? link - list : 0;
    return link;
  }

  /** A list runs from new to old, so it ends where its tasks are forgotten. */
  hasItems(list: number): boolean {
    return list >= this.links.oldest;
  }

  first(list: number): number {
    return this.oldest + ((this.links.data[this.links.at(list)] - this.oldest) | 0);
  }

  rest(list: number): number {
    const back = this.links.data[this.links.at(list) + 1];
    return back === 0 ? none : list - back;
  }

  waitUntilServed(task: number, other: number): void {
    this.wait(task, other, Field.servedCycle, Field.onServed);
  }

  waitUntilDone(task: number, other: number): void {
    this.wait(task, other, Field.doneCycle, Field.onDone);
  }

  notBefore(task: number, cycle: number, other: number): void {
    const at = this.at(task);
    if (cycle < this.data[at + Field.cycle]) return;
    this.data[at + Field.cycle] = cycle;
    this.data[at + Field.after] = other;
  }

  private wait(task: number, other: number, cycleField: number, listField: number): void {
    if (other < this.oldest || other === task) return;
    const { data } = this;
    const at = this.at(other);
    const waiting = data[at + listField];
    if (data[at + cycleField] >= 0) this.notBefore(task, data[at + cycleField], other);
    else if (waiting === none || this.first(waiting) !== task) {
      data[at + listField] = this.prepend(task, waiting);
      data[this.at(task) + Field.waits]++;
    }
  }
}

/** What barriers add to the order of each tile's ops. */
import { none, type Tasks } from "./tasks.js";

export class Fences {
  /** By tile: the task that its last barrier ended with, and the list of its tasks since. */
  private readonly latest: Float64Array;
  private readonly since: Float64Array;

  constructor(
    private readonly tasks: Tasks,
    tileCount: number,
  ) {
    this.latest = new Float64Array(tileCount).fill(none);
    this.since = new Float64Array(tileCount).fill(none);
  }

  /** Puts an op after the tile's last barrier, and before its next. */
  admit(task: number, tile: number): void {
    this.tasks.waitUntilDone(task, this.latest[tile]);
    this.since[tile] = this.tasks.prepend(task, this.since[tile]);
  }

  raise(barrier: number, tile: number): void {
    const { tasks, latest, since } = this;
    tasks.waitUntilDone(barrier, latest[tile]);
    for (let list = since[tile]; tasks.hasItems(list); list = tasks.rest(list))
      tasks.waitUntilDone(barrier, tasks.first(list));
    latest[tile] = barrier;
    since[tile] = none;
  }

  /** A fence within a tile needs no task of its own after a single op, or none. Returns whether that was so. */
  raiseWithoutTask(tile: number): boolean {
    const { tasks, latest, since } = this;
    if (!tasks.hasItems(since[tile])) return true;
    if (tasks.hasItems(tasks.rest(since[tile]))) return false;
    latest[tile] = tasks.first(since[tile]);
    since[tile] = none;
    return true;
  }
}

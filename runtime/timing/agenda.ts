/** Tasks, or anything else that is numbered, by the time of their next event, and then by number. */
export class Agenda {
  private readonly cycles: number[] = [];
  private readonly tasks: number[] = [];

  get nextCycle(): number {
    return this.cycles.length > 0 ? this.cycles[0] : Infinity;
  }

  push(cycle: number, task: number): void {
    const { cycles, tasks } = this;
    let at = tasks.length;
    for (; at > 0; at = (at - 1) >> 1) {
      const parent = (at - 1) >> 1;
      if (cycles[parent] < cycle || (cycles[parent] === cycle && tasks[parent] < task)) break;
      cycles[at] = cycles[parent];
      tasks[at] = tasks[parent];
    }
    cycles[at] = cycle;
    tasks[at] = task;
  }

  pop(): number {
    const { cycles, tasks } = this;
    const first = tasks[0];
    const cycle = cycles.pop();
    const task = tasks.pop();
    if (cycle === undefined || task === undefined)
      throw new Error("Tasks wait for each other, which the order of a schedule rules out");
    if (tasks.length === 0) return first;
    let at = 0;
    for (let child = 1; child < tasks.length; child = 2 * at + 1) {
      const next = child + 1;
      if (
        next < tasks.length &&
        (cycles[next] < cycles[child] || (cycles[next] === cycles[child] && tasks[next] < tasks[child]))
      )
        child = next;
      if (cycle < cycles[child] || (cycle === cycles[child] && task < tasks[child])) break;
      cycles[at] = cycles[child];
      tasks[at] = tasks[child];
      at = child;
    }
    cycles[at] = cycle;
    tasks[at] = task;
    return first;
  }
}

/** A hand-written schedule of phases that differ only in their names, and a way to edit one of them. */
import type { Schedule, Statement } from "../../schedule/types.js";
import { load, scheduleOf, store } from "../runtime/timing/hand-schedule.js";

/** Phase `n` copies a row of tensor `tn` to the next through buffer `bn`, after one of `t0` if it `prefetches`. */
export function chainOf(length: number, prefetches = false): Schedule {
  const numbers = Array.from({ length: length + 1 }, (_, number) => number);
  const bodies = numbers
    .slice(0, length)
    .map(
      (n) =>
        [
          ...(prefetches ? [{ ...load(`b${n}`, undefined, 1), tensor: "t0" }] : []),
          { ...load(`b${n}`), tensor: `t${n}` },
          { ...store(`b${n}`), tensor: `t${n + 1}` },
        ] as Statement[],
    );
  const schedule = scheduleOf(bodies);
  return {
    ...schedule,
    tensors: numbers.map((n) => ({ ...schedule.tensors[0], name: `t${n}` })),
    values: [{ ...schedule.values[0], tensor: "t0" }],
    buffers: numbers.map((n) => ({ ...schedule.buffers[n % 2], name: `b${n}` })),
  };
}

/** Replaces text in the JSON of one phase. */
export function edited(schedule: Schedule, phase: number, from: string, to: string): Schedule {
  const text = JSON.stringify(schedule.phases[phase]).replaceAll(from, to);
  return { ...schedule, phases: schedule.phases.with(phase, JSON.parse(text)) };
}

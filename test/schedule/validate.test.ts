import { expect, it } from "vitest";
import type { Schedule, Statement } from "../../schedule/types.js";
import { validateSchedule } from "../../schedule/validate.js";
import { fill, load, multicast, on, reduce, row, scheduleOf, send, store } from "../runtime/timing/hand-schedule.js";
import { refusal } from "../support/refusal.js";
import { chainOf, edited } from "./chain.js";

const refused = (schedule: Schedule) => refusal(() => validateSchedule(schedule));
const withBuffers = (change: object) => {
  const schedule = scheduleOf([[load("a"), load("b")]]);
  return { ...schedule, buffers: schedule.buffers.map((buffer) => ({ ...buffer, ...change })) };
};

it.each<[string, Statement[], RegExp]>([
  [
    "data that nobody sends",
    [store("a")],
    /SCHEDULE_DEADLOCK: Layer "phase0".*body\[0\] \(store\) on tile \(0, 0\).*no op before it delivers/,
  ],
  ["two tiles that each wait for the other", [on(0, send(1, "a", "a")), on(1, send(0, "a", "a"))], /SCHEDULE_DEADLOCK/],
  [
    "a reduction without its root",
    [fill("a"), { if: "x", body: [reduce("a")] }],
    /SCHEDULE_DEADLOCK.*root of its group/,
  ],
  ["a receiver that does not exist", [fill("a"), send(4)], /SCHEDULE_DEADLOCK.*receiver/],
  ["a tensor that nobody stores", [{ ...load("a"), tensor: "output" } as Statement], /SCHEDULE_DEADLOCK.*"output"/],
  [
    "a read of other elements than arrived",
    [load("a", row(1)), store("a", row(2))],
    /SCHEDULE_INVALID.*reads \[2\.\.2, 0\.\.3999\].*holds \[1\.\.1/,
  ],
  ["a slice outside its tensor", [load("a", row(8))], /not within the view/],
  [
    "a slice larger than its buffer",
    [
      load("a", [
        { start: 0, size: 2 },
        { start: 0, size: 4000 },
      ]),
    ],
    /puts 8000 elements in "a"/,
  ],
  ["a copy that the buffer lacks", [load("a", row(0), 2)], /has no copy 2/],
  ["a division by zero", [load("a", row(["/", "x", 0]))], /comes to NaN/],
  ["an unknown variable", [load("a", row("y"))], /"y" is not a variable/],
  ["an unknown buffer", [load("z")], /no buffer "z"/],
  [
    "a trip count that differs between tiles",
    [{ for: "i", count: "x", body: [] }],
    /"x" is not a variable that can be used here/,
  ],
  [
    "a fault late in a loop that is skipped",
    [{ for: "i", count: 1000, body: [load("a", row(["/", "i", 124]))] }],
    /not within the view/,
  ],
  ["a loop without end", [{ for: "i", count: 1e15, body: [load("a", row(["%", "i", 3]))] }], /LIMIT_EXCEEDED/],
])("refuses %s", (_, body, message) => {
  expect(refused(scheduleOf([body]))).toMatch(message);
});

it("refuses buffers that do not fit, or that overlap while live", () => {
  expect(refused(withBuffers({ copies: 66 }))).toMatch(/ends at byte 528000, and l1 has 524288/);
  expect(refused(withBuffers({ offsetBytes: 0 }))).toMatch(/"a" and "b" overlap/);
});

it("refuses a collective that the target lacks", () => {
  expect(refused(scheduleOf([[multicast("a")]], { "noc.multicast": false }))).toMatch(/noc.multicast off/);
});

it("refuses an output that is never stored", () => {
  expect(refused({ ...scheduleOf([[load("a")]]), outputs: ["output"] })).toMatch(/Output "output": no op stores it/);
});

it("accepts a read of what only a skipped iteration delivers", () => {
  const schedule = scheduleOf([
    [
      { for: "i", count: 60, body: [load("a", row(0), "i")] },
      { ...store("a"), from: { buffer: "a", copy: 40 } } as Statement,
    ],
  ]);
  expect(validateSchedule({ ...schedule, buffers: [{ ...schedule.buffers[0], copies: 60 }] }).buffers.size).toBe(1);
});

const chain = chainOf(12);
const withNinth = <T>(items: readonly T[], change: Partial<T>) => items.with(9, { ...items[9], ...change });

it.each<[string, Schedule, RegExp]>([
  ["a slice", edited(chain, 9, '"start":0,"size":1', '"start":8,"size":1'), /"phase9".*not within the view/],
  ["the tensor read", edited(chain, 9, '"t9"', '"t11"'), /"phase9".*"t11", which no op before it stores/],
  ["the tensor stored", edited(chain, 9, '"t10"', '"t8"'), /"phase10".*"t10", which no op before it stores/],
  ["a buffer's size", { ...chain, buffers: withNinth(chain.buffers, { elements: 10 }) }, /"phase9".*which holds 10/],
  ["a buffer's address", { ...chain, buffers: withNinth(chain.buffers, { offsetBytes: 524000 }) }, /"phase9".*ends at/],
])("finds a change to %s in one of many like programs", (_, schedule, message) => {
  expect(validateSchedule(chain).buffers.size).toBe(13);
  expect(refused(schedule)).toMatch(message);
});

it("checks a program again when its buffer comes from another", () => {
  const twice = (second: string) => scheduleOf([[load("a")], [store("a")], [load("b")], [store(second)]]);
  expect(validateSchedule(twice("b")).buffers.size).toBe(3);
  expect(refused(twice("c"))).toMatch(/SCHEDULE_DEADLOCK: Layer "phase3"/);
});

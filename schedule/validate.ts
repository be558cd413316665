/** Checks that a schedule's names resolve, its buffers fit, its transfers match and it cannot deadlock. */

import type { Machine } from "../targets/machine.js";
import { resolveMachine } from "../targets/resolve.js";
import { refProblem } from "../tensor/check.js";
import { checkDeliveries } from "./check-delivery.js";
import { checkProgram, type Declarations } from "./check-ops.js";
import { fault } from "./fault.js";
import { bufferBytes } from "./ops.js";
import { type PlacedProgram, stretchesOf } from "./stretches.js";
import type { BufferDeclaration, Schedule, TensorDeclaration } from "./types.js";

function byName<T extends { readonly name: string }>(items: readonly T[], kind: string): Map<string, T> {
  const named = new Map<string, T>();
  for (const item of items) {
    if (named.has(item.name)) throw fault(`${kind} "${item.name}"`, "it is declared twice");
    named.set(item.name, item);
  }
  return named;
}

function checkLayout({ name, layout, shape, recipe }: TensorDeclaration): void {
  if (layout === "packed" && !recipe) throw fault(`Tensor "${name}"`, "only a constant can be packed");
  if (typeof layout !== "object" || (layout.length === shape.length && shape.every((_, axis) => layout.includes(axis))))
    return;
  throw fault(`Tensor "${name}"`, "its layout does not name each of its axes once");
}

function checkValues(schedule: Schedule, { tensors }: Declarations): void {
  const values = byName(schedule.values, "Value");
  for (const { name, tensor, view } of schedule.values) {
    if (refProblem({ tensor, view }, tensors))
      throw fault(`Value "${name}"`, `it does not lie within a tensor "${tensor}"`);
  }
  for (const name of [...schedule.inputs, ...schedule.outputs]) {
    if (!values.has(name)) throw fault(`Input or output "${name}"`, "it is not among the values");
  }
}

function checkFits(
  buffer: BufferDeclaration,
  live: readonly BufferDeclaration[],
  machine: Machine,
  place: string,
): void {
  const memory = machine.memories.find(({ name, perPe }) => name === buffer.memory && !perPe);
  if (!memory)
    throw fault(place, `buffer "${buffer.name}" is in "${buffer.memory}", which is not a shared memory of the target`);
  const end = buffer.offsetBytes + bufferBytes(buffer);
  if (end > memory.bytes)
    throw fault(place, `buffer "${buffer.name}" ends at byte ${end}, and ${memory.name} has ${memory.bytes}`);
  const clash = live.find(
    (other) =>
      other.memory === buffer.memory &&
      other.offsetBytes < end &&
      buffer.offsetBytes < other.offsetBytes + bufferBytes(other),
  );
  if (clash) throw fault(place, `buffers "${clash.name}" and "${buffer.name}" overlap while both are live`);
}

function checkBuffers(programs: readonly PlacedProgram[], { machine, buffers }: Declarations): void {
  let live: BufferDeclaration[] = [];
  for (const { place, bufferNames, lastUses } of programs) {
    for (const name of bufferNames) {
      const buffer = buffers.get(name);
      // One that is not declared is reported with the op that names it.
      if (!buffer || live.includes(buffer)) continue;
      checkFits(buffer, live, machine, place);
      live.push(buffer);
    }
    live = live.filter(({ name }) => !lastUses.includes(name));
  }
}

/** Throws a coded error for the first fault, and otherwise returns what the schedule's names refer to. */
export function validateSchedule(schedule: Schedule): Declarations {
  const declarations = {
    machine: resolveMachine(schedule.target),
    tensors: byName(schedule.tensors, "Tensor"),
    buffers: byName(schedule.buffers, "Buffer"),
  };
  for (const tensor of schedule.tensors) checkLayout(tensor);
  checkValues(schedule, declarations);
  const stretches = stretchesOf(schedule);
  const programs = stretches.flat();
  checkBuffers(programs, declarations);
  for (const { program, place } of programs) checkProgram(program, place, declarations);
  checkDeliveries(schedule, stretches, declarations);
  return declarations;
}

/** Checks that a schedule's names resolve, its buffers fit, its transfers match and it cannot deadlock. */

import { resolveMachine } from "../targets/resolve.js";
import { refProblem } from "../tensor/check.js";
import { checkAddresses } from "./check-addresses.js";
import { checkDeliveries } from "./check-delivery.js";
import { checkHomes, checkWindows } from "./check-homes.js";
import { checkProgram, type Declarations } from "./check-ops.js";
import { checkStages } from "./check-stages.js";
import { fault } from "./fault.js";
import { stretchesOf } from "./stretches.js";
import type { Schedule, TensorDeclaration } from "./types.js";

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
  checkHomes(schedule, declarations.machine);
  for (const { program, place } of programs) checkProgram(program, place, declarations);
  checkStages(schedule, declarations);
  checkAddresses(schedule, programs, declarations);
  checkWindows(programs, declarations);
  checkDeliveries(schedule, stretches, declarations);
  return declarations;
}

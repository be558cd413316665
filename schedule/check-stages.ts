/** Checks that the stages of a pipeline can all run at once. */
import { isWithin, regionsMeet } from "../targets/regions.js";
import type { Declarations } from "./check-ops.js";
import { fault, placeOfProgram } from "./fault.js";
import { homeBytes } from "./homes.js";
import { bufferNamesOf, isFetch, opsOf, slotWritten, tensorNamesOf } from "./ops.js";
import { handovers, phasesByStage } from "./stages.js";
import type { Op, Schedule } from "./types.js";
import { memberTiles } from "./walk.js";

/** Whether all that the op puts in its buffer is a constant, or already in that buffer elsewhere. */
function bringsConstants(op: Op, { tensors }: Declarations): boolean {
  if (isFetch(op)) return tensors.get(op.tensor)?.recipe !== undefined && !("rows" in op);
  return op.op === "multicast" || (op.op === "send" && op.from.buffer === op.to.buffer);
}

export function checkStages(schedule: Schedule, declarations: Declarations): void {
  const { stages, phases, buffers } = schedule;
  const { machine, tensors } = declarations;
  if (!stages) {
    const kept = buffers.find((buffer) => buffer.kept);
    if (kept) throw fault(`Buffer "${kept.name}"`, "it is kept, which only a buffer of a pipeline can be");
    return;
  }
  const covered = stages.reduce((sum, stage) => sum + stage.phases, 0);
  if (covered !== phases.length)
    throw fault("The stages", `they take ${covered} phases, and there are ${phases.length}`);
  const passing = handovers(schedule);
  const owners = new Map<string, number>();
  for (const [number, own] of phasesByStage(schedule).entries()) {
    const { tiles } = stages[number];
    const neighbour = stages.findIndex((other) => regionsMeet(other.tiles, tiles));
    if (neighbour < number) throw fault(`stages[${number}]`, `it has tiles in common with stages[${neighbour}]`);
    for (const { name, programs } of own) {
      for (const [at, program] of programs.entries()) {
        const fail = (problem: string): Error => fault(placeOfProgram(name, at), problem);
        if (!memberTiles(program).every((tile) => isWithin(tiles, tile, machine)))
          throw fail(`it runs outside the tiles of stages[${number}]`);
        for (const tensor of tensorNamesOf(program).filter((each) => !passing.has(each))) {
          const region = tensors.get(tensor)?.home?.tiles;
          if (region && stages.some((other, at) => at !== number && regionsMeet(other.tiles, region)))
            throw fail(`"${tensor}" lives on the tiles of another stage`);
        }
        for (const buffer of bufferNamesOf(program)) {
          if ((owners.get(buffer) ?? number) !== number) throw fail(`buffer "${buffer}" belongs to an earlier stage`);
          owners.set(buffer, number);
        }
        for (const op of opsOf(program.body)) {
          const buffer = declarations.buffers.get(slotWritten(op)?.buffer ?? "");
          if (buffer?.kept && !bringsConstants(op, declarations))
            throw fail(`buffer "${buffer.name}" is kept, and its ${op.op} may put more than constants there`);
        }
      }
    }
  }
  for (const [name, copies] of passing) {
    const tensor = tensors.get(name);
    if (!tensor?.home || (!tensor.home.window && tensor.home.bytes >= copies * homeBytes(tensor, tensor.home)))
      continue;
    throw fault(`Tensor "${name}"`, `it passes between stages, so its home must hold all of it ${copies} times`);
  }
}

/** Lets a stage keep weights from one input to the next, in the room that none of its programs needs. */
import { bufferBytes } from "../../schedule/ops.js";
import type { Machine } from "../../targets/machine.js";
import type { Draft } from "../compile-layers.js";
import { type Entry, l1BytesOf } from "../program-list.js";
import { type Reserve, takenByProgram } from "../residency/arrange.js";

function keptBytesOf({ buffers }: Pick<Entry, "buffers">): number {
  return buffers.reduce((sum, buffer) => sum + (buffer.kept ? bufferBytes(buffer) : 0), 0);
}

/** The programs with the fewest weights come first, since each that keeps its own is also spared the wait for them. */
export function keepWeights(draft: Draft, machine: Machine, reserve: Reserve): Draft {
  const l1Bytes = machine.memories[0].bytes;
  const takenBytes = takenByProgram(draft, reserve);
  const keeping = draft.entries.map((entry) => entry.lowerWith({ keepsConstants: true, prefetchBytes: [] }));
  const neededBytes = draft.entries.map(
    (entry, at) => takenBytes[at] + l1BytesOf([entry.lowerWith({ prefetchBytes: [] })]),
  );
  const keepers = new Set<number>();
  let keptBytes = 0;
  for (const at of [...keeping.keys()].sort((a, b) => keptBytesOf(keeping[a]) - keptBytesOf(keeping[b]))) {
    const needed = takenBytes[at] + l1BytesOf([keeping[at]]);
    const most = neededBytes.reduce(
      (highest, bytes, other) => (other === at ? highest : Math.max(highest, bytes)),
      needed,
    );
    if (most + keptBytes + keptBytesOf(keeping[at]) > l1Bytes) continue;
    keepers.add(at);
    neededBytes[at] = needed;
    keptBytes += keptBytesOf(keeping[at]);
  }
  const entries = draft.entries.map((entry, at) => {
    const prefetchBytes = machine.memories.map(
      ({ bytes }, memory) => (bytes - (memory === 0 ? takenBytes[at] + keptBytes : 0)) / 2,
    );
    return { ...entry, ...entry.lowerWith({ prefetchBytes, keepsConstants: keepers.has(at) }) };
  });
  const replacements = new Map(draft.entries.map(({ program }, at) => [program, entries[at].program]));
  const phases = draft.phases.map((phase) => ({
    ...phase,
    programs: phase.programs.map((program) => replacements.get(program) ?? program),
  }));
  return { ...draft, entries, phases };
}

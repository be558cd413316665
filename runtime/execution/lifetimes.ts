/** When each tensor and buffer is last needed, so that execution holds no more than a few layers' worth. */
import { bufferNamesOf, opsOf, writesTensor } from "../../schedule/ops.js";
import type { Op, Phase } from "../../schedule/types.js";

function tensorsOf({ programs }: Phase, wanted: (op: Op) => boolean): Set<string> {
  const transfers = programs.flatMap(({ body }) => opsOf(body));
  return new Set(transfers.flatMap((op) => ("tensor" in op && wanted(op) ? [op.tensor] : [])));
}

/** For each phase, those of its names that no later phase has. */
function lastOccurrences(namesByPhase: readonly Iterable<string>[]): Set<string>[] {
  const later = new Set<string>();
  const last = namesByPhase.toReversed().map((names) => {
    const ending = new Set([...names].filter((name) => !later.has(name)));
    for (const name of ending) later.add(name);
    return ending;
  });
  return last.reverse();
}

/** Names of tensors, except for `lastBuffers`. */
export interface PhaseUses {
  readonly stores: ReadonlySet<string>;
  readonly lastStores: ReadonlySet<string>;
  readonly lastTensors: ReadonlySet<string>;
  readonly lastBuffers: ReadonlySet<string>;
}

export function usesByPhase(phases: readonly Phase[]): PhaseUses[] {
  const stores = phases.map((phase) => tensorsOf(phase, writesTensor));
  const lastStores = lastOccurrences(stores);
  const lastTensors = lastOccurrences(phases.map((phase) => tensorsOf(phase, () => true)));
  const lastBuffers = lastOccurrences(phases.map(({ programs }) => programs.flatMap(bufferNamesOf)));
  return phases.map((_, at) => ({
    stores: stores[at],
    lastStores: lastStores[at],
    lastTensors: lastTensors[at],
    lastBuffers: lastBuffers[at],
  }));
}

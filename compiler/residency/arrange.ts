/** The last word on L1, once all programs are known: each tensor's layout and address, and the buffers above them. */
import type { Objective } from "../../cost/objective.js";
import { homeBytes } from "../../schedule/homes.js";
import { tensorNamesOf } from "../../schedule/ops.js";
import type { BufferDeclaration, Home, TensorDeclaration } from "../../schedule/types.js";
import type { Machine } from "../../targets/machine.js";
import type { Draft } from "../compile-layers.js";
import { startsLow } from "../lowering/buffers.js";
import { l1BytesOf } from "../program-list.js";
import { assignAddresses, type Lodger } from "./addresses.js";
import { blocksInPlace } from "./in-place.js";

export interface Arrangement {
  readonly tensors: ReadonlyMap<string, TensorDeclaration>;
  readonly buffers: readonly BufferDeclaration[];
}

/** Its life is counted in programs. */
interface Resident extends Lodger {
  readonly home: Home;
}

/** The homes in the first `reservedBytes` of L1 are someone else's. */
function residentsOf({ entries, tensors }: Draft, reservedBytes: number): Resident[] {
  const residents = new Map<string, Resident>();
  for (const [at, { program }] of entries.entries()) {
    for (const tensor of tensorNamesOf(program)) {
      const home = tensors.get(tensor)?.home;
      if (!home || home.offsetBytes < reservedBytes) continue;
      residents.set(tensor, { tensor, home, bytes: home.bytes, first: residents.get(tensor)?.first ?? at, last: at });
    }
  }
  return [...residents.values()];
}

/** Blocks are seldom as even as interleaving, and may need new addresses. If there are none, only the even ones are used. */
function withBlocks(draft: Draft, machine: Machine, objective: Objective, reservedBytes: number): Resident[] {
  const planned = residentsOf(draft, reservedBytes);
  const own = new Map(planned.map(({ tensor }) => [tensor, draft.tensors.get(tensor)]));
  const chosen = blocksInPlace(draft.entries, (name) => own.get(name), machine, objective);
  const wanted = planned.map((resident) => {
    const [blocks, tensor] = [chosen.get(resident.tensor), own.get(resident.tensor)];
    if (!blocks || !tensor) return resident;
    const bytes = homeBytes(tensor, { ...resident.home, blocks });
    return { ...resident, bytes, home: { ...resident.home, blocks, bytes } };
  });
  const limits = draft.entries.map((entry) => machine.memories[0].bytes - reservedBytes - l1BytesOf([entry]));
  const { offsets } = assignAddresses(wanted, limits);
  if (offsets.size < wanted.length)
    return wanted.map((each, at) => (each.bytes > planned[at].bytes ? planned[at] : each));
  return wanted.map((each) => ({
    ...each,
    home: { ...each.home, offsetBytes: reservedBytes + (offsets.get(each.tensor) ?? 0) },
  }));
}

export function arrange(draft: Draft, machine: Machine, objective: Objective, reservedBytes = 0): Arrangement {
  const residents = withBlocks(draft, machine, objective, reservedBytes);
  const homes = new Map(residents.map(({ tensor, home }) => [tensor, home]));
  const takenBytes = draft.entries.map(() => reservedBytes);
  for (const { first, last, home } of residents) {
    for (let at = first; at <= last; at++) takenBytes[at] = Math.max(takenBytes[at], home.offsetBytes + home.bytes);
  }
  const buffers = draft.entries.flatMap((entry, at) => {
    // If they can, they also keep clear of what the program before still reads, so that they can be filled early.
    const highest = machine.memories[0].bytes - l1BytesOf([entry]);
    const shift = startsLow(entry.number) ? Math.max(takenBytes[at], Math.min(takenBytes[at - 1] ?? 0, highest)) : 0;
    return entry.buffers.map((each) =>
      each.memory === "l1" ? { ...each, offsetBytes: each.offsetBytes + shift } : each,
    );
  });
  const tensors = new Map(
    Array.from(draft.tensors, ([name, { home: planned, ...tensor }]) => {
      const home = homes.get(name) ?? (planned && planned.offsetBytes < reservedBytes ? planned : undefined);
      return [name, home ? { ...tensor, home } : tensor];
    }),
  );
  return { tensors, buffers };
}

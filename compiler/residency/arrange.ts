/** The last word on L1, once all programs are known: each tensor's layout and address, and the buffers above them. */
import type { Objective } from "../../cost/objective.js";
import { homeBytes } from "../../schedule/homes.js";
import { bufferBytes, tensorNamesOf } from "../../schedule/ops.js";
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

/** What a stage of a pipeline cannot use of L1. */
export interface Reserve {
  /** The tensors that pass between stages, whose homes are settled, and what those on its tiles take at the low end. */
  readonly shared: ReadonlySet<string>;
  readonly bytes: number;
}

const noReserve: Reserve = { shared: new Set(), bytes: 0 };

function residentsOf({ entries, tensors }: Draft, { shared }: Reserve): Resident[] {
  const residents = new Map<string, Resident>();
  for (const [at, { program }] of entries.entries()) {
    for (const tensor of tensorNamesOf(program)) {
      const home = tensors.get(tensor)?.home;
      if (!home || shared.has(tensor)) continue;
      residents.set(tensor, { tensor, home, bytes: home.bytes, first: residents.get(tensor)?.first ?? at, last: at });
    }
  }
  return [...residents.values()];
}

/** By program: where the highest tensor that is live then ends. */
export function takenByProgram(draft: Draft, reserve: Reserve, residents = residentsOf(draft, reserve)): number[] {
  const takenBytes = draft.entries.map(() => reserve.bytes);
  for (const { first, last, home } of residents) {
    for (let at = first; at <= last; at++) takenBytes[at] = Math.max(takenBytes[at], home.offsetBytes + home.bytes);
  }
  return takenBytes;
}

/** Blocks are seldom as even as interleaving, and may need new addresses. If there are none, only the even ones are used. */
function withBlocks(
  draft: Draft,
  machine: Machine,
  objective: Objective,
  reserve: Reserve,
  endByte: number,
): Resident[] {
  const planned = residentsOf(draft, reserve);
  const own = new Map(planned.map(({ tensor }) => [tensor, draft.tensors.get(tensor)]));
  const chosen = blocksInPlace(draft.entries, (name) => own.get(name), machine, objective);
  const wanted = planned.map((resident) => {
    const [blocks, tensor] = [chosen.get(resident.tensor), own.get(resident.tensor)];
    if (!blocks || !tensor) return resident;
    const bytes = homeBytes(tensor, { ...resident.home, blocks });
    return { ...resident, bytes, home: { ...resident.home, blocks, bytes } };
  });
  const limits = draft.entries.map((entry) => endByte - reserve.bytes - l1BytesOf([entry]));
  const { offsets } = assignAddresses(wanted, limits);
  if (offsets.size < wanted.length)
    return wanted.map((each, at) => (each.bytes > planned[at].bytes ? planned[at] : each));
  return wanted.map((each) => ({
    ...each,
    home: { ...each.home, offsetBytes: reserve.bytes + (offsets.get(each.tensor) ?? 0) },
  }));
}

/** From the low end of L1: the reserve, the tensors, the programs' own buffers, and those that are kept. */
export function arrange(draft: Draft, machine: Machine, objective: Objective, reserve = noReserve): Arrangement {
  const l1Bytes = machine.memories[0].bytes;
  let endByte = l1Bytes;
  const keptOffsets = new Map<BufferDeclaration, number>();
  for (const buffer of draft.entries.flatMap(({ buffers }) => buffers.filter(({ kept }) => kept))) {
    endByte -= bufferBytes(buffer);
    keptOffsets.set(buffer, endByte);
  }
  const residents = withBlocks(draft, machine, objective, reserve, endByte);
  const takenBytes = takenByProgram(draft, reserve, residents);
  const buffers = draft.entries.flatMap((entry, at) => {
    // If they can, they also keep clear of what the program before still reads, so that they can be filled early.
    const low = Math.max(takenBytes[at], Math.min(takenBytes[at - 1] ?? 0, endByte - l1BytesOf([entry])));
    const shift = startsLow(entry.number) ? low : endByte - l1Bytes;
    return entry.buffers.map((each) =>
      each.memory === "l1" ? { ...each, offsetBytes: keptOffsets.get(each) ?? each.offsetBytes + shift } : each,
    );
  });
  const homes = new Map(residents.map(({ tensor, home }) => [tensor, home]));
  const tensors = new Map(
    Array.from(draft.tensors, ([name, { home: planned, ...tensor }]) => {
      const home = reserve.shared.has(name) ? planned : homes.get(name);
      return [name, home ? { ...tensor, home } : tensor];
    }),
  );
  return { tensors, buffers };
}

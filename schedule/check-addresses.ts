/** Checks that buffers, and the homes of tensors, fit their memories and keep clear of each other while they are live. */
import type { Machine } from "../targets/machine.js";
import { isWithin, type Region, regionsMeet } from "../targets/regions.js";
import type { Declarations } from "./check-ops.js";
import { fault } from "./fault.js";
import { bufferBytes, tensorNamesOf } from "./ops.js";
import { handovers } from "./stages.js";
import type { PlacedProgram } from "./stretches.js";
import type { Schedule } from "./types.js";
import { memberTiles } from "./walk.js";

interface Occupant {
  readonly kind: "buffer" | "tensor";
  readonly name: string;
  readonly memory: string;
  readonly startByte: number;
  readonly endByte: number;
  /** Of a tensor. A buffer is in the tiles of the programs that name it. */
  readonly region?: Region;
  readonly users: PlacedProgram[];
}

/** For each program, those that it names. One that is not declared is reported with the op that names it. */
function occupantsOf(programs: readonly PlacedProgram[], { buffers, tensors }: Declarations): Occupant[][] {
  const known = { buffer: new Map<string, Occupant>(), tensor: new Map<string, Occupant>() };
  return programs.map((placed) => {
    const use = (fresh: Omit<Occupant, "users">): Occupant => {
      const occupant = known[fresh.kind].get(fresh.name) ?? { ...fresh, users: [] };
      known[fresh.kind].set(fresh.name, occupant);
      occupant.users.push(placed);
      return occupant;
    };
    const homes = tensorNamesOf(placed.program).flatMap((name) => {
      const home = tensors.get(name)?.home;
      if (!home) return [];
      const { offsetBytes: startByte, bytes, tiles: region } = home;
      return use({ kind: "tensor", name, memory: "l1", startByte, endByte: startByte + bytes, region });
    });
    const own = placed.bufferNames.flatMap((name) => {
      const buffer = buffers.get(name);
      if (!buffer) return [];
      const { memory, offsetBytes: startByte } = buffer;
      return use({ kind: "buffer", name, memory, startByte, endByte: startByte + bufferBytes(buffer) });
    });
    return [...homes, ...own];
  });
}

function tilesOf({ users }: Occupant): number[] {
  return users.flatMap(({ program }) => [...memberTiles(program)]);
}

/** Outside a pipeline, a buffer has its addresses in every tile. */
function shareTile(a: Occupant, b: Occupant, machine: Machine): boolean {
  const { region } = a;
  if (!region) return b.region ? shareTile(b, a, machine) : a.users[0].stage === b.users[0].stage;
  return b.region ? regionsMeet(region, b.region) : tilesOf(b).some((tile) => isWithin(region, tile, machine));
}

function checkFits(occupant: Occupant, live: readonly Occupant[], machine: Machine, place: string): void {
  const { kind, name, startByte, endByte } = occupant;
  const { memories, array } = machine;
  const firstOfWeights = memories.find(({ holds }) => holds.includes("weights"));
  const memory = memories.find((each) => each.name === occupant.memory && (!each.perPe || each === firstOfWeights));
  if (!memory)
    throw fault(place, `${kind} "${name}" is in "${occupant.memory}", which is not a shared memory of the target`);
  // Addresses in the PEs run across all of them in turn.
  const bytes = memory.bytes * (memory.perPe ? array.rows * array.cols : 1);
  if (endByte > bytes) throw fault(place, `${kind} "${name}" ends at byte ${endByte}, and ${memory.name} has ${bytes}`);
  const clash = live.find(
    (other) =>
      other.memory === occupant.memory &&
      other.startByte < endByte &&
      startByte < other.endByte &&
      shareTile(other, occupant, machine),
  );
  if (!clash) return;
  const pair =
    clash.kind === kind
      ? `${kind}s "${clash.name}" and "${name}"`
      : `${clash.kind} "${clash.name}" and ${kind} "${name}"`;
  throw fault(place, `${pair} overlap while both are live`);
}

export function checkAddresses(
  schedule: Schedule,
  programs: readonly PlacedProgram[],
  declarations: Declarations,
): void {
  const passing = handovers(schedule);
  const isLasting = ({ kind, name }: Occupant): boolean =>
    kind === "tensor" ? passing.has(name) : declarations.buffers.get(name)?.kept === true;
  const byProgram = occupantsOf(programs, declarations);
  let live: Occupant[] = [];
  const admit = (occupant: Occupant): void => {
    checkFits(occupant, live, declarations.machine, occupant.users[0].place);
    live.push(occupant);
  };
  for (const occupant of new Set(byProgram.flat().filter(isLasting))) admit(occupant);
  for (const [at, named] of byProgram.entries()) {
    for (const occupant of named) if (occupant.users[0] === programs[at] && !isLasting(occupant)) admit(occupant);
    live = live.filter((occupant) => occupant.users.at(-1) !== programs[at] || isLasting(occupant));
  }
}

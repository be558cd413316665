/** Checks the constraints on DRAM, the mesh and L1 against a step, and numbers them for the mapper. */
import { ringLoopsOf } from "../../cost/ring.js";
import { nothing } from "../../schedule/mapping.js";
import { type Machine, type Role, roles } from "../../targets/machine.js";
import { elementCount } from "../../tensor/types.js";
import type { MeshPins } from "../mapper/pins.js";
import { placeableStreams } from "../mapper/placements.js";
import { type Problem, streamOfRole } from "../mapper/problem.js";
import type { LoopNames } from "./loop-names.js";

function tilingOf(loops: LoopNames, problem: Problem, machine: Machine): Pick<MeshPins, "spread" | "tile"> {
  const { mesh = {}, l1 = {} } = loops.constraints.entry;
  const { names, extents } = loops;
  const [spread, tile] = [loops.sizes(mesh.spread, "mesh.spread"), loops.sizes(l1.tile, "l1.tile")].map((sizes) =>
    extents.map((_, loop) => new Map(sizes).get(loop) ?? 0),
  );
  for (const [loop, name] of names.entries()) {
    if (spread[loop] > 1 && !(problem.spreadable & (1 << loop)))
      throw loops.refusal(
        `mesh.spread.${name} is ${spread[loop]}, but tiles cannot split a window or a vector's reduction`,
        "Give 1",
      );
    if (tile[loop] > 0 && tile[loop] < extents[loop] && !(problem.tileable & (1 << loop)))
      throw loops.refusal(
        `l1.tile.${name} is ${tile[loop]}, but a tile takes that loop whole`,
        `Give ${extents[loop]}`,
      );
    if (tile[loop] * (spread[loop] - 1) < extents[loop]) continue;
    throw loops.refusal(
      `mesh.spread.${name} and l1.tile.${name} (${spread[loop]} and ${tile[loop]}) leave a tile with none of the loop's ${extents[loop]}`,
      "Lower one of them",
    );
  }
  const { rowTiles = machine.width } = mesh;
  if (rowTiles > machine.width)
    throw loops.refusal(
      `mesh.rowTiles is ${rowTiles}, but a row has ${machine.width} tiles`,
      `Give at most ${machine.width}`,
    );
  const tiles = elementCount(spread.map((count) => count || 1));
  if (tiles <= rowTiles * machine.height) return { spread, tile };
  throw loops.refusal(
    `mesh.spread needs ${tiles} tiles, and there are ${rowTiles} × ${machine.height}`,
    "Spread it less, or enlarge the mesh",
  );
}

function residencyOf(loops: LoopNames, problem: Problem): MeshPins["resident"] {
  const { resident = {} } = loops.constraints.entry.l1 ?? {};
  const loopOf = (role: Role, name: string): number => {
    const key = `l1.resident.${role}`;
    if (name === nothing) return -1;
    if (streamOfRole(problem, role) === undefined || (role === "outputs" && !problem.workload.sums))
      throw loops.refusal(`${key} is set, but the step has no buffer of ${role} to keep`, "Leave it out");
    const loop = loops.numberOf(name, key);
    if (loop < 0)
      throw loops.refusal(`${key} is ${name}, which has one index and so no place in the order`, "Name another loop");
    return loop;
  };
  return Object.fromEntries(roles.flatMap((role) => (resident[role] ? [[role, loopOf(role, resident[role])]] : [])));
}

function localStreamsOf(loops: LoopNames, problem: Problem, own: readonly Role[]): number {
  return own.reduce((mask, role) => {
    const stream = streamOfRole(problem, role) ?? -1;
    if (placeableStreams(problem).includes(stream)) return mask | (1 << stream);
    throw loops.refusal(
      `mesh.ownChannels lists ${role}, whose place in DRAM is not this step's to choose`,
      "Only a product's constants can be placed, and a model's input or output that nothing else touches",
    );
  }, 0);
}

export function meshPinsOf(loops: LoopNames, problem: Problem, machine: Machine): MeshPins {
  const { dram = {}, mesh = {}, l1 = {} } = loops.constraints.entry;
  const { noc } = machine;
  if (mesh.ring && (problem.main.unit === "vector" || !ringLoopsOf(problem.workload)))
    throw loops.refusal(
      "mesh.ring is true, but the step has no inputs that its tiles could pass round",
      "Leave it out",
    );
  for (const kind of mesh.streams ?? []) {
    if (noc.streamsRelays && !(kind === "fetches" ? noc.multicast : noc.reduction)) continue;
    throw loops.refusal(
      `mesh.streams lists ${kind}, which ${machine.target.name} does not pass down a chain of tiles`,
      "Leave it out",
    );
  }
  return {
    ...tilingOf(loops, problem, machine),
    order: dram.order && loops.list(dram.order, "dram.order"),
    axes: mesh.axes && loops.list(mesh.axes, "mesh.axes"),
    rowTiles: mesh.rowTiles,
    localStreams: mesh.ownChannels && localStreamsOf(loops, problem, mesh.ownChannels),
    resident: residencyOf(loops, problem),
    buffering: l1.double && {
      doubleOperands: l1.double.includes("operands"),
      doubleOutputs: l1.double.includes("outputs"),
    },
    streaming: mesh.streams && {
      streamsFetches: mesh.streams.includes("fetches"),
      streamsSums: mesh.streams.includes("sums"),
    },
    sharesHalo: mesh.sharesHalo,
    rotates: mesh.ring,
  };
}

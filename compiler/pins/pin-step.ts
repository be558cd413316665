/** A step under its constraints, and why nothing meets them. */
import { MeshModel } from "../../cost/mesh-model.js";
import type { TilecastError } from "../../errors.js";
import { type Dataflow, type Machine, roles } from "../../targets/machine.js";
import type { Step } from "../../tensor/step.js";
import { type Aim, finalistsOf } from "../mapper/mapper.js";
import { inOrder, type Pins, pinTiling } from "../mapper/pins.js";
import { type Problem, type StatedStep, streamOfRole } from "../mapper/problem.js";
import { arrayPinsOf } from "./array-pins.js";
import { type Constraints, unmet } from "./assign.js";
import { LoopNames } from "./loop-names.js";
import { meshPinsOf } from "./mesh-pins.js";

/** `step` is the one that was stated, with its loops of one index. */
export function pinned(stated: StatedStep, step: Step, constraints: Constraints, machine: Machine): StatedStep {
  const { problem } = stated;
  const loops = new LoopNames(step, constraints);
  const { extents } = constraints.entry;
  const given = new Map(Object.entries(extents ?? {}));
  for (const name of given.keys()) loops.numberOf(name, "extents");
  const other = extents && step.loops.find(({ name, extent }) => (given.get(name) ?? 1) !== extent);
  if (other) {
    const problem = `extents has ${other.name} = ${given.get(other.name) ?? 1}, but that loop has ${other.extent} here`;
    throw loops.refusal(problem, "Use the mapping of this shape, or remove extents to try it all the same");
  }
  const pins = { mesh: meshPinsOf(loops, problem, machine), array: arrayPinsOf(loops, problem, machine) };
  return { ...stated, problem: { ...problem, pins }, constraints };
}

/** By memory: what the buffers take with every free choice at its smallest. */
function leastBytesOf(machine: Machine, problem: Problem, { mesh }: Pins): Float64Array {
  const { extents, fetched } = problem.workload;
  const spread = new Float64Array(extents.length).fill(1);
  const tile = Float64Array.from(extents, (extent, loop) => (problem.tileable & (1 << loop) ? 1 : extent));
  pinTiling(mesh, extents, spread, tile);
  const order = inOrder([...extents.keys()], mesh.order);
  const heldFrom = new Array<number>(fetched.length + 1).fill(order.length);
  for (const role of roles) {
    const loop = mesh.resident[role] ?? -1;
    if (loop >= 0) heldFrom[streamOfRole(problem, role) ?? 0] = order.indexOf(loop);
  }
  const { doubleOperands = false, doubleOutputs = false } = mesh.buffering ?? {};
  const model = new MeshModel(machine, problem.workload);
  model.setMapping({ spread, tile, order, heldFrom, sharesHalo: false, doubleOperands, doubleOutputs });
  return model.bytesByMemory(doubleOperands, doubleOutputs);
}

/** Each key of the constraints that a search can be run without, and the pins that are then left. */
function* relaxationsOf({ mesh, array }: Pins): Generator<[key: string, pins: Pins]> {
  const free = mesh.tile.map(() => 0);
  const onMesh = {
    "mesh.sharesHalo": { sharesHalo: undefined },
    "mesh.streams": { streaming: undefined },
    "mesh.ring": { rotates: undefined },
    "l1.double": { buffering: undefined },
    "l1.resident": { resident: {} },
    "dram.order": { order: undefined },
    "mesh.rowTiles": { rowTiles: undefined },
    "mesh.spread": { spread: free },
  };
  const inside = {
    "inside.blocks": { blocks: [] },
    "inside.bypass": { levels: [] },
    "inside.nest": { nest: undefined },
    "array.stationary": { stationary: undefined },
    "array.rows and array.cols": { rows: undefined, cols: undefined, nest: undefined },
  };
  for (const [key, without] of Object.entries(onMesh)) yield [key, { mesh: { ...mesh, ...without }, array }];
  for (const [key, without] of Object.entries(inside)) yield [key, { mesh, array: { ...array, ...without } }];
  yield ["l1.tile", { mesh: { ...mesh, tile: free }, array }];
}

/** For a step that the search has found no mapping of. */
export function whyUnmet(
  machine: Machine,
  problem: Problem,
  pins: Pins,
  constraints: Constraints,
  { dataflow, effort }: Aim,
): TilecastError {
  const canMap = (some: Pins, under: Dataflow | "auto"): boolean =>
    finalistsOf(machine, { ...problem, pins: some }, { dataflow: under, objective: "latency", effort }).length > 0;
  const culprit = [...relaxationsOf(pins)].find(([, some]) => canMap(some, dataflow))?.[0];
  const subject = culprit ? `${culprit} cannot be met` : "its constraints cannot be met together";
  if (dataflow !== "auto" && canMap(pins, "auto"))
    return unmet(constraints, `${subject} under --dataflow ${dataflow}`, "Change that, or leave the dataflow to auto");
  const neededBytes = leastBytesOf(machine, problem, pins);
  const short = machine.memories.findIndex(({ bytes }, memory) => neededBytes[memory] > bytes);
  if (short >= 0) {
    const { name, bytes } = machine.memories[short];
    const cause = `the buffers would take ${neededBytes[short]} bytes of ${name}, which has ${bytes}`;
    return unmet(constraints, `${subject}: ${cause}`, "Lower l1.tile, or keep and double less");
  }
  const cause = culprit?.startsWith("inside") ? ": the blocks must fit their levels, and the tile" : "";
  return unmet(constraints, subject + cause, "Change it, or leave it to the search");
}

/** Which dataflows' constraints on the mesh a finished mapping meets, however it was found. */
import { pointsOf } from "../../cost/loops.js";
import type { MeshModel } from "../../cost/mesh-model.js";
import { type Dataflow, isMeshDataflow, type MeshDataflow, meshDataflows } from "../../targets/machine.js";
import { elementCount } from "../../tensor/types.js";
import { type Grid, meshRules } from "./dataflows.js";
import type { MeshMapping } from "./judge.js";
import type { Problem } from "./problem.js";

/** Whether each row of tiles holds just one point of the rows' loops, and all the points of the columns'. */
function liesOn({ cols }: Grid, { axes, spread, rowTiles }: MeshMapping): boolean {
  const alongRow = axes.slice(1 + axes.findLastIndex((loop) => !(cols & (1 << loop))));
  const tiles = elementCount(alongRow.map((loop) => spread[loop]));
  const isOneRow = alongRow.length === axes.length;
  return tiles === pointsOf(cols, Float64Array.from(spread)) && (isOneRow ? tiles <= rowTiles : tiles === rowTiles);
}

export function meets(model: MeshModel, problem: Problem, mapping: MeshMapping, dataflow: Dataflow): boolean {
  const { spreadable, splits, once, grid, doublesOperands } = meshRules(dataflow, problem, model.machine);
  if (splits && !splits.some((split) => split.every((tiles, loop) => tiles === mapping.spread[loop]))) return false;
  if (isMeshDataflow(dataflow) && (dataflow === "ring") !== (mapping.rotates === true)) return false;
  if (doublesOperands && !mapping.doubleOperands) return false;
  if (grid && (mapping.sharesHalo || !liesOn(grid, mapping))) return false;
  model.setMapping(mapping);
  const counts = { inputs: model.fetched[0], weights: model.fetched[1], outputs: model.output };
  return mapping.axes.every((loop) => spreadable & (1 << loop)) && once.every((role) => counts[role].rounds === 1);
}

export function meshDataflowOf(
  model: MeshModel,
  problem: Problem,
  mesh: MeshMapping,
  asked: Dataflow | "auto",
): MeshDataflow | undefined {
  // A single tile meets every constraint on the mesh, and follows none of its dataflows.
  const splitsSums = mesh.axes.some((loop) => problem.classes.reduction.includes(loop));
  const follows = (each: MeshDataflow): boolean =>
    (each === "accumulate" ? splitsSums : mesh.axes.length > 0) && meets(model, problem, mesh, each);
  return meshDataflows.find((each) => each === asked || follows(each));
}

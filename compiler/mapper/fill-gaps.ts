/**
 * A layer that DRAM limits loses only the time in which the channels stand idle: while its first tile is worked on, and its
 * last. The closed form takes both to be lost, but smaller tiles shorten them, and operands that stay may arrive in them. How
 * much so depends on the order of the queue, which only a run shows.
 */
import type { Figures } from "../../cost/timer.js";
import { dataflows, type Machine } from "../../targets/machine.js";
import { elementCount } from "../../tensor/types.js";
import { ClosedForm, tileWorkOf } from "./closed-form.js";
import type { MeshMapping } from "./judge.js";
import type { Mapping } from "./mapper.js";
import { meets, meshDataflowOf } from "./naming.js";
import type { Problem } from "./problem.js";
import type { SearchJob } from "./search-job.js";

/** A layer counts as limited by its transfers if the closed form is within this factor of their own time. */
const limitedWithin = 1.06;
/** A run takes time for each step of each tile, so only short ones are tried: up to this many at the usual effort. */
const usualTileSteps = 1024;

function variantsOf(mesh: MeshMapping, { tileable }: Problem): MeshMapping[] {
  const holding = (streams: readonly number[]): MeshMapping => ({
    ...mesh,
    heldFrom: mesh.heldFrom.map((from, stream) => (streams.includes(stream) ? 0 : from)),
  });
  const halved = [...mesh.tile.keys()]
    .filter((loop) => tileable & (1 << loop) && mesh.tile[loop] > 1)
    .map((loop) => ({ ...mesh, tile: mesh.tile.with(loop, Math.ceil(mesh.tile[loop] / 2)) }));
  return [holding([0, 1]), holding([0]), holding([1]), ...halved];
}

/** The soonest done of the mapping and those near it that move no more. `time` must remember its answers. */
export function fillGaps(
  machine: Machine,
  { problem, effort }: SearchJob,
  start: Mapping,
  time: (mapping: Mapping) => Figures,
): Mapping {
  const form = new ClosedForm(machine, problem);
  const { model } = form;
  const work = tileWorkOf(machine, problem, start.inTile);
  const load = form.loadOf(start.mesh);
  form.figuresOf(start.mesh, work, load);
  const leastCycles = model.allTransferCycles;
  const usesHomes = [...model.fetched, model.output].some(({ resident }) => resident);
  // A run by itself does not know how the tensors on the tiles will lie.
  if (usesHomes || start.mesh.rotates || model.cycles > limitedWithin * leastCycles) return start;
  const named = dataflows.find((each) => each === start.dataflow);
  const keyOf = ({ tile }: MeshMapping): string => `${tile} ${model.fetched.map(({ residentTiles }) => residentTiles)}`;
  const seen = new Set([keyOf(start.mesh)]);
  let best = start;
  const isWorthRun = (mesh: MeshMapping): boolean => {
    if (!form.figuresOf(mesh, work, load) || model.allTransferCycles > 1.0001 * leastCycles) return false;
    if (model.steps * elementCount(mesh.spread) > effort * usualTileSteps) return false;
    if (seen.has(keyOf(mesh))) return false;
    seen.add(keyOf(mesh));
    model.bound();
    return model.cycles + 1 < time(best).cycles && (!named || meets(model, problem, mesh, named));
  };
  for (let before: Mapping | undefined; before !== best; ) {
    before = best;
    for (const mesh of variantsOf(best.mesh, problem)) {
      if (!isWorthRun(mesh)) continue;
      const mapping = { ...start, mesh, meshDataflow: meshDataflowOf(model, problem, mesh, "auto") };
      if (time(mapping).cycles < time(best).cycles) best = mapping;
    }
  }
  return best;
}

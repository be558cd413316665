/** Leaves a tensor in the tiles that made it, unless its readers would crowd the network more than interleaving does. */
import type { Objective } from "../../cost/objective.js";
import { holdersIn } from "../../schedule/homes.js";
import { Groups } from "../../schedule/members.js";
import { isFetch, opsOf, tensorNamesOf } from "../../schedule/ops.js";
import type { Home, Op, Program, Slice, TensorDeclaration } from "../../schedule/types.js";
import {
  memberTiles,
  type OpContext,
  opRunsBound,
  type Runner,
  shortestSample,
  shortProgramRuns,
  walkProgram,
} from "../../schedule/walk.js";
import type { Machine } from "../../targets/machine.js";
import { type Journey, networkPjPerByte, routesOf } from "../../targets/routes.js";
import { fetchJourneys, storeJourney } from "../../targets/transactions.js";
import { elementCount } from "../../tensor/types.js";
import { coversOnce } from "../../tensor/view.js";
import type { Entry } from "../program-list.js";

type Blocks = NonNullable<Home["blocks"]>;

/** The first run of a fetch or a store, which stands for all its runs. */
interface Sample {
  readonly op: Op & Slice;
  readonly boxes: { readonly start: number[]; readonly size: number[]; readonly step: number[]; tiles: number[] }[];
  runs: number;
}

/** Beyond so many trees at once it is an exchange of all with all, in which nothing is gained from where it starts. */
const mostTrees = 4096;

function samplesOf(program: Program, isWanted: (tensor: string) => boolean): Sample[] {
  const tiles = memberTiles(program);
  const samples: Sample[] = [];
  const prepare = (op: Op, context: OpContext): Runner => {
    if (!("tensor" in op) || !isWanted(op.tensor)) return () => {};
    const sample: Sample = { op, boxes: [], runs: 0 };
    samples.push(sample);
    const groups = new Groups(program.axes, op.op === "multicast" ? op.group : []);
    const [starts, sizes] = (["start", "size"] as const).map((key) =>
      op.ranges.map((each) => context.column(each[key])),
    );
    const step = op.ranges.map((each) => each.step ?? 1);
    return (members, weight) => {
      sample.runs += weight;
      for (const group of sample.boxes.length > 0 ? [] : groups.of(members)) {
        // Members that differ in their boxes share only a halo, and so count apart.
        const byStart = new Map<string, Sample["boxes"][number]>();
        for (const member of group) {
          const [start, size] = [starts, sizes].map((columns) => columns.map((column) => column.at(member)));
          const box = byStart.get(start.join()) ?? { start, size, step, tiles: [] };
          box.tiles.push(tiles[member]);
          if (size.every((length) => length > 0)) byStart.set(start.join(), box);
        }
        sample.boxes.push(...byStart.values());
      }
    };
  };
  if (tensorNamesOf(program).some(isWanted)) walkProgram(program, "", { prepare }, shortestSample);
  return samples;
}

/** Of all the runs, in units that serve only to compare two homes of one tensor. */
function costOf({ op, boxes, runs }: Sample, home: Home, machine: Machine, objective: Objective): number {
  const holdersOf = holdersIn(home, op.view, machine);
  const journeys: Journey[] = [];
  let [trees, elements] = [0, 0];
  for (const box of boxes) {
    const holders = holdersOf(box, box.tiles[0]);
    trees += holders.tiles.length;
    if (home.blocks && trees > mostTrees) return Infinity;
    elements += elementCount(box.size) / boxes.length;
    journeys.push(
      ...(isFetch(op) ? fetchJourneys(machine, holders, box.tiles) : [storeJourney(holders, box.tiles[0])]),
    );
  }
  const route = routesOf(machine).sumOf(journeys, runs * elements);
  return objective === "energy"
    ? networkPjPerByte(machine, route)
    : route.shares.reduce((most, share) => Math.max(most, share), 0);
}

/** By tensor. `tensorOf` gives nothing for one that is not to be moved. */
export function blocksInPlace(
  entries: readonly Entry[],
  tensorOf: (name: string) => TensorDeclaration | undefined,
  machine: Machine,
  objective: Objective,
): Map<string, Blocks> {
  const found = new Map<string, Blocks>();
  for (const { made } of machine.width * machine.height > 1 ? entries : []) {
    const tensor = made && tensorOf(made.tensor);
    if (made && tensor?.home && !tensor.home.window && coversOnce(made.view, tensor.shape))
      found.set(made.tensor, made.blocks);
  }
  for (const { program } of entries) {
    const slices = opsOf(program.body).filter((op) => "tensor" in op && found.has(op.tensor));
    // No sample of a loop over such a tensor stands for the rest, so its programs have to be walked whole.
    const isLong = slices.length > 0 && opRunsBound(program) >= shortProgramRuns;
    for (const op of slices) if ("tensor" in op && (isLong || "rows" in op)) found.delete(op.tensor);
  }
  const losses = new Map<string, number>();
  for (const sample of entries.flatMap(({ program }) => samplesOf(program, (name) => found.has(name)))) {
    const { tensor } = sample.op;
    const home = tensorOf(tensor)?.home;
    if (!home) continue;
    const inPlace = isFetch(sample.op) ? costOf(sample, { ...home, blocks: found.get(tensor) }, machine, objective) : 0;
    losses.set(tensor, (losses.get(tensor) ?? 0) + inPlace - costOf(sample, home, machine, objective));
  }
  for (const [tensor, loss] of losses) if (loss > 0) found.delete(tensor);
  return found;
}

/** All that the closed form has to say of a step. It takes and gives plain data, so any thread can work it out. */
import { costOf } from "../../cost/objective.js";
import type { Figures } from "../../cost/timer.js";
import type { TileMapping } from "../../schedule/types.js";
import type { ArrayDataflow, Machine } from "../../targets/machine.js";
import { ClosedForm, tileWorkOf } from "./closed-form.js";
import { arrayRules, type Unrolling } from "./dataflows.js";
import { type Aim, type Finalist, finalistsOf, type Mapping } from "./mapper.js";
import { meets, meshDataflowOf } from "./naming.js";
import { allows } from "./pinned-array.js";
import { beside, type Problem } from "./problem.js";
import { type Discovery, prove, type Quest } from "./proof/prove.js";

export interface SearchJob extends Aim {
  readonly problem: Problem;
}

export interface Findings {
  /** Best first; empty if not even the smallest tile fits. */
  readonly finalists: readonly Finalist[];
  /** One that branch and bound found to cost less than them all. */
  readonly discovered?: Mapping;
  /** What no mapping costs less than, whatever the job's pins, dataflow and room in L1. */
  readonly bound: number;
}

/** Runs the jobs of a compilation. The findings never depend on how. */
export interface Searcher {
  /** These are likely to be asked for next, in this order. */
  expect(machine: Machine, jobs: () => readonly SearchJob[]): void;
  findingsOf(machine: Machine, job: SearchJob): Findings;
}

/** Bounds that are worked out for a step at the usual effort. */
const usualSteps = 300;

export function figuresOf(machine: Machine, problem: Problem, { mesh, inTile }: Discovery): Figures | undefined {
  return new ClosedForm(machine, problem).figuresOf(mesh, tileWorkOf(machine, problem, inTile));
}

/** Those of the target's dataflows that the array can run this under. */
function dataflowsOf(machine: Machine, problem: Problem, unrolling: Unrolling, inTile: TileMapping): ArrayDataflow[] {
  const pins = { ...unrolling, stationary: inTile.stationary ?? null, nest: inTile, blocks: [], levels: [] };
  return machine.array.dataflows.filter((dataflow) =>
    allows(arrayRules(dataflow, problem, machine, problem.workload.extents), pins, machine),
  );
}

/** What `auto` may use. Rings are left to the search for them, which keeps to the few orders that can be lowered. */
function admissionOf(machine: Machine, problem: Problem): Quest["admits"] {
  return {
    mesh: (mesh, inTile) => !mesh.rotates && figuresOf(machine, problem, { mesh, inTile }) !== undefined,
    inside: (unrolling, inTile) => dataflowsOf(machine, problem, unrolling, inTile).length > 0,
  };
}

function mappingOf(machine: Machine, problem: Problem, { mesh, inTile, unrolling }: Discovery): Mapping {
  if (!inTile || !unrolling) return { mesh, dataflow: "none" };
  const { model } = new ClosedForm(machine, problem);
  const name = dataflowsOf(machine, problem, unrolling, inTile).find((each) => meets(model, problem, mesh, each));
  return { mesh, inTile, dataflow: name ?? "mixed", meshDataflow: meshDataflowOf(model, problem, mesh, "auto") };
}

export function findingsOf(machine: Machine, job: SearchJob): Findings {
  const { problem, dataflow, objective, effort } = job;
  const finalists = finalistsOf(machine, problem, job);
  if (finalists.length === 0) return { finalists, bound: 0 };
  const free = { ...beside(problem, 0), pins: undefined };
  const priced = finalists.map(({ mapping }) => {
    const figures = figuresOf(machine, free, mapping);
    return { mesh: mapping.mesh, cost: figures ? costOf(objective, figures.cycles, figures.energyPj) : Infinity };
  });
  const isFree = !problem.pins && (dataflow === "auto" || problem.main.unit === "vector");
  const { bound, discovery } = prove(machine, free, {
    objective,
    known: priced.reduce((best, next) => (next.cost < best.cost ? next : best)),
    steps: effort * usualSteps,
    admits: isFree ? admissionOf(machine, problem) : undefined,
  });
  return { finalists, bound, discovered: discovery && mappingOf(machine, problem, discovery) };
}

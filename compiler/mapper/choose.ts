/** Picks a step's mapping: the closed form proposes, and the timer decides among those that it cannot tell apart. */
import { scoreOf } from "../../cost/objective.js";
import type { Figures } from "../../cost/timer.js";
import type { Machine, MeshDataflow } from "../../targets/machine.js";
import { meshDataflowsOf } from "./dataflows.js";
import { fillGaps } from "./fill-gaps.js";
import { type Finalist, finalistsOf, type Mapping } from "./mapper.js";
import { beside } from "./problem.js";
import { type Findings, figuresOf, type SearchJob } from "./search-job.js";
import type { Standing } from "./standing.js";

/** A finalist is timed unless it is expected to lose by this factor. */
const benefitOfDoubt = 1.02;
/** The first of each mesh dataflow gets more: the runs of others say little of how the closed form errs on its traffic. */
const benefitOfNovelty = 1.07;
/** A run outside these multiples of the closed form shows it to be a poor guide here. It overrates small layers' latency. */
const mostTrustedRatio = 1.07;
const leastTrustedRatio = 0.75;

function bestFinalist(
  machine: Machine,
  job: SearchJob,
  finalists: readonly Finalist[],
  time: (mapping: Mapping) => number,
): Mapping {
  const { problem, dataflow } = job;
  const hasChoice =
    dataflow === "auto" &&
    problem.main.unit === "matrix" &&
    (finalists.length > 1 || machine.array.dataflows.length > 1);
  if (!hasChoice) return finalists[0].mapping;

  const timed = new Set<string>();
  const timedOnMesh = new Set<MeshDataflow | undefined>([undefined]);
  let best = { mapping: finalists[0].mapping, score: Infinity };
  // The closed form leaves some waits out, so a run seldom beats it, unless an earlier finalist's run did too.
  let leastRatio = 1;
  const tryInTurn = (candidates: readonly Finalist[]): void => {
    for (const { mapping, score: predicted } of candidates) {
      const key = JSON.stringify(mapping);
      const benefit = timedOnMesh.has(mapping.meshDataflow) ? benefitOfDoubt : benefitOfNovelty;
      if (timed.has(key) || predicted * leastRatio >= benefit * best.score) continue;
      timed.add(key);
      timedOnMesh.add(mapping.meshDataflow);
      const score = time(mapping);
      leastRatio = Math.min(leastRatio, score / predicted);
      if (score < best.score) best = { mapping, score };
    }
  };
  tryInTurn(finalists);
  const ratio = best.score / finalists[0].score;
  if (!problem.pins && (ratio > mostTrustedRatio || ratio < leastTrustedRatio)) {
    // What the search gave up on the closed form's word deserves a run after all.
    leastRatio = Math.min(leastRatio, leastTrustedRatio);
    tryInTurn(
      [...machine.array.dataflows, ...meshDataflowsOf(machine)].flatMap((each) =>
        finalistsOf(machine, problem, { ...job, dataflow: each }, "auto"),
      ),
    );
  }
  return best.mapping;
}

export interface Chosen {
  readonly mapping: Mapping;
  readonly standing: Standing;
}

/** Undefined if not even the smallest tile fits. */
export function chooseMapping(
  machine: Machine,
  job: SearchJob,
  { finalists, discovered, bound }: Findings,
  time: (mapping: Mapping) => Figures,
): Chosen | undefined {
  if (finalists.length === 0) return undefined;
  const runs = new Map<Mapping, Figures>();
  const timeOnce = (mapping: Mapping): Figures => {
    const run = runs.get(mapping) ?? time(mapping);
    runs.set(mapping, run);
    return run;
  };
  const timedScore = (mapping: Mapping): number => {
    const { cycles, energyPj } = timeOnce(mapping);
    return scoreOf(job.objective, cycles, energyPj);
  };
  const picked = bestFinalist(machine, job, finalists, timedScore);
  const isFree = job.dataflow === "auto" && !job.problem.pins && job.problem.main.unit === "matrix";
  const finalist = isFree && job.objective === "latency" ? fillGaps(machine, job, picked, timeOnce) : picked;
  // The closed form's best may owe its place to that form's errors.
  const mapping = discovered && timedScore(discovered) <= timedScore(finalist) ? discovered : finalist;
  const figures = figuresOf(machine, beside(job.problem, 0), mapping);
  if (!figures) throw new Error("The chosen mapping does not fit");
  return { mapping, standing: { ...figures, bound } };
}

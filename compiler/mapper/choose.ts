/** Picks a step's mapping: the closed form proposes, and the timer decides among those that it cannot tell apart. */
import { type Objective, scoreOf } from "../../cost/objective.js";
import type { Figures } from "../../cost/timer.js";
import type { Dataflow, Machine, MeshDataflow } from "../../targets/machine.js";
import { meshDataflowsOf } from "./dataflows.js";
import { type Finalist, finalistsOf, type Mapping } from "./mapper.js";
import type { Problem } from "./problem.js";

/** A finalist is timed unless it is expected to lose by this factor. */
const benefitOfDoubt = 1.02;
/** The first of each mesh dataflow gets more: the runs of others say little of how the closed form errs on its traffic. */
const benefitOfNovelty = 1.07;
/** A run outside these multiples of the closed form shows it to be a poor guide here. It overrates small layers' latency. */
const mostTrustedRatio = 1.07;
const leastTrustedRatio = 0.75;

/** Undefined if not even the smallest tile fits. */
export function chooseMapping(
  machine: Machine,
  problem: Problem,
  dataflow: Dataflow | "auto",
  objective: Objective,
  time: (mapping: Mapping) => Figures,
): Mapping | undefined {
  const finalists = finalistsOf(machine, problem, dataflow, objective);
  const hasChoice =
    dataflow === "auto" &&
    problem.main.unit === "matrix" &&
    (finalists.length > 1 || machine.array.dataflows.length > 1);
  if (!hasChoice || finalists.length === 0) return finalists.at(0)?.mapping;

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
      const { cycles, energyPj } = time(mapping);
      const score = scoreOf(objective, cycles, energyPj);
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
        finalistsOf(machine, problem, each, objective, "auto"),
      ),
    );
  }
  return best.mapping;
}

/** Times one collective by itself: each algorithm in question becomes a schedule, and the engines run it. */
import { candidatesFor } from "../compiler/collective/candidates.js";
import type { CollectiveKind, CollectiveRequest, SingleAlgorithm } from "../compiler/collective/request.js";
import { compileCollective } from "../compiler/collective/schedule.js";
import { TilecastError } from "../errors.js";
import type { Fidelity, LayerResult, Result } from "../runtime/result.js";
import type { Schedule, Statement } from "../schedule/types.js";
import { loadTarget } from "../targets/load.js";
import type { Machine } from "../targets/machine.js";
import { resolveMachine } from "../targets/resolve.js";
import { defaults } from "./choices.js";
import { checkCollectiveKind, checkOptions, collectiveChecks, invalidOption } from "./options.js";
import { timeSchedule } from "./pipeline.js";
import type { CollectiveOptions, CollectiveResult } from "./types.js";

interface Trial {
  readonly algorithm: SingleAlgorithm;
  readonly schedule: Schedule;
  readonly result: Result;
  readonly layer: LayerResult;
}

function requestOf(kind: CollectiveKind, options: CollectiveOptions, { width, height }: Machine): CollectiveRequest {
  const { bytes = 0, tiles = { width, height }, from = defaults.from } = options;
  if (kind !== "barrier" && bytes === 0)
    throw invalidOption("The option bytes", options.bytes, `the size of each tile's data, as in --bytes 4096`);
  if (kind !== "multicast" && from === "memory")
    throw new TilecastError("OPTION_INVALID", "Only a multicast can start from memory", "Leave out --from");
  return { kind, bytes: kind === "barrier" ? 0 : bytes, tiles, from };
}

function run(algorithm: SingleAlgorithm, schedule: Schedule, fidelity: Fidelity, seed?: number): Trial {
  const { result } = timeSchedule(schedule, { fidelity, seed, exact: true });
  return { algorithm, schedule, result, layer: result.layers[result.layers.length - 1] };
}

/** A ring's steps follow each other, and each starts a transfer. It is slow to simulate, so this spares a hopeless one. */
function ringCannotWin({ noc }: Machine, { tiles }: CollectiveRequest, trials: readonly Trial[]): boolean {
  const leastCycles = 2 * (tiles.width * tiles.height - 1) * (noc.startCycles + noc.hopCycles + noc.syncCycles);
  return trials.some(({ layer }) => layer.cycles <= leastCycles);
}

function mostBatches(body: readonly Statement[]): number {
  const countOf = (statement: Statement): number => {
    if ("op" in statement) return 1;
    return "for" in statement && statement.for === "batch" ? Number(statement.count) : mostBatches(statement.body);
  };
  return Math.max(1, ...body.map(countOf));
}

/** Times one multicast, reduction, all-reduce, gather or barrier on an idle network. */
export async function collective(kind: CollectiveKind, options: CollectiveOptions = {}): Promise<CollectiveResult> {
  const checked = checkOptions(options, collectiveChecks);
  const { algorithm: asked = defaults.algorithm, fidelity = defaults.fidelity } = checked;
  const target = loadTarget(checked.target ?? defaults.target, checked.set);
  const machine = resolveMachine(target);
  const request = requestOf(checkCollectiveKind(kind), checked, machine);
  const trials: Trial[] = [];
  const refusals: { algorithm: SingleAlgorithm; error: TilecastError }[] = [];
  for (const { algorithm, obstacle } of candidatesFor(machine, request, asked)) {
    if (algorithm === "ring" && ringCannotWin(machine, request, trials)) continue;
    try {
      if (obstacle) throw obstacle;
      // The choice is always made at this fidelity, so that the schedule never depends on the one asked for.
      trials.push(run(algorithm, compileCollective(machine, request, algorithm), "transfer"));
    } catch (error) {
      if (!(error instanceof TilecastError) || error.code.startsWith("SCHEDULE")) throw error;
      refusals.push({ algorithm, error });
    }
  }
  if (trials.length === 0) throw (refusals.find(({ error }) => error.code !== "TARGET_UNSUITED") ?? refusals[0]).error;
  const best = trials.reduce((best, trial) => (trial.layer.cycles < best.layer.cycles ? trial : best));
  const { algorithm, schedule, result, layer } =
    fidelity === "transfer" ? best : run(best.algorithm, best.schedule, fidelity, checked.seed);
  const { cycles, latencySeconds, energyJoules, dramBytes, nocByteHops, energyBreakdownJoules } = layer;
  const unused =
    request.kind === "barrier" && checked.bytes ? ["A barrier moves no data, so --bytes has no effect."] : [];
  const passedOver = refusals.filter(({ error }) => error.code !== "TARGET_UNSUITED");
  return {
    ...request,
    target,
    fidelity,
    algorithm,
    batches: mostBatches(schedule.phases.flatMap(({ programs }) => programs.flatMap(({ body }) => body))),
    cycles,
    latencySeconds,
    energyJoules,
    dramBytes,
    nocByteHops,
    energyBreakdownJoules,
    candidates: trials.map((trial) => ({
      algorithm: trial.algorithm,
      cycles: trial.layer.cycles,
      energyJoules: trial.layer.energyJoules,
    })),
    assumptions: [
      ...(fidelity !== "transfer" && trials.length > 1
        ? ["The algorithms that were tried are timed and chosen at transfer fidelity."]
        : []),
      ...passedOver.map(({ error }) => `${error.problem}, so that was not tried.`),
      ...result.assumptions,
    ],
    warnings: [...unused, ...result.warnings],
  };
}

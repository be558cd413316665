/** Executes a schedule and the reference on the same values, and compares them. */

import { flatModel } from "../../compiler/frontend/flatten.js";
import type { LoadedModel } from "../../models/model.js";
import { executeSchedule, type Observer } from "../../runtime/execution/execute.js";
import { checkOracles, checkRecipes } from "../../runtime/execution/recipes.js";
import type { Schedule } from "../../schedule/types.js";
import { validateSchedule } from "../../schedule/validate.js";
import type { Tensor } from "../../tensor/types.js";
import { modelValues } from "../model-values.js";
import type { Verification, VerifyOptions } from "../types.js";
import { Comparison, difference, relativeTo } from "./comparison.js";
import { delegatedWork, delegationAssumptions, hostResults, wrongBranch } from "./delegated.js";
import { checkConstants, checkOutputs, matchInputs, withTensorOutputs } from "./fit.js";
import { inputValues } from "./inputs.js";
import { checkOpRuns, checkScheduleSize } from "./limits.js";
import { runWithNibbles } from "./nibbles.js";
import { loadRuntime } from "./reference.js";
import { scoresBehind } from "./scores.js";
import { termsOf, tolerancesOf } from "./tolerance.js";
import { withoutRoundingOf } from "./unrounded.js";
import { GraphUses } from "./uses.js";
import { type Supplied, weightAssumptions } from "./weights.js";

export type RunOptions = Pick<VerifyOptions, "seed" | "data" | "masks" | "inputs" | "onProgress">;

/** Seeded weights are drawn for the reference and dropped again, so that they are not all held during execution. */
function feedsOf(inputs: ReadonlyMap<string, Tensor>, supplied: ReadonlyMap<string, Supplied>): Map<string, Tensor> {
  const feeds = new Map(inputs);
  for (const [name, { type, shape, read }] of supplied) feeds.set(name, { type, shape, data: read() });
  return feeds;
}

/** The largest difference in any of these tensors, as a share of the largest finite magnitude that it should have. */
function distanceBetween(
  found: ReadonlyMap<string, Tensor>,
  wanted: ReadonlyMap<string, Tensor>,
  names: readonly string[],
): number {
  return names.reduce((worst, name) => {
    const [actual, expected] = [found, wanted].map((tensors) => tensors.get(name)?.data ?? []);
    let [error, scale] = [0, 0];
    for (let at = 0; at < expected.length; at++) {
      error = Math.max(error, difference(actual[at], expected[at]));
      if (Number.isFinite(expected[at])) scale = Math.max(scale, Math.abs(expected[at]));
    }
    return Math.max(worst, relativeTo(scale, error));
  }, 0);
}

export async function verifySchedule(
  source: LoadedModel,
  schedule: Schedule,
  options: RunOptions = {},
): Promise<Verification> {
  const { seed = 0, data = {}, masks = "exact", onProgress } = options;
  checkScheduleSize(schedule);
  validateSchedule(schedule);
  checkRecipes(schedule.tensors);
  checkOracles(schedule);
  checkOpRuns(schedule);

  const model = flatModel(withTensorOutputs(source, schedule));
  const { graph, supplied, readModel } = modelValues(model, seed, schedule.pruning);
  const modelInputs = matchInputs(model, schedule, graph, options.inputs ?? {});
  checkOutputs(model, schedule);
  checkConstants(model, schedule, graph, supplied);
  const inputs = inputValues(modelInputs, schedule, { seed, data, graph, readModel });

  const delegated = delegatedWork(model, schedule, inputs, modelInputs);

  const computed = schedule.values.filter(({ tensor }) => !delegated.hostValues.has(tensor)).map(({ name }) => name);
  const named = computed.filter((name) => !inputs.has(name));
  const outputs = schedule.outputs.filter((name) => computed.includes(name));
  const compared = new Set([...named.filter((name) => graph.makerOf(name)), ...outputs]);
  // With its branches inlined, the graph shows where the result of an If comes from.
  const bottlenecks = schedule.phases.flatMap(({ bottleneck }) => bottleneck ?? []);
  const unrounded = withoutRoundingOf(
    delegated.model,
    bottlenecks.flatMap(({ innerValues }) => innerValues),
  );
  const standard = unrounded ?? delegated.model;
  const ran = standard === model ? graph : new GraphUses(standard);
  const terms = [...compared].flatMap((name) => termsOf(name, ran) ?? []).filter((name) => ran.makerOf(name));
  const known = new Set([...compared, ...terms, ...delegated.exposed]);
  const scores = new Map([...compared].map((name) => [name, scoresBehind(name, ran, (each) => compared.has(each))]));
  const exposed = [...new Set([...known, ...[...scores.values()].flat()])];
  const runtime = await loadRuntime();
  const results = await runWithNibbles(runtime, standard, feedsOf(inputs, supplied), exposed, schedule);
  const original =
    unrounded && (await runWithNibbles(runtime, delegated.model, feedsOf(inputs, supplied), outputs, schedule));
  const tolerances = tolerancesOf(
    standard,
    ran,
    supplied,
    new Map([...inputs, ...[...results].filter(([name]) => known.has(name))]),
    (name) => scores.get(name)?.flatMap((each) => results.get(each) ?? []) ?? [],
  );

  const reference = new Map([...results].filter(([name]) => compared.has(name)));
  const comparison = new Comparison(reference, tolerances);
  let done = 0;
  const observe: Observer = (values) => {
    for (const value of values) comparison.observe(value);
    onProgress?.({ stage: "Executing", done: done++, total: schedule.phases.length });
  };
  const host = hostResults(delegated, schedule, results);
  const sources = {
    inputs: new Map([...inputs].map(([name, tensor]) => [name, tensor.data])),
    readModel,
    readHost: (tensor: string) => host.data.get(tensor),
  };
  const { phases } = executeSchedule(schedule, sources, observe);
  const { warnings, ...verdict } = comparison.verdict(schedule.outputs);

  const isPredicted = masks === "predicted" && bottlenecks.length > 0;
  done = 0;
  const predicted = isPredicted ? executeSchedule(schedule, { ...sources, masks }, () => observe([])) : undefined;

  const misfit = wrongBranch(delegated, results) ?? host.failure;
  const strangers = named.filter((name) => !reference.has(name) && !graph.stored(name));
  return {
    model: model.name,
    target: schedule.target.name,
    seed,
    tolerance: tolerances.relative,
    ...verdict,
    ...(misfit && { passed: false, failure: misfit }),
    ...(predicted && { maxRelativeError: distanceBetween(predicted.outputs, results, outputs) }),
    ...(bottlenecks.length > 0 && { masks }),
    ...(original && { differenceFromOriginal: distanceBetween(results, original, outputs) }),
    layers: predicted?.phases ?? phases,
    assumptions: [
      ...(schedule.pruning ? ["Both sides ran on the same pruned weights"] : []),
      ...(unrounded
        ? ["Inside each fused bottleneck the reference keeps the quantisers' clamps, but not their rounding"]
        : []),
      ...modelInputs.flatMap(({ name, fixedAt }) =>
        fixedAt ? `Input "${name}" is ${inputs.get(name)?.data[0]}, which the schedule was compiled for` : [],
      ),
      ...weightAssumptions(supplied),
      ...delegationAssumptions(delegated, results),
      ...(tolerances.isQuantised
        ? ["The model is quantised, so each layer ran on the reference's own inputs, and may differ by one step"]
        : []),
      ...(tolerances.isHalf ? ["The model has half precision, so each layer ran on the reference's own inputs"] : []),
    ],
    warnings: [
      ...schedule.warnings,
      ...strangers.map(
        (name) => `"${name}" is in the schedule's values but not in the model's graph, so it was not compared`,
      ),
      ...host.warnings,
      ...(reference.size === 0 ? ["The host gives every result, so nothing was checked"] : []),
      ...warnings,
    ],
  };
}

/** Executes a schedule and the reference on the same values, and compares them. */

import { flatModel } from "../../compiler/frontend/flatten.js";
import type { LoadedModel } from "../../models/model.js";
import { executeSchedule, type Observer } from "../../runtime/execution/execute.js";
import { checkRecipes } from "../../runtime/execution/recipes.js";
import type { Schedule } from "../../schedule/types.js";
import { validateSchedule } from "../../schedule/validate.js";
import type { Tensor } from "../../tensor/types.js";
import type { Verification, VerifyOptions } from "../types.js";
import { Comparison } from "./comparison.js";
import { delegatedWork, delegationAssumptions, hostResults, wrongBranch } from "./delegated.js";
import { checkConstants, checkOutputs, matchInputs, withTensorOutputs } from "./fit.js";
import { inputValues } from "./inputs.js";
import { checkOpRuns, checkScheduleSize } from "./limits.js";
import { runWithNibbles } from "./nibbles.js";
import { loadRuntime } from "./reference.js";
import { scoresBehind } from "./scores.js";
import { termsOf, tolerancesOf } from "./tolerance.js";
import { GraphUses } from "./uses.js";
import { type Supplied, suppliedWeights, weightAssumptions, weightReader } from "./weights.js";

export type RunOptions = Pick<VerifyOptions, "seed" | "data" | "inputs" | "onProgress">;

/** Seeded weights are drawn for the reference and dropped again, so that they are not all held during execution. */
function feedsOf(inputs: ReadonlyMap<string, Tensor>, supplied: ReadonlyMap<string, Supplied>): Map<string, Tensor> {
  const feeds = new Map(inputs);
  for (const [name, { type, shape, read }] of supplied) feeds.set(name, { type, shape, data: read() });
  return feeds;
}

export async function verifySchedule(
  source: LoadedModel,
  schedule: Schedule,
  options: RunOptions = {},
): Promise<Verification> {
  const { seed = 0, data = {}, onProgress } = options;
  checkScheduleSize(schedule);
  validateSchedule(schedule);
  checkRecipes(schedule.tensors);
  checkOpRuns(schedule);

  const model = flatModel(withTensorOutputs(source, schedule));
  const graph = new GraphUses(model);
  const modelInputs = matchInputs(model, schedule, graph, options.inputs ?? {});
  checkOutputs(model, schedule);
  const supplied = suppliedWeights(model, graph, seed);
  checkConstants(model, schedule, graph, supplied);
  const readModel = weightReader(model, supplied);
  const inputs = inputValues(modelInputs, schedule, { seed, data, graph, readModel });

  const delegated = delegatedWork(model, schedule, inputs, modelInputs);

  const computed = schedule.values.filter(({ tensor }) => !delegated.hostValues.has(tensor)).map(({ name }) => name);
  const named = computed.filter((name) => !inputs.has(name));
  const outputs = schedule.outputs.filter((name) => computed.includes(name));
  const compared = new Set([...named.filter((name) => graph.makerOf(name)), ...outputs]);
  // With its branches inlined, the graph shows where the result of an If comes from.
  const ran = delegated.model === model ? graph : new GraphUses(delegated.model);
  const terms = [...compared].flatMap((name) => termsOf(name, ran) ?? []).filter((name) => ran.makerOf(name));
  const known = new Set([...compared, ...terms, ...delegated.exposed]);
  const scores = new Map([...compared].map((name) => [name, scoresBehind(name, ran, (each) => compared.has(each))]));
  const exposed = [...new Set([...known, ...[...scores.values()].flat()])];
  const results = await runWithNibbles(
    await loadRuntime(),
    delegated.model,
    feedsOf(inputs, supplied),
    exposed,
    schedule,
  );
  const tolerances = tolerancesOf(
    delegated.model,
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

  const misfit = wrongBranch(delegated, results) ?? host.failure;
  const strangers = named.filter((name) => !reference.has(name) && !graph.stored(name));
  return {
    model: model.name,
    target: schedule.target.name,
    seed,
    tolerance: tolerances.relative,
    ...verdict,
    ...(misfit && { passed: false, failure: misfit }),
    layers: phases,
    assumptions: [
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

import { type AttentionRequest, takesOption } from "../compiler/mapper/attention/variants.js";
import { type ErrorCode, TilecastError } from "../errors.js";
import { loadTarget } from "../targets/load.js";
import { defaults } from "./choices.js";
import { readModel } from "./network.js";
import { checkOptions, compareChecks } from "./options.js";
import { mapNetwork, timeSchedule } from "./pipeline.js";
import { networksFor } from "./prepare.js";
import type { ComparedRun, CompareOptions, Comparison, ModelSource, Progress } from "./types.js";

const unmappable: readonly ErrorCode[] = ["LAYER_DOES_NOT_FIT", "TARGET_UNSUITED", "MAPPING_UNMET"];

/** A run is given only the options that its variant can use, unless none of the variants can: that is an error. */
function attentionRequests({ attentions = [defaults.attention], ...options }: CompareOptions): AttentionRequest[] {
  const keys = ["group", "slice", "projection"] as const;
  return attentions.map((attention) => {
    const given = keys.filter(
      (key) => takesOption(attention, key) || !attentions.some((each) => takesOption(each, key)),
    );
    return {
      attention,
      ...Object.fromEntries(keys.map((key) => [key, given.includes(key) ? options[key] : undefined])),
    };
  });
}

/** Estimates the model in each way on each target. A run that cannot be mapped is recorded, and the rest go on. */
export async function compare(model: ModelSource, options: CompareOptions = {}): Promise<Comparison> {
  const checked = checkOptions(options, compareChecks);
  const { targets: sources = [defaults.target], attentions, set, onProgress } = checked;
  const { dataflows = attentions ? [defaults.dataflow] : defaults.comparedDataflows } = checked;
  const targets = sources.map((source) => loadTarget(source, set));
  const ways = dataflows.flatMap((dataflow) => attentionRequests(checked).map((request) => ({ dataflow, ...request })));
  const loaded = readModel(model, checked.dims);
  const networkFor = networksFor(loaded, checked);
  const runs: ComparedRun[] = [];
  const refusals: TilecastError[] = [];
  const warnings = new Set<string>();
  for (const [index, target] of targets.entries()) {
    // Edited copies of a preset often keep its name, and their rows must still be told apart.
    const isShared = targets.some((other) => other !== target && other.name === target.name);
    const name = isShared ? `${target.name} (${index + 1})` : target.name;
    for (const way of ways) {
      const { dataflow, attention = defaults.attention } = way;
      const run = { target: name, dataflow, attention };
      const words = attentions ? [...(dataflows.length > 1 ? [dataflow] : []), attention] : [dataflow];
      const label = `${words.join(" and ")} on ${name}`;
      const report = (progress: Progress): void => onProgress?.({ ...progress, stage: `${progress.stage} ${label}` });
      const runOptions = { ...checked, ...way, onProgress: report };
      try {
        const { result } = timeSchedule(mapNetwork(networkFor(target), target, runOptions), runOptions);
        runs.push({ ...run, result });
        for (const warning of result.warnings) warnings.add(warning);
      } catch (error) {
        if (!(error instanceof TilecastError) || !unmappable.includes(error.code)) throw error;
        refusals.push(error);
        runs.push({ ...run, error: { code: error.code, message: error.message } });
        warnings.add(`No result for ${label}: ${error.problem}`);
      }
    }
  }
  if (refusals.length === runs.length) throw refusals[0];
  return { model: loaded.name, runs, warnings: [...warnings] };
}

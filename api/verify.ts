import { TilecastError } from "../errors.js";
import type { LoadedModel } from "../models/model.js";
import type { Schedule } from "../schedule/types.js";
import { loadTarget } from "../targets/load.js";
import { defaults } from "./choices.js";
import { axisDims, readModel } from "./network.js";
import { checkOptions, verifyChecks } from "./options.js";
import { mapNetwork } from "./pipeline.js";
import { networksFor } from "./prepare.js";
import { readSchedule } from "./schedules.js";
import type { ModelSource, Verification, VerifyOptions } from "./types.js";
import { checkNetworkSize } from "./verify/limits.js";
import { loadRuntime } from "./verify/reference.js";
import { verifySchedule } from "./verify/run.js";

/** The options that only compiling reads, with their flags. */
const compileFlags = {
  target: "--target",
  set: "--set",
  dataflow: "--dataflow",
  attention: "--attention",
  group: "--group",
  slice: "--slice",
  projection: "--projection",
  fuse: "--fuse",
  pipeline: "--pipeline",
  stages: "--stages",
  prune: "--prune",
  density: "--density",
  mapping: "--mapping",
  objective: "--objective",
  effort: "--effort",
  threads: "--threads",
  dims: "--dim",
  values: "--value",
} as const;

/** Passing over one would let someone believe that they had verified another schedule than they did. */
function refuseCompileOptions(options: VerifyOptions): void {
  for (const [key, flag] of Object.entries(compileFlags)) {
    const value = options[key as keyof typeof compileFlags];
    const isUnset =
      value === undefined || (key !== "target" && typeof value === "object" && Object.keys(value).length === 0);
    if (isUnset) continue;
    const problem = `${flag} has no effect with --schedule, which is already compiled`;
    throw new TilecastError("OPTION_INVALID", problem, "Drop one of the two");
  }
}

function noMasks(): TilecastError {
  return new TilecastError(
    "OPTION_INVALID",
    "--masks has no effect without predictive fusion",
    "Compile with --fuse predictive, or drop it",
  );
}

async function compileToVerify(model: LoadedModel, options: VerifyOptions): Promise<Schedule> {
  const target = loadTarget(options.target ?? defaults.target, options.set);
  // Here `data` gives the values to check with, and densities change no value.
  const network = networksFor(model, { ...options, data: undefined }, true)(target);
  // Both refusals come before the wait for the mapper.
  checkNetworkSize(network);
  await loadRuntime();
  return mapNetwork(network, target, options);
}

/**
 * Executes the model's schedule on real values and compares each tensor with ONNX Runtime's. A difference resolves with
 * `passed` false; a schedule that cannot be executed rejects.
 */
export async function verify(source: ModelSource, options: VerifyOptions = {}): Promise<Verification> {
  const checked = checkOptions(options, verifyChecks);
  const model = readModel(source, checked.dims);
  if (checked.schedule !== undefined) refuseCompileOptions({ ...checked, dims: axisDims(model, checked.dims) });
  if (checked.masks !== undefined && checked.schedule === undefined && checked.fuse !== "predictive") throw noMasks();
  const schedule =
    checked.schedule === undefined ? await compileToVerify(model, checked) : readSchedule(checked.schedule);
  if (checked.masks !== undefined && !schedule.declined) throw noMasks();
  return verifySchedule(model, schedule, checked);
}

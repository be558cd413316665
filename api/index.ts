/** The package's only export. Whatever is here is promised for good. Bad input rejects with a `TilecastError`. */
import type { Result } from "../runtime/result.js";
import { compileSchedule, runModel, runSchedule } from "./schedules.js";
import type { CompiledSchedule, CompileOptions, EstimateOptions, ModelSource, SimulateOptions } from "./types.js";

export { type ErrorCode, TilecastError } from "../errors.js";
export type { LayerResult, Result } from "../runtime/result.js";
export type { StepMapping } from "../schedule/mapping.js";
export type { Target } from "../targets/schema.js";
export { collective } from "./collective.js";
export { compare } from "./compare.js";
export { models } from "./models.js";
export { inspect } from "./network.js";
export { noc } from "./noc.js";
export { targets } from "./targets.js";
export type {
  CollectiveOptions,
  CollectiveResult,
  CompareOptions,
  Comparison,
  CompiledSchedule,
  CompileOptions,
  EstimateOptions,
  Inspection,
  InspectOptions,
  NocOptions,
  NocPoint,
  NocResult,
  SimulateOptions,
  Verification,
  VerifyOptions,
} from "./types.js";
export { verify } from "./verify.js";

/** Compiles the model for a target and times it. The result is that of `compile` and then `simulate`. */
export async function estimate(model: ModelSource, options: EstimateOptions = {}): Promise<Result> {
  return runModel(model, options).result;
}

/** Maps the model onto a target. The schedule carries that target, and `JSON.stringify` makes a schedule file of it. */
export async function compile(model: ModelSource, options: CompileOptions = {}): Promise<CompiledSchedule> {
  return compileSchedule(model, options);
}

/** Checks and times a schedule, given as `compile` returned it or as the path of a file. */
export async function simulate(schedule: CompiledSchedule | string, options: SimulateOptions = {}): Promise<Result> {
  return runSchedule(schedule, options).result;
}

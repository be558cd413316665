import { nearest, TilecastError } from "../errors.js";
import type { LayerResult } from "../runtime/result.js";
import { formatSchedule, parseSchedule } from "../schedule/file.js";
import { listPhase, listSchedule } from "../schedule/listing.js";
import type { Schedule } from "../schedule/types.js";
import { readTextFile } from "../targets/text.js";
import {
  checkOptions,
  compileChecks,
  estimateChecks,
  invalidOption,
  isPlainObject,
  simulateChecks,
} from "./options.js";
import { compileModel, type Run, timeSchedule } from "./pipeline.js";
import type { CompiledSchedule, CompileOptions, EstimateOptions, ModelSource, SimulateOptions } from "./types.js";

// The command line sees more of a schedule than the library promises: its text, its listing and its layers.

/** Just under the longest string that V8 can hold. */
const largestFileBytes = 500 * 2 ** 20;

export interface LayerDetail extends LayerResult {
  /** Its buffers, loops and ops, line by line. */
  readonly listing: readonly string[];
}

export { formatSchedule, listSchedule, type Run };

export function readSchedule(source: CompiledSchedule | string): Schedule {
  if (typeof source === "string") return parseSchedule(readTextFile(source, "schedule", largestFileBytes), source);
  const expected = "what compile resolves to, or the path of a schedule file";
  if (!isPlainObject(source)) throw invalidOption("The schedule", source, expected);
  // An object may have been edited, or read from anywhere, so it gets the same checks as a file.
  return parseSchedule(JSON.stringify(source), "schedule");
}

export function compileSchedule(model: ModelSource, options: CompileOptions): Schedule {
  return compileModel(model, checkOptions(options, compileChecks));
}

export function runModel(model: ModelSource, options: EstimateOptions): Run {
  const checked = checkOptions(options, estimateChecks);
  return timeSchedule(compileModel(model, checked), checked);
}

export function runSchedule(source: CompiledSchedule | string, options: SimulateOptions): Run {
  const checked = checkOptions(options, simulateChecks);
  return timeSchedule(readSchedule(source), checked);
}

/** By name or, since the table shortens long names, by row number. */
export function describeLayer({ schedule, result }: Run, wanted: string): LayerDetail {
  const names = result.layers.map((layer) => layer.name);
  const row = /^#?\d+$/.test(wanted) ? Number(wanted.replace("#", "")) : 0;
  const index = names.includes(wanted) ? names.indexOf(wanted) : row - 1;
  if (index < 0 || index >= names.length) {
    const meant = result.layers.find((layer) => layer.nodes.includes(wanted))?.name ?? nearest(wanted, names);
    throw new TilecastError(
      "OPTION_INVALID",
      `There is no layer ${wanted}`,
      meant ? `The nearest is ${meant}` : `Give a name from the table, or a row from 1 to ${names.length}`,
    );
  }
  return { ...result.layers[index], listing: listPhase(schedule, schedule.phases[index]) };
}

import { runModel } from "../../api/schedules.js";
import { type Flags, mappingOptions, singleRun, timingOptions } from "../flags.js";
import type { Streams } from "../output.js";
import { withProgress } from "../progress.js";
import { printRun } from "../run-report.js";

export async function run([model]: readonly string[], flags: Flags, streams: Streams): Promise<void> {
  const options = { ...singleRun(flags), ...mappingOptions(flags), ...timingOptions(flags) };
  printRun(
    await withProgress(streams, (onProgress) => runModel(model, { ...options, onProgress })),
    model,
    flags,
    streams,
  );
}

import { runSchedule } from "../../api/schedules.js";
import { type Flags, timingOptions } from "../flags.js";
import type { Streams } from "../output.js";
import { withProgress } from "../progress.js";
import { printRun } from "../run-report.js";

export async function run([file]: readonly string[], flags: Flags, streams: Streams): Promise<void> {
  const options = timingOptions(flags);
  printRun(
    await withProgress(streams, (onProgress) => runSchedule(file, { ...options, onProgress })),
    file,
    flags,
    streams,
  );
}

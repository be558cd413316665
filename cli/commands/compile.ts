import { compileSchedule, formatSchedule, listSchedule } from "../../api/schedules.js";
import { formatListing } from "../../report/layer.js";
import { page, wrap } from "../../report/text.js";
import { plural } from "../../report/units.js";
import { refuseToOverwrite, writeWholeFile } from "../files.js";
import { badUsage, type Flags, mappingOptions, singleRun } from "../flags.js";
import { print, reportWarnings, type Streams } from "../output.js";
import { withProgress } from "../progress.js";

export async function run([model]: readonly string[], flags: Flags, streams: Streams): Promise<void> {
  const { output: file } = flags;
  if (!file && !flags.listing) throw badUsage("The schedule has nowhere to go", "Add -o FILE, or --listing to read it");
  if (file) refuseToOverwrite(file, [model, ...(flags.target ?? []), flags.mapping ?? ""]);
  const options = { ...singleRun(flags), ...mappingOptions(flags) };
  const schedule = await withProgress(streams, (onProgress) => compileSchedule(model, { ...options, onProgress }));
  const { target, phases, assumptions, warnings } = schedule;
  reportWarnings(warnings, flags, streams);
  const listing = flags.listing ? listSchedule(schedule) : undefined;
  if (file) writeWholeFile(file, formatSchedule(schedule));
  const lines = listing
    ? formatListing(listing)
    : wrap(`Wrote ${file}: ${schedule.model} on ${target.name}, in ${plural(phases.length, "phase")}`);
  print({ file, phases: phases.length, listing, assumptions, warnings }, () => page(lines), flags, streams);
}

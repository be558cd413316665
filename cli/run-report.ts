import { describeLayer, type Run } from "../api/schedules.js";
import { formatLayer } from "../report/layer.js";
import { formatMappingFile } from "../report/mapping.js";
import { formatResult } from "../report/result.js";
import { refuseToOverwrite, writeWholeFile } from "./files.js";
import type { Flags } from "./flags.js";
import { print, reportWarnings, type Streams } from "./output.js";

/** What `estimate` and `simulate` both print: the whole result, or the layer that `--layer` names. `source` is their operand. */
export function printRun(run: Run, source: string, flags: Flags, streams: Streams): void {
  const layer = flags.layer === undefined ? undefined : describeLayer(run, flags.layer);
  reportWarnings(run.result.warnings, flags, streams);
  if (flags.saveMapping !== undefined) {
    refuseToOverwrite(flags.saveMapping, [source, ...(flags.target ?? []), flags.mapping ?? ""], "--save-mapping");
    writeWholeFile(
      flags.saveMapping,
      formatMappingFile(run.result, layer ? [layer] : run.result.layers),
      "--save-mapping",
    );
  }
  if (layer) print(layer, (detail) => formatLayer(detail, run.result), flags, streams);
  else print(run.result, formatResult, flags, streams);
}

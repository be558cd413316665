import { type CompareOptions, compare } from "../../api/index.js";
import { formatComparison } from "../../report/comparison.js";
import { commaList, type Flags, mappingOptions, timingOptions } from "../flags.js";
import { print, reportWarnings, type Streams } from "../output.js";
import { withProgress } from "../progress.js";

export async function run([model]: readonly string[], flags: Flags, streams: Streams): Promise<void> {
  const options = {
    targets: commaList(flags.target),
    dataflows: commaList(flags.dataflow) as CompareOptions["dataflows"],
    attentions: commaList(flags.attention) as CompareOptions["attentions"],
    ...mappingOptions(flags),
    ...timingOptions(flags),
  };
  const comparison = await withProgress(streams, (onProgress) => compare(model, { ...options, onProgress }));
  reportWarnings(comparison.warnings, flags, streams);
  print(comparison, formatComparison, flags, streams);
}

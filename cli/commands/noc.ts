import { noc } from "../../api/noc.js";
import type { NocOptions } from "../../api/types.js";
import { formatNoc } from "../../report/noc.js";
import { commaList, decimal, type Flags, settings, singleRun, wholeNumber } from "../flags.js";
import { print, reportWarnings, type Streams } from "../output.js";
import { withProgress } from "../progress.js";

export async function run(_: readonly string[], flags: Flags, streams: Streams): Promise<void> {
  const options: NocOptions = {
    target: singleRun(flags).target,
    set: settings(flags),
    traffic: flags.traffic as NocOptions["traffic"],
    rates: commaList(flags.rate)?.map((rate) => decimal("--rate", rate)),
    packetFlits: wholeNumber("--packet-flits", flags.packetFlits),
    warmup: wholeNumber("--warmup", flags.warmup),
    cycles: wholeNumber("--cycles", flags.cycles),
    saturation: flags.saturation,
    hotspots: commaList(flags.hotspots)?.flatMap((tile) => wholeNumber("--hotspots", tile) ?? []),
    hotspotShare: flags.hotspotShare === undefined ? undefined : decimal("--hotspot-share", flags.hotspotShare),
    seed: wholeNumber("--seed", flags.seed),
  };
  const result = await withProgress(streams, (onProgress) => noc({ ...options, onProgress }));
  reportWarnings(result.warnings, flags, streams);
  print(result, formatNoc, flags, streams);
}

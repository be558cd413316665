import { type CollectiveOptions, collective } from "../../api/index.js";
import { formatCollective } from "../../report/collective.js";
import { byteCount, type Flags, rectangle, settings, singleRun, timingOptions } from "../flags.js";
import { print, reportWarnings, type Streams } from "../output.js";

export async function run([kind]: readonly string[], flags: Flags, streams: Streams): Promise<void> {
  const { fidelity, seed } = timingOptions(flags);
  const result = await collective(kind as Parameters<typeof collective>[0], {
    target: singleRun(flags).target,
    set: settings(flags),
    fidelity,
    seed,
    bytes: byteCount("--bytes", flags.bytes),
    tiles: rectangle("--tiles", flags.tiles),
    algorithm: flags.algorithm as CollectiveOptions["algorithm"],
    from: flags.from as CollectiveOptions["from"],
  });
  reportWarnings(result.warnings, flags, streams);
  print(result, formatCollective, flags, streams);
}

import type { CollectiveResult } from "../api/index.js";
import { energyBreakdown } from "./result.js";
import { table } from "./table.js";
import { bullets, facts, page, wrap } from "./text.js";
import { capacity, count, plural, quantity, ratio } from "./units.js";

function heading({ kind, bytes, tiles, from, target, fidelity }: CollectiveResult): string[] {
  const size = kind === "barrier" ? "" : ` of ${capacity(bytes)}${kind === "multicast" ? "" : " from each tile"}`;
  const source = from === "memory" ? " from memory" : "";
  return wrap(
    `${kind}${size}${source}, over ${tiles.width} × ${tiles.height} tiles of ${target.name}, at ${fidelity} fidelity`,
  );
}

function candidates({ candidates: all }: CollectiveResult): string[] {
  if (all.length < 2) return [];
  const least = Math.min(...all.map(({ cycles }) => cycles));
  return table(
    [
      { title: "Tried", holds: "words", cell: ({ algorithm }) => algorithm },
      { title: "Cycles", holds: "numbers", cell: ({ cycles }) => count(cycles) },
      { title: "vs best", holds: "numbers", cell: ({ cycles }) => ratio(cycles, least) },
      { title: "Energy", holds: "numbers", cell: ({ energyJoules }) => quantity(energyJoules, "J") },
    ],
    all,
  );
}

export function formatCollective(result: CollectiveResult): string {
  const { algorithm, batches, cycles, latencySeconds, energyJoules, dramBytes, nocByteHops } = result;
  const fetched = dramBytes > 0 ? `${quantity(dramBytes, "B")} from DRAM; ` : "";
  return page(
    heading(result),
    facts([
      ["Algorithm", batches > 1 ? `${algorithm}, in ${batches} batches` : algorithm],
      ["Latency", `${quantity(latencySeconds, "s")}, or ${plural(cycles, "cycle")}`],
      ["Energy", quantity(energyJoules, "J")],
      ["Traffic", `${fetched}${quantity(nocByteHops, "B")}·hops on the network`],
    ]),
    candidates(result),
    energyBreakdown(result.energyBreakdownJoules, energyJoules),
    bullets("Assumptions", result.assumptions),
  );
}

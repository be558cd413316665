import type { Result } from "../api/index.js";
import type { LayerDetail } from "../api/schedules.js";
import { describeAttention } from "./attention.js";
import { describeBottleneck } from "./bottlenecks.js";
import { mappingLines } from "./mapping.js";
import {
  breakdown,
  describeBound,
  describeTraffic,
  describeWork,
  energyBreakdown,
  heading,
  limitOf,
} from "./result.js";
import { describeSearch } from "./search.js";
import { table } from "./table.js";
import { bullets, facts, page, wrap } from "./text.js";
import { count, plural, quantity } from "./units.js";

/** A line that is too long goes on, indented, on the next: cutting it would hide part of the program. */
export function formatListing(listing: readonly string[]): string[] {
  return listing.flatMap((line) => wrap(line, line.length - line.trimStart().length + 4));
}

function describeKind({ kind, dataflow, meshDataflow = dataflow }: LayerDetail): string {
  if (dataflow === "none") return kind;
  return `${kind}, dataflow ${dataflow}${meshDataflow === dataflow ? "" : `, ${meshDataflow} on the mesh`}`;
}

function summary(layer: LayerDetail): string[] {
  const span = layer.endCycle - layer.startCycle;
  return facts([
    ["Layer", layer.name],
    ["Kind", describeKind(layer)],
    ...(layer.attention ? [["Attention", describeAttention(layer.attention)] as const] : []),
    ...(layer.bottleneck ? [["Fuses", describeBottleneck(layer.bottleneck)] as const] : []),
    ...(layer.strips ? [["Strips", `${layer.strips}, depth first`] as const] : []),
    ...(layer.stage === undefined ? [] : [["Stage", String(layer.stage)] as const]),
    ["Nodes", layer.nodes.join(", ") || "none"],
    [
      "Span",
      `${plural(span, "cycle")}, from ${count(layer.startCycle)} to ${count(layer.endCycle)}; active for ${count(layer.activeCycles)}`,
    ],
    ["Adds", `${plural(layer.cycles, "cycle")} to the finish time, or ${quantity(layer.latencySeconds, "s")}`],
    ["Lower bound", describeBound(layer.lowerBoundCycles, layer.activeCycles, "layer")],
    ...describeSearch(layer),
    ["Bound by", limitOf(layer)],
    ["Energy", quantity(layer.energyJoules, "J")],
    ["Work", describeWork(layer)],
    ["Traffic", describeTraffic(layer)],
  ]);
}

function accesses(layer: LayerDetail): string[] {
  const rows = Object.entries(layer.accesses)
    .flatMap(([level, operands]) => Object.entries(operands).map(([operand, sums]) => ({ level, operand, ...sums })))
    .filter(({ reads, writes }) => reads + writes > 0);
  return table(
    [
      { title: "Level", holds: "names", cell: (row) => row.level },
      { title: "Operand", holds: "words", cell: (row) => row.operand },
      { title: "Elements read", holds: "numbers", cell: (row) => count(row.reads) },
      { title: "Elements written", holds: "numbers", cell: (row) => count(row.writes) },
      { title: "Energy", holds: "numbers", cell: (row) => quantity(row.energyJoules, "J") },
    ],
    rows,
  );
}

function buffers(layer: LayerDetail): string[] {
  return table(
    [
      { title: "Buffer or tensor", holds: "names", cell: ([name]) => name },
      { title: "Bytes in a tile", holds: "numbers", cell: ([, bytes]) => count(bytes) },
    ],
    [...Object.entries(layer.peakBytes), ...Object.entries(layer.residentBytes)],
  );
}

export function formatLayer(layer: LayerDetail, result: Result): string {
  const stalls = breakdown("Waiting for", layer.stallCycles, layer.cycles, { title: "Stall cycles", format: count });
  return page(
    heading(result),
    summary(layer),
    layer.mappings.length > 0 ? ["Mapping", ...formatListing(mappingLines(layer))] : [],
    formatListing(layer.listing),
    accesses(layer),
    buffers(layer),
    stalls.length > 0 ? stalls : ["No stalls"],
    energyBreakdown(layer.energyBreakdownJoules, layer.energyJoules),
    bullets("Assumptions", result.assumptions),
  );
}

import type { LayerResult, Result, Target } from "../api/index.js";
import { describeInterval, residencySummary, stageTable } from "./across-layers.js";
import { attentionSummary } from "./attention.js";
import { bottleneckSummary } from "./bottlenecks.js";
import { gapOf } from "./search.js";
import { type Column, rowNumber, table } from "./table.js";
import { bullets, facts, page, wrap } from "./text.js";
import { capacity, count, percent, plural, quantity, ratio, share } from "./units.js";

/** The busiest resource is no limit to a layer that mostly waits for transfers in flight. */
export function limitOf({ bound, stallCycles, activeCycles }: LayerResult): string {
  return stallCycles.latency > activeCycles / 2 ? "latency" : bound;
}

const layerColumns: readonly Column<LayerResult>[] = [
  rowNumber,
  { title: "Layer", holds: "names", cell: (layer) => layer.name },
  { title: "Flow", holds: "words", cell: (layer) => (layer.dataflow === "none" ? "-" : layer.dataflow) },
  { title: "MACs", holds: "numbers", cell: (layer) => (layer.macs === 0 ? "-" : quantity(layer.macs, "")) },
  { title: "Cycles", holds: "numbers", cell: (layer) => count(layer.cycles) },
  { title: "Util.", holds: "numbers", cell: (layer) => (layer.executedMacs === 0 ? "-" : percent(layer.utilization)) },
  { title: "DRAM", holds: "numbers", cell: (layer) => quantity(layer.dramBytes, "B") },
  { title: "Energy", holds: "numbers", cell: (layer) => quantity(layer.energyJoules, "J") },
  { title: "Bound", holds: "words", cell: limitOf },
  { title: "vs min", holds: "numbers", cell: (layer) => ratio(layer.activeCycles, layer.lowerBoundCycles) },
  { title: "Gap", holds: "numbers", cell: gapOf },
];

const legend =
  "Cycles: how far the layer advances the finish time. Bound: its busiest resource, or latency if it mostly waits for " +
  "that. vs min: the time for which it is active, which overlaps its neighbours', over its lower bound. " +
  "Gap: the most of the objective that another mapping could save; none if this one is optimal. " +
  "--layer NAME or # shows one layer in full.";

function describeTarget({ mesh, tile, dram, clockMHz }: Target): string {
  const tiles = mesh.width * mesh.height === 1 ? "1 tile" : `${mesh.width} × ${mesh.height} tiles`;
  const dramRate = quantity(dram.channels * dram.channelGBps * 1e9, "B/s");
  return `${tiles} of ${tile.array.rows} × ${tile.array.cols} PEs with ${capacity(tile.l1.bytes)} of L1; ${clockMHz} MHz; DRAM at ${dramRate}`;
}

export function heading({ model, target, fidelity }: Result): string[] {
  return [...wrap(`${model} on ${target.name}, at ${fidelity} fidelity`), ...wrap(describeTarget(target))];
}

export function describeBound(boundCycles: number, takenCycles: number, taker: string): string {
  const distance = boundCycles === 0 ? "" : `; the ${taker} takes ${ratio(takenCycles, boundCycles)} that`;
  return plural(boundCycles, "cycle") + distance;
}

export function describeWork({ macs, executedMacs, utilization }: Result["totals"] | LayerResult): string {
  const executed = executedMacs === macs ? "" : ` (${count(executedMacs)} executed)`;
  return `${plural(macs, "MAC")}${executed}, at ${percent(utilization)} of the arrays' peak rate`;
}

export function describeTraffic({ dramBytes, nocByteHops }: Result["totals"] | LayerResult): string {
  return `${quantity(dramBytes, "B")} to and from DRAM; ${quantity(nocByteHops, "B")}·hops on the network`;
}

function totals({ totals: all, pipeline, target }: Result): string[] {
  return facts([
    ["Latency", `${quantity(all.latencySeconds, "s")}, or ${plural(all.cycles, "cycle")}`],
    ...(pipeline && all.intervalCycles !== undefined
      ? [["Interval", describeInterval(all.intervalCycles, pipeline, target)] as const]
      : []),
    ["Lower bound", describeBound(all.lowerBoundCycles, all.cycles, "run")],
    ["Energy", `${quantity(all.energyJoules, "J")}, at a mean power of ${quantity(all.powerWatts, "W")}`],
    ["Work", describeWork(all)],
    ["Traffic", describeTraffic(all)],
    ["Area", `${Number(all.areaMm2.toPrecision(3))} mm²`],
  ]);
}

/** The parts that are not zero, largest first, each with its share of the whole. */
export function breakdown(
  title: string,
  parts: Readonly<Record<string, number>>,
  whole: number,
  amount: { readonly title: string; readonly format: (value: number) => string },
): string[] {
  const rows = Object.entries(parts).filter(([, value]) => value > 0);
  if (rows.length === 0) return [];
  return table(
    [
      { title, holds: "names", cell: ([name]) => name },
      { title: amount.title, holds: "numbers", cell: ([, value]) => amount.format(value) },
      { title: "Share", holds: "numbers", cell: ([, value]) => share(value, whole) },
    ],
    rows.toSorted(([, a], [, b]) => b - a),
  );
}

export function energyBreakdown(parts: Result["energyBreakdownJoules"], wholeJoules: number): string[] {
  return breakdown("Spent in", parts, wholeJoules, { title: "Energy", format: (joules) => quantity(joules, "J") });
}

export function formatResult(result: Result): string {
  return page(
    heading(result),
    table(layerColumns, result.layers),
    wrap(legend, 0),
    totals(result),
    ...bottleneckSummary(result),
    stageTable(result),
    residencySummary(result.layers),
    attentionSummary(result.layers),
    energyBreakdown(result.energyBreakdownJoules, result.totals.energyJoules),
    bullets("Assumptions", result.assumptions),
  );
}

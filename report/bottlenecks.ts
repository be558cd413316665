/** What each fused bottleneck gained or lost, and why the other blocks were left alone. */
import type { LayerResult, Result } from "../api/index.js";
import { type Column, table } from "./table.js";
import { bullets, wrap } from "./text.js";
import { count, percent, plural, quantity, ratio, share } from "./units.js";

type Fused = LayerResult & Required<Pick<LayerResult, "bottleneck">> & { readonly row: number };

const columns: readonly Column<Fused>[] = [
  { title: "#", holds: "numbers", cell: ({ row }) => String(row) },
  { title: "Layer", holds: "names", cell: ({ name }) => name },
  {
    title: "Zeros",
    holds: "numbers",
    cell: ({ bottleneck }) => percent(1 - bottleneck.nonZeros / bottleneck.fusedWeights),
  },
  { title: "MACs", holds: "numbers", cell: ({ executedMacs, macs }) => ratio(executedMacs, macs) },
  {
    title: "Cycles",
    holds: "numbers",
    cell: ({ cycles, bottleneck }) => ratio(cycles, bottleneck.unfused?.cycles ?? 0),
  },
  {
    title: "Energy",
    holds: "numbers",
    cell: ({ energyJoules, bottleneck }) => ratio(energyJoules, bottleneck.unfused?.energyJoules ?? 0),
  },
  {
    title: "Predicting",
    holds: "numbers",
    cell: ({ cycles, bottleneck }) => share(bottleneck.prediction.cycles, cycles),
  },
];

const legend =
  "Zeros: of the fused weights. MACs: over the three layers' nominal count. Cycles and energy: over theirs unfused on " +
  "this target, so below 1 is a gain. Predicting: the masks' share of the cycles.";

export function describeBottleneck({
  layers,
  nonZeros,
  fusedWeights,
  constantEntries,
  prediction,
  unfused,
}: Fused["bottleneck"]): string {
  const figures = ({ cycles, energyJoules }: typeof prediction): string =>
    `${plural(cycles, "cycle")} and ${quantity(energyJoules, "J")}`;
  return [
    `${layers.join(", ")} as ${count(nonZeros)} non-zeros of ${count(fusedWeights)}, and ${count(constantEntries)} more for biases and saturation`,
    `prediction takes ${figures(prediction)}`,
    ...(unfused ? [`unfused they take ${figures(unfused)}`] : []),
  ].join("; ");
}

/** Its parts, in order. */
export function bottleneckSummary({ layers, declined = [] }: Result): string[][] {
  const fused = layers.flatMap(({ bottleneck, ...layer }, at) =>
    bottleneck ? { ...layer, bottleneck, row: at + 1 } : [],
  );
  const listed = (title: string, rows: readonly Fused[]): string[] =>
    rows.length > 0 ? [`${title}: ${rows.length}`, ...table(columns, rows)] : [];
  const reasons = new Map<string, string[]>();
  for (const { layer, reason } of declined) reasons.set(reason, [...(reasons.get(reason) ?? []), layer]);
  return [
    listed(
      "Fused bottlenecks",
      fused.filter(({ bottleneck }) => bottleneck.groups === 1),
    ),
    listed(
      "Fused bottlenecks with groups",
      fused.filter(({ bottleneck }) => bottleneck.groups > 1),
    ),
    fused.length > 0 ? wrap(legend, 0) : [],
    bullets(
      "Depthwise layers left alone",
      [...reasons].map(([reason, names]) => `${names.join(", ")}: ${reason}.`),
    ),
  ];
}

/** What a result says of tensors that stay on the tiles, of chains and of stages. */
import type { LayerResult, Result, Target } from "../api/index.js";
import { table } from "./table.js";
import { bullets } from "./text.js";
import { count, plural, quantity } from "./units.js";

export function describeInterval(
  cycles: number,
  pipeline: NonNullable<Result["pipeline"]>,
  { clockMHz }: Target,
): string {
  const each = `${quantity(pipeline.energyJoules, "J")} and ${quantity(pipeline.dramBytes, "B")} of DRAM traffic`;
  return `${quantity(cycles / clockMHz / 1e6, "s")}, or ${plural(cycles, "cycle")}, between results; each takes ${each}`;
}

export function stageTable({ pipeline, layers }: Result): string[] {
  if (!pipeline) return [];
  const rowsOf = (stage: number): string => {
    const [first, last] = [
      layers.findIndex((each) => each.stage === stage),
      layers.findLastIndex((each) => each.stage === stage),
    ];
    return first === last ? `#${first + 1}` : `#${first + 1} to #${last + 1}`;
  };
  return table(
    [
      { title: "Stage", holds: "numbers", cell: ({ stage }) => String(stage) },
      { title: "Layers", holds: "words", cell: ({ stage }) => rowsOf(stage) },
      {
        title: "Tiles",
        holds: "words",
        cell: ({ tiles: { x, y, width, height } }) => `${width}x${height} from (${x}, ${y})`,
      },
      { title: "Cycles an input", holds: "numbers", cell: ({ cycles }) => count(cycles) },
    ],
    pipeline.stages.map((each, stage) => ({ ...each, stage })),
  );
}

export function residencySummary(layers: readonly LayerResult[]): string[] {
  const keeping = layers.filter(({ residentBytes }) => Object.keys(residentBytes).length > 0).length;
  return bullets("Across layers", [
    ...(keeping > 0
      ? [`${keeping} of ${plural(layers.length, "layer")} ${keeping === 1 ? "keeps" : "keep"} tensors on the tiles.`]
      : []),
    ...layers.flatMap(({ strips }, at) => (strips ? `#${at + 1} runs depth first, in ${strips} strips.` : [])),
  ]);
}

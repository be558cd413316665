import { collective, type EstimateOptions, estimate, type Result } from "../api/index.js";
import { checked, notReproducible, type Row, reported, rounded, type Study, within } from "./study.js";

const sides = [4, 8, 16, 32];

function run(batch: number, seq: number, options: EstimateOptions): Promise<Result> {
  return estimate(`attention:batch=${batch},heads=32,seq=${seq},dim=128`, { target: "flat32", ...options });
}

/** As the paper runs it: square groups, and slices of at most 128 rows. */
function flat(attention: EstimateOptions["attention"], side: number): EstimateOptions {
  return { attention, group: { width: side, height: side }, slice: 128 };
}

function percent({ totals }: Result): number {
  return 100 * totals.utilization;
}

function percents(results: readonly Result[]): string {
  return results.map((result) => rounded(percent(result))).join(", ");
}

async function variantRows(): Promise<Row[]> {
  const flash3 = await run(2, 4096, { attention: "flash3", slice: 128 });
  const [software, hardware, overlapped] = await Promise.all(
    (["flat", "flat-coll", "flat-async"] as const).map((attention) => run(2, 4096, flat(attention, 32))),
  );
  const searched = await run(2, 4096, { attention: "flash3" });
  const { channels, channelGBps } = flash3.target.dram;
  const bandwidthShare = flash3.totals.dramBytes / flash3.totals.latencySeconds / (channels * channelGBps * 1e9);
  const cycles = [software, flash3, hardware, overlapped].map(({ totals }) => totals.cycles);
  const { queries, keys } = searched.layers[0].attention?.slice ?? {};
  return [
    within(
      {
        figure: "`flat-async` over `flash3`, speed; B = 2, S = 4096, a 32 × 32 group (V-A)",
        paper: "4.1×",
        note: `If \`flash3\` may choose a slice that is not square, it takes ${queries} queries and ${keys} keys, and the gain is ${rounded(searched.totals.cycles / overlapped.totals.cycles)}×.`,
      },
      flash3.totals.cycles / overlapped.totals.cycles,
      [3.3, 5.5],
      "×",
    ),
    checked(
      { figure: "The same, DRAM traffic (III-A)", paper: "16×; 16.5× by its formula" },
      `${rounded(flash3.totals.dramBytes / overlapped.totals.dramBytes)}×`,
      "exactly 16.5×",
      flash3.totals.dramBytes === 16.5 * overlapped.totals.dramBytes,
    ),
    checked(
      {
        figure: "`flash3`: its bound, and its share of the DRAM bandwidth (V-A)",
        paper: "HBM, up to 80%",
        note: "The preset leaves dram.efficiency at 1, since the paper gives no such factor. It simulates banks and rows.",
      },
      `${flash3.layers[0].bound}, ${rounded(100 * bandwidthShare)}%`,
      "dram, 70 to 100%",
      flash3.layers[0].bound === "dram" && bandwidthShare >= 0.7 && bandwidthShare <= 1,
    ),
    checked(
      { figure: "Cycles of `flat`, `flash3`, `flat-coll` and `flat-async` (V-A)", paper: "falling in that order" },
      cycles.map(rounded).join("; "),
      "the order",
      cycles.every((each, at) => at === 0 || each < cycles[at - 1]),
    ),
  ];
}

/** The time in which the array neither works nor fills and drains is left out. */
function percentWhileActive({ layers: [{ utilization, activeCycles, cycles, stallCycles }] }: Result): number {
  const idleCycles = Object.values(stallCycles).reduce((sum, stall) => sum + stall) - stallCycles.feed;
  return (100 * utilization * activeCycles) / (cycles - idleCycles);
}

async function groupRows(): Promise<Row[]> {
  const [short, long] = await Promise.all(
    [512, 4096].map((seq) => Promise.all(sides.map((side) => run(4, seq, flat("flat-async", side))))),
  );
  const [shortBest, longBest] = [short, long].map(
    (runs) => sides[runs.map(percent).indexOf(Math.max(...runs.map(percent)))],
  );
  const utilisation = (figure: string, paper: number, ours: number): Row =>
    within({ figure, paper: `${paper}%` }, ours, [paper - 6, paper + 6], "%");
  return [
    utilisation("Utilisation with 16 × 16 groups; B = 4, S = 4096 (V-B)", 88, percent(long[2])),
    utilisation("The same with a 32 × 32 group (V-B)", 87, percent(long[3])),
    utilisation("The same with the best square group (V-B)", 89.3, Math.max(...long.map(percent))),
    within(
      {
        figure: "Utilisation of the engine while it is active; S = 512, a 32 × 32 group (V-B)",
        paper: "23%",
        note: "The engine's writes of its results are timed here. Without them its model gives 22.9%.",
      },
      percentWhileActive(short[3]),
      [15, 35],
      "%",
    ),
    checked(
      {
        figure: "Side of the best square group at S = 512, and at S = 4096 (V-B)",
        paper: "smaller for the short one",
        note: `Sides of ${sides.join(", ")} reach ${percents(short)}% at S = 512, and ${percents(long)}% at S = 4096. The paper's best there is 16: here the fetches hide wholly behind the products from 8 on, so a larger group only lengthens each barrier.`,
      },
      `${shortBest} and ${longBest}`,
      "the order",
      shortBest < longBest,
    ),
  ];
}

async function sweepRows(): Promise<Row[]> {
  const channels = [8, 16, 32];
  const rows: Row[] = [];
  for (const target of ["flat8", "flat16", "flat32"]) {
    const runs = await Promise.all(
      channels.map((count) => run(2, 2048, { target, objective: "latency", set: { "dram.channels": count } })),
    );
    const figure = `Utilisation of \`auto\` on \`${target}\` with ${channels.join(", ")} channels; B = 2, S = 2048 (V-C)`;
    const paper = target === "flat32" ? "chosen, with 32 channels" : "not chosen";
    rows.push(reported({ figure, paper }, `${percents(runs)}%`));
  }
  return rows;
}

async function multicastRow(): Promise<Row> {
  const [software, hardware] = await Promise.all(
    (["unicast", "hardware"] as const).map((algorithm) =>
      collective("multicast", { target: "flat32", bytes: 16 * 1024, tiles: { width: 8, height: 1 }, algorithm }),
    ),
  );
  return checked(
    {
      figure: "Cycles of a 16 KiB multicast to 7 tiles, in software and in hardware (II)",
      paper: "1,148 and 176 by its formulas",
      note: "That is 6.5×, where the text says 6.1×.",
    },
    `${rounded(software.cycles)} and ${rounded(hardware.cycles)}`,
    "exact",
    software.cycles === 1148 && hardware.cycles === 176,
  );
}

export const study: Study = {
  title: "FlatAttention",
  method:
    'Zhang et al., "FlatAttention: Dataflow and Fabric Collectives Co-Optimization for Efficient Multi-Head Attention on Tile-Based Many-PE Accelerators", which simulates with SoftHier. Here each figure is a run of `tilecast estimate attention:heads=32,dim=128` on `flat32`, with `--slice 128` unless the row says otherwise.',
  run: async () => [
    await multicastRow(),
    ...(await variantRows()),
    ...(await groupRows()),
    ...(await sweepRows()),
    notReproducible("Die area, and the comparisons with H100 (V-C)", "457 mm²", "The gate counts are not given."),
  ],
};

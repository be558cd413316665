import { type CollectiveOptions, collective } from "../api/index.js";
import { productRows } from "./collective-gemm.js";
import { checked, notReproducible, type Row, rounded, type Study, within } from "./study.js";

type Kind = Parameters<typeof collective>[0];

const sizes = [1, 2, 4, 8, 16, 32].map((kibibytes) => kibibytes * 1024);
const row = { width: 4, height: 1 };

async function cyclesOf(kind: Kind, options: CollectiveOptions): Promise<number> {
  return (await collective(kind, { target: "snitch4x4", ...options })).cycles;
}

function mean(values: readonly number[]): number {
  return values.reduce((sum, value) => sum + value) / values.length;
}

function spanOf(values: readonly number[]): string {
  return `${rounded(Math.min(...values))} to ${rounded(Math.max(...values))}×`;
}

/** Of the least-squares line through barriers over 2, 4, 8 and 16 tiles, filled in rows of four as the authors do. */
async function barrierSlope(algorithm: "hardware" | "software"): Promise<number> {
  const counts = [2, 4, 8, 16];
  const cycles = await Promise.all(
    counts.map((count) =>
      cyclesOf("barrier", { algorithm, tiles: { width: Math.min(4, count), height: Math.ceil(count / 4) } }),
    ),
  );
  const offsets = counts.map((count) => count - mean(counts));
  return mean(offsets.map((offset, at) => offset * cycles[at])) / mean(offsets.map((offset) => offset ** 2));
}

async function barrierRows(): Promise<Row[]> {
  return [
    within(
      {
        figure: "Software barrier, cycles for each added tile (4.2.1)",
        paper: "3.3; 3 expected",
        cause:
          "The counter gives 3. The release must then cross a mesh that grows with the tiles, at 2 cycles a hop, which adds 0.64 where the paper measures 0.3.",
      },
      await barrierSlope("software"),
      [2.5, 3.5],
    ),
    within(
      { figure: "Hardware barrier, cycles for each added tile (4.2.1)", paper: "1.3; 1 expected" },
      await barrierSlope("hardware"),
      [0.5, 1.5],
    ),
  ];
}

/** Of hardware over the best software, on one row, by size. */
function speedUps(kind: Kind, options: CollectiveOptions = {}): Promise<number[]> {
  return Promise.all(
    sizes.map(async (bytes) => {
      const common = { ...options, bytes, tiles: row };
      const software = await cyclesOf(kind, { ...common, algorithm: "software" });
      return software / (await cyclesOf(kind, { ...common, algorithm: "hardware" }));
    }),
  );
}

async function speedUpRows(): Promise<Row[]> {
  const multicast = await speedUps("multicast", { from: "memory", set: { "mesh.height": 1 } });
  const reduction = await speedUps("reduce");
  return [
    within(
      {
        figure: "Row multicast of 1 to 32 KiB from a memory tile, mean gain over the best software (4.2.2)",
        paper: "2.9× (2.3 to 3.2×)",
        note: `Ours runs from ${spanOf(multicast)}. The mesh is cut to one row, so that all the data is in that row's memory tile.`,
      },
      mean(multicast),
      [0.8 * 2.9, 1.2 * 2.9],
      "×",
    ),
    within(
      {
        figure: "Row reduction of 1 to 32 KiB, mean gain over the best software (4.2.3)",
        paper: "2.5× (2.0 to 3.0×)",
        note: `Ours runs from ${spanOf(reduction)}. The start-up of a reduction in hardware is unpublished, so it is that of any transfer here, and the tolerance is wide.`,
      },
      mean(reduction),
      [2, 4.5],
      "×",
    ),
  ];
}

async function twoInputRows(): Promise<Row[]> {
  const overRows = (height: number, set = {}): Promise<number> =>
    cyclesOf("reduce", { algorithm: "hardware", bytes: 32 * 1024, tiles: { width: 4, height }, set });
  const [one, two, four] = await Promise.all([1, 2, 4].map((height) => overRows(height)));
  const unlimited = { "noc.reductionInputs": null, "noc.reductionUnit": "router" };
  const withoutLimit = (await overRows(2, unlimited)) / (await overRows(1, unlimited));
  return [
    within(
      {
        figure: "Reduction of 32 KiB in hardware, two rows over one (4.2.3)",
        paper: "1.9×",
        note: `With routers that combine any number of inputs it is ${rounded(withoutLimit)}×.`,
      },
      two / one,
      [1.7, 2.05],
      "×",
    ),
    checked(
      { figure: "The same, four rows over two (4.2.3)", paper: "near constant" },
      `${rounded(four / two)}×`,
      "within 5%",
      Math.abs(four / two - 1) <= 0.05,
    ),
  ];
}

export const study: Study = {
  title: "A collective-capable network",
  method:
    '"A Lightweight High-Throughput Collective-Capable NoC for Large-Scale ML Accelerators", which simulates its RTL for single collectives and models its matrix products by formula. Here each figure is a run of `tilecast collective` or `tilecast estimate` on `snitch4x4`.',
  run: async () => [
    ...(await barrierRows()),
    ...(await speedUpRows()),
    ...(await twoInputRows()),
    ...(await productRows()),
    notReproducible(
      "Router area with all collectives (4.1)",
      "+16.5%",
      "It comes from synthesis, and is an input here: area.routerShares.",
    ),
  ],
};

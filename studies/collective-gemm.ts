/** The matrix products of the paper on a collective-capable network, each run with its collectives and without. */
import { type EstimateOptions, estimate, type LayerResult } from "../api/index.js";
import { around, checked, type Row, reported, rounded, within } from "./study.js";

/** The side of a tile's square block of each matrix. Table 1's counts imply it. */
const blockSide = 16;
/** So long that the first and last steps, which the paper leaves out, are of no account. */
const summaDepth = 65536;
const summaSides = [4, 8, 16, 32, 64, 128];
const streamedSide = 64;
const splitSides = [4, 8, 16, 32, 64, 128];
/** Below this share of the arrays' peak rate, a run counts as bound by communication. The paper's arrays reach 98.1%. */
const computeBound = 0.95;

const inSoftware = { "noc.multicast": false, "noc.reduction": false, "noc.barrier": false };
/** The paper's software takes the soonest way for each collective by itself. */
const asInPaper = { ...inSoftware, "noc.streamRelays": false };

type Settings = NonNullable<EstimateOptions["set"]>;

interface Pair {
  readonly side: number;
  readonly hardware: LayerResult;
  readonly software: LayerResult;
}

async function layersOf(model: string, options: EstimateOptions): Promise<readonly LayerResult[]> {
  return (await estimate(model, { target: "snitch4x4", ...options })).layers;
}

async function productOn(side: number, dataflow: "summa" | "split-k", set: Settings): Promise<LayerResult> {
  const [across, depth] = dataflow === "summa" ? [blockSide * side, summaDepth] : [blockSide, blockSide * side ** 2];
  const mesh = { "mesh.width": side, "mesh.height": side, "tile.l1.bytes": "16 KiB" };
  const [layer] = await layersOf(`gemm:m=${across},n=${across},k=${depth}`, { dataflow, set: { ...mesh, ...set } });
  return layer;
}

async function pairsOf(dataflow: "summa" | "split-k", sides: readonly number[]): Promise<Pair[]> {
  const pairs: Pair[] = [];
  for (const side of sides) {
    const hardware = await productOn(side, dataflow, {});
    pairs.push({ side, hardware, software: await productOn(side, dataflow, asInPaper) });
  }
  return pairs;
}

function speedUp({ hardware, software }: Omit<Pair, "side">): number {
  return software.cycles / hardware.cycles;
}

function energyGain({ hardware, software }: Omit<Pair, "side">): number {
  return software.energyJoules / hardware.energyJoules;
}

function meshOf(side: number): string {
  return `${side} × ${side}`;
}

function bySide(pairs: readonly Pair[], figure: (pair: Pair) => number, unit: string): string {
  return pairs.map((pair) => `${rounded(figure(pair))}${unit} at ${pair.side}`).join(", ");
}

function energyRange(gain: number): [number, number] {
  return [gain - 0.08, gain + 0.08];
}

function pairAt(pairs: readonly Pair[], side: number): Pair {
  return pairs[pairs.findIndex((pair) => pair.side === side)];
}

function boundRows(pairs: readonly Pair[]): Row[] {
  const firstBound = (kind: "hardware" | "software"): Pair | undefined =>
    pairs.find((pair) => pair[kind].utilization < computeBound);
  const utilizations = (kind: "hardware" | "software"): string =>
    `Utilisation by the mesh's side: ${bySide(pairs, (pair) => 100 * pair[kind].utilization, "%")}.`;
  const [software, hardware] = [firstBound("software"), firstBound("hardware")];
  const nameOf = (pair: Pair | undefined): string => (pair ? meshOf(pair.side) : "none that was run");
  return [
    checked(
      {
        figure: "SUMMA with 16 KiB of L1, first mesh that is communication bound in software (4.3.1)",
        paper: meshOf(16),
        note: `\`--dataflow summa\` on ${blockSide} × ${blockSide} outputs a tile, which Table 1's counts imply; the authors' script has 18 × 18. The software is the paper's: \`noc.streamRelays=false\`. ${utilizations("software")}`,
      },
      nameOf(software),
      `the same, taking ${100 * computeBound}% utilisation as the limit`,
      software?.side === 16,
    ),
    checked(
      {
        figure: "The same in hardware (4.3.1)",
        paper: `none up to ${meshOf(256)}`,
        note: utilizations("hardware"),
        cause:
          "A fetch here sends its request to the memory tile first, and a column's weights cross the mesh from the west edge before they go down it: up to four sides of the mesh at 2 cycles a hop, which two buffers cannot hide. The paper counts one side for each operand, at 1 cycle a hop.",
      },
      nameOf(hardware),
      "the same",
      hardware === undefined,
    ),
  ];
}

async function summaRows(): Promise<Row[]> {
  const pairs = await pairsOf("summa", summaSides);
  const largest = pairs[pairs.length - 1];
  const atLargest = `Run on ${meshOf(largest.side)}, since ${meshOf(256)} takes two minutes and over 3 GB to simulate.`;
  const { hardware } = pairAt(pairs, streamedSide);
  const streamed = { hardware, software: await productOn(streamedSide, "summa", inSoftware) };
  return [
    ...boundRows(pairs),
    within(
      { figure: `SUMMA, gain of hardware on ${meshOf(16)} (4.3.1)`, paper: "1.1×" },
      speedUp(pairAt(pairs, 16)),
      around(1.1, 0.25),
      "×",
    ),
    within(
      {
        figure: "SUMMA, gain of hardware on the largest mesh (4.3.1)",
        paper: `3.8× on ${meshOf(256)}`,
        note: `${atLargest} By side: ${bySide(pairs, speedUp, "×")}.`,
        cause:
          "The mesh is smaller than the paper's, but a larger one would not close the gap: the run in hardware already waits for its fetches, as above.",
      },
      speedUp(largest),
      around(3.8, 0.25),
      "×",
    ),
    within(
      { figure: "SUMMA, energy gain on the largest mesh (4.3.3)", paper: `1.17× on ${meshOf(256)}`, note: atLargest },
      energyGain(largest),
      energyRange(1.17),
      "×",
    ),
    reported(
      {
        figure: `SUMMA on ${meshOf(streamedSide)}, gain of hardware over the compiler's own best software`,
        paper: "not given",
        note: `By default each tile hands its blocks to its neighbour and runs a little behind it, so the chain's latency is paid once and not in every step. The energy gain is then ${rounded(energyGain(streamed))}×.`,
      },
      `${rounded(speedUp(streamed))}×`,
    ),
  ];
}

async function splitRows(): Promise<Row[]> {
  const pairs = await pairsOf("split-k", splitSides);
  return [
    within(
      {
        figure: "FusedConcatLinear's product, largest gain of hardware (4.3.2)",
        paper: "2.4×",
        note: `\`--dataflow split-k\` on ${blockSide} × ${blockSide} outputs, with sums of ${blockSide} terms for each tile of the mesh. By side: ${bySide(pairs, speedUp, "×")}.`,
        cause:
          "Both runs also fetch the inputs, which the paper has in L1 already, and wait for the first fetch and the last store. The software overlaps the reduction of some outputs with the product of others, where the paper's starts once all are done.",
      },
      Math.max(...pairs.map(speedUp)),
      around(2.4, 0.25),
      "×",
    ),
    within(
      {
        figure: "The same, largest energy gain (4.3.3)",
        paper: "1.13×",
        note: `By side: ${bySide(pairs, energyGain, "×")}.`,
        cause:
          "It is just short. Every tile here pays for sending its sums into a reduction in hardware, where Table 1 charges 72 of their 524 kB. Fetching the inputs adds the same to both runs.",
      },
      Math.max(...pairs.map(energyGain)),
      energyRange(1.13),
      "×",
    ),
  ];
}

async function attentionRow(): Promise<Row> {
  const model = "bert-base:layers=1,seq=128";
  const blockWith = async (set: Settings): Promise<LayerResult> => {
    const layer = (await layersOf(model, { projection: "fused", set })).find(({ attention }) => attention?.projection);
    if (!layer) throw new Error(`No projection of ${model} was fused`);
    return layer;
  };
  const pair = { hardware: await blockWith({}), software: await blockWith(inSoftware) };
  const describe = ({ cycles, utilization }: LayerResult): string =>
    `${rounded(cycles)} cycles at ${rounded(100 * utilization)}% utilisation`;
  return reported(
    {
      figure: "A whole attention block with its projection fused, gain of hardware",
      paper: "not given",
      note: `That of \`${model}\` with \`--projection fused\`, on the target as it is: ${describe(pair.hardware)} in hardware, and ${describe(pair.software)} in software. The energy gain is ${rounded(energyGain(pair))}×.`,
    },
    `${rounded(speedUp(pair))}×`,
  );
}

export async function productRows(): Promise<Row[]> {
  return [...(await summaRows()), ...(await splitRows()), await attentionRow()];
}

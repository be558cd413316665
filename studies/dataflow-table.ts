import { type EstimateOptions, estimate, type StepMapping } from "../api/index.js";
import { checked, notReproducible, type Row, reported, rounded, type Study } from "./study.js";

const layer = "conv:c=256,k=256,size=56,kernel=3,pad=1";
const sides = [16, 32] as const;
type Side = (typeof sides)[number];

/** In the survey's order of energy, least first. */
const dataflows = ["rs", "os", "is", "ws", "nlr"] as const;
type Dataflow = (typeof dataflows)[number];

type Settings = NonNullable<EstimateOptions["set"]>;
type Lanes = Pick<NonNullable<StepMapping["array"]>, "rows" | "cols">;

interface Entry {
  /** What the survey's section 5.1 keeps in a PE. */
  readonly holds: readonly string[];
  /** Table 8, for each of `sides`. */
  readonly macsPerCycle: readonly number[];
  readonly pjPerMac: readonly number[];
  /** The loops that section 5.1 spreads, and others in the spare lanes, all by factors that divide them. */
  readonly lanes?: (side: Side) => Lanes;
}

const table: Readonly<Record<Dataflow, Entry>> = {
  rs: {
    holds: ["inputs", "weights", "outputs"],
    macsPerCycle: [192, 768],
    pjPerMac: [6.3, 6.27],
    lanes: (side) => ({ rows: { R: 3, C: side / 4 }, cols: { P: 8, K: side / 8 } }),
  },
  os: {
    holds: ["outputs"],
    macsPerCycle: [256, 1024],
    pjPerMac: [16.1, 10.2],
    lanes: (side) => ({ rows: { P: 8, Q: side / 8 }, cols: { K: side } }),
  },
  is: { holds: ["inputs"], macsPerCycle: [254, 1009], pjPerMac: [28, 13] },
  ws: {
    holds: ["weights"],
    macsPerCycle: [144, 576],
    pjPerMac: [49.1, 30.4],
    lanes: (side) => ({ rows: { R: 3, S: 3, ...(side > 16 && { C: side / 16 }) }, cols: { K: side } }),
  },
  nlr: { holds: [], macsPerCycle: [144, 512], pjPerMac: [96.2, 69.3] },
};

const bufferBytes: Readonly<Record<Side, number>> = { 16: 128 * 1024, 32: 512 * 1024 };
const registerBytes = 16 * 2;

/** The figures of the `eyeriss` preset: a register's area over that of SRAM, and the energy of each at any size. */
const registerAreaRatio = 66.8 / 21.1;
const registerPjPerByte = 0.429;
const flatBuffer: Settings = { "energy.sramPjPerByte": 2.574 };

/** The survey gives no bandwidth, so none binds. */
function targetOf(dataflow: Dataflow, side: Side): object {
  const { holds } = table[dataflow];
  const registers = { name: "registers", perPe: true, bytes: registerBytes, holds, readPjPerByte: registerPjPerByte };
  const tradedBytes = holds.length === 0 ? Math.round(side * side * registerBytes * registerAreaRatio) : 0;
  return {
    extends: "eyeriss",
    tile: {
      array: { rows: side, cols: side, busBits: null, overlapPasses: true },
      vector: { lanes: 1024 },
      l1: { bytes: bufferBytes[side] + tradedBytes, bytesPerCycle: 65_536, holds: ["inputs", "weights", "outputs"] },
      levels: holds.length === 0 ? [] : [registers],
    },
    noc: { linkBits: 65_536 },
    dram: { channelGBps: 10_000, latencyCycles: 0, burstBytes: 2 },
  };
}

/** For each of `sides`. */
type Measured = Pick<Entry, "macsPerCycle" | "pjPerMac">;

async function measure(dataflow: Dataflow, lanes: Entry["lanes"], set: Settings = {}): Promise<Measured> {
  const runs = await Promise.all(
    sides.map((side) => {
      const mapping = lanes && { layers: [{ layer: "conv", array: { flatten: [], ...lanes(side) } }] };
      return estimate(layer, { target: targetOf(dataflow, side), set, dataflow, mapping });
    }),
  );
  return {
    macsPerCycle: runs.map(({ totals }) => totals.macs / totals.cycles),
    pjPerMac: runs.map(({ totals }) => (1e12 * totals.energyJoules) / totals.macs),
  };
}

function listed(values: readonly number[], separator = " and "): string {
  return values.map(rounded).join(separator);
}

async function rateRows(dataflow: Dataflow, { macsPerCycle }: Measured): Promise<Row[]> {
  const { macsPerCycle: published, lanes } = table[dataflow];
  const claim = { figure: `MACs in a cycle under \`${dataflow}\`, on 16 × 16 and 32 × 32`, paper: listed(published) };
  if (!lanes) {
    const note = "The survey's constraints are not given and cannot be told from its rates, so the lanes are searched.";
    return [reported({ ...claim, note }, listed(macsPerCycle))];
  }
  const free = (await measure(dataflow, undefined)).macsPerCycle;
  const note = `With the lanes left to the search, which need not divide a loop, it reaches ${listed(free)}.`;
  const isClose = macsPerCycle.every((rate, at) => Math.abs(rate / published[at] - 1) <= 0.01);
  return [checked({ ...claim, note }, listed(macsPerCycle), "within 1%", isClose)];
}

function orderRow(measured: readonly Measured[], at: number): Row {
  const ours = measured.map(({ pjPerMac }) => pjPerMac[at]);
  const ranked = dataflows.toSorted((a, b) => ours[dataflows.indexOf(a)] - ours[dataflows.indexOf(b)]);
  return checked(
    {
      figure: `pJ for a MAC under \`rs\`, \`os\`, \`is\`, \`ws\` and \`nlr\`, on ${sides[at]} × ${sides[at]}`,
      paper: listed(
        dataflows.map((dataflow) => table[dataflow].pjPerMac[at]),
        ", ",
      ),
      cause: `Ours rise in the order ${ranked.join(", ")}. The survey puts its wide gaps down to accesses to DRAM and the buffer, which it does not list. Here \`os\`, \`is\` and \`ws\` each carry two operands to every PE in every step, so they lie close together, and their order turns on a sum's second access to its register.`,
    },
    listed(ours, ", "),
    "rising in that order",
    ranked.every((dataflow, place) => dataflow === dataflows[place]),
  );
}

async function fallRow(measured: readonly Measured[]): Promise<Row> {
  const ratioOf = ({ pjPerMac: [small, large] }: Measured): number => large / small;
  const ratios = measured.map(ratioOf);
  const flat = ratioOf(await measure("nlr", undefined, flatBuffer));
  return checked(
    {
      figure: "The same on 32 × 32 over 16 × 16",
      paper: listed(
        dataflows.map((dataflow) => ratioOf(table[dataflow])),
        ", ",
      ),
      cause: `Under \`nlr\` every MAC reads the buffer, and here a read costs more as the buffer grows. With one energy for both sizes, its ratio is ${rounded(flat)}.`,
    },
    listed(ratios, ", "),
    "each below 1",
    ratios.every((ratio) => ratio < 1),
  );
}

async function rows(): Promise<Row[]> {
  const measured = await Promise.all(dataflows.map((dataflow) => measure(dataflow, table[dataflow].lanes)));
  const rates = await Promise.all(dataflows.map((dataflow, at) => rateRows(dataflow, measured[at])));
  return [
    ...rates.flat(),
    ...sides.map((_, at) => orderRow(measured, at)),
    await fallRow(measured),
    notReproducible(
      "The energies themselves",
      "6.27 to 96.2 pJ",
      "The word width, the process and the energy of an access are not given.",
    ),
  ];
}

export const study: Study = {
  title: "Five dataflows on one layer",
  method: `Moolchandani, Kumar and Sarangi, "Accelerating CNN Inference on ASICs: A Survey", Table 8, which is from Timeloop. Here each figure is a run of \`tilecast estimate ${layer} --dataflow NAME\` on one bus-fed tile with the survey's arrays and buffers, the energies of \`eyeriss\`, and no limit on bandwidth. A PE's 16 registers hold only what its dataflow keeps there, and \`nlr\` trades them for buffer. The survey gives no mappings, so the lanes of \`rs\`, \`os\` and \`ws\` are pinned to our reading of it: factors that divide their loops, with the filter's rows spread under \`rs\` and the whole filter under \`ws\`. Those lanes set the rates, so their rows test the reading more than the model.`,
  run: rows,
};

import { alexnet, alexnetBufferKib, type Figures, type Layer, vgg16 } from "./eyeriss-measured.js";
import { type Run, runPinned, runSearched } from "./eyeriss-runs.js";
import { checked, type Row, reported, rounded, type Study } from "./study.js";

type Key = keyof Figures;

const measures: Readonly<Record<Key, { readonly label: string; readonly unit: string }>> = {
  processingMs: { label: "processing time", unit: "ms" },
  totalMs: { label: "total time", unit: "ms" },
  bufferMb: { label: "buffer traffic", unit: "MB" },
  dramMb: { label: "DRAM traffic", unit: "MB" },
  energyMj: { label: "energy", unit: "mJ" },
};

const tolerances = { processingMs: 0.1, bufferMb: 0.2, dramMb: 0.2 } as const;
const judgedKeys = ["processingMs", "bufferMb", "dramMb"] as const;

function sumOf(all: readonly Figures[], key: Key): number {
  return all.reduce((sum, figures) => sum + figures[key], 0);
}

function measuredOf(layers: readonly Layer[]): Figures[] {
  return layers.map(({ measured }) => measured);
}

function withError(ours: number, measured: number): string {
  const percent = Math.round(1000 * (ours / measured - 1)) / 10;
  return `${rounded(ours)} (${percent < 0 ? "−" : "+"}${Math.abs(percent).toFixed(1)}%)`;
}

/** One figure of each of AlexNet's layers. */
function across(key: Key, ours: readonly Figures[]): { paper: string; ours: string } {
  const measured = measuredOf(alexnet);
  return {
    paper: measured.map((figures) => rounded(figures[key])).join(", "),
    ours: ours.map((figures, at) => withError(figures[key], measured[at][key])).join(", "),
  };
}

function isClose(key: keyof typeof tolerances, ours: Figures, measured: Figures): boolean {
  return Math.abs(ours[key] / measured[key] - 1) <= tolerances[key];
}

function layerRows(title: string, { measured }: Layer, run: Run, causes: Partial<Record<Key, string>> = {}): Row[] {
  return judgedKeys.map((key) =>
    checked(
      {
        figure: `${title}, ${measures[key].label} in ${measures[key].unit}`,
        paper: rounded(measured[key]),
        note: key === "bufferMb" ? `With every access counted it is ${rounded(run.allBufferMb)}.` : undefined,
        cause: causes[key],
      },
      withError(run[key], measured[key]),
      `within ${100 * tolerances[key]}%`,
      isClose(key, run, measured),
    ),
  );
}

async function alexnetLayerRows(runs: readonly Run[]): Promise<Row[]> {
  const rows = alexnet.map((layer, at) =>
    layerRows(`AlexNet's ${layer.name}`, layer, runs[at], {
      bufferMb:
        layer.name === "conv3"
          ? "Table III's mapping, with q, r, t = 4, 1, 4, adds only four channels to a sum in each pass, so it cannot give Table V's figure. The mapping of conv4 and conv5 does, as below, so the chip may have run that."
          : undefined,
    }),
  );
  const regrouped = await runPinned(alexnet[2], "conv3-as-conv4");
  return rows.toSpliced(3, 0, layerRows("AlexNet's conv3 with q, r, t = 3, 2, 2", alexnet[2], regrouped)).flat();
}

function footprintRow(runs: readonly Run[]): Row {
  const ours = runs.map(({ inputsKib, sumsKib }) => [inputsKib.toFixed(1), sumsKib.toFixed(1)].join(" + ")).join(", ");
  const paper = alexnetBufferKib.map((parts) => parts.map((kib) => kib.toFixed(1)).join(" + ")).join(", ");
  const figure = "AlexNet's five layers, KiB of the buffer for inputs + sums";
  const note = "Where our copy of Table III is not legible, its figure follows from the mapping in the same row.";
  return checked({ figure, paper, note }, ours, "to the last digit", ours === paper);
}

function acrossRow(figure: string, key: Key, runs: readonly Figures[], note: string): Row {
  const { paper, ours } = across(key, runs);
  return reported({ figure, paper, note }, ours);
}

function scaled(runs: readonly Figures[], energyScale: number): Figures[] {
  return runs.map((run) => ({ ...run, energyMj: energyScale * run.energyMj }));
}

/** Several figures, each summed over these layers. */
function summaryRow(title: string, layers: readonly Layer[], runs: readonly Figures[], note?: string): Row {
  const keys = ["processingMs", "totalMs", "bufferMb", "dramMb", "energyMj"] as const;
  const measured = keys.map((key) => sumOf(measuredOf(layers), key));
  return reported(
    { figure: title, paper: measured.map(rounded).join("; "), note },
    keys.map((key, at) => withError(sumOf(runs, key), measured[at])).join("; "),
  );
}

async function searchedRows(energyScale: number): Promise<Row[]> {
  const search = async (layers: readonly Layer[]): Promise<Figures[]> =>
    scaled(await Promise.all(layers.map(runSearched)), energyScale);
  const [ofAlexnet, ofVgg] = [await search(alexnet), await search(vgg16)];
  return [
    summaryRow(
      "AlexNet with searched mappings: processing ms; total ms; buffer MB; DRAM MB; mJ",
      alexnet,
      ofAlexnet,
      "With the fitted scale. The search minimises energy × time in this model, so it need not find the chip's mappings.",
    ),
    summaryRow(
      "VGG-16 at batch 3, the same five figures",
      vgg16,
      ofVgg,
      "It is run in the same way, since its mappings are not published. The preset and the scale come from the papers and from AlexNet alone. The errors are those of the model and of the mapping together. In the early layers the chip moves far more sums than the search does; see the last row.",
    ),
    ...vgg16.map((layer, at) => summaryRow(`VGG-16's ${layer.name}, the same`, [layer], [ofVgg[at]])),
    summaryRow(
      "VGG-16's conv1-2 with a mapping that is guessed from the chip's figures, the same",
      [vgg16[1]],
      scaled([await runPinned(vgg16[1], "vgg-conv1-2")], energyScale),
      "It was chosen after the fact, so it explains the error in time and predicts nothing. The chip's buffer traffic is about two words for each output and input channel, as if a pass added one channel to its sums. With such passes the bus of the sums sets the pace. The energy stays short, as the fitted scale follows the events and a clock network's energy follows the time.",
    ),
  ];
}

async function rows(): Promise<Row[]> {
  const runs = await Promise.all(alexnet.map((layer) => runPinned(layer)));
  const turned = { "dram.featureMaps": "channels-last" };
  const [measuredMj, modelledMj] = [sumOf(measuredOf(alexnet), "energyMj"), sumOf(runs, "energyMj")];
  const energyScale = measuredMj / modelledMj;
  return [
    ...(await alexnetLayerRows(runs)),
    footprintRow(runs),
    acrossRow(
      "The same layers, DRAM traffic in MB if the feature maps lay channels last",
      "dramMb",
      await Promise.all(alexnet.map((layer) => runPinned(layer, layer.name, turned))),
      "So the agreement above rests on the assumed layout. A pass takes one to six channels, and would pay whole 8-byte words for each pixel.",
    ),
    acrossRow(
      "The same layers, total time in ms",
      "totalMs",
      runs,
      "The chip fetches the next filters during a pass. These mappings have no second buffer for them, so they wait for all their DRAM traffic.",
    ),
    reported(
      {
        figure: "The chip's energy for all five in mJ, and the **fitted** scale",
        paper: rounded(measuredMj),
        note: "The paper's is its power times the total time, and ours is all but DRAM. The scale stands for the clock network, the leakage and a MAC at 65 nm, of which the preset has none. It multiplies the energies below, and is not in the preset.",
      },
      `${rounded(modelledMj)} × ${rounded(energyScale)}`,
    ),
    acrossRow(
      "The five layers, energy in mJ with that scale",
      "energyMj",
      scaled(runs, energyScale),
      "Only their sum is fitted. The chip's energy for a MAC falls more steeply as the zeros grow. One cause is that it also spares the read of the weight, where gating here spares only the MAC.",
    ),
    ...(await searchedRows(energyScale)),
  ];
}

export const study: Study = {
  title: "Eyeriss",
  method:
    "Chen, Krishna, Emer and Sze, \"Eyeriss: An Energy-Efficient Reconfigurable Accelerator for Deep Convolutional Neural Networks\", Tables III, V and VI, which are measured on the chip; we have them from the transcription in github.com/cucapra/fodlam. Here each layer is a `conv:…` on `eyeriss`, with its padding as part of its input and the paper's share of zeros. The zeros of an output are not published, so they are those of the next input, or in the last layer of its own. Processing time is `cycles` less all `stallCycles` but `feed`. Buffer traffic is the reads of inputs and the reads and writes of sums; the paper does not define it, and that count fits its figures. AlexNet runs at batch 4 with the paper's mappings, which are in `studies/mappings/`. The paper does not give the layout in DRAM; the preset takes it to be plane by plane, since a pass reads whole rows of a few channels.",
  run: rows,
};

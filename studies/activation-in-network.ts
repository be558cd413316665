import { estimate, type Result } from "../api/index.js";
import { checked, type Row, rounded, type Study, within } from "./study.js";

function runWith(set: Readonly<Record<string, unknown>>): Promise<Result> {
  return estimate("lenet5", { target: "ain8x8", fuse: "none", fidelity: "flit", set });
}

async function rows(): Promise<Row[]> {
  const [inTiles, inRouters] = [await runWith({ "noc.activations": [] }), await runWith({})];
  const percentSaved = (before: number, after: number): number => 100 * (1 - after / before);
  const saved = new Map(
    inTiles.layers.map(({ name, cycles }, at) => [name, percentSaved(cycles, inRouters.layers[at].cycles)]),
  );
  const savedIn = (...names: string[]): number[] => names.map((name) => saved.get(name) ?? Number.NaN);
  const shown = (percents: readonly number[]): string => percents.map((each) => `${rounded(each)}%`).join(" and ");
  const [[first, second], dense, pooling] = [
    savedIn("conv1", "conv2"),
    savedIn("fc1", "fc2"),
    savedIn("pool1", "pool2"),
  ];
  return [
    within(
      { figure: "Latency saved on the whole of LeNet-5 (IV-B)", paper: "5.97%" },
      percentSaved(inTiles.totals.cycles, inRouters.totals.cycles),
      [3, 9],
      "%",
    ),
    checked(
      { figure: "In conv1 (IV-B)", paper: "12.02%, the most of any layer", note: `In conv2 it is ${shown([second])}.` },
      shown([first]),
      "the most of any layer",
      first === Math.max(...saved.values()),
    ),
    checked(
      {
        figure: "In the dense layers (IV-B)",
        paper: "3.70 to 7.84%",
        note: "Of fc1 and fc2. The built-in model ends at its logits, so fc3 has no sigmoid to move.",
      },
      shown(dense),
      "above 0, and below conv1",
      dense.every((each) => each > 0 && each < first),
    ),
    checked(
      { figure: "In the pooling layers (IV-B)", paper: "0" },
      shown(pooling),
      "within 1%",
      pooling.every((each) => Math.abs(each) <= 1),
    ),
  ];
}

export const study: Study = {
  title: "Activation in the network",
  method:
    'Zhu, Chen and Lu, "Activation in Network for NoC-based Deep Neural Network Accelerator", which simulates LeNet-5 cycle by cycle. Here the figures are from `tilecast estimate lenet5 --target ain8x8 --fuse none --fidelity flit`, with `noc.activations` and without. The paper gives no timing for its memory, so that is the preset\'s assumption. Unlike its PEs, a tile here may keep a filter for its next neuron, or get one from a neighbour.',
  run: rows,
};

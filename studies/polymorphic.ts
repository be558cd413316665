import { type EstimateOptions, estimate } from "../api/index.js";
import { alexnet, macsOf, type Network, resnet34, vggD } from "./polymorphic-networks.js";
import { bestPipelined, bestSingle, type Design } from "./polymorphic-search.js";
import { intervalCycles } from "./polymorphic-timing.js";
import { around, checked, notReproducible, type Row, rounded, type Study, within } from "./study.js";

/** From the devices' DSP slices, at five for a MAC of 32 bits and one for a MAC of 16. The VU9P's are 98% of its slices. */
const macUnits = { "485T": 560, VU9P: 1340, VU13P: 2457, "VU13P at 16 bits": 12_288 };
const mostCells = 64;
const table1ClockHz = 200e6;
const table2ClockHz = 100e6;

interface Run {
  readonly design: Design;
  readonly cycles: number;
}

interface Pair {
  readonly network: Network;
  readonly units: number;
  readonly baseline: Run;
  readonly polymorphic: Run;
}

async function runOf(design: Design): Promise<Run> {
  return { design, cycles: await intervalCycles(design) };
}

async function pairOf(network: Network, units: number): Promise<Pair> {
  const baseline = await runOf(bestSingle(network, units, 1));
  return { network, units, baseline, polymorphic: await runOf(bestSingle(network, units, mostCells)) };
}

function gops(network: Network, cycles: number, clockHz = table1ClockHz): number {
  return (2 * macsOf(network) * clockHz) / cycles / 1e9;
}

function shapeOf({ design: { cell, accelerators } }: Run): string {
  const cells = accelerators.reduce((sum, each) => sum + each.cells, 0);
  return `${cells === 1 ? "one cell" : `${cells} cells`} of ${cell.outputs} × ${cell.inputs}`;
}

function gainOf({ baseline, polymorphic }: Pair): number {
  return baseline.cycles / polymorphic.cycles;
}

function shapesOf({ baseline, polymorphic }: Pair): string {
  return `It is ${shapeOf(polymorphic)} against ${shapeOf(baseline)}.`;
}

async function pipelinedGain({ network, units, baseline }: Pair): Promise<string> {
  const run = await runOf(bestPipelined(network, units, mostCells));
  return `With ${shapeOf(run)} in ${run.design.accelerators.length} logical accelerators the gain is ${rounded(baseline.cycles / run.cycles)}×.`;
}

function baselineRow(name: string, { network, baseline }: Pair, paper: number, share: number): Row {
  return within(
    {
      figure: `${name} on the VU9P, GOPS of the baseline (Table 1)`,
      paper: String(paper),
      note: `It is ${shapeOf(baseline)}, which takes ${rounded(baseline.cycles)} cycles.`,
    },
    gops(network, baseline.cycles),
    around(paper, share),
  );
}

function gainRow(name: string, pair: Pair, paper: number, share: number): Row {
  return within(
    { figure: `${name} on the VU9P, gain over the baseline (Table 1)`, paper: `${paper}×`, note: shapesOf(pair) },
    gainOf(pair),
    around(paper, share),
    "×",
  );
}

function boundRow(pairs: readonly Pair[]): Row {
  const peak = (2 * macUnits.VU9P * table1ClockHz) / 1e9;
  const paper = [510.6, 533.5, 531.4];
  const ours = pairs.map(({ network, polymorphic }) => gops(network, polymorphic.cycles));
  const shares = (rates: readonly number[]): string => rates.map((rate) => rounded((100 * rate) / peak)).join(", ");
  return checked(
    {
      figure: "AlexNet, VGG-D and ResNet-34 on the VU9P, GOPS of the polymorphic design (Table 1)",
      paper: paper.join(", "),
      note: `This is only a bound. The paper's are ${shares(paper)}% of that peak, and ours, with one logical accelerator, ${shares(ours)}%.`,
    },
    ours.map(rounded).join(", "),
    `all under the peak of ${rounded(peak)}`,
    [...paper, ...ours].every((rate) => rate <= peak),
  );
}

async function table1Rows(): Promise<Row[]> {
  const pairs = await Promise.all([alexnet, vggD, resnet34].map((network) => pairOf(network, macUnits.VU9P)));
  const [alex, vgg, resnet] = pairs;
  return [
    within(
      { figure: "AlexNet on the VU9P, milliseconds of the baseline (Table 1)", paper: "6.24" },
      (1e3 * alex.baseline.cycles) / table1ClockHz,
      around(6.24, 0.05),
    ),
    baselineRow("AlexNet", alex, 214.6, 0.05),
    within(
      {
        figure: "AlexNet on the VU9P, gain over the baseline (6.1)",
        paper: "2.37×",
        note: shapesOf(alex),
        cause: `In one logical accelerator every layer must divide among the same cells, and the remainders leave MACs idle. The paper's search also shares the cells out among layers, and it does not say which design it chose. ${await pipelinedGain(alex)}`,
      },
      gainOf(alex),
      around(2.37, 0.1),
      "×",
    ),
    baselineRow("VGG-D", vgg, 479.8, 0.05),
    gainRow("VGG-D", vgg, 1.112, 0.05),
    baselineRow("ResNet-34", resnet, 455.2, 0.15),
    gainRow("ResNet-34", resnet, 1.167, 0.15),
    boundRow(pairs),
  ];
}

async function table2Row(): Promise<Row> {
  const design = { cell: { outputs: 17, inputs: 3 }, accelerators: [{ cells: 14, layers: alexnet }] };
  const [ample, preset] = [await intervalCycles(design), await intervalCycles(design, {})];
  return within(
    {
      figure: "AlexNet on the 690T, GOPS of the polymorphic design (Table 2)",
      paper: "127.7",
      note: `The table does not name its design. This is that of section 4.6, 14 cells of 17 × 3, though it would take 99% of the DSP slices where the table has 89%. With the preset's own bandwidths it reaches ${rounded(gops(alexnet, preset, table2ClockHz))}.`,
    },
    gops(alexnet, ample, table2ClockHz),
    around(127.7, 0.03),
  );
}

async function scalingRow(device: keyof typeof macUnits, section: string, paper: number, share: number): Promise<Row> {
  const pair = await pairOf(alexnet, macUnits[device]);
  return within(
    {
      figure: `AlexNet on the ${device}, gain over the baseline (${section})`,
      paper: `${paper}×`,
      note: `${shapesOf(pair)} ${await pipelinedGain(pair)}`,
    },
    gainOf(pair),
    around(paper, share),
    "×",
  );
}

/** All that crosses to or from DRAM but the weights. */
async function featureMapMegabytes(options: EstimateOptions): Promise<number> {
  const { layers, target } = await estimate("alexnet", {
    target: "polymorphic",
    dataflow: "ring",
    objective: "latency",
    ...options,
  });
  const elements = layers
    .flatMap(({ accesses }) => Object.entries(accesses.dram))
    .reduce((sum, [operand, { reads, writes }]) => sum + (operand === "weights" ? 0 : reads + writes), 0);
  return (elements * target.precision.activations) / 8 / 1e6;
}

async function trafficRow(figure: string, paper: string, note: string, options: EstimateOptions): Promise<Row> {
  const [without, handed] = [
    await featureMapMegabytes({ ...options, fuse: "none" }),
    await featureMapMegabytes(options),
  ];
  return checked({ figure, paper, note }, `${rounded(without)} to ${rounded(handed)} MB`, "a fall", handed < without);
}

const otherRows: readonly Row[] = [
  notReproducible(
    "Other gains at 16 bits: SqueezeNet, VGG-D, GoogLeNet, ResNet-34, LSTM and MLP (6.4)",
    "4.53, 1.53, 2.21, 1.92, 1.82 and 2.29×",
    "The limit on bandwidth under which they were searched is not given, nor are the shapes of the LSTM and the MLP.",
  ),
  notReproducible(
    "Traffic that static partitioning adds, for AlexNet and SqueezeNet (3.3)",
    "20.3 and 30.6%",
    "The partitions are not given.",
  ),
  notReproducible(
    "Gains over static partitioning, MAERI and a design for the Arria 10 (6.2)",
    "1.63×; 1.52×; 809.0 against 645.3 GOPS",
    "These are other groups' designs, which the paper does not describe in full.",
  ),
  notReproducible(
    "Power for AlexNet and VGG-D: the control's share, the crossbar's, and the fall in the total (6.1)",
    "4.0 and 3.6%; 9.3 and 7.6%; 12.03 and 22.27%",
    "They are figures of an FPGA.",
  ),
  notReproducible(
    "Energy of an addition, of a read and a write on the chip, and of DRAM; 32 bits at 45 nm (3.3)",
    "1, 100 and 640 pJ",
    "The paper quotes them, and they are inputs of the preset.",
  ),
];

export const study: Study = {
  title: "The Polymorphic Accelerator",
  method: `Azizimazreah and Chen, "Polymorphic Accelerators for Deep Neural Networks". Its cycle formula, repaired so that it conserves MACs, chooses the shape of a cell (outputs × inputs) and up to ${mostCells} cells within a device's MACs; the baseline is one cell. We put those MACs at 560 on the 485T, 1,340 on the VU9P, and 2,457 on the VU13P or 12,288 at 16 bits. Each speed is then a sum of runs of \`tilecast estimate conv:… --dataflow ring --objective latency\` on \`polymorphic\` with that shape, over a network's convolutions alone, and for ResNet-34 without those on its shortcuts. The paper gives neither bandwidth nor buffers, so a bank has 6 KiB, and DRAM, the crossbar and the banks are made so fast that they do not bind. Words stay at 32 bits. All the cells form one logical accelerator; where a note gives several, each is timed alone and the slowest sets the rate.`,
  run: async () => [
    ...(await table1Rows()),
    await table2Row(),
    await scalingRow("485T", "6.3", 1.4, 0.1),
    await scalingRow("VU13P", "6.3", 2.95, 0.1),
    await scalingRow("VU13P at 16 bits", "6.4", 9.6, 0.25),
    await trafficRow(
      "AlexNet's feature maps off the chip, without push and pull and with them (Table 1)",
      "46.0 to 22.3 MB; a fall of 25.7 to 85.6% over seven networks",
      "The buffers are not given, so only the direction is tested. It is the whole of `alexnet` on the preset as it is, with `--fuse none` and without.",
      {},
    ),
    await trafficRow(
      "The same, against static partitioning (Table 2)",
      "52.8 to 32.7 MB",
      "The paper's partitions are not given either. These are the same runs with `--stages 2`, where `--fuse none` stands for partitions that hand over through DRAM.",
      { stages: 2 },
    ),
    ...otherRows,
  ],
};

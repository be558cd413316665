import { type EstimateOptions, estimate, inspect, type Result, verify } from "../api/index.js";
import { around, checked, notReproducible, type Row, reported, rounded, type Study, within } from "./study.js";

const prune = { pointwise: 0.8, depthwise: 0.7 };
const onArchon = { target: "archon", prune, fuse: "predictive" } as const;
/** Of the paper's array: its PEs, each with one MAC, and the ternary sums that a PE makes in a cycle. */
const [pes, ternarySumsPerPe] = [64, 24];
/** The shape of FusioNet's first three blocks. */
const firstBlock = "bottleneck:size=32,in=32,mid=2368,out=32,groups=4,bias=1";

type Figure = "cycles" | "energyJoules";

interface Runs {
  readonly dense: Result;
  readonly sparse: Result;
  readonly modified: Result;
  readonly fusionet: Result;
}

function ratio(over: Result, under: Result, figure: Figure = "cycles"): number {
  return over.totals[figure] / under.totals[figure];
}

function inPrediction({ layers }: Result, figure: Figure): number {
  return layers.reduce((sum, { bottleneck }) => sum + (bottleneck?.prediction[figure] ?? 0), 0);
}

function percentInPrediction(result: Result, figure: Figure): string {
  return `${rounded((100 * inPrediction(result, figure)) / result.totals[figure])}%`;
}

function aQuarterBeyond(least: number, most: number): [number, number] {
  return [0.75 * least, 1.25 * most];
}

function modifiedRows({ dense, sparse, modified }: Runs): Row[] {
  return [
    within(
      {
        figure: "Modified MobileNet v2, fused, over the original on the dense baseline, speed (6.3)",
        paper: "4.9 to 8×",
        note: `The paper's range is over three networks, and ours lies below it. It is ${rounded(modified.totals.cycles)} cycles against ${rounded(dense.totals.cycles)}. Prediction takes ${percentInPrediction(modified, "cycles")} of the fused run, where the paper finds it of little account.`,
      },
      ratio(dense, modified),
      aQuarterBeyond(4.9, 8),
      "×",
    ),
    within(
      {
        figure: "The same over the pruned original on the sparse baseline (6.3)",
        paper: "1.3 to 2.1×",
        note: `That baseline takes ${rounded(sparse.totals.cycles)} cycles. The paper says only that it supports sparse weights, so how it skips them is our assumption.`,
      },
      ratio(sparse, modified),
      aQuarterBeyond(1.3, 2.1),
      "×",
    ),
  ];
}

/** Finds what prediction waits for, by lifting each limit from one block. */
async function predictionLimits(): Promise<string> {
  const lanes = { "tile.vector.lanes": 4096 };
  const port = { "tile.l1.bytesPerCycle": 16_384 };
  const cyclesWith = async (set: EstimateOptions["set"]): Promise<string> =>
    rounded(inPrediction(await estimate(firstBlock, { ...onArchon, set }), "cycles"));
  return `Each unit is scaled, biased and compared on 64 vector lanes, which read and write it in the global buffer. Both bind: a block of the first row's shape predicts in ${await cyclesWith({})} cycles, in ${await cyclesWith(lanes)} with ample lanes, in ${await cyclesWith(port)} with an ample port on that buffer, and in ${await cyclesWith({ ...lanes, ...port })} with both.`;
}

/** The least that FusioNet's prediction takes on the paper's PEs, counted from the network's shapes. */
async function predictionFloor(allowedCycles: number): Promise<string> {
  const { layers } = await inspect("fusionet");
  const macsOf = (suffix: string): number =>
    layers.reduce((sum, { name, macs }) => sum + (name.endsWith(suffix) ? macs : 0), 0);
  const sumCycles = (macsOf(".expand") + macsOf(".depthwise")) / (pes * ternarySumsPerPe);
  return `Yet even its PEs, at ${ternarySumsPerPe} ternary sums a cycle each, need ${rounded(sumCycles)} cycles for the sums alone, which is ${rounded((100 * sumCycles) / allowedCycles)}% of all that its gain allows over our baseline.`;
}

async function fusionetRows({ dense, sparse, fusionet }: Runs): Promise<Row[]> {
  const restCycles = fusionet.totals.cycles - inPrediction(fusionet, "cycles");
  const unfusedCycles = fusionet.layers.reduce((sum, { bottleneck, cycles }) => sum + (bottleneck ? 0 : cycles), 0);
  const ifFree = ({ totals }: Result): string => `${rounded(totals.cycles / restCycles)}×`;
  return [
    within(
      {
        figure: "FusioNet, fused, over MobileNet v2 on the dense baseline, speed (6.3)",
        paper: "5.8 to 6.3×, with MnasNet",
        cause: `Prediction takes ${percentInPrediction(fusionet, "cycles")} of its ${rounded(fusionet.totals.cycles)} cycles, and if it were free the gain would be ${ifFree(dense)}. ${await predictionLimits()} The paper scales and biases inside the PE. ${await predictionFloor(dense.totals.cycles / 5.8)}`,
      },
      ratio(dense, fusionet),
      aQuarterBeyond(5.8, 6.3),
      "×",
    ),
    within(
      {
        figure: "The same over the pruned MobileNet v2 on the sparse baseline (6.3)",
        paper: "2.1×",
        cause: `Prediction is most of it, as above, but if that were free the gain would still be only ${ifFree(sparse)}. Our sparse baseline is ${rounded(ratio(dense, sparse))}× as fast as the dense one, where the paper's two gains for FusioNet imply 2.8 to 3×. The layers outside the blocks take ${rounded(unfusedCycles)} cycles, since \`archon\` skips no zeros in them.`,
      },
      ratio(sparse, fusionet),
      around(2.1, 0.25),
      "×",
    ),
  ];
}

function energyRows({ dense, sparse, fusionet }: Runs): Row[] {
  const { totals, energyBreakdownJoules } = fusionet;
  const megabytes = (result: Result): string => rounded(result.totals.dramBytes / 1e6);
  return [
    checked(
      { figure: "Share of FusioNet's energy that goes on prediction (6.4)", paper: "most" },
      percentInPrediction(fusionet, "energyJoules"),
      "the largest part",
      inPrediction(fusionet, "energyJoules") > totals.energyJoules / 2,
    ),
    reported(
      {
        figure: "FusioNet's energy over MobileNet v2's, on the dense baseline and on the sparse one (6.4)",
        paper: "1.34×, on one of them",
        note: `Ours is far higher on either. DRAM takes ${rounded((100 * energyBreakdownJoules.dram) / totals.energyJoules)}% of FusioNet's energy: it moves ${megabytes(fusionet)} MB, where the baselines move ${megabytes(dense)} and ${megabytes(sparse)}.`,
      },
      [dense, sparse].map((baseline) => `${rounded(ratio(fusionet, baseline, "energyJoules"))}×`).join(" and "),
    ),
  ];
}

async function maskRow(): Promise<Row> {
  const { passed, layers } = await verify("bottleneck", { ...onArchon, masks: "predicted" });
  const accuracy = layers[0].maskAccuracy;
  if (!passed || !accuracy) throw new Error("The bottleneck was not fused, or does not verify on exact masks");
  return reported(
    {
      figure: "Share of the first mask, and of the second, that is predicted rightly (3.3)",
      paper: "over 80%, the second a little lower",
      note: "It is `tilecast verify bottleneck --masks predicted`, the paper's example block, on seeded weights. The paper's are trained, and then tuned for prediction. [Predictive fusion](predictive-fusion.md) has figures for trained weights.",
    },
    `${accuracy.map((share) => rounded(100 * share)).join(" and ")}%`,
  );
}

async function allRows(): Promise<Row[]> {
  const runs: Runs = {
    dense: await estimate("mobilenetv2-cifar", { target: "archon-baseline" }),
    sparse: await estimate("mobilenetv2-cifar", { target: "archon-sparse", prune }),
    modified: await estimate("mobilenetv2-modified", onArchon),
    fusionet: await estimate("fusionet", onArchon),
  };
  return [
    await maskRow(),
    ...modifiedRows(runs),
    ...(await fusionetRows(runs)),
    ...energyRows(runs),
    notReproducible(
      "Speed of the fused MnasNet and ShuffleNet, and FusioNet against MnasNet (6.3, 6.4)",
      "within the ranges above; 26% more energy than MnasNet",
      "The paper gives the shapes of neither network for CIFAR-10, before or after it modifies them.",
    ),
    notReproducible(
      "Accuracy on CIFAR-10 after pruning, prediction and retraining (6.2)",
      "93.5% for the modified MobileNet v2, 94.24% for FusioNet",
      "It needs training.",
    ),
  ];
}

export const study: Study = {
  title: "Predictive layer fusion",
  method:
    'Olyaiy, Ng and Lis, "Accelerating DNNs Inference with Predictive Layer Fusion", which models its baselines with Timeloop and ARCHON with a cycle-level model of its own. Here the baselines are runs of `tilecast estimate mobilenetv2-cifar` on `archon-baseline` and `archon-sparse`, and the fused networks are `mobilenetv2-modified` and `fusionet` on `archon` with `--fuse predictive`. All but the dense baseline have `--prune pointwise=0.8,depthwise=0.7`, on seeded weights. The paper gives no bandwidths, so those are the presets\' assumptions.',
  run: allRows,
};

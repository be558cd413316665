import { type EstimateOptions, estimate } from "../api/index.js";
import { around, notReproducible, type Row, rounded, type Study, within } from "./study.js";

type Settings = NonNullable<EstimateOptions["set"]>;

/** The paper's roofline. An operation of the TOPS is a multiplication or an addition, and one of the knee is a MAC. */
const peakTops = 92;
const kneeMacsPerByte = 1350;

const options: EstimateOptions = { target: "tpu-v1", objective: "latency" };
const ampleDram: Settings = { "dram.channelGBps": 10_000 };

function topsOf({ macs, latencySeconds }: { macs: number; latencySeconds: number }): number {
  return (2 * macs) / latencySeconds / 1e12;
}

/** Each weight serves one MAC for each row. The inputs take at most 16 of the buffer's 24 MiB, so they are fetched once. */
async function productTops(rows: number, set: Settings = {}): Promise<number> {
  const depth = Math.min(16_384, 2 ** Math.floor(Math.log2(2 ** 24 / rows)));
  return topsOf((await estimate(`gemm:m=${rows},k=${depth},n=131072`, { ...options, set })).totals);
}

function roofRow(figure: string, macsPerByte: number, tops: number, cause: string): Row {
  const roof = peakTops * Math.min(1, macsPerByte / kneeMacsPerByte);
  return within({ figure, paper: `${rounded(roof)} on the roof`, cause }, tops, [0.9 * roof, roof]);
}

async function roofRows(): Promise<Row[]> {
  const shared =
    "The preset's inputs and results share the DRAM with the weights, where the chip's cross PCIe. They take some of its bandwidth, and the weight FIFO runs dry behind each store.";
  const rows: Row[] = [];
  for (const macsPerByte of [16, 256, 1024, kneeMacsPerByte, 2048]) {
    const figure = `TOPS at ${rounded(macsPerByte)} MACs for each byte of weights (4)`;
    rows.push(roofRow(figure, macsPerByte, await productTops(macsPerByte), shared));
  }
  const { layers } = await estimate(`alexnet:batch=${kneeMacsPerByte}`, options);
  const inner = layers.find(({ name }) => name === "fc7");
  if (!inner) throw new Error("AlexNet has no layer fc7");
  const figure = `TOPS at the knee with the activations on the chip: fc7 of \`alexnet:batch=${kneeMacsPerByte}\` (4)`;
  const cause = `It moves ${rounded(inner.dramBytes / 1e6)} MB, and waits ${rounded(inner.stallCycles.dram)} of its ${rounded(inner.cycles)} cycles for DRAM.`;
  return [...rows, roofRow(figure, kneeMacsPerByte, topsOf(inner), cause)];
}

async function rows(): Promise<Row[]> {
  const ceilingWith = (set: Settings): Promise<number> => productTops(1024, { ...ampleDram, ...set });
  const ceiling = await ceilingWith({});
  const wideWeights = { "precision.weights": 16 };
  const [half, quarter] = [
    await ceilingWith(wideWeights),
    await ceilingWith({ ...wideWeights, "precision.activations": 16 }),
  ];
  const note = "With DRAM so fast that it does not bind.";
  return [
    within({ figure: "TOPS of the ceiling (2)", paper: `${peakTops}`, note }, ceiling, around(peakTops, 0.02)),
    within({ figure: "The same with 16-bit weights (2)", paper: "half" }, half, around(peakTops / 2, 0.02)),
    within(
      { figure: "The same with 16-bit activations too (2)", paper: "a quarter" },
      quarter,
      around(peakTops / 4, 0.02),
    ),
    within(
      {
        figure: "MACs for each byte of weights at the knee (4)",
        paper: rounded(kneeMacsPerByte),
        note: "The ceiling over the rate of a product of one row. The clock, the array and the bandwidth are inputs, so these four rows show only that a run loses none of them.",
      },
      ceiling / (await productTops(1)),
      around(kneeMacsPerByte, 0.02),
    ),
    ...(await roofRows()),
    notReproducible("TOPS measured on CNN0 and CNN1 (4)", "86 and 14.1", "The shapes of their layers are not given."),
  ];
}

export const study: Study = {
  title: "TPU v1's roofline",
  method:
    'Jouppi et al., "In-Datacenter Performance Analysis of a Tensor Processing Unit". Here each figure is a run of `tilecast estimate gemm:m=M,k=K,n=131072 --objective latency` on `tpu-v1`. M is the MACs for each byte of weights, and K is 16,384, or 8,192 where M is over 1,024.',
  run: rows,
};

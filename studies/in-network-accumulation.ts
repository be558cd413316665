import { type CollectiveResult, collective } from "../api/index.js";
import { alexNetFilters, cutLayer, type Gain, gainOver, listed, meshOf, runOnMesh, type Settings } from "./pe-mesh.js";
import { checked, type Row, reported, type Study } from "./study.js";

/** The paper's figure for power is of the routers and their links. */
const withoutBuses = { "energy.busPjPerByte": 0 };
/** The first of AlexNet's fits one PE. The last is that of VGG-16's deepest layers. */
const filters = [...alexNetFilters.slice(1), { channels: 512, kernel: 3 }];

function layerGains(changes: Settings = {}): Promise<Gain[]> {
  return Promise.all(
    filters.map(async (filter) => {
      const [model, set] = [cutLayer(filter, 8, 4), { ...meshOf(8, 1), ...withoutBuses, ...changes }];
      const inTiles = await runOnMesh(model, "accumulate", { ...set, "noc.reduction": false });
      return gainOver(inTiles, await runOnMesh(model, "accumulate", set));
    }),
  );
}

async function layerRows(): Promise<Row[]> {
  const gains = await layerGains();
  const withSpare = await layerGains({ "tile.levels.accumulators.bytes": 8 });
  const most = (all: readonly Gain[], key: keyof Gain): number => Math.max(...all.map((gain) => gain[key]));
  const row = (key: keyof Gain, claim: Parameters<typeof checked>[0]): Row =>
    checked(claim, listed(gains.map((gain) => gain[key])), "the largest is above 1", most(gains, key) > 1);
  return [
    row("latency", {
      figure: "Latency, gain of adding in the routers (IV-B)",
      paper: "up to 1.22×",
      note: "For AlexNet's conv2 to conv5 and VGG-16's conv9, whose filters take 2, 2, 4, 3 and 5 tiles.",
      cause: `A round has 770 MACs or more, and adding its sums takes a few tens of cycles either way. In the routers that holds the one accumulator of every tile in the group, while tiles that send run ahead of each other. With a second accumulator the largest gain is ${most(withSpare, "latency").toFixed(3)}×.`,
    }),
    row("networkEnergy", {
      figure: "The same for the energy of routers and links (IV-B)",
      paper: "up to 2.16× in power",
      note: "Two tiles exchange one packet either way. Each further tile saves a pass through a router, and the gather packets cost the same in both runs.",
    }),
  ];
}

async function aloneRow(): Promise<Row> {
  const reduce = (height: number, algorithm: "hardware" | "chain"): Promise<CollectiveResult> =>
    collective("reduce", { target: "pe-mesh", bytes: 4, tiles: { width: 1, height }, algorithm, fidelity: "flit" });
  const gains = await Promise.all(
    [2, 3, 4, 5].map(async (tiles) => gainOver(await reduce(tiles, "chain"), await reduce(tiles, "hardware"))),
  );
  return reported(
    {
      figure: "Latency of one sum alone over 2, 3, 4 and 5 tiles, gain over passing it from tile to tile",
      paper: "not given",
      note: `A run of \`tilecast collective reduce\`. In the network's energy the gain is ${listed(gains.map(({ networkEnergy }) => networkEnergy))}.`,
    },
    listed(gains.map(({ latency }) => latency)),
  );
}

export const study: Study = {
  title: "In-network accumulation",
  method:
    'Tiwari, Yang, Wang and Jiang, "In-Network Accumulation: Extending the Role of NoC for DNN Acceleration", which simulates traces of the network alone. Here each layer is cut to 8 filters and 4 × 4 outputs, and runs on `pe-mesh` with `--dataflow accumulate --objective latency --fidelity flit`, with `noc.reduction` and without. The rounds of its Tables I and II are tests.',
  run: async () => [...(await layerRows()), await aloneRow()],
};

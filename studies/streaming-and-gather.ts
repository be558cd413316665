import { alexNetFilters, cutLayer, type Filter, type Gain, gainOver, listed, meshOf, runOnMesh } from "./pe-mesh.js";
import { checked, notReproducible, type Row, rounded, type Study } from "./study.js";

const side = 8;
const hopCycles = 5;
const gatherPacketBytes = 3 * 16;

/** In one round of 8 × 8 results. With no other energy in the network, each byte that leaves a tile counts one pJ. */
async function packetsPerRow(timeoutCycles: number): Promise<number> {
  const { energyBreakdownJoules } = await runOnMesh(`gemm:m=${side},n=${side},k=9`, "summa", {
    "noc.gatherTimeoutCycles": timeoutCycles,
    "energy.sendPjPerByte": 1,
    "energy.routerPjPerByte": 0,
    "energy.linkPjPerByte": 0,
    "energy.busPjPerByte": 0,
  });
  return Math.round(energyBreakdownJoules.noc * 1e12) / gatherPacketBytes / side;
}

async function timeoutRows(): Promise<Row[]> {
  const timeouts = [hopCycles - 1, 2 * hopCycles, 4 * hopCycles, (side - 1) * hopCycles, 2 * side * hopCycles];
  const [short, two, four, enough, long] = await Promise.all(timeouts.map(packetsPerRow));
  return [
    checked(
      {
        figure: "Packets for a row's 8 results, with a timeout δ below κ (5.2)",
        paper: "8, as by unicast",
        note: `κ is taken as a hop, ${hopCycles} cycles. δ = 2κ gives ${two}, and 4κ gives ${four}.`,
      },
      String(short),
      "exact",
      short === side,
    ),
    checked(
      { figure: "The same with δ = 7κ, and with 16κ (5.2)", paper: "1, and no further gain" },
      `${enough} and ${long}`,
      "exact",
      enough === 1 && long === 1,
    ),
  ];
}

async function streamingRow(): Promise<Row> {
  const gains = await Promise.all(
    alexNetFilters.map(async (filter) => {
      const model = cutLayer(filter, 2 * side, 4);
      const baseline = await runOnMesh(model, "summa", { "noc.buses": "none", "noc.multicast": false });
      const gainOf = async (buses: string): Promise<number> =>
        gainOver(baseline, await runOnMesh(model, "summa", { "noc.buses": buses })).latency;
      return { twoWay: await gainOf("two-way"), oneWay: await gainOf("one-way") };
    }),
  );
  const meanOf = (key: "twoWay" | "oneWay"): number => gains.reduce((sum, gain) => sum + gain[key], 0) / gains.length;
  const [twoWay, oneWay] = [meanOf("twoWay"), meanOf("oneWay")];
  return checked(
    {
      figure: "Latency, mean gain of two-way and of one-way buses over gather packets alone (5.3)",
      paper: "1.71× and 1.48×",
      note: "AlexNet's five convolutions, cut to 16 filters and 4 × 4 outputs. Without buses, tiles pass operands on in packets that are half header. The paper gives neither that baseline's traffic nor the rate of its buses.",
    },
    `${rounded(twoWay)}× and ${rounded(oneWay)}×`,
    "in that order, and above 1",
    twoWay > oneWay && oneWay > 1,
  );
}

const pesPerRouter = [1, 2, 4, 8];

/** By PEs at each router. Each column has one filter for each of its PEs. */
function gatherGains(filter: Filter, meshSide: number, outputs: number): Promise<Gain[]> {
  return Promise.all(
    pesPerRouter.map(async (pes) => {
      const [model, set] = [cutLayer(filter, meshSide * pes, outputs), meshOf(meshSide, pes)];
      const byUnicast = await runOnMesh(model, "summa", { ...set, "noc.gatherFlits": null });
      return gainOver(byUnicast, await runOnMesh(model, "summa", set));
    }),
  );
}

async function gatherRows(): Promise<Row[]> {
  const [small, large] = await Promise.all([8, 16].map((each) => gatherGains({ channels: 3, kernel: 3 }, each, 16)));
  const second = await gatherGains({ channels: 64, kernel: 3 }, 16, 8);
  const ours = (key: keyof Gain): string =>
    `8 × 8: ${listed(small.map((gain) => gain[key]))}; 16 × 16: ${listed(large.map((gain) => gain[key]))}`;
  const grows = (key: keyof Gain): boolean =>
    [small, large].every((gains) => gains[3][key] > Math.max(1, gains[0][key])) && large[3][key] > small[3][key];
  const tolerance = "at 8 PEs: above 1, above that at 1 PE, and larger on 16 × 16";
  return [
    checked(
      {
        figure: "Latency, gain of gather packets over unicasts with 1, 2, 4 and 8 PEs at a router (5.3)",
        paper: "up to 1.8×, growing with both",
        note: `VGG-16's first convolution, cut to 16 × 16 outputs: its rounds of 27 MACs are the shortest. The gain does not grow steadily, and with few PEs it can be a loss. With the 576 of its second, results are never the limit, and 16 × 16 gives ${listed(second.map(({ latency }) => latency))}.`,
      },
      ours("latency"),
      tolerance,
      grows("latency"),
    ),
    checked(
      {
        figure: "The same for the energy of routers, links and buses (5.3)",
        paper: "up to 1.7× in power, growing with PEs",
        cause:
          "The paper sends a unicast for each PE. Here a tile's results share packets, four to a header, so unicasts get cheaper as PEs are added, while a gather packet crosses the whole row at its full length.",
      },
      ours("networkEnergy"),
      tolerance,
      grows("networkEnergy"),
    ),
  ];
}

export const study: Study = {
  title: "Streaming buses and gather packets",
  method:
    'Tiwari, Yang, Wang and Jiang, "Data streaming and traffic gathering in mesh-based NoC for deep neural network acceleration", which simulates traces of whole networks. Here each figure is a run of a layer that is cut to a few rounds, on `pe-mesh` with `--dataflow summa --objective latency --fidelity flit`.',
  run: async () => [
    ...(await timeoutRows()),
    await streamingRow(),
    ...(await gatherRows()),
    notReproducible(
      "Router area with gather packets (5.4)",
      "+3.9%",
      "It comes from synthesis, and is an input here: area.routerShares.",
    ),
  ],
};

import type { NocPoint, NocResult } from "../api/index.js";
import { type Column, table } from "./table.js";
import { bullets, facts, page, wrap } from "./text.js";
import { count, percent, plural, quantity } from "./units.js";

function load(flits: number): string {
  return flits.toFixed(Math.min(20, Math.max(3, 2 - Math.floor(Math.log10(flits || 1)))));
}

const columns: readonly Column<NocPoint>[] = [
  { title: "Offered", holds: "numbers", cell: ({ offered }) => load(offered) },
  { title: "Accepted", holds: "numbers", cell: ({ accepted }) => load(accepted) },
  {
    title: "Latency",
    holds: "numbers",
    cell: ({ stable, packetLatency }) => (stable ? packetLatency.toFixed(2) : `> ${count(Math.floor(packetLatency))}`),
  },
  { title: "Hops", holds: "numbers", cell: ({ hops }) => hops.toFixed(2) },
  { title: "Flit-hops", holds: "numbers", cell: ({ flitHops }) => quantity(flitHops, "") },
  {
    title: "State",
    holds: "words",
    cell: ({ stable, saturated }) => (stable ? (saturated ? "saturated" : "steady") : "saturated, stopped early"),
  },
];

const legend =
  "Loads are in flits for each tile and cycle. Latency: the mean cycles from a packet's creation to the arrival of its " +
  "tail. A load is saturated once that is three times the zero-load latency. Cycles are of the network's clock.";

function heading({ target, traffic, hotspots, packetFlits }: NocResult): string[] {
  const { mesh, noc } = target;
  const spots = hotspots ? ` (${percent(hotspots.share)} to tile ${hotspots.tiles.join(", ")})` : "";
  const buffers = `${plural(noc.vcs, "VC")} of ${plural(noc.vcDepthFlits, "flit")}`;
  return [
    ...wrap(`${traffic} traffic${spots} on ${target.name}, in packets of ${plural(packetFlits, "flit")}`),
    ...wrap(`${mesh.width} × ${mesh.height} ${noc.topology}; ${buffers}; ${noc.allocator} allocation`),
  ];
}

function describeSaturation({ saturation, points }: NocResult): string {
  if (saturation)
    return saturation.offered < 1
      ? `at a load of ${load(saturation.offered)}`
      : "not reached at a load of 1, the most that a tile can offer";
  const least = Math.min(...points.filter(({ saturated }) => saturated).map(({ offered }) => offered));
  const most = Math.max(...points.map(({ offered }) => (offered < least ? offered : 0)));
  const where =
    least === Infinity
      ? `above ${load(most)}`
      : most === 0
        ? `below ${load(least)}`
        : `between ${load(most)} and ${load(least)}`;
  return `${where}; --saturation finds it`;
}

export function formatNoc(result: NocResult): string {
  return page(
    heading(result),
    table(columns, result.points),
    wrap(legend, 0),
    facts([
      ["Zero load", `${result.zeroLoadLatency.toFixed(2)} cycles, over ${result.meanHops.toFixed(2)} hops`],
      ["Saturation", describeSaturation(result)],
      [
        "Measured",
        `${plural(result.cycles, "cycle")} after a warm-up of ${count(result.warmup)}, with seed ${result.seed}`,
      ],
    ]),
    bullets("Assumptions", result.assumptions),
  );
}

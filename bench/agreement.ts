/** `npm run bench:booksim` sets the latency of `tilecast noc` beside a live BookSim's, on networks other than the recorded ones. */
import { booksimPath, type Experiment, runBookSim, wordsOf } from "./booksim.js";
import { runOnce } from "./measure.js";
import { runTilecast } from "./network.js";
import { printRow, printTitles } from "./tables.js";

const networks: readonly Omit<Experiment, "offered" | "cycles">[] = [
  { side: 4 },
  { side: 4, vcs: 1, vcDepthFlits: 2 },
  { side: 4, vcs: 1, vcDepthFlits: 4, packetFlits: 16 },
  { side: 4, vcs: 8, vcDepthFlits: 2, packetFlits: 8, traffic: "bit-reverse" },
  { side: 5, vcs: 3, vcDepthFlits: 3, packetFlits: 5, traffic: "neighbor" },
  { side: 6, vcs: 2, packetFlits: 1 },
  { side: 6, vcs: 2, vcDepthFlits: 16, packetFlits: 8, traffic: "tornado" },
  { side: 4, topology: "torus", vcs: 2, vcDepthFlits: 4 },
  { side: 5, topology: "torus", packetFlits: 2, traffic: "tornado" },
  { side: 12 },
];
const cycles = 16_000;

if (!booksimPath) {
  console.error("Set TILECAST_BOOKSIM to the path of a BookSim 2 executable.");
  process.exit(2);
}
printTitles("Network", "Our saturation", "Latency at 3/4 of it", "BookSim", "Error", "BookSim saturates within 5%");
for (const network of networks) {
  const searched = runOnce([...wordsOf({ ...network, offered: 0.01, cycles }), "--saturation"], true);
  const { saturation, zeroLoadLatency } = JSON.parse(searched.output);
  const at = (share: number): Experiment => ({
    ...network,
    cycles,
    offered: Number((share * saturation.offered).toPrecision(3)),
  });
  const [ours, theirs] = [runTilecast(at(0.75)), runBookSim(booksimPath, at(0.75))].map((run) => run.packetLatency);
  const [below, above] = [0.95, 1.05].map((share) => runBookSim(booksimPath ?? "", at(share)).packetLatency);
  const brackets = below < 3 * zeroLoadLatency && (above >= 3 * zeroLoadLatency || 1.05 * saturation.offered > 1);
  const error = `${(100 * (ours / theirs - 1)).toFixed(1)}%`;
  const name = Object.entries(network)
    .map((entry) => entry.join(" "))
    .join(", ");
  printRow(name, saturation.offered, ours.toFixed(2), theirs.toFixed(2), error, brackets ? "yes" : "NO");
}

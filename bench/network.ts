/** The speed of `tilecast noc` beside BookSim's, whole processes both, on the same uniform traffic. */
import { booksimPath, type Experiment, type Outcome, runBookSim, wordsOf } from "./booksim.js";
import { runOnce } from "./measure.js";
import { printRow, printTitles } from "./tables.js";

interface Race extends Experiment {
  /** BookSim 2 at commit 28f4329, optimised, on one core of an AMD EPYC. */
  readonly recordedFlitHopsPerSecond: number;
  readonly leastRatio: number;
}

/** The recorded runs, but two or three times as long, since Node's start would be half of ours. */
const races: readonly Race[] = [
  { side: 8, offered: 0.1, cycles: 80_000, recordedFlitHopsPerSecond: 608_000, leastRatio: 5 },
  { side: 8, offered: 0.3, cycles: 32_000, recordedFlitHopsPerSecond: 601_000, leastRatio: 5 },
  { side: 16, offered: 0.1, cycles: 12_000, recordedFlitHopsPerSecond: 488_000, leastRatio: 5 },
  { side: 32, offered: 0.05, cycles: 4000, recordedFlitHopsPerSecond: 174_000, leastRatio: 10 },
];

export function runTilecast(experiment: Experiment): Outcome {
  const { output, cpuSeconds } = runOnce(wordsOf(experiment), true);
  const [{ packetLatency, flitHops }] = JSON.parse(output).points;
  return { packetLatency, flitHops, cpuSeconds };
}

function medianSpeed(outcomes: readonly Outcome[]): number {
  const speeds = outcomes.map(({ flitHops, cpuSeconds }) => flitHops / cpuSeconds);
  return speeds.sort((a, b) => a - b)[Math.floor(speeds.length / 2)];
}

export function printNetworkSpeeds(repeats: number): void {
  const path = booksimPath;
  if (!path)
    console.log("\nTILECAST_BOOKSIM is not set, so BookSim's figures are recorded ones, from another machine.");
  printTitles(
    "Mesh",
    "Load",
    "Cycles",
    "M flit-hops / CPU s",
    path ? "BookSim" : "BookSim, recorded",
    "Ratio",
    "At least",
    "Met",
  );
  for (const race of races) {
    const { side, offered, cycles, leastRatio } = race;
    // They take turns, so that a machine whose speed drifts slows both alike.
    const pairs = Array.from({ length: repeats }, () => [runTilecast(race), ...(path ? [runBookSim(path, race)] : [])]);
    const ours = medianSpeed(pairs.map(([own]) => own));
    const theirs = path ? medianSpeed(pairs.map(([, peer]) => peer)) : race.recordedFlitHopsPerSecond;
    const speeds = [ours, theirs].map((speed) => (speed / 1e6).toPrecision(3));
    const isMet = ours / theirs >= leastRatio;
    printRow(
      `${side} × ${side}`,
      offered,
      cycles,
      ...speeds,
      (ours / theirs).toFixed(1),
      leastRatio,
      isMet ? "yes" : "NO",
    );
  }
}

/** Deals the layers out to stages, and the mesh's bands to those, so that the slowest stage is as fast as it can be. */
import type { TensorDeclaration } from "../../schedule/types.js";
import type { Machine } from "../../targets/machine.js";
import { wholeMesh } from "../../targets/regions.js";
import { operandsOf } from "../../tensor/operands.js";
import { elementCount } from "../../tensor/types.js";
import type { LayerOptions } from "../compile-layers.js";
import type { Network } from "../network.js";
import { lifetimesOf, turnsOf } from "../residency/lifetimes.js";
import { Scout } from "../residency/scout.js";
import { bandCount, bandsFrom, machineOf } from "./bands.js";

/** The layers from the stage before's `end` up to this one's, on so many bands. */
export interface Share {
  readonly end: number;
  readonly bands: number;
}

/** The cycles of the layers from `first` up to `end`, on so many bands. They never fall with more layers or fewer bands. */
export type StageCycles = (first: number, end: number, bands: number) => number;

/** Other counts of bands are interpolated. */
const sampledBands = [1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128];
/** Of a stage's L1s: what is expected to be left for weights that stay. */
const keptShare = 0.5;
const bisections = 24;

function runningSums(values: readonly number[]): number[] {
  const sums = [0];
  for (const value of values) sums.push(sums[sums.length - 1] + value);
  return sums;
}

/** By the closed form: the tiles' own time, or that of fetching the weights which cannot stay, whichever is longer. */
export function stageCyclesOf(
  network: Network,
  machine: Machine,
  declared: ReadonlyMap<string, TensorDeclaration>,
  options: LayerOptions,
): StageCycles {
  const most = bandCount(machine) - 1;
  const sampled = [...sampledBands.filter((bands) => bands < most), most];
  const home = { tiles: wholeMesh(machine), offsetBytes: 0, bytes: 0 };
  const homes = new Map(lifetimesOf(network).tensors.map(({ tensor }) => [tensor, home]));
  let fewer = network.layers.map(() => Infinity);
  const sums = sampled.map((bands, at) => {
    options.onProgress?.(at, sampled.length);
    const own = machineOf(machine, bandsFrom(machine, 0, bands));
    const scout = new Scout({ ...own, dram: { ...own.dram, channelBytesPerCycle: Infinity } }, declared, options);
    // What fits no tile is left for the mapper to explain, or to cut into passes.
    fewer = network.layers.map((layer, number) =>
      Math.min(
        fewer[number],
        turnsOf(layer).reduce((sum, turn) => sum + (scout.sketch(turn, homes, 0)?.found.cycles ?? 0), 0),
      ),
    );
    return runningSums(fewer);
  });
  const weightBytes = runningSums(
    network.layers.map(({ steps }) =>
      [...new Set(steps.flatMap(operandsOf).map(({ tensor }) => declared.get(tensor)))].reduce(
        (sum, tensor) =>
          sum +
          (tensor?.layout === "packed" ? (elementCount(tensor.shape) * (tensor.storedBits ?? tensor.bits)) / 8 : 0),
        0,
      ),
    ),
  );
  const keptBytesPerBand = (keptShare * machine.memories[0].bytes * machine.width * machine.height) / (most + 1);
  const bytesPerCycle = machine.dram.channelBytesPerCycle * machine.dram.ports.length;
  return (first, end, bands) => {
    const above = sampled.findIndex((each) => each >= bands);
    const below = sampled[above] === bands ? above : above - 1;
    const [slow, fast] = [below, above].map((at) => sums[at][end] - sums[at][first]);
    const share = below === above ? 0 : (1 / sampled[below] - 1 / bands) / (1 / sampled[below] - 1 / sampled[above]);
    const fetchedBytes = weightBytes[end] - weightBytes[first] - bands * keptBytesPerBand;
    return Math.max(slow + share * (fast - slow), fetchedBytes / bytesPerCycle);
  };
}

/** With no stage slower than `limit`, if that can be done. A stage that gets further on as many bands is never worse. */
function sharesWithin(
  limit: number,
  layers: number,
  bands: number,
  stages: number,
  cyclesOf: StageCycles,
): Share[] | undefined {
  let byBandsUsed: (Share[] | undefined)[] = [[]];
  for (let stage = 1; stage <= stages; stage++) {
    const next: typeof byBandsUsed = [];
    for (const [used, before] of byBandsUsed.entries()) {
      const first = before?.at(-1)?.end ?? 0;
      for (let own = 1; before && used + own <= bands - (stages - stage); own++) {
        let [end, tooFar] = [first, layers - (stages - stage) + 1];
        while (tooFar - end > 1) {
          const middle = (end + tooFar) >> 1;
          if (cyclesOf(first, middle, own) <= limit) end = middle;
          else tooFar = middle;
        }
        if (end > (next[used + own]?.at(-1)?.end ?? first) && end > first)
          next[used + own] = [...before, { end, bands: own }];
      }
    }
    byBandsUsed = next;
  }
  return byBandsUsed.find((shares) => shares?.at(-1)?.end === layers);
}

export function slowestOf(shares: readonly Share[], cyclesOf: StageCycles): { stage: number; cycles: number } {
  const all = shares.map(({ end, bands }, stage) => cyclesOf(shares[stage - 1]?.end ?? 0, end, bands));
  const cycles = Math.max(...all);
  return { stage: all.indexOf(cycles), cycles };
}

/** There must be as many layers and bands as stages, and two of those. */
export function partition(layers: number, bands: number, stages: number, cyclesOf: StageCycles): Share[] {
  let [tooLow, limit] = [0, cyclesOf(0, layers, 1)];
  let shares = sharesWithin(limit, layers, bands, stages, cyclesOf) ?? [];
  for (let round = 0; round < bisections; round++) {
    const middle = (tooLow + limit) / 2;
    const found = sharesWithin(middle, layers, bands, stages, cyclesOf);
    if (found) [shares, limit] = [found, middle];
    else tooLow = middle;
  }
  for (let left = shares.reduce((rest, share) => rest - share.bands, bands); left > 0; left--) {
    const { stage } = slowestOf(shares, cyclesOf);
    shares = shares.with(stage, { ...shares[stage], bands: shares[stage].bands + 1 });
  }
  return shares;
}

/** The saturation point: the highest load, on a grid, at which packets take less than three times as long as on an idle network. */
import type { LoadResult } from "./load-test.js";

const saturatedLatency = 3;
/** Loads are whole numbers of these. */
const units = 25_000;
/** The grid's steps: 0.005, or a fifth of that for as long as the answer is under 20 steps. */
const steps = [125, 25, 5, 1];
const fewestSteps = 20;

export function isSaturated({ stable, packetLatency }: LoadResult, zeroLoadLatency: number): boolean {
  return !stable || packetLatency >= saturatedLatency * zeroLoadLatency;
}

/** By bisection. It is 1 if the network takes all that its tiles can offer. */
export function findSaturation(saturates: (offered: number) => boolean): number {
  let [low, high] = [0, units + steps[0]];
  for (const step of steps) {
    while (high - low > step) {
      const middle = low + step * Math.floor((high - low) / step / 2);
      if (saturates(middle / units)) high = middle;
      else low = middle;
    }
    if (low >= fewestSteps * step) break;
  }
  return low / units;
}

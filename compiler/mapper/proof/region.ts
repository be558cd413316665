/** A set of tilings: for each loop, a range of spreads and a range of tile sizes. */
import { ringLoopsOf } from "../../../cost/ring.js";
import type { Machine } from "../../../targets/machine.js";
import { meshRules } from "../dataflows.js";
import type { MeshMapping } from "../judge.js";
import type { Problem } from "../problem.js";

/** The four ends of a loop's ranges lie at `ends · loop` plus these. */
export const leastSpread = 0;
export const mostSpread = 1;
export const leastTile = 2;
export const mostTile = 3;
export const ends = 4;

export interface Region {
  readonly ranges: readonly number[];
  /** Whether the inputs go round a ring of two or more tiles. */
  readonly rotates: boolean;
}

/** That of one tiling alone. */
export function regionOf({ spread, tile, rotates = false }: MeshMapping): Region {
  return { ranges: spread.flatMap((tiles, loop) => [tiles, tiles, tile[loop], tile[loop]]), rotates };
}

export class Regions {
  private readonly tiles: number;

  constructor(
    private readonly machine: Machine,
    private readonly problem: Problem,
  ) {
    this.tiles = machine.width * machine.height;
  }

  /** Between them they hold every tiling that a mapping file may ask for. */
  all(): Region[] {
    const { problem } = this;
    const rangesOf = (spreadable: number, across: number): number[] =>
      problem.workload.extents.flatMap((extent, loop) => [
        loop === across ? 2 : 1,
        spreadable & (1 << loop) ? extent : 1,
        problem.tileable & (1 << loop) ? 1 : extent,
        extent,
      ]);
    const ring = problem.main.unit === "matrix" ? ringLoopsOf(problem.workload) : undefined;
    const inRings = ring && rangesOf(meshRules("ring", problem, this.machine).spreadable, ring.across);
    return [
      { ranges: rangesOf(problem.spreadable, -1), rotates: false },
      ...(inRings ? [{ ranges: inRings, rotates: true }] : []),
    ].filter(({ ranges }) => this.tighten(ranges));
  }

  /** Cuts the widest range at its geometric middle. Undefined if there is only one tiling. */
  halves({ ranges, rotates }: Region): Region[] | undefined {
    let widest = -1;
    let ratio = 1;
    for (let at = 0; at < ranges.length; at += 2) {
      if (ranges[at + 1] <= ratio * ranges[at]) continue;
      ratio = ranges[at + 1] / ranges[at];
      widest = at;
    }
    if (widest < 0) return undefined;
    const middle = Math.floor(Math.sqrt(ranges[widest] * ranges[widest + 1]));
    return [ranges.with(widest + 1, middle), ranges.with(widest, middle + 1)]
      .filter((half) => this.tighten(half))
      .map((half) => ({ ranges: half, rotates }));
  }

  /** Drops what needs more tiles than there are, or leaves one idle in the first trip. Says whether anything is left. */
  private tighten(ranges: number[]): boolean {
    const { extents } = this.problem.workload;
    let used = 1;
    for (let at = 0; at < ranges.length; at += ends) used *= ranges[at + leastSpread];
    for (let loop = 0, at = 0; loop < extents.length; loop++, at += ends) {
      const spread = ranges[at + leastSpread];
      const room = Math.floor((this.tiles * spread) / used);
      ranges[at + mostSpread] = Math.min(
        ranges[at + mostSpread],
        room,
        Math.ceil(extents[loop] / ranges[at + leastTile]),
      );
      if (spread > 1)
        ranges[at + mostTile] = Math.min(ranges[at + mostTile], Math.ceil(extents[loop] / (spread - 1)) - 1);
      if (ranges[at + mostSpread] < spread || ranges[at + mostTile] < ranges[at + leastTile]) return false;
    }
    return true;
  }
}

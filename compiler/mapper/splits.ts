/** The sizes worth trying for a tile, and the ways worth trying to split a nest over the mesh. */
import type { Budget } from "./dataflows.js";

/** Rounds the pieces of each loop to sizes that waste neither lanes nor bursts. */
export class Grain {
  /**
   * By loop: `lanes` is what the array takes at once, `fine` what keeps it full, which for flattened loops may be less, and
   * `coarse` a multiple of that which also fills bursts.
   */
  constructor(
    readonly extents: Float64Array,
    readonly lanes: Float64Array,
    readonly fine: Float64Array,
    readonly coarse: Float64Array,
  ) {}

  /** With the loops whose tile is not 0 in pieces of just that size. */
  withTiles(tiles: readonly number[]): Grain {
    const [lanes, fine, coarse] = [this.lanes, this.fine, this.coarse].map((sizes) =>
      sizes.map((size, loop) => tiles[loop] || size),
    );
    return new Grain(this.extents, lanes, fine, coarse);
  }

  /** The smallest good size that covers the loop in this many pieces. */
  cover(loop: number, pieces: number): number {
    const size = Math.ceil(this.extents[loop] / pieces);
    const grain = size >= this.coarse[loop] ? this.coarse[loop] : size >= this.fine[loop] ? this.fine[loop] : 1;
    return Math.min(this.extents[loop], Math.ceil(size / grain) * grain);
  }

  /** The next good size below this one, about half of it. */
  halved(loop: number, spread: number, size: number): number {
    const half = this.cover(loop, 2 * spread * Math.ceil(this.extents[loop] / (spread * size)));
    return half < size ? half : Math.ceil(size / 2);
  }
}

/** Splitting more loops than this at once adds halos and no parallelism. */
const mostAxes = 5;

function spreadOptions(grain: Grain, loop: number, tiles: number, allowed: (spread: number) => boolean): number[] {
  const extent = grain.extents[loop];
  const options = new Set([1]);
  // A share narrower than the array's lanes is no faster than a full one.
  const most = Math.min(tiles, Math.ceil(extent / grain.lanes[loop]));
  for (let spread = 2; spread <= most; spread++) {
    if (!allowed(spread) && spread !== most) continue;
    options.add(Math.ceil(extent / Math.max(grain.lanes[loop], grain.cover(loop, spread))));
  }
  return [...options].sort((a, b) => a - b);
}

/** Those splits in which no loop could take its next option. Undefined if there are more than `limit`. */
function maximalSplits(options: readonly (readonly number[])[], tiles: number, limit: number): number[][] | undefined {
  const splits: number[][] = [];
  const chosen = options.map(() => 0);
  const visit = (loop: number, used: number): void => {
    if (loop === options.length) {
      const grows = (at: number, other: number): boolean =>
        (used / options[other][at]) * (options[other][at + 1] ?? Infinity) <= tiles;
      if (!chosen.some(grows)) splits.push(chosen.map((at, other) => options[other][at]));
      return;
    }
    for (let at = 0; at < options[loop].length && used * options[loop][at] <= tiles && splits.length <= limit; at++) {
      chosen[loop] = at;
      visit(loop + 1, used * options[loop][at]);
    }
  };
  visit(0, 1);
  return splits.length > limit ? undefined : splits;
}

/** Splits that use as many tiles as they can, from a menu of factors that is thinned until about `limit` are left. */
function splitsWithin(grain: Grain, { loops: spreadable, tiles }: Budget, limit: number): number[][] {
  const { extents, lanes } = grain;
  const loops = [...extents.keys()]
    .filter((loop) => spreadable & (1 << loop))
    .sort((a, b) => extents[b] / lanes[b] - extents[a] / lanes[a])
    .slice(0, mostAxes);
  const isPowerOf = (base: number, value: number): boolean =>
    value === 1 || (value % base === 0 && isPowerOf(base, value / base));
  const menus: ((spread: number, loop: number) => boolean)[] = [
    (spread) => spread === Math.floor(tiles / Math.floor(tiles / spread)),
    (spread, loop) => tiles % spread === 0 || Math.ceil(extents[loop] / lanes[loop]) % spread === 0,
    (spread) => isPowerOf(2, spread),
    (spread) => isPowerOf(4, spread),
  ];
  for (const menu of menus) {
    const options = Array.from(extents, (_, loop) =>
      loops.includes(loop) ? spreadOptions(grain, loop, tiles, (spread) => menu(spread, loop)) : [1],
    );
    const splits = maximalSplits(options, tiles, menu === menus.at(-1) ? Infinity : limit);
    if (splits) return splits;
  }
  return [];
}

/** Every combination of one split within each budget. No loop is in two of those. */
export function meshSplits(grain: Grain, budgets: readonly Budget[], limit: number): number[][] {
  return budgets
    .map((budget) => splitsWithin(grain, budget, limit))
    .reduce((all, next) =>
      all.flatMap((split) => next.map((other) => split.map((count, loop) => count * other[loop]))),
    );
}

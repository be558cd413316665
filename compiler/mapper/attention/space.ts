/** The tilings of an attention block that are worth costing: groups, their rows, slices, and the spread of the groups. */
import type { Machine } from "../../../targets/machine.js";
import { range } from "../../../tensor/view.js";
import { type AttentionProblem, itemsIn } from "./problem.js";
import { type AttentionTiling, foldsOf, overflowOf, pointsIn, tripsIn } from "./tiling.js";
import { type AttentionRequest, type FusedVariant, fusedVariants, type Group } from "./variants.js";

/** Slices with less than this share of the largest area that fits have too little work to hide their transfers. */
const leastAreaShare = 1 / 20;
/** However large L1 is, a slice whose sides are this many times the array's has work enough. */
const ampleSide = 8;
/** For each slice of queries, beside the largest slice of keys that fits. Under a mask any may do, as it skips more. */
const smallerKeySlices = 2;
const spreadsPerLoop = 8;

/** Powers of two, whose multicasts a mask can address, and whatever else divides the mesh. */
function sidesOf(length: number): number[] {
  return range(1, length + 1).filter((side) => length % side === 0 || (side & (side - 1)) === 0);
}

export function groupsOf({ width, height }: Machine): Group[] {
  return sidesOf(height).flatMap((rows) => sidesOf(width).map((columns) => ({ width: columns, height: rows })));
}

/** Largest first. Each cuts `cover` into nearly equal pieces, and fills the array's lanes where it can. */
function slicesOf(cover: number, lanes: number): number[] {
  const slices = new Set([cover]);
  for (let power = 2 ** Math.floor(Math.log2(cover)); power >= 1; power /= 2) {
    for (const most of [1.5 * power, power].filter((size) => size < cover && Number.isInteger(size))) {
      const even = Math.ceil(cover / Math.ceil(cover / most));
      slices.add(Math.min(most, Math.ceil(even / lanes) * lanes));
    }
  }
  return [...slices].sort((a, b) => b - a);
}

/** The fewest groups for each of the smallest numbers of trips. */
function spreadsOf(pieces: number, groups: number): number[] {
  const spreads: number[] = [];
  for (let spread = Math.min(pieces, groups); spread > 1 && spreads.length < spreadsPerLoop; ) {
    const least = Math.ceil(pieces / Math.ceil(pieces / spread));
    spreads.push(least);
    // Long loops are sampled by halves once their first few spreads are in.
    spread = spreads.length < spreadsPerLoop / 2 ? least - 1 : Math.floor(least / 2);
  }
  return [...spreads, 1];
}

type Spread = Pick<AttentionTiling, "across" | "paired">;

export class AttentionSpace {
  private readonly spreads = new Map<string, Spread[]>();
  private readonly batch: readonly number[];
  /** The tiling that overflows a memory by the least, for the message if none fits. */
  smallestOverflow: ReturnType<typeof overflowOf>;

  constructor(
    private readonly machine: Machine,
    private readonly problem: AttentionProblem,
    private readonly request: AttentionRequest,
  ) {
    this.batch = range(0, problem.loop.query).toReversed();
  }

  tilings(variant: FusedVariant, groups: readonly Group[]): AttentionTiling[] {
    const shapes = groups.flatMap((group) => this.shapesIn(variant, group));
    // A group that leaves columns idle, or whose rows share nothing, is a smaller group in a worse place.
    const { loop, shared } = this.problem;
    const tight = shapes.filter((shape) => {
      const { group, inGroup } = shape;
      const rows = pointsIn(shared | (1 << loop.query), inGroup) * foldsOf(this.problem, shape);
      return 2 * inGroup[loop.key] > group.width && 2 * rows > group.height;
    });
    return (tight.length > 0 ? tight : shapes).flatMap((shape) =>
      this.spreadsFor(shape).flatMap((spread) => this.withFeatures({ ...shape, ...spread })),
    );
  }

  private fits(tiling: AttentionTiling): boolean {
    const overflow = overflowOf(this.machine, this.problem, tiling);
    if (overflow && overflow.bytes < (this.smallestOverflow?.bytes ?? Infinity)) this.smallestOverflow = overflow;
    return !overflow;
  }

  /** Query heads that share their keys may lie in one tile, or down a group's rows, or be treated like any other heads. */
  private shapesIn(variant: FusedVariant, group: Group): AttentionTiling[] {
    const { extents, shared, loop } = this.problem;
    const ones = extents.map(() => 1);
    const tile = extents.map((extent, at) => (at === loop.depth || at === loop.valueDepth ? extent : 1));
    const plain = { variant, group, tile, inGroup: ones, across: ones };
    const isShared = (at: number): boolean => (shared & (1 << at)) !== 0;
    const starts: AttentionTiling[] = [plain];
    if (shared !== 0) starts.push({ ...plain, tile: tile.map((size, at) => (isShared(at) ? extents[at] : size)) });
    if (shared !== 0 && group.height > 1) starts.push(this.fillRows(plain, this.batch.filter(isShared)));
    const rest = this.batch.toSorted((a, b) => Number(isShared(b)) - Number(isShared(a)));
    return starts
      .flatMap((start) => this.foldings(start).flatMap((folds) => this.sliced(start, folds)))
      .flatMap((shape) => this.withWholeHeads(shape))
      .map((shape) => this.fillRows(shape, rest));
  }

  /** With as few queries as in decoding, the keys may be split over several of the group's rows. */
  private foldings({ group, inGroup }: AttentionTiling): number[] {
    const spare = Math.floor(group.height / pointsIn(-1, inGroup));
    return this.problem.block.queryCount > this.machine.array.rows ? [1] : sidesOf(spare);
  }

  /** Gives the group's spare rows to these loops in turn. */
  private fillRows(shape: AttentionTiling, loops: readonly number[]): AttentionTiling {
    const { extents } = this.problem;
    const inGroup = [...shape.inGroup];
    for (const at of loops.filter((each) => inGroup[each] === 1)) {
      const spare = Math.floor(shape.group.height / itemsIn(this.problem, inGroup) / foldsOf(this.problem, shape));
      const pieces = Math.ceil(extents[at] / shape.tile[at]);
      inGroup[at] = Math.ceil(pieces / Math.ceil(pieces / spare));
    }
    return { ...shape, inGroup };
  }

  private sliced(start: AttentionTiling, folds: number): AttentionTiling[] {
    const { extents, loop, block } = this.problem;
    const { slice } = this.request;
    const width = start.group.width * folds;
    const rows = Math.floor(start.group.height / pointsIn(-1, start.inGroup) / folds);
    const [queries, keys] = [Math.ceil(extents[loop.query] / rows), Math.ceil(extents[loop.key] / width)];
    const shapeOf = (querySlice: number, keySlice: number): AttentionTiling => {
      const used = (at: number, most: number, size: number): number => Math.min(most, Math.ceil(extents[at] / size));
      const columns = used(loop.key, width, keySlice);
      return {
        ...start,
        tile: start.tile.with(loop.query, querySlice).with(loop.key, keySlice),
        inGroup: start.inGroup
          .with(loop.query, used(loop.query, rows, querySlice))
          .with(loop.key, columns)
          .with(loop.feature, columns),
      };
    };
    if (slice !== undefined)
      return block.weighting && slice < keys ? [] : [shapeOf(Math.min(slice, queries), Math.min(slice, keys))];
    const lanes = Math.max(this.machine.array.rows, this.machine.array.cols);
    // A weighting needs whole rows of the softmax.
    const keySlices = block.weighting ? [keys] : slicesOf(keys, lanes);
    const shapes = slicesOf(queries, lanes).flatMap((querySlice) => {
      const first = keySlices.findIndex((keySlice) => this.fitsLanes(shapeOf(querySlice, keySlice)));
      const tried = first < 0 ? [] : keySlices.slice(first, block.band ? undefined : first + 1 + smallerKeySlices);
      return tried.map((keySlice) => shapeOf(querySlice, keySlice));
    });
    const areaOf = ({ tile }: AttentionTiling): number => tile[loop.query] * tile[loop.key];
    const largest = Math.min((ampleSide * lanes) ** 2, Math.max(...shapes.map(areaOf)));
    return shapes.filter((shape) => areaOf(shape) >= leastAreaShare * largest);
  }

  private fitsLanes(shape: AttentionTiling): boolean {
    return this.fits(fusedVariants[shape.variant].overlaps ? { ...shape, paired: this.problem.loop.query } : shape);
  }

  /** Heads that are small enough for a group to take at once may also be taken several at a time. */
  private withWholeHeads(shape: AttentionTiling): AttentionTiling[] {
    const { extents, loop } = this.problem;
    const at = this.batch.find((each) => shape.tile[each] === 1 && shape.inGroup[each] === 1);
    const isWhole = [loop.query, loop.key].every((each) => tripsIn(shape, each, extents[each]) === 1);
    const shapes = [shape];
    for (let size = 4; isWhole && at !== undefined && size <= extents[at]; size *= 4) {
      const larger = { ...shape, tile: shape.tile.with(at, Math.ceil(extents[at] / Math.ceil(extents[at] / size))) };
      if (this.fitsLanes(larger)) shapes.push(larger);
    }
    return shapes;
  }

  /** The spread of the groups that leaves the busiest the least to do, and for two lanes also the one that pairs best. */
  private spreadsFor({ variant, group, tile, inGroup }: AttentionTiling): Spread[] {
    const { machine, problem } = this;
    const { items, extents, heads, loop, block, projection } = problem;
    const groups = Math.floor(machine.width / group.width) * Math.floor(machine.height / group.height);
    const pieces = items.map((at) => Math.ceil(extents[at] / tile[at]) / inGroup[at]);
    const { overlaps } = fusedVariants[variant];
    const key = `${overlaps} ${groups} ${pieces}`;
    const known = this.spreads.get(key);
    if (known) return known;

    const best = {
      alone: { load: Infinity } as Spread & { load: number },
      inPairs: { load: Infinity } as Spread & { load: number },
    };
    const across = extents.map(() => 1);
    const isTriangle =
      block.band !== undefined && block.band.before === Infinity && block.band.after < extents[loop.key] / 2;
    const weigh = (): void => {
      const trips = items.map((at) => Math.ceil(Math.ceil(pieces[at]) / across[at]));
      // Under a causal mask, each trip over the queries takes as long as its last rows do.
      const load = pointsIn(-1, trips) * (isTriangle ? (1 + 1 / trips[loop.query]) / 2 : 1);
      if (load < best.alone.load) best.alone = { across: [...across], load };
      for (const paired of overlaps ? [...this.batch, loop.query] : []) {
        if (trips[paired] === 1 || (projection && !(heads & (1 << paired)))) continue;
        // The trip that is left over overlaps with nothing, and the pipeline drains after the last.
        const pairedLoad = load * (1 + (0.25 + (trips[paired] % 2) / 2) / trips[paired]);
        if (pairedLoad < best.inPairs.load) best.inPairs = { across: [...across], paired, load: pairedLoad };
      }
    };
    const choose = (at: number, left: number): void => {
      // All the tiles along a projection's heads must have some, since their sums are added in one collective.
      const most = heads & (1 << at) ? Math.floor(pieces[at]) : Math.ceil(pieces[at]);
      for (const spread of spreadsOf(most, left)) {
        across[at] = spread;
        if (at === loop.query) weigh();
        else choose(at + 1, Math.floor(left / spread));
      }
    };
    choose(0, groups);
    const spreads = [best.alone, best.inPairs]
      .filter(({ load }) => load < Infinity)
      .map(({ across: spread, paired }) => ({ across: spread, paired }));
    this.spreads.set(key, spreads);
    return spreads;
  }

  /** With the largest slice of a projection's features that fits, if any does. */
  private withFeatures(tiling: AttentionTiling): AttentionTiling[] {
    const { extents, loop } = this.problem;
    const cover = Math.ceil(extents[loop.feature] / tiling.inGroup[loop.feature]);
    const found = slicesOf(cover, this.machine.array.cols)
      .map((size) => ({ ...tiling, tile: tiling.tile.with(loop.feature, size) }))
      .find((each) => this.fits(each));
    return found ? [found] : [];
  }
}

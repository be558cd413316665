/**
 * What one lane does with a slice of queries, stage by stage: Algorithm 2 of the FlatAttention paper, which in a group of one
 * tile is FlashAttention. All the tiles of a row keep its running maximum and total, even while they have no keys.
 */
import type { Means } from "../../../cost/relay.js";
import { add as addIndex, all, type Expr, equal, modulo } from "../../../schedule/expr.js";
import type { Statement } from "../../../schedule/types.js";
import { add, apply, type Expression, mul, reduce, sub } from "../../frontend/expression.js";
import type { Feed, Stage } from "../../mapper/attention/problem.js";
import { type AttentionMapping, feedsColumnsDirectly, groupMeans } from "../../mapper/attention/tiling.js";
import type { Line } from "../collectives.js";
import { guarded } from "../frame.js";
import { columnAxis, type Place } from "./place.js";
import type { Held, Reader, TileOps } from "./tile-ops.js";

/** Finite, so that a slice whose scores are all -∞ gives weights of 0 and not NaN. */
const leastMaximum = -Number.MAX_VALUE;

function either(condition: Expr, ifSo: () => readonly Statement[], ifNot: () => readonly Statement[]): Statement[] {
  return [
    ...(condition === 0 ? [] : guarded(condition, ifSo())),
    ...(condition === 1 ? [] : guarded(equal(condition, 0), ifNot())),
  ];
}

export class Stages {
  private readonly means: Means;

  constructor(
    private readonly ops: TileOps,
    private readonly mapping: AttentionMapping,
  ) {
    this.means = groupMeans(mapping.variant);
  }

  /** Each operand is shared along the group's axes that do not index it. */
  fetch(place: Place, stage: Stage): readonly Statement[] {
    const { feeds, items, loop } = this.ops.problem;
    const fetches = feeds
      .filter((feed) => feed.stage === stage && (feed.run ?? place.run) === place.run)
      .flatMap((feed) => {
        const has = (each: number): boolean => (feed.loops & (1 << each)) !== 0;
        const column = place.linesInGroup(items.filter((item) => !has(item)));
        const isWanted = feed.run === undefined ? 1 : place.meetsBand(has(loop.query) ? "tile" : "group", "tile");
        return guarded(isWanted, this.share(place, feed, stage === "queries" ? [...column, ...place.row] : column));
      });
    return guarded(place.isBusy, fetches);
  }

  scores(place: Place): readonly Statement[] {
    const { ops } = this;
    const { block, working } = ops.problem;
    const factors = [block.queries, block.runs[place.run].keys] as const;
    const how = { accumulate: 0, mapping: this.mapping.inTile.scores };
    return this.ifInBand(place, "tile", [ops.product(place, factors, ops.working(place, working.scores), how)]);
  }

  softmax(place: Place): readonly Statement[] {
    return this.ifInBand(place, "group", [...this.maxima(place), ...this.totals(place), ...this.rescale(place)]);
  }

  context(place: Place): readonly Statement[] {
    const { ops } = this;
    const { block, working } = ops.problem;
    const factors = [ops.working(place, working.weights), block.runs[place.run].values] as const;
    const how = { accumulate: equal(place.isFirst, 0), mapping: this.mapping.inTile.context };
    return this.ifInBand(place, "tile", [ops.product(place, factors, ops.working(place, working.sums), how)]);
  }

  /** Adds up the row's sums in its first tile, which normalises them into `context` and then does `use`. */
  finish(place: Place, context: Held, use: readonly Statement[]): readonly Statement[] {
    const { ops } = this;
    const { block, working, loop } = ops.problem;
    const sums = ops.working(place, working.sums);
    const normalise = ops.vector(place, context, (read) =>
      ops.formula(place, block.epilogue, block.weighting ? read(sums) : this.normalised(place, sums, read), read),
    );
    return guarded(place.isBusy, [
      ...ops.reduce(place, sums, this.means, place.row, "sum", "inbox"),
      ...guarded(equal(place.layout.inGroup(loop.key), 0), [...this.fetch(place, "context"), normalise, ...use]),
    ]);
  }

  /** A software relay loads and passes on in the same batches. */
  private share(place: Place, feed: Feed, lines: readonly Line[]): readonly Statement[] {
    const { ops, means } = this;
    const isDirect =
      feedsColumnsDirectly(ops.machine, this.mapping.variant) && lines.every(({ axis }) => axis !== columnAxis);
    if (means !== "hardware" || isDirect) return ops.fetch(place, feed, means, lines);
    return [
      ...guarded(all(lines.map(({ axis }) => equal(axis, 0))), ops.fetch(place, feed, means, [])),
      ...ops.broadcast(place, ops.fed(place, feed.operand), means, lines),
    ];
  }

  private ifInBand(place: Place, keys: "tile" | "group", body: readonly Statement[]): readonly Statement[] {
    return guarded(all([place.isBusy, place.meetsBand("tile", keys)]), body);
  }

  /** Within a row that meets the band. */
  private hasScores(place: Place): Expr {
    return place.row.length === 0 ? 1 : place.meetsBand("tile", "tile");
  }

  private maximaOf(place: Place, stepsAgo: 0 | 1): Held {
    const copy = addIndex(2 * place.lane, modulo(addIndex(place.step, stepsAgo), 2));
    return this.ops.working(place, this.ops.problem.working.maxima, copy);
  }

  private shareInRow(place: Place, held: Held, reducer: "max" | "sum"): Statement[] {
    return [
      ...this.ops.reduce(place, held, this.means, place.row, reducer, "rowInbox"),
      ...this.ops.broadcast(place, held, this.means, place.row),
    ];
  }

  private maxima(place: Place): Statement[] {
    const { ops } = this;
    const { block, working } = ops.problem;
    const { score } = block.runs[place.run];
    const scores = ops.working(place, working.scores);
    const maxima = this.maximaOf(place, 0);
    const update = (raise: (soFar: Expression, read: Reader) => Expression): Statement[] =>
      either(
        place.isFirst,
        () => [
          ops.vector(place, maxima, (read) =>
            raise(block.sink ? apply("max", read(ops.fed(place, block.sink)), leastMaximum) : leastMaximum, read),
          ),
        ],
        () => [ops.vector(place, maxima, (read) => raise(read(this.maximaOf(place, 1)), read))],
      );
    const scoring = ops.vector(place, scores, (read) => ops.formula(place, score, read(scores), read));
    const isPlain = score.kernel.length === 1 && score.operands.length === 0 && score.kernel[0].kind === "operand";
    return [
      ...either(
        this.hasScores(place),
        () => [
          ...(isPlain ? [] : [scoring]),
          ...update((soFar, read) => apply("max", reduce("max", read(scores)), soFar)),
        ],
        () => update((soFar) => soFar),
      ),
      ...this.shareInRow(place, maxima, "max"),
    ];
  }

  /** What the earlier steps' totals and sums are worth under the new maxima. */
  private decay(place: Place, read: Reader): Expression {
    return apply("exp", sub(read(this.maximaOf(place, 1)), read(this.maximaOf(place, 0))));
  }

  private totals(place: Place): Statement[] {
    const { ops } = this;
    const { block, working } = ops.problem;
    const { sink, weighting } = block;
    const scores = ops.working(place, working.scores);
    const powers = weighting ? scores : ops.working(place, working.weights);
    const maxima = this.maximaOf(place, 0);
    const totals = ops.working(place, working.totals);
    const exponentiate = ops.vector(place, powers, (read) => apply("exp", sub(read(scores), read(maxima))));
    const rowSum = (read: Reader): Expression => reduce("sum", read(powers));
    const update = (fresh: (read: Reader) => Expression): Statement[] =>
      either(
        place.isFirst,
        () => [
          ops.vector(place, totals, (read) =>
            add(fresh(read), sink ? apply("exp", sub(read(ops.fed(place, sink)), read(maxima))) : 0),
          ),
        ],
        () => [ops.vector(place, totals, (read) => add(mul(read(totals), this.decay(place, read)), fresh(read)))],
      );
    if (place.row.length === 0) return [exponentiate, ...update(rowSum)];
    const isAll = place.isFirst === 1 && !sink;
    const own = isAll ? totals : ops.working(place, { ...working.totals, label: "stepTotals" });
    return [
      ...either(
        this.hasScores(place),
        () => [exponentiate, ops.vector(place, own, rowSum)],
        () => [ops.vector(place, own, () => 0)],
      ),
      ...this.shareInRow(place, own, "sum"),
      ...(isAll ? [] : update((read) => read(own))),
    ];
  }

  /** Readies the sums for this step's product. With a weighting there is one step, so the totals are final. */
  private rescale(place: Place): Statement[] {
    const { ops } = this;
    const { block, working } = ops.problem;
    const { weighting } = block;
    const sums = ops.working(place, working.sums);
    const scores = ops.working(place, working.scores);
    const weigh = (): Statement[] =>
      weighting
        ? [
            ops.vector(place, ops.working(place, working.weights), (read) =>
              ops.formula(place, weighting, this.normalised(place, scores, read), read),
            ),
          ]
        : [];
    return either(
      place.isFirst,
      () => either(this.hasScores(place), weigh, () => [ops.vector(place, sums, () => 0)]),
      () => [ops.vector(place, sums, (read) => mul(read(sums), this.decay(place, read)))],
    );
  }

  /** A total is at least 1, from its largest score, unless the row is empty. */
  private normalised(place: Place, held: Held, read: Reader): Expression {
    const { block, working } = this.ops.problem;
    const totals = read(this.ops.working(place, working.totals));
    return mul(read(held), apply("div", 1, block.zeroesEmptyRows ? apply("max", totals, 1) : totals));
  }
}

/**
 * FusedConcatLinear: each tile multiplies its heads' context by their rows of the output projection, and the tiles that hold
 * different heads add their products together. The context never reaches DRAM.
 */
import { meansOf } from "../../../cost/relay.js";
import { add, all, type Expr, equal, less, modulo } from "../../../schedule/expr.js";
import type { Statement } from "../../../schedule/types.js";
import type { Projection } from "../../attention.js";
import { type AttentionMapping, groupMeans, keepsProjectedSums } from "../../mapper/attention/tiling.js";
import { guarded, hasWork, repeated } from "../frame.js";
import type { Place } from "./place.js";
import type { Held, TileOps } from "./tile-ops.js";

export class ProjectionStages {
  private readonly heads: readonly number[];
  private readonly others: readonly number[];
  private readonly keepsSums: boolean;

  constructor(
    private readonly ops: TileOps,
    private readonly mapping: AttentionMapping,
    private readonly projection: Projection,
  ) {
    const { items, heads } = ops.problem;
    this.heads = items.filter((loop) => heads & (1 << loop));
    this.others = items.filter((loop) => !this.heads.includes(loop));
    this.keepsSums = keepsProjectedSums(ops.problem, mapping);
  }

  /** Starts from the context in the first tile of each row. The row's tiles split the features. */
  multiply(place: Place, context: Held): readonly Statement[] {
    const { ops, mapping } = this;
    const { feeds, loop } = ops.problem;
    const accumulate = less(0, this.heads.map((head) => place.tripOf(head)).reduce(add, 0));
    const products = this.eachSlice(place, (slice) => {
      const copy = modulo(add(slice.tripOf(loop.feature), place.lane * place.layout.tripsOf(loop.feature)), 2);
      const how = { accumulate, mapping: mapping.inTile.projection, copy };
      return [
        ...feeds
          .filter(({ stage }) => stage === "features")
          .flatMap((feed) =>
            ops.fetch(slice, feed, meansOf(ops.machine, "multicast"), this.sharers(slice, feed.loops), copy),
          ),
        ops.product(slice, [context, this.projection.weights], this.sumsOf(slice), how),
        ...(this.keepsSums ? [] : this.complete(slice)),
      ];
    });
    return guarded(place.isBusy, [
      ...ops.broadcast(place, context, groupMeans(mapping.variant), place.row),
      ...products,
    ]);
  }

  /** `place` is that of the first heads, in which every tile has some. */
  afterAllHeads(place: Place): readonly Statement[] {
    return this.keepsSums
      ? guarded(
          place.isBusy,
          this.eachSlice(place, (slice) => this.complete(slice)),
        )
      : [];
  }

  private eachSlice(place: Place, body: (slice: Place) => readonly Statement[]): readonly Statement[] {
    const { feature } = this.ops.problem.loop;
    return repeated("iF", place.layout.tripsOf(feature), (trip) => {
      const slice = place.inTrip(feature, trip);
      return guarded(hasWork(slice.cuts[feature]), body(slice));
    });
  }

  private sharers(slice: Place, loops: number): ReturnType<Place["linesOverMesh"]> {
    return slice.linesOverMesh(this.others.filter((loop) => !(loops & (1 << loop))));
  }

  private turnOf(slice: Place): Expr {
    return modulo(slice.tripOf(this.ops.problem.loop.feature), 2);
  }

  private sumsOf(slice: Place): Held {
    const { working, loop } = this.ops.problem;
    return this.ops.working(
      slice,
      working.projectedSums,
      this.keepsSums ? slice.tripOf(loop.feature) : this.turnOf(slice),
    );
  }

  private complete(slice: Place): Statement[] {
    const { ops } = this;
    const { machine, problem } = ops;
    const { working, feeds } = problem;
    const { epilogue, output } = this.projection;
    const sums = this.sumsOf(slice);
    const copy = this.turnOf(slice);
    const place = working.projected === working.projectedSums ? sums : ops.working(slice, working.projected, copy);
    const results = { ...place, shape: output.view.shape, index: output.index };
    const lines = slice.linesOverMesh(this.heads);
    return [
      ...ops.reduce(slice, sums, meansOf(machine, "reduce"), lines, "sum", "projectedInbox"),
      ...guarded(all(lines.map(({ axis }) => equal(axis, 0))), [
        ...feeds
          .filter(({ stage }) => stage === "projected")
          .flatMap((feed) =>
            ops.fetch(slice, feed, meansOf(machine, "multicast"), this.sharers(slice, feed.loops), copy),
          ),
        ops.vector(slice, results, (read) => ops.formula(slice, epilogue, read(sums), read, copy)),
        ops.store(slice, results, output),
      ]),
    ];
  }
}

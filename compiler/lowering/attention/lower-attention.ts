/** Turns a mapped attention block into a program: the loops, and the order in which the lanes' stages take turns in them. */
import { add, all, type Expr, equal, less, multiply, subtract } from "../../../schedule/expr.js";
import type { Statement } from "../../../schedule/types.js";
import type { Machine } from "../../../targets/machine.js";
import type { AttentionProblem } from "../../mapper/attention/problem.js";
import { type AttentionMapping, isSynchronised } from "../../mapper/attention/tiling.js";
import { fusedVariants } from "../../mapper/attention/variants.js";
import { Buffers } from "../buffers.js";
import { guarded, repeated } from "../frame.js";
import { inTurn } from "../in-turn.js";
import type { Lowered } from "../lower-step.js";
import { Layout, Place, type Trips } from "./place.js";
import { ProjectionStages } from "./projection.js";
import { Stages } from "./stages.js";
import { TileOps } from "./tile-ops.js";

type Body = readonly Statement[];

class AttentionLowering {
  private readonly ops: TileOps;
  private readonly stages: Stages;
  private readonly projection: ProjectionStages | undefined;

  constructor(
    machine: Machine,
    private readonly problem: AttentionProblem,
    private readonly mapping: AttentionMapping,
    private readonly layout: Layout,
    buffers: Buffers,
  ) {
    this.ops = new TileOps(machine, problem, mapping, buffers);
    this.stages = new Stages(this.ops, mapping);
    this.projection = problem.projection && new ProjectionStages(this.ops, mapping, problem.projection);
  }

  /** The item loops from this depth inwards. */
  body(depth = 0, trips: Trips["trips"] = {}): Body {
    const { layout, problem } = this;
    const loop = layout.order.at(depth);
    const place = new Place(layout, { lane: 0, trips, run: 0 });
    const others = problem.items.filter((item) => !(problem.heads & (1 << item))).length;
    const ending = depth === others ? (this.projection?.afterAllHeads(place) ?? []) : [];
    if (loop === undefined) return [...this.alone(place), ...ending];
    if (loop === this.mapping.paired) return [...this.inPairs(loop, trips), ...ending];
    const inner = (trip: Expr): Body => this.body(depth + 1, { ...trips, [loop]: trip });
    return [...repeated(`i${problem.names[loop]}`, layout.tripsOf(loop), inner), ...ending];
  }

  /** The group waits for all its tiles, so that no multicast lands in a buffer that one of them still reads. */
  private barrier(place: Place): Body {
    if (!isSynchronised(this.problem, this.mapping)) return [];
    return guarded(place.isBusy, [{ op: "barrier", group: this.layout.groupAxes.map(({ name }) => name) }]);
  }

  private keyTrips(run: number, first: Place, last: Place): ReturnType<Layout["keyTrips"]> {
    const { query } = this.problem.loop;
    return this.layout.keyTrips(run, first.tripOf(query), last.tripOf(query));
  }

  private finish(place: Place): Body {
    const { ops, stages, projection } = this;
    const { working, block } = this.problem;
    const context = ops.working(place, working.context);
    if (projection) return [...stages.finish(place, context, []), ...projection.multiply(place, context)];
    const results = { ...context, shape: block.output.view.shape, index: block.output.index };
    return stages.finish(place, results, [ops.store(place, results, block.output)]);
  }

  private alone(item: Place): Body {
    const { stages, problem } = this;
    const { overlaps } = fusedVariants[this.mapping.variant];
    const step = (place: Place): Body => {
      const barrier = this.barrier(place);
      const fetch = [...stages.fetch(place, "keys"), ...stages.fetch(place, "scores")];
      const work = [...stages.fetch(place, "values"), ...stages.scores(place), ...stages.softmax(place)];
      // With a barrier after each fetch, the next is under way during the work that does not need it.
      const body = overlaps ? [...fetch, ...barrier, ...work, ...barrier] : [...barrier, ...fetch, ...work];
      return [...body, ...stages.context(place)];
    };
    const steps = problem.block.runs.flatMap((_, run) => {
      const { first, count } = this.keyTrips(run, item, item);
      return repeated("iN", count, (trip) => step(item.inTrip(problem.loop.key, add(first, trip), run)));
    });
    return [...stages.fetch(item, "queries"), ...steps, ...this.finish(item)];
  }

  /**
   * The array does one lane's two products while the other lane's softmax and transfers run, and then they change places.
   * So the first lane fetches its keys a step ahead, and the second multiplies its values a step behind, even from one pair
   * to the next.
   */
  private inPairs(loop: number, trips: Trips["trips"]): Body {
    const { stages, problem, layout } = this;
    const { key } = problem.loop;
    const lastRun = problem.block.runs.length - 1;
    const pairs = Math.ceil(layout.tripsOf(loop) / 2);
    const lanesOf = (pair: Expr): Place[] =>
      [0, 1].map(
        (lane) => new Place(layout, { lane, trips: { ...trips, [loop]: add(multiply(pair, 2), lane) }, run: 0 }),
      );
    const firstStep = ([a, b]: Place[], run: number): Place => a.inTrip(key, this.keyTrips(run, a, b).first, run);
    const lastStep = ([a, b]: Place[], run: number): Place => {
      const { first, count } = this.keyTrips(run, a, b);
      return b.inTrip(key, subtract(add(first, count), 1), run);
    };
    const open = (lanes: Place[]): Body => [
      ...stages.fetch(lanes[0], "queries"),
      ...stages.fetch(firstStep(lanes, 0), "keys"),
    ];
    const inPair = (pair: Expr): Body => {
      const [earlier, lanes, later] = [-1, 0, 1].map((shift) => lanesOf(add(pair, shift)));
      const steps = problem.block.runs.flatMap((_, run) => {
        const { first, count } = this.keyTrips(run, lanes[0], lanes[1]);
        return repeated("iN", count, (trip) => {
          const [a, b] = lanes.map((lane) => lane.inTrip(key, add(first, trip), run));
          const follows = all([equal(trip, 0), run > 0 ? 1 : less(0, pair)]);
          const precedes = all([equal(add(trip, 1), count), run < lastRun ? 1 : less(pair, pairs - 1)]);
          return [
            ...stages.fetch(b, "keys"),
            ...stages.fetch(a, "scores"),
            ...stages.scores(a),
            ...this.barrier(a),
            ...guarded(less(0, trip), stages.context(b.inTrip(key, subtract(b.tripOf(key), 1)))),
            ...guarded(follows, stages.context(run > 0 ? lastStep(lanes, run - 1) : lastStep(earlier, lastRun))),
            ...stages.fetch(a, "values"),
            ...stages.fetch(b, "scores"),
            ...stages.scores(b),
            ...stages.softmax(a),
            ...guarded(less(add(trip, 1), count), stages.fetch(a.inTrip(key, add(a.tripOf(key), 1)), "keys")),
            ...guarded(precedes, run < lastRun ? stages.fetch(firstStep(lanes, run + 1), "keys") : open(later)),
            ...guarded(run === 0 ? follows : 0, this.finish(earlier[1])),
            ...this.barrier(a),
            ...stages.context(a),
            ...stages.fetch(b, "values"),
            ...stages.softmax(b),
          ];
        });
      });
      return [...stages.fetch(lanes[1], "queries"), ...steps, ...this.finish(lanes[0])];
    };
    const last = lanesOf(pairs - 1);
    return [
      ...open(lanesOf(0)),
      ...repeated(`i${problem.names[loop]}`, pairs, inPair),
      ...stages.context(lastStep(last, lastRun)),
      ...this.finish(last[1]),
    ];
  }
}

/** `programNumber` makes the buffers' names unique. */
export function lowerAttention(
  machine: Machine,
  problem: AttentionProblem,
  mapping: AttentionMapping,
  programNumber: number,
): Lowered {
  const layout = new Layout(problem, mapping);
  const buffers = new Buffers(machine, programNumber);
  const body = inTurn(machine, new AttentionLowering(machine, problem, mapping, layout, buffers).body());
  return {
    program: { axes: layout.axes, tile: layout.tileOn(machine.width), body },
    buffers: buffers.declared,
    tensors: [],
  };
}

/** The ops that attention's programs are made of, on the buffers that its tiling plans. */
import { loopMask } from "../../../cost/loops.js";
import type { Means } from "../../../cost/relay.js";
import type { Expr } from "../../../schedule/expr.js";
import type {
  Access,
  FactorAccess,
  LoopRange,
  NetworkReducer,
  Slot,
  Statement,
  TileMapping,
} from "../../../schedule/types.js";
import type { Machine } from "../../../targets/machine.js";
import type { Factor, Operand } from "../../../tensor/step.js";
import { denseView } from "../../../tensor/types.js";
import type { Formula } from "../../attention.js";
import { compile, type Expression, lift, read } from "../../frontend/expression.js";
import type { AttentionProblem, Feed, Working } from "../../mapper/attention/problem.js";
import { type AttentionTiling, buffersOf, type PlannedBuffer } from "../../mapper/attention/tiling.js";
import { numbersKeeping, renumberIndex, renumberKernel } from "../../steps.js";
import type { Buffers } from "../buffers.js";
import { broadcast, fetchShared, type Line, type Parcel, reduceInto } from "../collectives.js";
import { rangesUnder } from "../frame.js";
import type { Place } from "./place.js";

/** An operand in a buffer. Its index is by the block's loops. */
export interface Held extends Access {
  readonly bits: number;
}

/** Turns what a tile holds into a value of a kernel. */
export type Reader = (held: Held) => Expression;

function slotOf({ buffer, copy }: Slot): Slot {
  return copy === undefined ? { buffer } : { buffer, copy };
}

/** Renumbers an op's loops, which are those that its operands use. */
class OpLoops {
  readonly numbers: readonly number[];
  readonly ranges: readonly LoopRange[];

  constructor({ cuts }: Place, used: readonly Held[]) {
    const mask = loopMask(used.flatMap(({ index }) => index));
    this.numbers = numbersKeeping(cuts.map((_, loop) => (mask & (1 << loop)) !== 0));
    this.ranges = cuts.filter((_, loop) => mask & (1 << loop)).map(({ name, start, size }) => ({ name, start, size }));
  }

  readonly access = (held: Held): Access => ({
    ...slotOf(held),
    shape: held.shape,
    index: renumberIndex(held.index, this.numbers),
  });
}

export class TileOps {
  private readonly planned: ReadonlyMap<string, PlannedBuffer>;
  private readonly names = new Map<string, string>();

  constructor(
    readonly machine: Machine,
    readonly problem: AttentionProblem,
    tiling: AttentionTiling,
    private readonly buffers: Buffers,
  ) {
    this.planned = buffersOf(machine, problem, tiling);
  }

  /** A buffer is declared when it is first used. */
  slot(label: string, copy: Expr): Slot {
    const planned = this.planned.get(label);
    if (!planned) throw new Error(`Attention plans no buffer ${label}`);
    const { holding, elements, copies } = planned;
    const buffer = this.names.get(label) ?? this.buffers.declare(label, holding, elements, copies, 0).buffer;
    this.names.set(label, buffer);
    return slotOf({ buffer, copy: copy === 0 ? undefined : copy });
  }

  working(place: Place, { label, index, bits }: Working, copy: Expr = place.lane): Held {
    return {
      ...this.slot(label, copy),
      shape: index.map(({ terms }) => place.cuts[terms[0].loop].extent),
      index,
      bits,
    };
  }

  /** One of the block's operands, once it is fetched. */
  fed(place: Place, operand: Operand, copy: Expr = place.lane): Held {
    const feed = this.problem.feeds.find((each) => each.operand === operand && (each.run ?? place.run) === place.run);
    if (!feed) throw new Error(`Attention does not fetch ${operand.tensor}`);
    return this.heldOf(feed, copy);
  }

  fetch(place: Place, feed: Feed, means: Means, lines: readonly Line[], copy: Expr = place.lane): Statement[] {
    const parcel = this.parcelOf(place, this.heldOf(feed, copy));
    const { tensor, view } = feed.operand;
    return fetchShared(this.machine, means, lines, { tensor, view, ranges: parcel.ranges, to: parcel.slot }, parcel);
  }

  broadcast(place: Place, held: Held, means: Means, lines: readonly Line[]): Statement[] {
    return broadcast(this.machine, means, lines, this.parcelOf(place, held));
  }

  reduce(
    place: Place,
    held: Held,
    means: Means,
    lines: readonly Line[],
    reducer: NetworkReducer,
    inbox: string,
  ): Statement[] {
    const parcel = this.parcelOf(place, held);
    return reduceInto(this.machine, means, lines, parcel, reducer, held.shape, () => this.slot(inbox, 0));
  }

  /** `held` must have the axes of `output`. */
  store(place: Place, held: Held, { tensor, view }: Operand): Statement {
    return { op: "store", tensor, view, ranges: rangesUnder(place.cuts, held), from: slotOf(held) };
  }

  /** The reductions in `result` run over the keys. */
  vector(place: Place, output: Held, result: (read: Reader) => Expression): Statement {
    const held: Held[] = [];
    const { operands, kernel } = compile(
      result((each) => {
        const number = held.includes(each) ? held.indexOf(each) : held.push(each) - 1;
        return read({ tensor: String(number), view: denseView(each.shape), index: each.index });
      }),
      "vector",
    );
    const used = operands.map(({ tensor }) => held[Number(tensor)]);
    const loops = new OpLoops(place, [...used, output]);
    return {
      op: "compute",
      unit: "vector",
      loops: loops.ranges,
      reduced: kernel.some(({ kind }) => kind === "reduce") ? [loops.numbers[this.problem.loop.key]] : [],
      operands: used.map(loops.access),
      kernel: renumberKernel(kernel, loops.numbers),
      output: loops.access(output),
    };
  }

  formula(place: Place, { kernel, operands }: Formula, value: Expression, read: Reader, copy?: Expr): Expression {
    return lift(kernel, [value, ...operands.map((operand) => read(this.fed(place, operand, copy)))]);
  }

  /** Each factor is either held already, or one of the block's operands in this copy of its buffers. */
  product(
    place: Place,
    factors: readonly [inputs: Held | Factor, weights: Factor],
    outputs: Held,
    how: { readonly accumulate: Expr; readonly mapping: TileMapping | undefined; readonly copy?: Expr },
  ): Statement {
    const { accumulate, mapping, copy } = how;
    if (!mapping) throw new Error("A product of attention has no mapping inside its tile");
    const fed = (operand: Operand): Held => this.fed(place, operand, copy);
    const main = factors.map((factor) => ("buffer" in factor ? factor : fed(factor)));
    const loops = new OpLoops(place, [...main, outputs]);
    const [inputs, weights] = factors.map((factor, at): FactorAccess => {
      const { zeroPoint, scale }: Partial<Factor> = "buffer" in factor ? {} : factor;
      return {
        ...loops.access(main[at]),
        ...(zeroPoint && { zeroPoint: loops.access(fed(zeroPoint)) }),
        ...(scale && { scale: loops.access(fed(scale)) }),
      };
    });
    const sums = loops.access(outputs);
    return { op: "compute", unit: "matrix", loops: loops.ranges, inputs, weights, outputs: sums, accumulate, mapping };
  }

  private heldOf({ label, stream }: Feed, copy: Expr): Held {
    return { ...this.slot(label, copy), shape: stream.shape, index: stream.index, bits: stream.bits };
  }

  private parcelOf({ cuts }: Place, held: Held): Parcel {
    const sizes = held.index.map(({ terms }, axis) =>
      Math.min(held.shape[axis], terms.length > 0 ? cuts[terms[0].loop].tile : 1),
    );
    return { slot: slotOf(held), ranges: rangesUnder(cuts, held), sizes, bits: held.bits };
  }
}

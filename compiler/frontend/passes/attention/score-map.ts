/** Answers what a formula over queries and keys can be in a part of the scores, from how its operands are made. */
import { hasPadding } from "../../../../tensor/operands.js";
import type { Operand, Step } from "../../../../tensor/step.js";
import { isFloat, type Shape, type TensorData } from "../../../../tensor/types.js";
import type { AttentionLoops } from "../../../attention.js";
import { tensorInfo } from "../../draft.js";
import { type Compound, type Expression, isRead, partsOf, type Read, rewrite } from "../../expression.js";
import { axisLoops } from "../../nest.js";
import type { TensorStore } from "../../store.js";
import {
  applied,
  type Bound,
  between,
  converted,
  data,
  flattened,
  maskMagnitude,
  type Reach,
  selected,
  undecided,
} from "./bounds.js";
import { type Flow, stepsWriting } from "./chains.js";
import { Inliner } from "./inline.js";
import { halvesOf, type Region, reachIn, type Span, scaledSpan, tightened } from "./region.js";
import { addressOf, isCut, locate, loopAt } from "./substitution.js";
import { boundOfTable } from "./tables.js";

// Past any of these a proof is given up, and the block has no band.
const maxPieces = 8;
const maxRegions = 2 ** 17;

/** Keys over which a formula is one expression. Its `key` loop counts from `start`. */
interface Piece {
  readonly start: number;
  readonly extents: Shape;
  readonly value: Expression;
  readonly strays: ReadonlySet<Read>;
}

/** What all the maps of one block share. */
export interface MapSources {
  readonly flow: Flow;
  readonly store: TensorStore;
  readonly loops: AttentionLoops;
  /** The constants that have been read. */
  readonly tables: Map<string, TensorData | undefined>;
}

/** The least of `low` to `high` that passes a test which `high` and all after the least do. */
export function leastPassing(
  low: number,
  high: number,
  passes: (candidate: number, passed: number) => boolean,
): number {
  let [failed, passed] = [low - 1, high];
  while (passed - failed > 1) {
    const middle = Math.floor((failed + passed) / 2);
    if (passes(middle, passed)) passed = middle;
    else failed = middle;
  }
  return passed;
}

function elementwiseWriters({ flow }: MapSources, tensor: string): readonly Step[] {
  const { recipe } = tensorInfo(flow.draft.tensors, tensor);
  const steps = recipe?.kind === "steps" ? recipe.steps : stepsWriting(flow, tensor);
  return steps.every((step) => step.kind === "vector" && step.reduced.length === 0) ? steps : [];
}

/**
 * Puts its number in the place of a tensor with one value throughout. A small float that is added or multiplied may be a
 * placeholder for a weight, so it stays, unless it meets a mask's value.
 */
function withFills({ value, extents, strays }: Piece, { flow, store }: MapSources): Expression {
  const standsForWeight = (arg: Expression): boolean => {
    if (typeof arg === "object" && arg.kind === "cast") return standsForWeight(arg.arg);
    if (!isRead(arg) || !isFloat(tensorInfo(flow.draft.tensors, arg.operand.tensor).type)) return false;
    return Math.abs(store.fillOf(arg.operand.tensor) ?? Infinity) < maskMagnitude;
  };
  const isMaskValue = (arg: Expression): boolean => typeof arg === "number" && Math.abs(arg) >= maskMagnitude;
  if (standsForWeight(value)) return value;
  return rewrite(value, (part, rewritten) => {
    if (part.kind === "read")
      return strays.has(part) || hasPadding(part.operand, axisLoops(extents))
        ? part
        : store.fillOf(part.operand.tensor);
    if (part.kind !== "apply" || !["add", "sub", "mul", "div"].includes(part.fn) || part.args.some(isMaskValue))
      return undefined;
    return { ...part, args: part.args.map((arg) => (standsForWeight(arg) ? arg : rewritten(arg))) };
  });
}

/** A mask that is a concatenation along the keys is taken a part at a time. */
function piecesOf(
  formula: Expression,
  extents: Shape,
  first: number,
  sources: MapSources,
  skipped = 0,
  room = maxPieces,
): Piece[] {
  const { key } = sources.loops;
  const inline = (count: number): Piece => {
    const own = extents.with(key, count);
    const inliner = new Inliner(own, {
      writersOf: (tensor) => elementwiseWriters(sources, tensor),
      enter: (_, substitution) => substitution,
    });
    const value = inliner.restated(
      formula,
      extents.map((_, loop) => loopAt(loop, 1, loop === key ? skipped : 0)),
    );
    const piece = { start: first + skipped, extents: own, value, strays: inliner.strays };
    return { ...piece, value: withFills(piece, sources) };
  };
  const left = extents[key] - skipped;
  const whole = inline(left);
  const counts = partsOf(whole.value).flatMap((part) => {
    if (!isRead(part) || whole.strays.has(part) || hasPadding(part.operand, axisLoops(whole.extents))) return [];
    const writers = elementwiseWriters(sources, part.operand.tensor);
    const liesInOne = (count: number): boolean =>
      writers.some(({ output, loops }) => {
        const found = locate(addressOf(part.operand), extents.with(key, count), output, loops);
        return found && !isCut(found);
      });
    return writers.length > 1 ? leastPassing(1, left + 1, (count) => !liesInOne(count)) - 1 : [];
  });
  const count = Math.min(left, ...counts.filter((each) => each > 0));
  if (count === left || room === 1) return [whole];
  return [inline(count), ...piecesOf(formula, extents, first, sources, skipped + count, room - 1)];
}

export class ScoreMap {
  private readonly pieces: readonly Piece[];
  private regionsLeft = maxRegions;

  /** Each formula has `extents[key]` keys from `start` on. `sum` is what its operand 0 is. */
  constructor(
    formulas: readonly { readonly value: Expression; readonly extents: Shape; readonly start: number }[],
    private readonly sources: MapSources,
    private readonly sum: Bound,
  ) {
    this.pieces = formulas.flatMap(({ value, extents, start }) => piecesOf(value, extents, start, sources));
  }

  /** Whether the test is sure to hold at every point. Keys are counted over all runs. */
  holdsIn(part: Partial<Region>, test: (bound: Bound) => boolean): boolean {
    const { query, key } = this.sources.loops;
    const { queries = [0, Infinity], keys = [0, Infinity], diagonals = [-Infinity, Infinity] } = part;
    return this.pieces.every((piece) => {
      const { start, extents } = piece;
      const whole = tightened({
        queries: [Math.max(0, queries[0]), Math.min(extents[query] - 1, queries[1])],
        keys: [Math.max(0, keys[0] - start), Math.min(extents[key] - 1, keys[1] - start)],
        diagonals: [diagonals[0] - start, diagonals[1] - start],
      });
      const holds = (region: Region): boolean => {
        if (this.regionsLeft-- <= 0) return false;
        if (test(this.boundIn(piece, region))) return true;
        const halves = halvesOf(region);
        return halves.length > 0 && halves.every(holds);
      };
      return !whole || holds(whole);
    });
  }

  private boundIn(piece: Piece, region: Region): Bound {
    const { query, key } = this.sources.loops;
    const reach: Reach = (perQuery, perKey) => reachIn(region, perQuery, perKey);
    const bounds = new Map<Expression, Bound>();
    const compute = (part: Compound): Bound => {
      switch (part.kind) {
        case "sum":
          return this.sum;
        case "position":
          if (part.loop !== query && part.loop !== key) return between(0, piece.extents[part.loop] - 1);
          return { ...between(0), perQuery: Number(part.loop === query), perKey: Number(part.loop === key) };
        case "read":
          return piece.strays.has(part) ? data : this.elementsIn(part.operand, piece, region);
        case "inside":
          return this.insideIn(part.of.operand, piece, region);
        case "cast":
          return converted(part.to, boundOf(part.arg), reach);
        case "apply":
          if (part.fn !== "select") return applied(part.fn, part.args.map(boundOf), reach);
          return selected(boundOf(part.args[0]), (isTrue) => boundOf(part.args[isTrue ? 1 : 2]), reach);
        case "reduce":
          return undecided;
      }
    };
    const boundOf = (part: Expression): Bound => {
      const bound = typeof part === "number" ? between(part) : (bounds.get(part) ?? compute(part));
      bounds.set(part, bound);
      return bound;
    };
    return flattened(boundOf(piece.value), reach);
  }

  private insideIn({ view, index }: Operand, { extents }: Piece, region: Region): Bound {
    const { query, key } = this.sources.loops;
    let isWhollyInside = true;
    for (const [axis, { terms, offset }] of index.entries()) {
      const [{ loop, stride } = { loop: query, stride: 0 }] = terms;
      const trips: Span = loop === query ? region.queries : loop === key ? region.keys : [0, extents[loop] - 1];
      const [low, high] = scaledSpan(trips, stride).map((end) => end + offset);
      if (high < 0 || low >= view.shape[axis]) return between(0);
      isWhollyInside &&= low >= 0 && high < view.shape[axis];
    }
    return between(Number(isWhollyInside), 1);
  }

  private elementsIn(operand: Operand, piece: Piece, region: Region): Bound {
    const inside = this.insideIn(operand, piece, region);
    if (inside.low === 0) return inside.high === 0 ? inside : undecided;
    const { store, tables, loops } = this.sources;
    if (!tables.has(operand.tensor)) tables.set(operand.tensor, store.peek(operand.tensor));
    const table = tables.get(operand.tensor);
    return table ? boundOfTable(table, addressOf(operand), piece.extents, loops, region) : data;
  }
}

/** Bounds an expression over a part of the scores, without visiting its points. */
import { converterTo } from "../../../../tensor/data.js";
import { functions } from "../../../../tensor/functions.js";
import { type ElementType, isFloat } from "../../../../tensor/types.js";
import type { Span } from "./region.js";

/**
 * A `known` value is `perQuery · query + perKey · key` plus something from `low` to `high`. Keeping the two positions apart
 * is what decides a comparison of them over a whole triangle at once.
 *
 * Any other depends on what comes at run time, and a `score` on the product. Then `low` and `high` bound only what constants
 * add to it: the rest is taken to be small, or to be a further mask.
 */
export interface Bound {
  readonly kind: "known" | "data" | "score";
  readonly low: number;
  readonly high: number;
  readonly perQuery: number;
  readonly perKey: number;
}

/** The extremes of `perQuery · query + perKey · key`. */
export type Reach = (perQuery: number, perKey: number) => Span;

/** What constants add to a score counts as a part of the data up to this size, and as a mask beyond it. */
export const maskMagnitude = 1000;

export function between(low: number, high = low, kind: Bound["kind"] = "known"): Bound {
  return {
    kind,
    low: Number.isNaN(low) ? -Infinity : low,
    high: Number.isNaN(high) ? Infinity : high,
    perQuery: 0,
    perKey: 0,
  };
}

/** A smaller part of the scores may say more. */
export const undecided = between(-Infinity, Infinity);

export const data = between(0, 0, "data");

export function pointOf({ kind, low, high, perQuery, perKey }: Bound): number | undefined {
  return kind === "known" && low === high && perQuery === 0 && perKey === 0 ? low : undefined;
}

export function flattened(bound: Bound, reach: Reach): Bound {
  if (bound.perQuery === 0 && bound.perKey === 0) return bound;
  const [low, high] = reach(bound.perQuery, bound.perKey);
  return between(bound.low + low, bound.high + high);
}

function kindOf(args: readonly Bound[]): Bound["kind"] {
  if (args.some(({ kind }) => kind === "score")) return "score";
  return args.some(({ kind }) => kind === "data") ? "data" : "known";
}

function truthOf({ kind, low, high }: Bound): boolean | undefined {
  if (kind !== "known") return undefined;
  if (low > 0 || high < 0) return true;
  return low === 0 && high === 0 ? false : undefined;
}

function truthValue(isSure: boolean, isSurelyNot: boolean): Bound {
  return between(Number(isSure), Number(!isSurelyNot));
}

function sum(x: Bound, y: Bound, sign: 1 | -1, reach: Reach): Bound {
  const kind = kindOf([x, y]);
  const [a, b] = kind === "known" ? [x, y] : [flattened(x, reach), flattened(y, reach)];
  const total =
    sign > 0 ? between(a.low + b.low, a.high + b.high, kind) : between(a.low - b.high, a.high - b.low, kind);
  return { ...total, perQuery: a.perQuery + sign * b.perQuery, perKey: a.perKey + sign * b.perKey };
}

function corners(x: Bound, y: Bound, kind: Bound["kind"]): Bound {
  const products = [x.low * y.low, x.low * y.high, x.high * y.low, x.high * y.high];
  return between(Math.min(...products), Math.max(...products), kind);
}

function product(x: Bound, y: Bound, reach: Reach): Bound {
  const swaps = y.kind !== "known" || (x.kind === "known" && pointOf(x) !== undefined);
  const [value, factor] = swaps ? [y, flattened(x, reach)] : [x, flattened(y, reach)];
  const times = pointOf(factor);
  if (times === 1) return value;
  if (value.kind === "known") {
    // Other multiples of a position would round, and then no longer cancel.
    if (times === undefined || !Number.isSafeInteger(times)) return corners(flattened(value, reach), factor, "known");
    return { ...corners(value, factor, "known"), perQuery: value.perQuery * times, perKey: value.perKey * times };
  }
  if (times === 0) return factor;
  if (factor.kind === "known" && truthOf(factor) === undefined) return undecided;
  if (factor.kind !== "known") return between(0, 0, kindOf([x, y]));
  // In (1 - padding) · -10000 the 1 is no mask.
  const maskPart = (added: number): number => (Math.abs(added) < maskMagnitude ? 0 : added);
  const scaled = corners(between(maskPart(value.low), maskPart(value.high)), factor, value.kind);
  // Data may be as large as what is added to it, as positions are, and cancel that.
  return value.kind === "score" ? scaled : between(Math.min(0, scaled.low), Math.max(0, scaled.high), "data");
}

function reciprocal(x: Bound): Bound {
  if (x.kind !== "known") return between(0, 0, x.kind);
  return truthOf(x) ? between(1 / x.high, 1 / x.low) : undecided;
}

function compare(fn: string, { low, high }: Bound): Bound {
  if (fn === "less") return truthValue(high < 0, low >= 0);
  return fn === "equal" ? truthValue(low === 0 && high === 0, low > 0 || high < 0) : truthValue(high <= 0, low > 0);
}

/** `decisive` is the truth value that settles the result by itself: false for `and`, true for `or`. */
function connective(args: readonly Bound[], decisive: boolean): Bound {
  const truths = args.map(truthOf);
  if (truths.includes(decisive)) return between(Number(decisive));
  if (!truths.includes(undefined)) return between(Number(!decisive));
  if (kindOf(args) === "known") return between(0, 1);
  return args.some(({ kind }, at) => kind === "known" && truths[at] === undefined) ? undecided : data;
}

const rising = new Set(["floor", "ceil", "trunc", "round", "exp", "tanh", "sigmoid", "sign"]);

/** The branches are bounded only if they may be taken. */
export function selected(given: Bound, branch: (isTrue: boolean) => Bound, reach: Reach): Bound {
  const condition = flattened(given, reach);
  const truth = truthOf(condition);
  if (truth !== undefined) return branch(truth);
  const [x, y] = [true, false].map((isTrue) => flattened(branch(isTrue), reach));
  if (pointOf(x) !== undefined && pointOf(x) === pointOf(y)) return x;
  // The data may take either branch, so a key is shut out only if both do that.
  if (condition.kind !== "known")
    return between(Math.max(x.low, y.low), Math.max(x.high, y.high), kindOf([data, x, y]));
  return x.kind === y.kind ? between(Math.min(x.low, y.low), Math.max(x.high, y.high), x.kind) : undecided;
}

export function applied(fn: string, given: readonly Bound[], reach: Reach): Bound {
  const points = given.flatMap((arg) => pointOf(arg) ?? []);
  if (points.length === given.length) return between(functions[fn].apply(...points));
  const [x, y] = given;
  if (fn === "add" || fn === "sub") return sum(x, y, fn === "add" ? 1 : -1, reach);
  if (fn === "neg") return sum(between(0), x, -1, reach);
  if (fn === "mul") return product(x, y, reach);
  const args = given.map((arg) => flattened(arg, reach));
  if (fn === "and" || fn === "or") return connective(args, fn === "or");
  const kind = kindOf(args);
  const [lows, highs] = [args.map(({ low }) => low), args.map(({ high }) => high)];
  if (fn === "max" || fn === "min") return between(Math[fn](...lows), Math[fn](...highs), kind);
  if (fn === "div" && kind !== "known") return product(args[0], reciprocal(args[1]), reach);
  if (kind !== "known") return between(0, 0, kind);

  if (["less", "lessOrEqual", "equal"].includes(fn)) return compare(fn, flattened(sum(x, y, -1, reach), reach));
  if (fn === "not") return compare("equal", args[0]);
  if (fn === "abs") return between(Math.max(0, lows[0], -highs[0]), Math.max(-lows[0], highs[0]));
  if (fn === "div" && truthOf(args[1])) {
    const quotients = [lows[0] / lows[1], lows[0] / highs[1], highs[0] / lows[1], highs[0] / highs[1]];
    return between(Math.min(...quotients), Math.max(...quotients));
  }
  const isMonotone = rising.has(fn) || lows.every((low, at) => low === highs[at]);
  return isMonotone ? between(functions[fn].apply(...lows), functions[fn].apply(...highs)) : undecided;
}

export function converted(to: ElementType, given: Bound, reach: Reach): Bound {
  const value = flattened(given, reach);
  const { kind, low, high } = value;
  if (kind !== "known") return isFloat(to) ? value : between(0, 0, kind);
  if (to === "bool") return truthValue(truthOf(value) === true, truthOf(value) === false);
  const convert = converterTo(to);
  // A type that holds two neighbouring integers at each end holds all those between.
  const holdsIntegers = [low, low + 1, high - 1, high].every(
    (end) => Number.isSafeInteger(end) && convert(end) === end,
  );
  if (holdsIntegers && given.low === given.high) return given;
  const wraps = !isFloat(to) && low !== high && [low, high].some((end) => convert(end) !== (Math.trunc(end) || 0));
  return wraps ? undecided : between(convert(low), convert(high));
}

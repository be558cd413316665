/** Finds the iterations of a loop that all do the same work, by interval analysis of its expressions. */
import { applyOperator, type Expr } from "./expr.js";
import { keepsRest, rangesOf } from "./ops.js";
import type { ForLoop, Op, Statement } from "./types.js";

/** Bounds on a value, and what one iteration of the loop in question adds to it: NaN unless that is always the same. */
export interface Trend {
  readonly low: number;
  readonly high: number;
  readonly slope: number;
}

export type Trends = ReadonlyMap<string, Trend>;

export function counter(count: number): Trend {
  return { low: 0, high: count - 1, slope: 0 };
}

export function constant(value: number): Trend {
  return { low: value, high: value, slope: 0 };
}

function isConstant(trend: Trend): boolean {
  return trend.low === trend.high;
}

export function trendOf(expr: Expr, trends: Trends): Trend {
  if (typeof expr === "number") return constant(expr);
  if (typeof expr === "string") return trends.get(expr) ?? { low: -Infinity, high: Infinity, slope: Number.NaN };
  const operator = expr[0];
  const a = trendOf(expr[1], trends);
  const b = trendOf(expr[2], trends);
  if (isConstant(a) && isConstant(b)) return constant(applyOperator(operator, a.low, b.low));
  const still = a.slope === 0 && b.slope === 0 ? 0 : Number.NaN;
  const common = a.slope === b.slope ? a.slope : Number.NaN;
  switch (operator) {
    case "+":
      return { low: a.low + b.low, high: a.high + b.high, slope: a.slope + b.slope };
    case "-":
      return { low: a.low - b.high, high: a.high - b.low, slope: a.slope - b.slope };
    case "*": {
      const corners = [a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high];
      const slope = isConstant(b) ? a.slope * b.low : isConstant(a) ? b.slope * a.low : still;
      return { low: Math.min(...corners), high: Math.max(...corners), slope };
    }
    case "/":
    case "%": {
      if (!isConstant(b) || b.low <= 0) return { low: -Infinity, high: Infinity, slope: still };
      const slope = a.slope % b.low === 0 ? a.slope / b.low : Number.NaN;
      if (operator === "%") return { low: 0, high: b.low - 1, slope: slope * 0 };
      return { low: Math.floor(a.low / b.low), high: Math.floor(a.high / b.low), slope };
    }
    case "min":
      if (a.high <= b.low) return a;
      if (b.high <= a.low) return b;
      return { low: Math.min(a.low, b.low), high: Math.min(a.high, b.high), slope: common };
    case "max":
      if (a.low >= b.high) return a;
      if (b.low >= a.high) return b;
      return { low: Math.max(a.low, b.low), high: Math.max(a.high, b.high), slope: common };
    case "<":
      if (a.high < b.low) return constant(1);
      return a.low >= b.high ? constant(0) : { low: 0, high: 1, slope: common * 0 };
    case "==":
      return a.high < b.low || b.high < a.low ? constant(0) : { low: 0, high: 1, slope: common * 0 };
  }
}

/** The expressions that set what an op costs. Which copy of a buffer it uses is not among them. */
function costExpressions(op: Op): Expr[] {
  const sizes = [keepsRest(op), ...rangesOf(op).map((range) => range.size)];
  if (op.op === "send") return [...sizes, ...op.destination.map(({ at }) => at)];
  return "channel" in op ? [...sizes, op.channel ?? 0] : sizes;
}

/** An inner loop's first iterations may differ from the rest, as those that open a sum do. */
const openingIterations = 2;

/** With `mayGrow`, one level of inner loops may gain the same iterations each time. */
function isSteady(body: readonly Statement[], trends: Trends, mayGrow: boolean): boolean {
  return body.every((statement) => {
    if ("op" in statement) {
      return (
        costExpressions(statement).every((expr) => trendOf(expr, trends).slope === 0) &&
        rangesOf(statement).every((range) => !Number.isNaN(trendOf(range.start, trends).slope))
      );
    }
    if ("if" in statement) {
      const condition = trendOf(statement.if, trends);
      const neverTrue = condition.low === 0 && condition.high === 0;
      return neverTrue || (condition.slope === 0 && isSteady(statement.body, trends, mayGrow));
    }
    const { low, high, slope } = trendOf(statement.count, trends);
    const holdsOver = (trend: Trend, grows: boolean): boolean =>
      isSteady(statement.body, new Map(trends).set(statement.for, trend), grows);
    if (slope === 0) return holdsOver(counter(high), mayGrow);
    // The iterations near its start stay as they are, and those after them move along with its end.
    return (
      mayGrow &&
      slope > 0 &&
      low >= openingIterations + slope &&
      holdsOver(counter(openingIterations + slope), false) &&
      holdsOver({ low: openingIterations, high: high - 1, slope }, false)
    );
  });
}

/**
 * The iterations from `first` up to `end` run the same ops on boxes of the same sizes, which advance by the same amount
 * each time. `outer` bounds the tile coordinates and the variables of the loops outside.
 *
 * With a `period`, that holds only of iterations so far apart, and each may do more than the last by the same work.
 */
export function steadyIterations(
  loop: ForLoop,
  count: number,
  outer: Trends,
  period?: number,
): { first: number; end: number } | undefined {
  const holds = (first: number, end: number): boolean =>
    isSteady(
      loop.body,
      new Map(outer).set(loop.for, { low: first, high: end - 1, slope: period ?? 1 }),
      period !== undefined,
    );
  if (holds(0, count)) return { first: 0, end: count };
  // Edges, padding and a mask's diagonal disturb only the two ends of a loop, though that may be most of it.
  const seed = [Math.floor(count / 2) - 1, 1].find((at) => at >= 0 && at + 2 <= count && holds(at, at + 2));
  if (seed === undefined) return undefined;
  const first = leastTrim(seed, (trim) => holds(trim, seed + 2));
  return { first, end: count - leastTrim(count - seed - 2, (trim) => holds(first, count - trim)) };
}

/** `suffices` holds for `most`. Small trims are the likeliest, so they are tried first. */
function leastTrim(most: number, suffices: (trim: number) => boolean): number {
  let [fails, holds] = [-1, most];
  while (holds - fails > 1) {
    const trim = Math.min(Math.max(fails + 1, 2 * fails), Math.floor((fails + holds) / 2));
    if (suffices(trim)) holds = trim;
    else fails = trim;
  }
  return holds;
}

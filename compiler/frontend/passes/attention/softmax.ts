/** Knows a softmax in an expression whose reductions all run along the keys. */
import { isFloat } from "../../../../tensor/types.js";
import { argumentsOf, type Expression, partsOf, rewrite, sumOfProducts } from "../../expression.js";
import { lowestScore } from "../../operators/attention-core.js";

export interface Softmax {
  readonly score: Expression;
  readonly sink?: Expression;
  readonly zeroesEmptyRows: boolean;
}

export interface Weights extends Softmax {
  /** What follows the softmax, whose result is the sum here. Absent if nothing does. */
  readonly weighting?: Expression;
  /** Whether the weighting takes nothing from the scores but the softmax's result, and the scores nothing from their row. */
  readonly isElementwise: boolean;
}

export function reduced(value: Expression | undefined, reducer: "sum" | "max"): Expression | undefined {
  const matches = typeof value === "object" && value.kind === "reduce" && value.reducer === reducer && !value.within;
  return matches ? value.arg : undefined;
}

/** Floats have the target's widths, whatever the model casts them to. */
export function withoutFloatCasts(value: Expression): Expression {
  return typeof value === "object" && value.kind === "cast" && isFloat(value.to) ? withoutFloatCasts(value.arg) : value;
}

/** Taking its largest from every score of a row changes nothing, however often it is done. */
export function unshifted(value: Expression): Expression {
  const [score, shift] = argumentsOf(withoutFloatCasts(value), "sub");
  return score !== undefined && reduced(shift, "max") === score ? unshifted(score) : value;
}

function asQuotient(value: Expression): readonly Expression[] {
  const factors = argumentsOf(value, "mul");
  for (const [at, factor] of factors.entries()) {
    const [one, divisor] = argumentsOf(factor, "div");
    if (one === 1) return [factors[1 - at], divisor];
  }
  return argumentsOf(value, "div");
}

function asSoftmax(value: Expression): Softmax | undefined {
  const [exponential, total] = asQuotient(value);
  const [exponent] = argumentsOf(exponential, "exp");
  if (exponent === undefined) return undefined;
  if (reduced(total, "sum") === exponential) return { score: unshifted(exponent), zeroesEmptyRows: false };

  // The fused operators put a floor under the largest score: a sink, or the lowest float.
  const [score, largest] = argumentsOf(exponent, "sub");
  const [rowMax, floor] = argumentsOf(largest, "max");
  const [sum, extra] = [...argumentsOf(total, "max"), ...argumentsOf(total, "add")];
  if (score === undefined || reduced(rowMax, "max") !== score || reduced(sum, "sum") !== exponential) return undefined;
  if (argumentsOf(total, "max").length > 0)
    return floor === lowestScore && extra === 1 ? { score, zeroesEmptyRows: true } : undefined;
  const [sink, shift] = argumentsOf(argumentsOf(extra, "exp")[0], "sub");
  return sink === floor && shift === largest ? { score, sink, zeroesEmptyRows: false } : undefined;
}

/** The softmax under any casts, and under a guard that makes zeros of the NaNs of an empty row. */
function asGuardedSoftmax(given: Expression): Softmax | undefined {
  const value = withoutFloatCasts(given);
  const [condition, replacement, kept] = argumentsOf(value, "select");
  if (replacement !== 0 || argumentsOf(condition, "isNaN")[0] !== kept) return asSoftmax(value);
  const softmax = asGuardedSoftmax(kept);
  return softmax && { ...softmax, zeroesEmptyRows: true };
}

/** Takes apart the value that multiplies the values. */
export function asWeights(value: Expression): Weights | undefined {
  const found: Softmax[] = [];
  let isElementwise = true;
  const weighting = rewrite(value, (part) => {
    const softmax = asGuardedSoftmax(part);
    if (softmax) found.push(softmax);
    else if (part.kind === "sum" || part.kind === "reduce") isElementwise = false;
    return softmax && sumOfProducts;
  });
  const [softmax] = found;
  if (!softmax) return undefined;
  isElementwise &&= found.length === 1 && partsOf(softmax.score).every(({ kind }) => kind !== "reduce");
  return { ...softmax, isElementwise, ...(weighting !== sumOfProducts && { weighting }) };
}

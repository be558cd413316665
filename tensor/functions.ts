/** The scalar functions that a kernel's `apply` instruction names. Truth values are 1 and 0. */

export interface ScalarFunction {
  readonly arity: number;
  /** Vector-lane operations that one application costs. */
  readonly ops: number;
  apply(...args: number[]): number;
}

// A lane does one add, multiply, compare, select or rounding per operation. The dearer functions are priced as the short
// sequences that such a lane would run for them. These are modelling assumptions, not measurements of a chip.
const simpleOps = 1;
/** A table look-up for the reciprocal or reciprocal root, one Newton step of two operations, and a final multiply. */
const newtonOps = 4;
/** Two operations to reduce the range, a cubic by Horner's rule with fused multiply-adds, and one to scale back. */
const polynomialOps = 6;
/** A polynomial, an add and a division, as in 1 / (1 + exp(-x)). */
const rationalOps = polynomialOps + simpleOps + newtonOps;
/** exp(y · log(x)). */
const powerOps = 2 * polynomialOps + simpleOps;

function unary(ops: number, apply: (x: number) => number): ScalarFunction {
  return { arity: 1, ops, apply };
}

function binary(ops: number, apply: (x: number, y: number) => number): ScalarFunction {
  return { arity: 2, ops, apply };
}

/** The series 2/√π · e^(-x²) · Σ 2ⁿ x^(2n+1) / (2n+1)!! (Abramowitz and Stegun 7.1.6), whose terms never cancel. */
function erf(x: number): number {
  if (Math.abs(x) > 6) return Math.sign(x);
  let sum = x;
  for (let n = 1, term = x; Math.abs(term) > 1e-16 * Math.abs(sum); n++) {
    term *= (2 * x * x) / (2 * n + 1);
    sum += term;
  }
  return (2 / Math.sqrt(Math.PI)) * Math.exp(-x * x) * sum;
}

export function roundHalfToEven(x: number): number {
  const rounded = Math.round(x);
  return rounded - x === 0.5 && rounded % 2 !== 0 ? rounded - 1 : rounded;
}

/** The remainder with the sign of the divisor. */
function flooredRemainder(x: number, y: number): number {
  const remainder = x % y;
  return remainder !== 0 && remainder < 0 !== y < 0 ? remainder + y : remainder;
}

/** JavaScript's own bitwise operators keep only 32 bits. */
function bitwise(combine: (x: bigint, y: bigint) => bigint): ScalarFunction {
  const bitsOf = (x: number): bigint => (Number.isInteger(x) ? BigInt(x) : 0n);
  return binary(simpleOps, (x, y) => Number(combine(bitsOf(x), bitsOf(y))));
}

const table = {
  add: binary(simpleOps, (x, y) => x + y),
  sub: binary(simpleOps, (x, y) => x - y),
  mul: binary(simpleOps, (x, y) => x * y),
  max: binary(simpleOps, Math.max),
  min: binary(simpleOps, Math.min),
  neg: unary(simpleOps, (x) => -x),
  abs: unary(simpleOps, Math.abs),
  sign: unary(simpleOps, Math.sign),
  floor: unary(simpleOps, Math.floor),
  ceil: unary(simpleOps, Math.ceil),
  trunc: unary(simpleOps, Math.trunc),
  round: unary(simpleOps, roundHalfToEven),

  equal: binary(simpleOps, (x, y) => Number(x === y)),
  less: binary(simpleOps, (x, y) => Number(x < y)),
  lessOrEqual: binary(simpleOps, (x, y) => Number(x <= y)),
  and: binary(simpleOps, (x, y) => Number(x !== 0 && y !== 0)),
  or: binary(simpleOps, (x, y) => Number(x !== 0 || y !== 0)),
  xor: binary(simpleOps, (x, y) => Number((x !== 0) !== (y !== 0))),
  not: unary(simpleOps, (x) => Number(x === 0)),
  isNaN: unary(simpleOps, (x) => Number(Number.isNaN(x))),
  select: { arity: 3, ops: simpleOps, apply: (condition, x, y) => (condition !== 0 ? x : y) },
  /** The state of a unit that is clamped between two bounds: 0 at or below the first, 2 from the second on, and else 1. */
  zone: { arity: 3, ops: simpleOps, apply: (x, low, high) => (x <= low ? 0 : x >= high ? 2 : 1) },
  /** `x · y + z` in four bits, saturated, and 0 only if it is not positive. */
  rectify4: {
    arity: 3,
    ops: 2 * simpleOps,
    apply: (x, y, z) => (x * y + z > 0 ? Math.min(15, Math.max(1, Math.round(x * y + z))) : 0),
  },

  bitAnd: bitwise((x, y) => x & y),
  bitOr: bitwise((x, y) => x | y),
  bitXor: bitwise((x, y) => x ^ y),
  shiftLeft: binary(simpleOps, (x, y) => (y < 64 ? x * 2 ** y : 0)),
  shiftRight: binary(simpleOps, (x, y) => Math.floor(x / 2 ** y)),

  div: binary(newtonOps, (x, y) => x / y),
  sqrt: unary(newtonOps, Math.sqrt),
  rsqrt: unary(newtonOps, (x) => 1 / Math.sqrt(x)),
  // A division, a rounding and a multiply-add.
  mod: binary(newtonOps + 2 * simpleOps, flooredRemainder),
  fmod: binary(newtonOps + 2 * simpleOps, (x, y) => x % y),

  exp: unary(polynomialOps, Math.exp),
  log: unary(polynomialOps, Math.log),
  log1p: unary(polynomialOps, Math.log1p),
  sin: unary(polynomialOps, Math.sin),
  cos: unary(polynomialOps, Math.cos),
  sigmoid: unary(rationalOps, (x) => 1 / (1 + Math.exp(-x))),
  tanh: unary(rationalOps, Math.tanh),
  erf: unary(rationalOps, erf),
  tan: unary(rationalOps, Math.tan),
  atan: unary(rationalOps, Math.atan),
  sinh: unary(rationalOps, Math.sinh),
  cosh: unary(rationalOps, Math.cosh),
  atanh: unary(rationalOps, Math.atanh),
  // These take a root where the others take a division.
  asin: unary(rationalOps, Math.asin),
  acos: unary(rationalOps, Math.acos),
  asinh: unary(rationalOps, Math.asinh),
  acosh: unary(rationalOps, Math.acosh),
  pow: binary(powerOps, (x, y) => x ** y),
} satisfies Record<string, ScalarFunction>;

export type FunctionName = keyof typeof table;

export const functions: Record<string, ScalarFunction> = table;

export { greatestCommonDivisor } from "../tensor/integers.js";

/** `/` rounds down and `%` is never negative for a positive divisor. Comparisons give 1 or 0. */
export const operators = ["+", "-", "*", "/", "%", "min", "max", "<", "=="] as const;
export type Operator = (typeof operators)[number];

/** An integer, the name of a loop variable or tile coordinate, or an operator with its two arguments. */
export type Expr = number | string | readonly [Operator, Expr, Expr];

export function applyOperator(operator: Operator, a: number, b: number): number {
  switch (operator) {
    case "+":
      return a + b;
    case "-":
      return a - b;
    case "*":
      return a * b;
    case "/":
      return Math.floor(a / b);
    case "%":
      return a - Math.floor(a / b) * b;
    case "min":
      return Math.min(a, b);
    case "max":
      return Math.max(a, b);
    case "<":
      return a < b ? 1 : 0;
    case "==":
      return a === b ? 1 : 0;
  }
}

function combine(operator: Operator, a: Expr, b: Expr): Expr {
  // Adding 0 turns -0, which JSON cannot hold, into 0.
  return typeof a === "number" && typeof b === "number" ? applyOperator(operator, a, b) + 0 : [operator, a, b];
}

export function add(a: Expr, b: Expr): Expr {
  if (a === 0) return b;
  if (b === 0) return a;
  return typeof b === "number" && b < 0 ? combine("-", a, -b) : combine("+", a, b);
}

export function subtract(a: Expr, b: Expr): Expr {
  return b === 0 ? a : combine("-", a, b);
}

export function multiply(a: Expr, factor: number): Expr {
  if (factor === 1) return a;
  return factor === 0 ? 0 : combine("*", a, factor);
}

export function divide(a: Expr, divisor: number): Expr {
  return divisor === 1 ? a : combine("/", a, divisor);
}

export function modulo(a: Expr, divisor: number): Expr {
  return divisor === 1 ? 0 : combine("%", a, divisor);
}

export function min(a: Expr, b: Expr): Expr {
  return combine("min", a, b);
}

export function max(a: Expr, b: Expr): Expr {
  return combine("max", a, b);
}

export function less(a: Expr, b: Expr): Expr {
  return combine("<", a, b);
}

export function equal(a: Expr, b: Expr): Expr {
  return combine("==", a, b);
}

/** 1 if every one of the comparisons is. */
export function all(conditions: readonly Expr[]): Expr {
  const open = conditions.filter((condition) => condition !== 1);
  if (open.includes(0)) return 0;
  return open.length === 0 ? 1 : open.reduce(min);
}

/** The number whose digits these are, most significant first. */
export function linearIndex(digits: readonly { readonly name: string; readonly size: number }[]): Expr {
  return digits.reduce<Expr>((index, { name, size }) => add(multiply(index, size), name), 0);
}

export function substitute(expr: Expr, name: string, value: Expr): Expr {
  if (typeof expr !== "object") return expr === name ? value : expr;
  return combine(expr[0], substitute(expr[1], name, value), substitute(expr[2], name, value));
}

export function variablesOf(expr: Expr): string[] {
  if (typeof expr === "object") return [...variablesOf(expr[1]), ...variablesOf(expr[2])];
  return typeof expr === "string" ? [expr] : [];
}

const precedence: Readonly<Record<Operator, number>> = {
  "<": 1,
  "==": 1,
  "+": 2,
  "-": 2,
  "*": 3,
  "/": 3,
  "%": 3,
  min: 4,
  max: 4,
};

export function formatExpr(expr: Expr, outerPrecedence = 0): string {
  if (typeof expr !== "object") return String(expr);
  const [operator, a, b] = expr;
  if (operator === "min" || operator === "max") return `${operator}(${formatExpr(a)}, ${formatExpr(b)})`;
  const own = precedence[operator];
  const text = `${formatExpr(a, own === 1 ? 2 : own)}${own === 3 ? operator : ` ${operator} `}${formatExpr(b, own + 1)}`;
  return own < outerPrecedence ? `(${text})` : text;
}

/** Reads an epilogue as `min(max(gain · sum + offset, low), high)`, with any rounding to integers left out. */
import { add, apply, type Expression, mul, partsOf, sub, sumOfProducts } from "../frontend/expression.js";

/** None of them depends on the sum. A bound that is absent is infinite. */
export interface Clamp {
  readonly gain: Expression;
  readonly offset: Expression;
  readonly low?: Expression;
  readonly high?: Expression;
}

type Operation = "add" | "sub" | "mul" | "max" | "min";

const arithmetic: Readonly<Record<Operation, (x: number, y: number) => number>> = {
  add: (x, y) => x + y,
  sub: (x, y) => x - y,
  mul: (x, y) => x * y,
  max: Math.max,
  min: Math.min,
};

/** Numbers are worked out here, so that what is 0 or absent can be seen to be. */
function combine(operation: Operation, x: Expression, y: Expression): Expression {
  if (typeof x === "number" && typeof y === "number") return arithmetic[operation](x, y);
  if (operation === "mul") return x === 0 || y === 0 ? 0 : mul(x, y);
  return operation === "add" ? add(x, y) : operation === "sub" ? sub(x, y) : apply(operation, x, y);
}

function varies(value: Expression): boolean {
  return partsOf(value).some((part) => part === sumOfProducts);
}

function bothBounds({ low, high }: Clamp, change: (bound: Expression) => Expression): Pick<Clamp, "low" | "high"> {
  return { low: low === undefined ? undefined : change(low), high: high === undefined ? undefined : change(high) };
}

export function shifted(clamp: Clamp, by: Expression): Clamp {
  const shift = (value: Expression): Expression => combine("add", value, by);
  return { ...clamp, offset: shift(clamp.offset), ...bothBounds(clamp, shift) };
}

/** A negative factor swaps the bounds. Undefined if there is only one and the factor's sign may vary. */
export function scaled(clamp: Clamp, by: Expression): Clamp | undefined {
  const scale = (value: Expression): Expression => combine("mul", value, by);
  const line = { gain: scale(clamp.gain), offset: scale(clamp.offset) };
  const { low, high } = bothBounds(clamp, scale);
  if (typeof by === "number") return by < 0 ? { ...line, low: high, high: low } : { ...line, low, high };
  if (low === undefined || high === undefined) return low === high ? line : undefined;
  return { ...line, low: combine("min", low, high), high: combine("max", low, high) };
}

function bounded(clamp: Clamp, operation: "max" | "min", by: Expression): Clamp {
  if (by === (operation === "max" ? -Infinity : Infinity)) return clamp;
  const bounds = bothBounds(clamp, (bound) => combine(operation, bound, by));
  return { ...clamp, ...bounds, ...(operation === "max" ? { low: bounds.low ?? by } : { high: bounds.high ?? by }) };
}

/** Undefined if the value is not of that form. */
export function clampOf(value: Expression): Clamp | undefined {
  if (typeof value === "number") return undefined;
  if (value.kind === "sum") return { gain: 1, offset: 0 };
  if (value.kind === "cast") return value.to.includes("float") ? clampOf(value.arg) : undefined;
  if (value.kind !== "apply") return undefined;
  const varying = value.args.filter(varies);
  const inner = varying.length === 1 ? clampOf(varying[0]) : undefined;
  if (!inner) return undefined;
  const isFirst = value.args[0] === varying[0];
  const other = value.args[isFirst ? 1 : 0];
  switch (value.fn) {
    case "round":
      return inner;
    case "neg":
      return scaled(inner, -1);
    case "add":
      return shifted(inner, other);
    case "sub": {
      const turned = isFirst ? inner : scaled(inner, -1);
      return turned && shifted(turned, isFirst ? combine("sub", 0, other) : other);
    }
    case "mul":
      return scaled(inner, other);
    case "div":
      return isFirst ? scaled(inner, typeof other === "number" ? 1 / other : apply("div", 1, other)) : undefined;
    case "max":
    case "min":
      return bounded(inner, value.fn, other);
    default:
      return undefined;
  }
}

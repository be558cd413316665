/** Restates a step in another nest, by giving each of its loops as an affine function of that nest's loops. */
import { loopsOf } from "../../../../tensor/operands.js";
import type { AxisIndex, Loop, Operand, Step } from "../../../../tensor/step.js";
import type { Shape } from "../../../../tensor/types.js";
import { range } from "../../../../tensor/view.js";
import { add, type Expression, mul, position } from "../../expression.js";
import { along } from "../../nest.js";

/** `offset + Σ strides[loop] · loop`. Strides that are left off the end are 0. */
export interface Affine {
  readonly offset: number;
  readonly strides: readonly number[];
}

/** One for each loop of a step. */
export type Substitution = readonly Affine[];

/** A loop of the nest that must be cut in two before a step can be restated in it. */
export interface Cut {
  readonly loop: number;
  readonly innerExtent: number;
}

export const zero: Affine = { offset: 0, strides: [] };

export function loopAt(loop: number, stride = 1, offset = 0): Affine {
  return { offset, strides: [...range(0, loop).fill(0), stride] };
}

export function plus(a: Affine, b: Affine, times = 1): Affine {
  const loops = range(0, Math.max(a.strides.length, b.strides.length));
  return {
    offset: a.offset + b.offset * times,
    strides: loops.map((loop) => (a.strides[loop] ?? 0) + (b.strides[loop] ?? 0) * times),
  };
}

/** The loops along which it changes. */
export function movingLoops({ strides }: Affine, extents: Shape): number[] {
  return range(0, strides.length).filter((loop) => strides[loop] !== 0 && extents[loop] > 1);
}

export function asExpression(affine: Affine, extents: Shape): Expression {
  const terms = movingLoops(affine, extents).map((loop) => mul(position(loop), affine.strides[loop]));
  return add(terms.reduce(add, 0), affine.offset);
}

function indexUnder({ terms, offset }: AxisIndex, substitution?: Substitution): Affine {
  return terms.reduce((sum, { loop, stride }) => plus(sum, substitution?.[loop] ?? loopAt(loop), stride), {
    ...zero,
    offset,
  });
}

/** Where in its tensor's storage the operand is, padding aside. Without a substitution, over its own loops. */
export function addressOf({ view, index }: Operand, substitution?: Substitution): Affine {
  const origin: Affine = { ...zero, offset: view.offset };
  return index.reduce((sum, each, axis) => plus(sum, indexUnder(each, substitution), view.strides[axis]), origin);
}

function staysBelow(affine: Affine, limit: number, extents: Shape): boolean {
  const reaches = movingLoops(affine, extents).map((loop) => affine.strides[loop] * (extents[loop] - 1));
  const farthest = (pick: typeof Math.min): number =>
    reaches.reduce((sum, reach) => sum + pick(reach, 0), affine.offset);
  return farthest(Math.min) >= 0 && farthest(Math.max) < limit;
}

/**
 * The operand in the new nest, with an axis for each loop that it moves along and for each of `kept`. There is none if an
 * axis with padding would need several loops.
 */
export function restate(
  operand: Operand,
  substitution: Substitution,
  extents: Shape,
  kept: readonly number[] = [],
): Operand | undefined {
  const { tensor, view } = operand;
  const indices = operand.index.map((each) => indexUnder(each, substitution));
  const padded = range(0, indices.length).filter((axis) => !staysBelow(indices[axis], view.shape[axis], extents));
  const plain = { ...view, strides: view.strides.map((stride, axis) => (padded.includes(axis) ? 0 : stride)) };
  const address = addressOf({ ...operand, view: plain }, substitution);
  const loops = [...new Set([...movingLoops(address, extents), ...kept])].sort((a, b) => a - b);
  const axes = loops.map((loop) => ({ size: extents[loop], stride: address.strides[loop] ?? 0, index: along(loop) }));
  for (const axis of padded) {
    const { offset, strides } = indices[axis];
    const terms = movingLoops(indices[axis], extents).map((loop) => ({ loop, stride: strides[loop] }));
    if (terms.length > 1 || terms.some(({ loop, stride }) => stride < 0 || loops.includes(loop))) return undefined;
    loops.push(...terms.map(({ loop }) => loop));
    axes.push({ size: view.shape[axis], stride: view.strides[axis], index: { terms, offset } });
  }
  return {
    tensor,
    view: { shape: axes.map(({ size }) => size), strides: axes.map(({ stride }) => stride), offset: address.offset },
    index: axes.map(({ index }) => index),
  };
}

/**
 * The point of a step at which `operand` is at `address`, for every point of the nest. Loops that the operand lacks are 0.
 * There is none if the address leaves the operand.
 */
export function locate(
  address: Affine,
  extents: Shape,
  operand: Operand,
  loops: readonly Loop[],
): Substitution | Cut | undefined {
  const own = addressOf(operand);
  const ownExtents = loops.map(({ extent }) => extent);
  const order = movingLoops(own, ownExtents).sort((a, b) => own.strides[b] - own.strides[a]);
  const digitsOf = (distance: number): number[] | undefined => {
    const digits = loops.map(() => 0);
    let rest = distance;
    for (const loop of order) {
      digits[loop] = Math.trunc(rest / own.strides[loop]) || 0;
      rest -= digits[loop] * own.strides[loop];
    }
    return rest === 0 ? digits : undefined;
  };
  const origin = digitsOf(address.offset - own.offset);
  if (!origin || origin.some((digit, loop) => digit < 0 || digit >= ownExtents[loop])) return undefined;
  const moving = movingLoops(address, extents);
  const digits = address.strides.map((stride, loop) => digitsOf(moving.includes(loop) ? stride : 0));
  const substitution = origin.map((offset, loop) => ({ offset, strides: digits.map((each) => each?.[loop] ?? NaN) }));
  const fits = substitution.every((affine, loop) => staysBelow(affine, ownExtents[loop], extents));
  if (fits && !digits.includes(undefined)) return substitution;
  const cuts = moving.flatMap((loop) =>
    order.map((at) => ({ loop, innerExtent: (own.strides[at] * ownExtents[at]) / address.strides[loop] })),
  );
  return cuts.find(
    ({ loop, innerExtent }) =>
      Number.isInteger(innerExtent) &&
      innerExtent > 1 &&
      innerExtent < extents[loop] &&
      extents[loop] % innerExtent === 0,
  );
}

export function isCut(found: Substitution | Cut | undefined): found is Cut {
  return found !== undefined && "loop" in found;
}

/** The loops of more than one trip that a step's output lacks. */
export function summedLoops({ loops, output }: Step): number[] {
  const written = loopsOf(output);
  return range(0, loops.length).filter((loop) => loops[loop].extent > 1 && !written.includes(loop));
}

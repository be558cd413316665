/** Follows one run of keys back from the product with its values, through the softmax, to the product with its queries. */
import { loopsOf } from "../../../../tensor/operands.js";
import type { Factor, MatrixStep, Step, VectorStep } from "../../../../tensor/step.js";
import { elementCount, type Shape } from "../../../../tensor/types.js";
import { argumentsOf, type Expression, mul, partsOf, read, resultOf, sub } from "../../expression.js";
import { type FactorRole, factorRoles } from "../bypass-copies.js";
import { type Axes, extentsOf, keyPlace, loopsIn, otherRole } from "./axes.js";
import { Inliner, type InliningRules, restateFactor } from "./inline.js";
import { asWeights, reduced, unshifted, type Weights } from "./softmax.js";
import {
  type Affine,
  addressOf,
  loopAt,
  movingLoops,
  plus,
  type Substitution,
  summedLoops,
  zero,
} from "./substitution.js";

/** A product of some of the weights with their values. */
export interface ValueProduct {
  readonly step: MatrixStep;
  /** The factor that holds the weights. */
  readonly role: FactorRole;
  readonly substitution: Substitution;
  /** The extent of the innermost loop over keys. */
  readonly count: number;
}

/** Where a run lies in the rows that the softmax takes. */
export interface Span {
  readonly start: number;
  readonly rowLength: number;
}

export interface Run extends Weights {
  readonly queries: Factor;
  readonly keys: Factor;
  readonly values: Factor;
  readonly depth: number;
}

function rowLengthOf({ loops, reduced }: VectorStep): number {
  return elementCount(reduced.map((loop) => loops[loop].extent));
}

export class RunTrace implements InliningRules {
  readonly inliner: Inliner;
  /** The steps that reduce along the keys, from last to first, each at the start of its row. */
  readonly reductions: { readonly step: VectorStep; readonly row: Substitution }[] = [];
  private readonly scoreProducts: { readonly step: MatrixStep; readonly substitution: Substitution }[] = [];
  private readonly extents: Shape;
  private readonly place: Affine;

  constructor(
    private readonly axes: Axes,
    count: number,
    private readonly span: Span,
    readonly writersOf: InliningRules["writersOf"],
  ) {
    this.extents = extentsOf(axes).with(loopsIn(axes).key, count);
    this.place = { ...keyPlace(axes), offset: span.start };
    this.inliner = new Inliner(this.extents, this);
  }

  enter(step: Step, substitution: Substitution): Substitution | undefined {
    const summed = summedLoops(step);
    if (summed.length > 1) return undefined;
    if (step.kind === "vector") return step.reduced.length > 0 ? this.enterReduction(step, substitution) : substitution;
    if (this.scoreProducts.length > 0) return undefined;
    const whole = summed.length > 0 ? substitution.with(summed[0], loopAt(loopsIn(this.axes).depth)) : substitution;
    this.scoreProducts.push({ step, substitution: whole });
    return whole;
  }

  /** The run, if the weights are a softmax of a product of queries and keys. */
  follow({ step, role, substitution }: ValueProduct): Run | undefined {
    const { query, key, depth, valueDepth } = loopsIn(this.axes);
    const { zeroPoint, scale, ...stored } = step[role];
    const real = mul(sub(read(stored), zeroPoint ? read(zeroPoint) : 0), scale ? read(scale) : 1);
    const weights = asWeights(this.inliner.restated(real, substitution));
    const [product] = this.scoreProducts;
    if (!weights || !product || !partsOf(weights.score).some(({ kind }) => kind === "sum")) return undefined;

    const [summed] = summedLoops(product.step);
    const extents = this.extents.with(depth, product.step.loops[summed]?.extent ?? 1);
    const movesWith = (factor: Factor, loops: readonly number[]): boolean =>
      movingLoops(addressOf(factor, product.substitution), extents).some((loop) => loops.includes(loop));
    const queryRole = factorRoles.find(
      (each) =>
        !movesWith(product.step[each], movingLoops(this.place, extents)) &&
        !movesWith(product.step[otherRole(each)], [query]),
    );
    if (!queryRole) return undefined;
    const queries = restateFactor(product.step[queryRole], product.substitution, extents, [query, depth]);
    const keys = restateFactor(product.step[otherRole(queryRole)], product.substitution, extents, [key, depth]);
    const values = restateFactor(step[otherRole(role)], substitution, extents, [key, valueDepth]);
    return queries && keys && values && { ...weights, queries, keys, values, depth: extents[depth] };
  }

  /** The score at this span of a row that `other` has followed elsewhere. */
  scoreBeside(other: RunTrace): Expression | undefined {
    for (const { step, row } of other.reductions) {
      const loop = step.reduced.find((each) => step.loops[each].extent === this.span.rowLength) ?? step.reduced[0];
      this.inliner.entered.add(step);
      for (const part of partsOf(this.inliner.restated(resultOf(step), row.with(loop, this.place)))) {
        const [exponent] = argumentsOf(reduced(part, "sum"), "exp");
        if (exponent !== undefined) return unshifted(exponent);
      }
    }
    return undefined;
  }

  private enterReduction(step: VectorStep, given: Substitution): Substitution | undefined {
    if (rowLengthOf(step) !== this.span.rowLength) return undefined;
    const written = loopsOf(step.output);
    const substitution = given.map((affine, loop) =>
      step.loops[loop].extent > 1 && !written.includes(loop) ? this.place : affine,
    );
    const placeInRow = step.reduced.reduce(
      (outer, loop) => plus(substitution[loop], outer, step.loops[loop].extent),
      zero,
    );
    const gap = plus(placeInRow, this.place, -1);
    const row = substitution.map((affine, loop) => (step.reduced.includes(loop) ? zero : affine));
    const keyLoops = movingLoops(this.place, this.extents);
    const leavesRow = row.some((affine) => movingLoops(affine, this.extents).some((loop) => keyLoops.includes(loop)));
    if (gap.offset !== 0 || movingLoops(gap, this.extents).length > 0 || leavesRow) return undefined;
    this.reductions.push({ step, row });
    return substitution;
  }
}

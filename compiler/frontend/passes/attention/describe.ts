/** States a chain of steps as one attention nest, if that is what they compute. */
import { isDeepStrictEqual } from "node:util";
import { loopsOf } from "../../../../tensor/operands.js";
import type { MatrixStep, Operand, Step } from "../../../../tensor/step.js";
import { type ElementType, elementCount } from "../../../../tensor/types.js";
import { range } from "../../../../tensor/view.js";
import type { Attention, Formula } from "../../../attention.js";
import {
  argumentsOf,
  compile,
  type Expression,
  isRead,
  partsOf,
  resultOf,
  rewrite,
  sumOfProducts,
} from "../../expression.js";
import { type FactorRole, factorRoles } from "../bypass-copies.js";
import { type Axes, batchLoops, cutAxes, extentsOf, loopsIn, substitutionOf } from "./axes.js";
import { Inliner } from "./inline.js";
import { withoutFloatCasts } from "./softmax.js";
import { addressOf, type Cut, isCut, locate, loopAt, movingLoops, restate, summedLoops } from "./substitution.js";
import { type Run, RunTrace, type ValueProduct } from "./trace.js";

/** Steps that may be an attention block. */
export interface Chain {
  readonly last: MatrixStep;
  /** The factor of `last` that would hold the weights. */
  readonly role: FactorRole;
  readonly weightType: ElementType;
  /** The writers of each tensor that the scores flow through, and of the partial sums of other runs. */
  readonly inner: ReadonlyMap<string, readonly Step[]>;
}

export interface Description {
  readonly axes: Axes;
  readonly steps: ReadonlySet<Step>;
  /** Or why it cannot be fused, though it is attention. */
  readonly nest: Attention | string;
}

export function formulaOf(value: Expression): Formula {
  return compile(value, "matrix");
}

/** Gives `last` and the products that it adds to its sum, and the epilogue of the total. */
function valueProducts(
  { last, role, inner }: Chain,
  axes: Axes,
): { products: ValueProduct[]; epilogue: Expression; isExact: boolean } | Cut {
  const { key } = loopsIn(axes);
  const extents = extentsOf(axes);
  const inliner = new Inliner(extents);
  const products: ValueProduct[] = [];
  const cuts: Cut[] = [];
  let isExact = true;
  const productFor = (operand: Operand): ValueProduct | undefined => {
    const [step, ...others] = inner.get(operand.tensor) ?? [];
    if (step?.kind !== "matrix" || others.length > 0) return undefined;
    const own = factorRoles.find((each) => step[each].tensor === last[role].tensor);
    const found = locate(addressOf(operand), extents, step.output, step.loops);
    const [summed, ...more] = summedLoops(step);
    if (isCut(found)) cuts.push(found);
    if (!own || !found || isCut(found) || more.length > 0) return undefined;
    const substitution = summed === undefined ? found : found.with(summed, loopAt(key));
    return { step, role: own, substitution, count: step.loops[summed]?.extent ?? 1 };
  };
  const collect = (product: ValueProduct): Expression => {
    products.push(product);
    const before = products.length;
    let usesOwnSum = false;
    const total = rewrite(inliner.restated(resultOf(product.step), product.substitution), (part) => {
      usesOwnSum ||= part.kind === "sum";
      const terms = argumentsOf(part, "add");
      const partial = terms.includes(sumOfProducts) && products.length === before ? terms.find(isRead) : undefined;
      const earlier = partial && productFor(partial.operand);
      if (!earlier) return undefined;
      if (collect(earlier) !== sumOfProducts) isExact = false;
      return sumOfProducts;
    });
    if (usesOwnSum && products.length > before) isExact = false;
    return total;
  };
  const epilogue = collect({ step: last, role, substitution: substitutionOf(axes, last), count: extents[key] });
  const startOf = ({ step, role: own, substitution }: ValueProduct): number =>
    addressOf(step[own], substitution).offset;
  products.sort((a, b) => startOf(a) - startOf(b));
  return cuts[0] ?? { products, epilogue, isExact: isExact && inliner.strays.size === 0 };
}

/** Whether all the runs are parts of the same rows, and meet the same queries. */
function agree(traces: readonly RunTrace[], runs: readonly Run[], axes: Axes): boolean {
  const extents = extentsOf(axes);
  const signatures = runs.map(({ queries, depth, zeroesEmptyRows, sink }, at) => ({
    rows: traces[at].reductions.map(({ step, row }) => [
      step.output.tensor,
      row.map((affine) => [affine.offset, movingLoops(affine, extents).map((loop) => [loop, affine.strides[loop]])]),
    ]),
    // The stride of an axis with one element means nothing.
    queries: {
      ...queries,
      view: { ...queries.view, strides: queries.view.strides.filter((_, axis) => queries.view.shape[axis] > 1) },
    },
    rest: [depth, zeroesEmptyRows, sink],
  }));
  return signatures.every((signature) => isDeepStrictEqual(signature, signatures[0]));
}

/** `sinkAt` is the column of the softmax's rows, if any, that no value product reads. */
function describeWith(chain: Chain, axes: Axes, sinkAt?: "first" | "last"): Description | Cut | undefined {
  const summed = valueProducts(chain, axes);
  if ("loop" in summed) return summed;
  const { products, epilogue } = summed;
  const { query, valueDepth } = loopsIn(axes);
  const extents = extentsOf(axes);
  const outerKeys = elementCount(axes.keys.slice(1).map(({ extent }) => extent));
  const rowLength = outerKeys * products.reduce((sum, { count }) => sum + count, 0) + (sinkAt ? 1 : 0);
  const traceAt = (start: number, count: number): RunTrace =>
    new RunTrace(axes, count, { start, rowLength }, (tensor) => chain.inner.get(tensor) ?? []);
  let end = sinkAt === "first" ? 1 : 0;
  const traces = products.map(({ count }) => {
    end += count;
    return traceAt(end - count, count);
  });
  const runs = traces.flatMap((trace, at) => trace.follow(products[at]) ?? []);
  const [cut] = traces.flatMap(({ inliner }) => inliner.cuts);
  if (cut) return cut;
  if (runs.length < traces.length || !agree(traces, runs, axes)) return undefined;

  const [{ queries, depth, zeroesEmptyRows, weighting, sink: floor }] = runs;
  const column = sinkAt && traceAt(sinkAt === "first" ? 0 : rowLength - 1, 1);
  const sinkScore = column ? column.scoreBeside(traces[0]) : floor;
  if (column && (sinkScore === undefined || floor !== undefined)) return undefined;
  const inliners = [...traces, ...(column ? [column] : [])].map(({ inliner }) => inliner);
  const steps = new Set<Step>([
    ...products.map(({ step }) => step),
    ...inliners.flatMap(({ entered }) => [...entered]),
  ]);
  const unfusable = (reason: string): Description => ({ axes, steps, nest: reason });

  const sink = sinkScore === undefined ? undefined : withoutFloatCasts(sinkScore);
  const isPerHead = sink !== undefined && isRead(sink) && loopsOf(sink.operand).every((loop) => loop < query);
  if (sink !== undefined && !isPerHead)
    return unfusable("its softmax has a further score that is not one number per head");
  if (axes.keys.length > 1) return unfusable("its keys run along several axes");
  if (inliners.some(({ strays }) => strays.size > 0)) return unfusable("a step on its scores also gathers or pads");
  if (!runs.every(({ isElementwise }) => isElementwise))
    return unfusable("more than the softmax depends on whole rows of its scores");
  if (runs.length > 1 && runs.some((run) => run.weighting !== undefined))
    return unfusable("it changes the softmax's result, and its keys lie in several parts");
  const output = restate(chain.last.output, substitutionOf(axes, chain.last), extents, [
    ...range(0, query + 1),
    valueDepth,
  ]);
  if (!summed.isExact || !output) return unfusable("its result is more than a function of the sum over all keys");
  const formulas = [epilogue, weighting ?? 0, sink ?? 0, ...runs.map(({ score }) => score)];
  if (formulas.flatMap(partsOf).some((part) => isRead(part) && chain.inner.has(part.operand.tensor)))
    return unfusable("it reads its own scores or weights a second time");

  const nest: Attention = {
    batch: batchLoops(axes),
    queryCount: extents[query],
    depth,
    valueDepth: extents[valueDepth],
    queries,
    runs: runs.map(({ keys, values, score }, at) => ({
      count: products[at].count,
      keys,
      values,
      score: formulaOf(score),
    })),
    ...(isPerHead && { sink: sink.operand }),
    zeroesEmptyRows,
    ...(weighting !== undefined && { weighting: { ...formulaOf(weighting), type: chain.weightType } }),
    epilogue: formulaOf(epilogue),
    output,
  };
  return { axes, steps, nest };
}

export function describe(chain: Chain, axes: Axes): Description | undefined {
  for (const sinkAt of [undefined, "last", "first"] as const) {
    const found = describeWith(chain, axes, sinkAt);
    if (found && "nest" in found) return found;
    const finer = found && cutAxes(axes, found);
    if (finer) return describe(chain, finer);
  }
  return undefined;
}

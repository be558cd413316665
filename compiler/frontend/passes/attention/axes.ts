/** The nest of an attention block, made from the loops of its last product and cut finer wherever another step needs it. */
import type { Loop, MatrixStep } from "../../../../tensor/step.js";
import type { Shape } from "../../../../tensor/types.js";
import { range } from "../../../../tensor/view.js";
import { type AttentionLoops, attentionLoops } from "../../../attention.js";
import { type FactorRole, isBatchLoop } from "../bypass-copies.js";
import {
  type Affine,
  addressOf,
  type Cut,
  loopAt,
  movingLoops,
  plus,
  type Substitution,
  summedLoops,
  zero,
} from "./substitution.js";

/** A part of a loop of the last product, which moves by `unit` with each trip. */
interface Axis {
  readonly loop: number;
  readonly unit: number;
  readonly extent: number;
}

export interface Axes {
  readonly batch: readonly Axis[];
  readonly query: Axis;
  /** Innermost first. The others are numbered after `feature`, and a block that has any cannot be fused. */
  readonly keys: readonly Axis[];
  readonly valueDepth: Axis;
}

const absent: Axis = { loop: -1, unit: 1, extent: 1 };

export function otherRole(role: FactorRole): FactorRole {
  return role === "inputs" ? "weights" : "inputs";
}

/** `role` is the factor that holds the softmax's result. */
export function axesOf(step: MatrixStep, role: FactorRole): Axes | undefined {
  const extents = step.loops.map(({ extent }) => extent);
  const axisOf = (loop?: number): Axis => (loop === undefined ? absent : { loop, unit: 1, extent: extents[loop] });
  const [weights, values] = [step[role], step[otherRole(role)]].map((factor) => addressOf(factor));
  const [weightLoops, valueLoops] = [weights, values].map((address) => movingLoops(address, extents));
  const outermostFirst = (a: number, b: number): number => (weights.strides[b] ?? 0) - (weights.strides[a] ?? 0);
  const keys = summedLoops(step).sort(outermostFirst).reverse();
  const free = range(0, extents.length).filter((loop) => extents[loop] > 1 && !keys.includes(loop));
  const longest = (loops: number[]): number | undefined =>
    loops.filter((loop) => !isBatchLoop(step.loops[loop])).sort((a, b) => extents[b] - extents[a] || b - a)[0];
  const query = longest(free.filter((loop) => !valueLoops.includes(loop)));
  const valueDepth = longest(free.filter((loop) => loop !== query && !weightLoops.includes(loop)));
  const batch = free.filter((loop) => loop !== query && loop !== valueDepth).sort(outermostFirst);
  if (!keys.every((loop) => weightLoops.includes(loop))) return undefined;
  return {
    batch: batch.map(axisOf),
    query: axisOf(query),
    keys: keys.length > 0 ? keys.map(axisOf) : [absent],
    valueDepth: axisOf(valueDepth),
  };
}

export function loopsIn({ batch }: Axes): AttentionLoops {
  return attentionLoops(batch.length);
}

function numbered({ batch, query, keys, valueDepth }: Axes): Axis[] {
  return [...batch, query, keys[0], absent, valueDepth, absent, ...keys.slice(1)];
}

/** The depth and the features are 1 here: only one step has each. */
export function extentsOf(axes: Axes): Shape {
  return numbered(axes).map(({ extent }) => extent);
}

export function batchLoops({ batch }: Axes): Loop[] {
  return batch.map(({ extent }, at) => ({ name: `B${at}`, extent }));
}

/** The last product's own. */
export function substitutionOf(axes: Axes, step: MatrixStep): Substitution {
  const all = numbered(axes);
  return step.loops.map((_, own) => ({ offset: 0, strides: all.map(({ loop, unit }) => (loop === own ? unit : 0)) }));
}

/** A key's place in its run. */
export function keyPlace(axes: Axes): Affine {
  const { key, feature } = loopsIn(axes);
  let [place, unit] = [zero, 1];
  for (const [at, { extent }] of axes.keys.entries()) {
    place = plus(place, loopAt(at === 0 ? key : feature + at, unit));
    unit *= extent;
  }
  return place;
}

/** The outer part of the queries becomes a batch loop, as the heads of a group do that were folded into them. */
export function cutAxes(axes: Axes, { loop, innerExtent }: Cut): Axes | undefined {
  const whole = numbered(axes)[loop];
  const inner = { ...whole, extent: innerExtent };
  const outer = { ...whole, unit: whole.unit * innerExtent, extent: whole.extent / innerExtent };
  if (loop < axes.batch.length) return { ...axes, batch: axes.batch.toSpliced(loop, 1, outer, inner) };
  if (whole === axes.query) return { ...axes, batch: [...axes.batch, outer], query: inner };
  const at = axes.keys.indexOf(whole);
  return at < 0 ? undefined : { ...axes, keys: axes.keys.toSpliced(at, 1, inner, outer) };
}

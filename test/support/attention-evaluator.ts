/** Computes an `Attention` a point at a time, straight from its definition and without its layer's steps. */
import { type Attention, attentionLoops, type Formula } from "../../compiler/attention.js";
import { converterTo, fromScalar } from "../../tensor/data.js";
import { functions } from "../../tensor/functions.js";
import { loopsOf } from "../../tensor/operands.js";
import type { Factor, Operand } from "../../tensor/step.js";
import type { TensorData } from "../../tensor/types.js";
import { range } from "../../tensor/view.js";
import { evaluateSteps, type LayerEvaluator } from "./reference.js";

/** A value for each loop. Those that an operand may not use are NaN. */
type Point = readonly number[];

type Storage = (tensor: string) => TensorData;

/** There is none in the padding. */
function addressAt({ tensor, view, index }: Operand, point: Point): number | undefined {
  const places = index.map(({ terms, offset }) =>
    terms.reduce((sum, { loop, stride }) => sum + point[loop] * stride, offset),
  );
  if (places.some(Number.isNaN) || index.some(({ terms }) => terms.length > 1))
    throw new Error(`"${tensor}" has a window, or a loop that it may not use`);
  if (places.some((place, axis) => place < 0 || place >= view.shape[axis])) return undefined;
  return places.reduce((address, place, axis) => address + place * view.strides[axis], view.offset);
}

function elementAt(operand: Operand, point: Point, storage: Storage): number {
  const address = addressAt(operand, point);
  return address === undefined ? 0 : storage(operand.tensor)[address];
}

function factorAt(factor: Factor, point: Point, storage: Storage): number {
  const zeroPoint = factor.zeroPoint ? elementAt(factor.zeroPoint, point, storage) : 0;
  return (elementAt(factor, point, storage) - zeroPoint) * (factor.scale ? elementAt(factor.scale, point, storage) : 1);
}

function formulaAt({ kernel, operands }: Formula, value: number, point: Point, storage: Storage): number {
  const results: number[] = [];
  for (const each of kernel) {
    if (each.kind === "reduce") throw new Error("a formula reduces");
    if (each.kind === "operand")
      results.push(each.operand === 0 ? value : elementAt(operands[each.operand - 1], point, storage));
    if (each.kind === "inside") results.push(Number(addressAt(operands[each.operand - 1], point) !== undefined));
    if (each.kind === "constant") results.push(fromScalar(each.value));
    if (each.kind === "position") results.push(point[each.loop]);
    if (each.kind === "cast") results.push(converterTo(each.to)(results[each.arg]));
    if (each.kind === "apply") results.push(functions[each.fn].apply(...each.args.map((arg) => results[arg])));
  }
  return results[results.length - 1];
}

function total(count: number, term: (at: number) => number): number {
  return range(0, count).reduce((sum, at) => sum + term(at), 0);
}

/** One query's results before the epilogue. Keys beyond the band are never looked at. */
function sumsOf(attention: Attention, row: Point, storage: Storage): number[] {
  const { query, key, depth, valueDepth } = attentionLoops(attention.batch.length);
  const { band = { before: Infinity, after: Infinity }, queries, sink, weighting } = attention;
  const seen = attention.runs
    .flatMap((run) => range(0, run.count).map((at) => ({ run, point: row.with(key, at) })))
    .filter((_, place) => place >= row[query] - band.before && place <= row[query] + band.after);
  if (seen.length === 0) throw new Error("a query has no key in its band");
  const scores = seen.map(({ run, point }) => {
    const product = total(
      attention.depth,
      (at) =>
        factorAt(queries, row.with(depth, at), storage) *
        factorAt(run.keys, point.with(query, NaN).with(depth, at), storage),
    );
    return formulaAt(run.score, product, point, storage);
  });
  const all = sink ? [...scores, elementAt(sink, row.with(query, NaN), storage)] : scores;
  const largest = Math.max(...all);
  const sum = total(all.length, (at) => Math.exp(all[at] - largest));
  const weights = scores.map((score, at) => {
    const share = largest === -Infinity && attention.zeroesEmptyRows ? 0 : Math.exp(score - largest) / sum;
    return weighting ? formulaAt(weighting, share, seen[at].point, storage) : share;
  });
  return range(0, attention.valueDepth).map((column) =>
    total(
      seen.length,
      (at) =>
        weights[at] * factorAt(seen[at].run.values, seen[at].point.with(query, NaN).with(valueDepth, column), storage),
    ),
  );
}

/** Writes the block's output, and its projection's if it has one. */
export function evaluateAttention(attention: Attention, storage: Storage): void {
  const { batch, queryCount, projection } = attention;
  const { query, valueDepth, feature } = attentionLoops(batch.length);
  const rows = [...batch.map(({ extent }) => extent), queryCount]
    .reduce<number[][]>((outer, extent) => outer.flatMap((point) => range(0, extent).map((at) => [...point, at])), [[]])
    .map((point) => [...point, NaN, NaN, NaN, NaN]);
  const write = (output: Operand, point: Point, value: number): void => {
    storage(output.tensor)[addressAt(output, point) ?? NaN] = value;
  };
  const projected = new Map<string, { point: Point; sum: number }>();
  for (const row of rows) {
    const results = sumsOf(attention, row, storage).map((sum, at) =>
      formulaAt(attention.epilogue, sum, row.with(valueDepth, at), storage),
    );
    for (const [at, result] of results.entries()) write(attention.output, row.with(valueDepth, at), result);
    if (!projection) continue;
    const kept = loopsOf(projection.output);
    for (const at of range(0, projection.featureCount)) {
      const point = row.with(feature, at).map((trip, loop) => (kept.includes(loop) ? trip : NaN));
      const head = row.with(feature, at).map((trip, loop) => (loop <= query && kept.includes(loop) ? NaN : trip));
      const sum = total(
        results.length,
        (column) => results[column] * factorAt(projection.weights, head.with(valueDepth, column), storage),
      );
      projected.set(String(point), { point, sum: sum + (projected.get(String(point))?.sum ?? 0) });
    }
  }
  if (!projection) return;
  for (const { point, sum } of projected.values())
    write(projection.output, point, formulaAt(projection.epilogue, sum, point, storage));
}

/** Runs each layer from its `attention` if it has one. A block with a projection runs in that layer's place. */
export function byDescriptors(): LayerEvaluator {
  const postponed = new Map<string, Attention>();
  return (layer, storageOf) => {
    if (layer.attention?.projection) {
      postponed.set(layer.attention.projection.layer, layer.attention);
      return;
    }
    const attention = layer.attention ?? postponed.get(layer.name);
    if (!attention) return evaluateSteps(layer, storageOf);
    const tensors = new Map<string, TensorData>();
    evaluateAttention(attention, (name) => {
      const data = tensors.get(name) ?? storageOf(name);
      tensors.set(name, data);
      return data;
    });
  };
}

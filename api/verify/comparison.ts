/** Sets what execution writes beside the reference, as each layer writes it. */
import type { WrittenValue } from "../../runtime/execution/execute.js";
import { coordinatesOf, wholeRegion } from "../../runtime/execution/region.js";
import { isFloat, type Tensor, type TensorData } from "../../tensor/types.js";
import { formatShape, sameShape } from "../../tensor/view.js";
import type { ComparedTensor, Verification } from "../types.js";
import type { Tolerances } from "./tolerance.js";

interface Summary {
  /** A tensor of NaNs, of zeros or of one value throughout would match a wrong schedule too. */
  readonly isInformative: boolean;
  readonly hasNaN: boolean;
}

interface Tally extends Summary {
  readonly expected: Tensor;
  readonly scale: number;
  readonly allowed: number;
  /** The first to get it wrong, or else the last to write it. */
  layer: string | null;
  worstError: number;
}

/** A tolerance beyond this share of a tensor's largest magnitude would let most faults through. */
const looseShare = 0.5;

function summarise(data: TensorData): Summary {
  let [lowest, highest, hasNaN] = [Infinity, -Infinity, false];
  for (let at = 0; at < data.length; at++) {
    const value = data[at];
    if (Number.isNaN(value)) hasNaN = true;
    if (!Number.isFinite(value)) continue;
    if (value < lowest) lowest = value;
    if (value > highest) highest = value;
  }
  return { isInformative: data.length === 1 ? lowest === highest && lowest !== 0 : lowest < highest, hasNaN };
}

/** NaNs and infinities must coincide. */
export function difference(actual: number, expected: number): number {
  if (actual === expected || (Number.isNaN(actual) && Number.isNaN(expected))) return 0;
  const distance = Math.abs(actual - expected);
  return Number.isNaN(distance) ? Infinity : distance;
}

/** JSON has no infinity, so an error beyond all measure is the largest number that it has. */
export function relativeTo(scale: number, error: number): number {
  return error === 0 ? 0 : Math.min(error / scale, Number.MAX_VALUE);
}

function show(value: number): string {
  return String(Number(value.toPrecision(6)));
}

export type Verdict = Pick<Verification, "passed" | "maxRelativeError" | "failure" | "tensors" | "warnings">;

export class Comparison {
  private readonly tallies = new Map<string, Tally>();
  private firstFailure: Verification["failure"] = undefined;

  constructor(
    private readonly reference: ReadonlyMap<string, Tensor>,
    private readonly tolerances: Tolerances,
  ) {}

  observe(value: WrittenValue): void {
    const expected = this.reference.get(value.name);
    if (!expected) return;
    const tally = this.tallyOf(value.name, expected);
    const layer = value.phase?.name ?? null;
    if (tally.worstError <= tally.allowed) tally.layer = layer;
    const hasShape = sameShape(value.shape, expected.shape);
    const cause = hasShape ? this.compareElements(value, tally) : this.compareShapes(value, tally);
    if (cause) {
      const subject = layer === null ? "A constant or input" : `Layer "${layer}" is the first that`;
      this.firstFailure ??= { layer, tensor: value.name, message: `${subject} differs from ONNX Runtime: ${cause}` };
    }
    const { isQuantised, isHalf } = this.tolerances;
    if ((isQuantised || isHalf) && value.phase && hasShape) value.overwrite(expected.data);
  }

  verdict(outputs: readonly string[]): Verdict {
    const unseen = [...this.reference.keys()].find((name) => !this.tallies.has(name));
    if (unseen !== undefined) throw new Error(`Execution ended without producing "${unseen}"`);
    const tensors = [...this.tallies].map(
      ([name, { layer, scale, isInformative, allowed, worstError }]): ComparedTensor => ({
        name,
        layer,
        passed: worstError <= allowed,
        relativeError: relativeTo(scale, worstError),
        scale,
        informative: isInformative,
      }),
    );
    const failure = this.firstFailure ?? this.lackOfEvidence(outputs);
    return {
      passed: !failure,
      maxRelativeError: tensors.reduce((worst, { relativeError }) => Math.max(worst, relativeError), 0),
      ...(failure && { failure }),
      tensors,
      warnings: this.warnings(outputs),
    };
  }

  private tallyOf(name: string, expected: Tensor): Tally {
    const known = this.tallies.get(name);
    if (known) return known;
    const tally = {
      ...summarise(expected.data),
      ...this.tolerances.limitOf(name, expected),
      expected,
      layer: null,
      worstError: 0,
    };
    this.tallies.set(name, tally);
    return tally;
  }

  private compareShapes({ name, shape }: WrittenValue, tally: Tally): string {
    tally.worstError = Infinity;
    return `"${name}" has the shape ${formatShape(shape)} instead of ${formatShape(tally.expected.shape)}`;
  }

  private compareElements({ name, shape, data, isNew }: WrittenValue, tally: Tally): string | undefined {
    const expected = tally.expected.data;
    let [worstError, worstAt, wrongCount] = [0, 0, 0];
    for (let at = 0; at < data.length; at++) {
      const error = isNew(at) ? difference(data[at], expected[at]) : 0;
      if (error > tally.allowed) wrongCount++;
      if (error > worstError) [worstError, worstAt] = [error, at];
    }
    tally.worstError = Math.max(tally.worstError, worstError);
    if (wrongCount === 0) return undefined;
    const place = formatShape(coordinatesOf(wholeRegion(shape), worstAt));
    const share = `${wrongCount} of the ${data.length} elements of "${name}" ${wrongCount === 1 ? "is" : "are"} off by more than ${show(tally.allowed)}`;
    return `${share}; at ${place} it has ${show(data[worstAt])} instead of ${show(expected[worstAt])}`;
  }

  /** An integer output, such as a class, may well be 0, so for a model with no other the inner tensors must speak. */
  private lackOfEvidence(outputs: readonly string[]): Verification["failure"] {
    const computed = [...this.tallies].filter(([, { layer, expected }]) => layer !== null && expected.data.length > 0);
    const floatOutputs = computed.filter(([name, { expected }]) => outputs.includes(name) && isFloat(expected.type));
    const evidence = floatOutputs.length > 0 ? floatOutputs : computed;
    if (evidence.length === 0 || evidence.some(([, { isInformative }]) => isInformative)) return undefined;
    const [tensor, { layer, hasNaN }] = evidence[evidence.length - 1];
    const cause = `in the reference "${tensor}" ${hasNaN ? "is NaN" : "has the same value throughout"}`;
    const message = `Nothing differs, but that proves nothing: ${cause}. Try another --seed, or give inputs with --data`;
    return { layer, tensor, message };
  }

  private warnings(outputs: readonly string[]): string[] {
    const tallies = [...this.tallies];
    const [firstWithNaN] = tallies.find(([, { hasNaN }]) => hasNaN) ?? [];
    const flat = tallies.filter(
      ([name, { layer, expected, isInformative }]) =>
        outputs.includes(name) &&
        layer !== null &&
        isFloat(expected.type) &&
        expected.data.length > 0 &&
        !isInformative,
    );
    const [loose, ...alsoLoose] = tallies.filter(
      ([, { layer, allowed, scale, isInformative }]) => layer !== null && isInformative && allowed > looseShare * scale,
    );
    const others = alsoLoose.length > 0 ? ` and ${alsoLoose.length} more` : "";
    return [
      ...(loose
        ? [
            `Quantisation inside a layer lets "${loose[0]}"${others} differ by over half of the largest magnitude, so little is checked there`,
          ]
        : []),
      ...(firstWithNaN === undefined
        ? []
        : [`The reference has NaNs, first in "${firstWithNaN}", and they check nothing`]),
      ...flat.map(([name]) => `Output "${name}" does not vary in the reference, so it checks little`),
    ];
  }
}

/**
 * Evaluates a masked product on boxes of its nest. Entry by entry that would take 10^11 steps for an unpruned MobileNet. So
 * the boxes that add to some sums are only noted, with the inputs and masks that each had, and worked out when the sums are
 * needed: first all but the projection, which other output channels share if they were given the very same values.
 */
import type { Addressed, Box } from "./box.js";
import { addressFactor, type FactorBlock, offsetsOver } from "./matrix.js";
import { loopsOf } from "./operands.js";
import type { Head, Segments } from "./segments.js";
import type { MatrixStep, Operand } from "./step.js";
import { range } from "./view.js";

export type MaskedProduct = Pick<MatrixStep, "inputs" | "weights" | "output"> & { readonly mask: Operand };

/** The loops of a masked product by what they index. */
export interface MaskedLoops {
  /** -1 if there is only one unit. */
  readonly unit: number;
  readonly positions: readonly number[];
  readonly groups: readonly number[];
  readonly outputs: readonly number[];
  /** The input channels and the taps. */
  readonly summed: readonly number[];
}

export function maskedLoopsOf(product: MaskedProduct, loopCount: number): MaskedLoops {
  const [inputs, weights, output, mask] = [product.inputs, product.weights, product.output, product.mask].map(loopsOf);
  const unit = mask.find((loop) => ![...inputs, ...weights, ...output].includes(loop)) ?? -1;
  return {
    unit,
    positions: range(0, loopCount).filter((loop) => loop !== unit && !weights.includes(loop)),
    groups: weights.filter((loop) => mask.includes(loop)),
    outputs: weights.filter((loop) => output.includes(loop) && !mask.includes(loop)),
    summed: weights.filter((loop) => !output.includes(loop)),
  };
}

function areEqual(a: ArrayLike<number>, b: ArrayLike<number>): boolean {
  if (a.length !== b.length) return false;
  for (let at = 0; at < a.length; at++) if (a[at] !== b[at]) return false;
  return true;
}

/** A mask's states at one tap of one group, by unit and then by position. */
function statesOf(mask: Addressed, offset: number, positions: Int32Array, unitLoop: number, units: number): Uint8Array {
  const states = new Uint8Array(units * positions.length);
  for (let unit = 0, at = 0; unit < units; unit++) {
    const base = mask.offset + offset + unit * (mask.strides[unitLoop] ?? 0);
    for (let position = 0; position < positions.length; position++)
      states[at++] = mask.data[base + positions[position]];
  }
  return states;
}

/** Both masks of a box. It serves every box that differs only in its channels. */
export class MaskPair {
  private readonly known = [0, 1].map(() => new Map<number, Uint8Array>());
  private readonly positions: readonly Int32Array[];

  constructor(
    private readonly loops: MaskedLoops,
    box: Box,
    readonly masks: readonly Addressed[],
    private readonly units: number,
  ) {
    this.positions = masks.map((mask) => offsetsOver(loops.positions, box, mask));
  }

  holds(masks: readonly Addressed[]): boolean {
    return masks.every(({ data, offset, strides }, at) => {
      const own = this.masks[at];
      return offset === own.offset && areEqual(strides, own.strides) && areEqual(data, own.data);
    });
  }

  states(which: number, offset: number): Uint8Array {
    const states =
      this.known[which].get(offset) ??
      statesOf(this.masks[which], offset, this.positions[which], this.loops.unit, this.units);
    this.known[which].set(offset, states);
    return states;
  }
}

/** One head of one box. Its inputs are by position. */
interface Term {
  readonly head: Head;
  /** Within the box. */
  readonly group: number;
  readonly firstOffset: number;
  readonly secondOffset: number;
  readonly inputs: Float64Array;
}

function isSameTerm(a: Term, b: Term): boolean {
  const isAlike = a.head === b.head && a.group === b.group && a.firstOffset === b.firstOffset;
  return isAlike && a.secondOffset === b.secondOffset && areEqual(a.inputs, b.inputs);
}

function addTerm({ head, firstOffset, secondOffset, inputs }: Term, masks: MaskPair, sums: Float64Array): void {
  const { units, values, term } = head;
  const second = masks.states(1, secondOffset);
  const first = term.first === undefined ? second : masks.states(0, firstOffset);
  const [firstState, secondState] = [term.first ?? term.second, term.second];
  for (let entry = 0; entry < units.length; entry++) {
    const value = values[entry];
    for (let position = 0, at = units[entry] * inputs.length; position < inputs.length; position++, at++)
      sums[at] += value * inputs[position] * +((first[at] ^ firstState) + (second[at] ^ secondState) === 0);
  }
}

/** The boxes that some sums have been given so far, but for their output channels. */
export class History {
  private readonly continuations = new Map<Head, History>();
  private unitSums: Float64Array[] | undefined = undefined;

  constructor(
    private readonly last?: { readonly before: History; readonly masks: MaskPair; readonly terms: readonly Term[] },
  ) {}

  /** The same object, for the same values. */
  followedBy(masks: MaskPair, terms: readonly Term[]): History {
    const known = this.continuations.get(terms[0].head);
    const last = known?.last;
    const isSame =
      last?.masks === masks &&
      last.terms.length === terms.length &&
      last.terms.every((term, at) => isSameTerm(term, terms[at]));
    const next = known && isSame ? known : new History({ before: this, masks, terms });
    this.continuations.set(terms[0].head, next);
    return next;
  }

  /** By group, then by unit and position. */
  sums(groups: number, size: number): Float64Array[] {
    if (this.unitSums) return this.unitSums;
    const sums = Array.from({ length: groups }, () => new Float64Array(size));
    for (let { last } = this as History; last; last = last.before.last)
      for (const term of last.terms) addTerm(term, last.masks, sums[term.group]);
    this.unitSums = sums;
    return sums;
  }
}

/** What one box adds. */
export interface MaskedBox {
  readonly terms: readonly Term[];
  /** By group, then by output channel: the place of a segment of each. */
  readonly places: readonly number[];
  readonly multiplications: number;
}

/** Undefined if `places`, its block of the tensor of segments, does not hold each of those where it belongs. */
export function readBox(
  product: MaskedProduct,
  loops: MaskedLoops,
  box: Box,
  blocks: { readonly inputs: FactorBlock; readonly places: FactorBlock },
  segments: Segments,
  { masks }: MaskPair,
): MaskedBox | undefined {
  const left = addressFactor(product.inputs, box, blocks.inputs);
  const right = addressFactor(product.weights, box, blocks.places);
  const [ofLeft, ofRight, ofFirst, ofSecond] = [left, right, ...masks].map((view) =>
    offsetsOver([...loops.groups, ...loops.summed], box, view),
  );
  const [positions, outputs] = [offsetsOver(loops.positions, box, left), offsetsOver(loops.outputs, box, right)];
  const headsInGroup = loops.summed.reduce((count, loop) => count * box.size[loop], 1);
  const terms: Term[] = [];
  const places: number[] = [];
  let multiplications = 0;
  for (let at = 0; at < ofRight.length; at++) {
    const first = right.data[right.offset + ofRight[at]];
    for (let output = 0; output < outputs.length; output++) {
      const place = right.data[right.offset + ofRight[at] + outputs[output]];
      if (at % headsInGroup === 0) places.push(place);
      const row = Math.floor(
        places[places.length - (at % headsInGroup === 0 ? 1 : outputs.length - output)] / segments.outputStride,
      );
      if (
        !(place >= 0 && place < segments.count) ||
        place !== row * segments.outputStride + (first % segments.outputStride)
      )
        return undefined;
    }
    const head = segments.headAt(first);
    const inputs = new Float64Array(positions.length).fill(1);
    for (let position = 0; head.multiplies && position < inputs.length; position++)
      inputs[position] = left.data[left.offset + ofLeft[at] + positions[position]];
    if (head.multiplies) multiplications += inputs.length * outputs.length;
    terms.push({
      head,
      group: Math.floor(at / headsInGroup),
      firstOffset: ofFirst[at],
      secondOffset: ofSecond[at],
      inputs,
    });
  }
  return { terms, places, multiplications };
}

/** Adds what the history comes to, for the output channels of `places`, to sums that are seen with an axis for each loop. */
export function project(
  history: History,
  places: readonly number[],
  loops: MaskedLoops,
  box: Box,
  segments: Segments,
  sums: Addressed,
): void {
  const [groups, outputs, positions] = [loops.groups, loops.outputs, loops.positions].map((some) =>
    offsetsOver(some, box, sums),
  );
  const unitSums = history.sums(groups.length, segments.unitCount * positions.length);
  const own = new Float64Array(positions.length);
  for (const [at, place] of places.entries()) {
    const group = Math.floor(at / outputs.length);
    const { units, values } = segments.projectionAt(place);
    const ofGroup = unitSums[group];
    own.fill(0);
    for (let entry = 0; entry < units.length; entry++) {
      const [value, start] = [values[entry], units[entry] * own.length];
      for (let position = 0; position < own.length; position++) own[position] += value * ofGroup[start + position];
    }
    const base = sums.offset + groups[group] + outputs[at % outputs.length];
    for (let position = 0; position < own.length; position++) sums.data[base + positions[position]] += own[position];
  }
}

/** The fused weights of a bottleneck, a segment at a time. All together they are too many to build. */
import type { TensorReader } from "./evaluate.js";
import type { SegmentsRecipe, SegmentTerm, TensorInfo } from "./step.js";
import { elementCount, type Shape, type TensorData } from "./types.js";

/** The units of a group at which something is not 0, and its values there. */
export interface Entries {
  readonly units: Int32Array;
  readonly values: Float64Array;
}

/** What the segments of all output channels have in common, for one group, input channel and tap. */
export interface Head extends Entries {
  readonly term: SegmentTerm;
  /** Whether a segment's sum is multiplied by an input. */
  readonly multiplies: boolean;
}

/** Lines of one value for each unit of a group, and for each line a bit for each value that is not 0. */
class Lines {
  private readonly values: Float64Array;
  readonly bits: Int32Array;

  constructor(
    lines: number,
    private readonly units: number,
    words: number,
    valueAt: (line: number, unit: number) => number,
  ) {
    this.values = new Float64Array(lines * units);
    this.bits = new Int32Array(lines * words);
    for (let line = 0; line < lines; line++) {
      for (let unit = 0; unit < units; unit++) {
        const value = valueAt(line, unit);
        this.values[line * units + unit] = value;
        if (value !== 0) this.bits[line * words + (unit >> 5)] |= 1 << (unit & 31);
      }
    }
  }

  valuesOf(line: number): Float64Array {
    return this.values.subarray(line * this.units, (line + 1) * this.units);
  }
}

function entriesOf(values: Float64Array): Entries {
  const entries = { units: new Int32Array(values.length), values: new Float64Array(values.length) };
  let count = 0;
  for (let unit = 0; unit < values.length; unit++) {
    if (values[unit] === 0) continue;
    entries.units[count] = unit;
    entries.values[count++] = values[unit];
  }
  return { units: entries.units.slice(0, count), values: entries.values.slice(0, count) };
}

function bitCount(word: number): number {
  const pairs = word - ((word >>> 1) & 0x55555555);
  const nibbles = (pairs & 0x33333333) + ((pairs >>> 2) & 0x33333333);
  return Math.imul((nibbles + (nibbles >>> 4)) & 0x0f0f0f0f, 0x01010101) >>> 24;
}

/** Counts each of the lines by how many bits it has in common with `bits`. Returns the sum of those. */
function tallyShared(bits: Int32Array, lines: Int32Array, counts: number[]): number {
  let all = 0;
  for (let start = 0; start < lines.length; start += bits.length) {
    let shared = 0;
    for (let word = 0; word < bits.length; word++) shared += bitCount(bits[word] & lines[start + word]);
    counts[shared]++;
    all += shared;
  }
  return all;
}

/** What is wrong with the shapes of a tensor of segments and of its ingredients, if anything. */
export function segmentsProblem(
  { terms, project }: SegmentsRecipe,
  shape: Shape,
  tensors: ReadonlyMap<string, TensorInfo>,
): string | undefined {
  const countOf = (name: string): number => elementCount(tensors.get(name)?.shape ?? [Number.NaN]);
  const [groups, outputs, channels, ...filter] = shape;
  const allUnits = countOf(project) / outputs;
  const widths = terms.map((term) => countOf(term.channels) / allUnits);
  const fits =
    Number.isInteger(allUnits / groups) &&
    widths.every(Number.isInteger) &&
    widths.reduce((sum, width) => sum + width, 0) === channels &&
    terms.every(({ taps }) => taps === undefined || countOf(taps) === allUnits * elementCount(filter));
  return fits ? undefined : "its ingredients do not have the shapes that its own calls for";
}

export class Segments {
  readonly unitCount: number;
  private readonly words: number;
  private readonly tapCount: number;
  private readonly project: Lines;
  /** By input channel. */
  private readonly channels: { term: number; lines: Lines; width: number; line: number; taps: Lines }[] = [];
  private readonly heads = new Map<number, Head>();
  private readonly projections = new Map<number, Entries>();

  constructor(
    private readonly recipe: SegmentsRecipe,
    private readonly shape: Shape,
    read: TensorReader,
  ) {
    const [groups, outputs, , ...filter] = shape;
    const project = read(recipe.project);
    const units = project.length / groups / outputs;
    const words = Math.ceil(units / 32);
    const tapCount = elementCount(filter);
    const byUnit = (data: TensorData, width: number): Lines =>
      new Lines(
        groups * width,
        units,
        words,
        (line, unit) => data[(Math.floor(line / width) * units + unit) * width + (line % width)],
      );
    for (const [term, { channels, taps: tapsName }] of recipe.terms.entries()) {
      const data = read(channels);
      const width = data.length / groups / units;
      const lines = byUnit(data, width);
      const taps = tapsName
        ? byUnit(read(tapsName), tapCount)
        : new Lines(groups * tapCount, units, words, (line) => Number(line % tapCount === 0));
      for (let line = 0; line < width; line++) this.channels.push({ term, lines, width, line, taps });
    }
    [this.unitCount, this.words, this.tapCount] = [units, words, tapCount];
    this.project = new Lines(groups * outputs, units, words, (line, unit) => project[line * units + unit]);
  }

  get count(): number {
    return elementCount(this.shape);
  }

  /** From a segment's place to that of the next output channel's. */
  get outputStride(): number {
    return this.channels.length * this.tapCount;
  }

  /** The segment at this place lists the products of its head's entries and its projection's. */
  headAt(place: number): Head {
    const { tapCount, outputStride } = this;
    const group = Math.floor(place / outputStride / this.shape[1]);
    const key = group * outputStride + (place % outputStride);
    let head = this.heads.get(key);
    if (head) return head;
    const { term, lines, width, line, taps } = this.channels[Math.floor((place % outputStride) / tapCount)];
    const ofTap = taps.valuesOf(group * tapCount + (place % tapCount));
    const products = lines.valuesOf(group * width + line).map((value, unit) => value * ofTap[unit]);
    head = { ...entriesOf(products), term: this.recipe.terms[term], multiplies: term === 0 };
    this.heads.set(key, head);
    return head;
  }

  projectionAt(place: number): Entries {
    const output = Math.floor(place / this.outputStride);
    const entries = this.projections.get(output) ?? entriesOf(this.project.valuesOf(output));
    this.projections.set(output, entries);
    return entries;
  }

  /** How many segments have each number of entries, and how many entries each term has in all. */
  census(): { lengths: number[]; entries: number[] } {
    const { words, project, tapCount } = this;
    const [groups, outputs] = this.shape;
    const lengths = new Array<number>(this.unitCount + 1).fill(0);
    const entries = this.recipe.terms.map(() => 0);
    const both = new Int32Array(words);
    for (let groupTap = 0; groupTap < groups * tapCount; groupTap++) {
      const group = Math.floor(groupTap / tapCount);
      for (const { term, lines, width, line, taps } of this.channels) {
        for (let word = 0; word < words; word++)
          both[word] = lines.bits[(group * width + line) * words + word] & taps.bits[groupTap * words + word];
        entries[term] += tallyShared(
          both,
          project.bits.subarray(group * outputs * words, (group + 1) * outputs * words),
          lengths,
        );
      }
    }
    return { lengths: lengths.slice(0, 1 + lengths.findLastIndex((segments) => segments > 0)), entries };
  }
}

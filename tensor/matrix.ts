/** Evaluates a matrix step on a box of its nest: the product, which may come in parts, then the epilogue. */
import { type Addressed, addressOperand, type Block, type Box, outputLayout } from "./box.js";
import type { Kernel } from "./kernel.js";
import type { Factor, MatrixStep, Operand } from "./step.js";
import type { TensorData, View } from "./types.js";
import { collectOutput, evaluateKernel, insideMask } from "./vector.js";
import { range } from "./view.js";

/** A factor's block, with the blocks of its zero point and scale if it has them. */
export interface FactorBlock extends Block {
  readonly zeroPoint?: Block;
  readonly scale?: Block;
}

/** Rows and columns of the register block. Sixteen sums are about as many as the processor has registers for. */
const panelWidth = 4;
/** The part of both factors that is packed at once: 256 × 128 doubles of weights stay in a 256 KiB cache. */
const depthChunk = 256;
const columnChunk = 128;

const packedRows = new Float64Array(panelWidth * depthChunk);
const packedColumns = new Float64Array(columnChunk * depthChunk);
const panelSums = new Float64Array(panelWidth * panelWidth);

/** `(element - zeroPoint) · scale`, masked by the padding. */
const dequantise: Kernel = [
  { kind: "operand", operand: 0 },
  { kind: "operand", operand: 1 },
  { kind: "apply", fn: "sub", args: [0, 1] },
  { kind: "operand", operand: 2 },
  { kind: "apply", fn: "mul", args: [2, 3] },
  { kind: "inside", operand: 0 },
  { kind: "apply", fn: "mul", args: [4, 5] },
];

export function addressFactor(factor: Factor, box: Box, block: FactorBlock): Addressed {
  const elements = addressOperand(factor, box, block);
  if (!factor.zeroPoint && !factor.scale) return elements;
  const parameter = (operand: Operand | undefined, held: Block | undefined, neutral: number): Addressed => {
    if (operand && held) return addressOperand(operand, box, held);
    if (operand) throw new Error(`no block was given for "${operand.tensor}"`);
    return { data: Float64Array.of(neutral), shape: box.size.map(() => 1), strides: box.size.map(() => 0), offset: 0 };
  };
  const values = [elements, parameter(factor.zeroPoint, block.zeroPoint, 0), parameter(factor.scale, block.scale, 1)];
  return evaluateKernel(dequantise, {
    box,
    reduced: [],
    values: (operand) => values[operand],
    inside: () => insideMask(factor, box),
  });
}

/** The offset in `view` of every point of some loops, which flattens them into one. */
export function offsetsOver(loops: readonly number[], box: Box, view: View): Int32Array {
  const offsets = new Int32Array(loops.reduce((count, loop) => count * box.size[loop], 1));
  let filled = 1;
  for (const loop of loops.toReversed()) {
    const stride = view.strides[loop];
    const end = filled * box.size[loop];
    for (let i = filled; i < end; i++) offsets[i] = offsets[i - filled] + stride;
    filled = end;
  }
  return offsets;
}

/** Interleaves `panelWidth` lines of a factor. Past the last line it repeats that line, whose sums are not stored. */
function packPanel(
  data: TensorData,
  base: number,
  lines: Int32Array,
  firstLine: number,
  depths: Int32Array,
  packed: Float64Array,
  start: number,
): void {
  const last = lines.length - 1;
  const line0 = base + lines[firstLine];
  const line1 = base + lines[Math.min(firstLine + 1, last)];
  const line2 = base + lines[Math.min(firstLine + 2, last)];
  const line3 = base + lines[Math.min(firstLine + 3, last)];
  for (let k = 0, at = start; k < depths.length; k++, at += panelWidth) {
    const depth = depths[k];
    packed[at] = data[line0 + depth];
    packed[at + 1] = data[line1 + depth];
    packed[at + 2] = data[line2 + depth];
    packed[at + 3] = data[line3 + depth];
  }
}

/** Sets `panelSums` to the packed rows times the packed columns from `start`. Unrolled, to keep the sums in registers. */
// biome-ignore format: the statements are laid out as the 4 × 4 block that they compute.
function multiplyPanels(start: number, depth: number): void {
  const rows = packedRows, columns = packedColumns, sums = panelSums;
  let s00 = 0, s01 = 0, s02 = 0, s03 = 0;
  let s10 = 0, s11 = 0, s12 = 0, s13 = 0;
  let s20 = 0, s21 = 0, s22 = 0, s23 = 0;
  let s30 = 0, s31 = 0, s32 = 0, s33 = 0;
  for (let i = 0, j = start, end = depth * panelWidth; i < end; i += panelWidth, j += panelWidth) {
    const b0 = columns[j], b1 = columns[j + 1], b2 = columns[j + 2], b3 = columns[j + 3];
    let a = rows[i]; s00 += a * b0; s01 += a * b1; s02 += a * b2; s03 += a * b3;
    a = rows[i + 1]; s10 += a * b0; s11 += a * b1; s12 += a * b2; s13 += a * b3;
    a = rows[i + 2]; s20 += a * b0; s21 += a * b1; s22 += a * b2; s23 += a * b3;
    a = rows[i + 3]; s30 += a * b0; s31 += a * b1; s32 += a * b2; s33 += a * b3;
  }
  sums[0] = s00; sums[1] = s01; sums[2] = s02; sums[3] = s03;
  sums[4] = s10; sums[5] = s11; sums[6] = s12; sums[7] = s13;
  sums[8] = s20; sums[9] = s21; sums[10] = s22; sums[11] = s23;
  sums[12] = s30; sums[13] = s31; sums[14] = s32; sums[15] = s33;
}

/** A matrix addressed through tables: element (i, j) is `data[base + rows[i] + columns[j]]`. */
interface TabledMatrix {
  readonly data: TensorData;
  readonly rows: Int32Array;
  readonly columns: Int32Array;
  base: number;
}

function addPanelSums({ data, base, rows, columns }: TabledMatrix, row: number, column: number): void {
  const height = Math.min(panelWidth, rows.length - row);
  const width = Math.min(panelWidth, columns.length - column);
  for (let i = 0; i < height; i++) {
    const start = base + rows[row + i];
    for (let j = 0; j < width; j++) data[start + columns[column + j]] += panelSums[i * panelWidth + j];
  }
}

/** `c += a · b`. */
function multiplyAdd(a: TabledMatrix, b: TabledMatrix, c: TabledMatrix): void {
  for (let k = 0; k < a.columns.length; k += depthChunk) {
    const depthsOfA = a.columns.subarray(k, k + depthChunk);
    const depthsOfB = b.rows.subarray(k, k + depthChunk);
    const depth = depthsOfA.length;
    for (let first = 0; first < c.columns.length; first += columnChunk) {
      const end = Math.min(first + columnChunk, c.columns.length);
      for (let column = first; column < end; column += panelWidth) {
        packPanel(b.data, b.base, b.columns, column, depthsOfB, packedColumns, (column - first) * depth);
      }
      for (let row = 0; row < c.rows.length; row += panelWidth) {
        packPanel(a.data, a.base, a.rows, row, depthsOfA, packedRows, 0);
        for (let column = first; column < end; column += panelWidth) {
          multiplyPanels((column - first) * depth, depth);
          addPanelSums(c, row, column);
        }
      }
    }
  }
}

/** Adds the box's products to `sums`, which is dense over the output's part of the box, in the order of its axes. */
export function accumulateProduct(
  step: Pick<MatrixStep, "inputs" | "weights" | "output">,
  box: Box,
  inputs: FactorBlock,
  weights: FactorBlock,
  sums: TensorData,
): void {
  const left = addressFactor(step.inputs, box, inputs);
  const right = addressFactor(step.weights, box, weights);
  const result = { ...outputLayout(step.output, box), data: sums };

  // Any nest is a batch of plain matrix products, once its loops are sorted by which operands move with them.
  const loops = range(0, box.size.length).filter((loop) => box.size[loop] > 1);
  const kept = loops.filter((loop) => result.strides[loop] !== 0);
  const depth = loops.filter((loop) => result.strides[loop] === 0);
  const rows = kept.filter((loop) => right.strides[loop] === 0);
  const columns = kept.filter((loop) => right.strides[loop] !== 0 && left.strides[loop] === 0);
  const batch = kept.filter((loop) => right.strides[loop] !== 0 && left.strides[loop] !== 0);

  const tabled = (operand: Addressed, down: number[], across: number[]): TabledMatrix => ({
    data: operand.data,
    rows: offsetsOver(down, box, operand),
    columns: offsetsOver(across, box, operand),
    base: 0,
  });
  const [a, b, c] = [tabled(left, rows, depth), tabled(right, depth, columns), tabled(result, rows, columns)];
  const [batchOfA, batchOfB, batchOfC] = [left, right, result].map((operand) => offsetsOver(batch, box, operand));
  for (let i = 0; i < batchOfC.length; i++) {
    a.base = left.offset + batchOfA[i];
    b.base = right.offset + batchOfB[i];
    c.base = batchOfC[i];
    multiplyAdd(a, b, c);
  }
}

/** The step's output on a box, from its finished sums and a block per epilogue operand. It is laid out as `sums` is. */
export function evaluateEpilogue(step: MatrixStep, box: Box, sums: TensorData, blocks: readonly Block[]): Float64Array {
  const { operands, kernel } = step.epilogue;
  const summed = { ...outputLayout(step.output, box), data: sums };
  const result = evaluateKernel(kernel, {
    box,
    reduced: [],
    values: (at) => (at === 0 ? summed : addressOperand(operands[at - 1], box, blocks[at - 1])),
    inside: (at) => insideMask(at === 0 ? step.output : operands[at - 1], box),
  });
  return collectOutput(result, step.output, box);
}

/** Evaluates whole steps, and through them the recipes of constants. */
import { TilecastError } from "../errors.js";
import { type Block, type Box, outputShape, wholeBlock, wholeBox } from "./box.js";
import { allocate, copyView, fromScalar, readView } from "./data.js";
import { accumulateProduct, evaluateEpilogue, type FactorBlock } from "./matrix.js";
import { loopsOf, operandsOf } from "./operands.js";
import type { Factor, MatrixStep, Operand, Step, TensorInfo, VectorOperand, VectorStep } from "./step.js";
import { denseView, elementCount, type Shape, type Tensor, type TensorData, type View } from "./types.js";
import { evaluateVector, fetchedOperand } from "./vector.js";
import { range, sliceView } from "./view.js";

/** Gives the flat storage of a tensor. */
export type TensorReader = (name: string) => TensorData;

/** Gives the values of the tensor that a `model` recipe names. A ConstantOfShape needs the shape to be filled. */
export type ModelTensorReader = (name: string, shape: Shape) => TensorData;

/** Each instruction holds a double per point, so a large nest is taken in boxes of about this many. */
const pointsPerBox = 2 ** 18;

/** Halves the outermost of the `free` loops until the `counted` ones span few enough points. */
function splitBox(box: Box, free: readonly number[], counted: readonly number[]): Box[] {
  const loop = free.find((candidate) => box.size[candidate] > 1);
  if (loop === undefined || elementCount(counted.map((at) => box.size[at])) <= pointsPerBox) return [box];
  const half = Math.ceil(box.size[loop] / 2);
  const first = { start: box.start, size: box.size.with(loop, half) };
  const second = {
    start: box.start.with(loop, box.start[loop] + half),
    size: box.size.with(loop, box.size[loop] - half),
  };
  return [...splitBox(first, free, counted), ...splitBox(second, free, counted)];
}

function storeBox(values: Float64Array, output: Operand, box: Box, target: TensorData): void {
  const part = output.index.reduce<View>((view, { terms }, axis) => {
    if (terms.length === 0) return sliceView(view, axis, 0, 1);
    return sliceView(view, axis, box.start[terms[0].loop], box.size[terms[0].loop]);
  }, output.view);
  copyView(values, denseView(part.shape), target, part);
}

function fetchBlock(operand: VectorOperand, operands: readonly VectorOperand[], read: TensorReader): Block {
  const table = read(operand.tensor);
  if (!operand.lookup) return wholeBlock(table, operand.view);
  const { axis } = operand.lookup;
  const indices = operands[operand.lookup.operand];
  const rowCount = operand.view.shape[axis];
  const { view } = fetchedOperand(operand, operands);
  const rows = new Float64Array(elementCount(view.shape));
  for (const [at, index] of readView(read(indices.tensor), indices.view).entries()) {
    if (index < -rowCount || index >= rowCount) {
      const problem = `Index ${index} in "${indices.tensor}" is outside the ${rowCount} rows of "${operand.tensor}"`;
      throw new TilecastError("MODEL_INVALID", problem, "Check the indices and the shapes of the model's inputs");
    }
    const row = index < 0 ? index + rowCount : index;
    copyView(table, sliceView(operand.view, axis, row, 1), rows, sliceView(view, axis, at, 1));
  }
  return wholeBlock(rows, view);
}

function runVector(step: VectorStep, read: TensorReader, target: TensorData): void {
  const blocks = step.operands.map((operand) => fetchBlock(operand, step.operands, read));
  const loops = range(0, step.loops.length);
  const free = loops.filter((loop) => !step.reduced.includes(loop));
  for (const box of splitBox(wholeBox(step.loops), free, loops)) {
    storeBox(evaluateVector(step, box, blocks), step.output, box, target);
  }
}

function runMatrix(step: MatrixStep, read: TensorReader, target: TensorData): void {
  const blockOf = (operand: Operand): Block => wholeBlock(read(operand.tensor), operand.view);
  const factorBlock = (factor: Factor): FactorBlock => ({
    ...blockOf(factor),
    zeroPoint: factor.zeroPoint && blockOf(factor.zeroPoint),
    scale: factor.scale && blockOf(factor.scale),
  });
  const free = loopsOf(step.output);
  for (const box of splitBox(wholeBox(step.loops), free, free)) {
    const sums = new Float64Array(elementCount(outputShape(step.output, box)));
    accumulateProduct(step, box, factorBlock(step.inputs), factorBlock(step.weights), sums);
    storeBox(evaluateEpilogue(step, box, sums, step.epilogue.operands.map(blockOf)), step.output, box, target);
  }
}

/** Runs a whole step, writing into `target`, the flat storage of its output's tensor. */
export function evaluateStep(step: Step, read: TensorReader, target: TensorData): void {
  if (step.kind === "vector") runVector(step, read, target);
  else runMatrix(step, read, target);
}

/** The constants that a tensor's recipe reads. */
export function ingredientsOf({ recipe }: TensorInfo): string[] {
  const names: string[] = [];
  if (recipe?.kind === "segments")
    return [recipe.project, ...recipe.terms.flatMap(({ channels, taps }) => (taps ? [channels, taps] : [channels]))];
  if (recipe?.kind !== "steps") return names;
  for (const step of recipe.steps) for (const operand of operandsOf(step)) names.push(operand.tensor);
  return names;
}

function followRecipe(
  { name, type, shape, recipe }: TensorInfo,
  read: TensorReader,
  readModel: ModelTensorReader,
): TensorData {
  if (!recipe) throw new Error(`"${name}" is not a constant`);
  if (recipe.kind === "model") return readModel(recipe.name, shape);
  const data = allocate(type, elementCount(shape));
  if (recipe.kind === "values") data.set(recipe.values.map(fromScalar));
  else if (recipe.kind === "segments") for (let at = 0; at < data.length; at++) data[at] = at;
  else for (const step of recipe.steps) evaluateStep(step, read, data);
  return data;
}

/**
 * The values of a constant, computing only what its recipe needs. Every constant met on the way is kept in `known`;
 * pass the same map again to reuse them, or none to let them go.
 */
export function evaluateConstant(
  name: string,
  tensors: ReadonlyMap<string, TensorInfo>,
  readModel: ModelTensorReader,
  known: Map<string, TensorData> = new Map(),
): Tensor {
  const find = <T>(table: ReadonlyMap<string, T>, tensor: string): T => {
    const entry = table.get(tensor);
    if (!entry) throw new Error(`there is no tensor "${tensor}"`);
    return entry;
  };
  // A stack of our own, since a chain of recipes may be as deep as the graph.
  const pending = [name];
  const waiting = new Set<string>();
  for (let next = pending.pop(); next !== undefined; next = pending.pop()) {
    if (known.has(next)) continue;
    const info = find(tensors, next);
    const missing = ingredientsOf(info).filter((ingredient) => !known.has(ingredient));
    if (missing.length === 0) {
      const data = followRecipe(info, (tensor) => find(known, tensor), readModel);
      known.set(next, data);
      continue;
    }
    if (waiting.has(next)) throw new Error(`the recipe of "${next}" needs its own result`);
    waiting.add(next);
    pending.push(next);
    for (const ingredient of missing) pending.push(ingredient);
  }
  const { type, shape } = find(tensors, name);
  return { type, shape, data: find(known, name) };
}

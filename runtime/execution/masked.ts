/** The part of a matrix `compute` that is its own when it has masks. */
import type { Access, MatrixCompute } from "../../schedule/types.js";
import { type Addressed, addressOperand, type Block, type Box } from "../../tensor/box.js";
import { History, type MaskedProduct, MaskPair, maskedLoopsOf, project, readBox } from "../../tensor/masked.js";
import type { FactorBlock } from "../../tensor/matrix.js";
import { loopsOf } from "../../tensor/operands.js";
import { Segments } from "../../tensor/segments.js";
import type { Operand } from "../../tensor/step.js";
import { denseView, type View } from "../../tensor/types.js";
import type { Contents } from "./contents.js";
import { fault } from "./fault.js";
import type { Site } from "./site.js";

/** Adds a box's products to the part of `contents` that `view` is, and returns the number of multiplications. */
export type Multiplier = (
  member: number,
  box: Box,
  factors: { readonly inputs: FactorBlock; readonly weights: FactorBlock },
  contents: Contents,
  view: View,
) => number;

/** Of masks, and of the histories that go with them. More are seldom needed again, and take memory. */
const mostRemembered = 128;

export function operandOf({ buffer, shape, index }: Access): Operand {
  return { tensor: buffer, view: denseView(shape), index };
}

function partOf(box: Box, loops: readonly number[]): string {
  return loops.map((loop) => `${box.start[loop]} ${box.size[loop]}`).join();
}

function remember<Value>(known: Map<string, Value>, key: string, value: Value): Value {
  known.delete(key);
  known.set(key, value);
  for (const oldest of known.keys()) if (known.size > mostRemembered) known.delete(oldest);
  return value;
}

export function prepareMasked(
  op: MatrixCompute,
  { first, second, tensor }: NonNullable<MatrixCompute["masks"]>,
  factors: Omit<MaskedProduct, "mask">,
  site: Site,
  prepareBlock: (access: Access) => (member: number, box: Box) => Block,
): Multiplier {
  const { dram, spend } = site.state;
  const { recipe, shape } = dram.declarationOf(tensor);
  if (recipe?.kind !== "segments") throw new Error(`Unchecked segments ${tensor}`);
  const segments = new Segments(recipe, shape, (name) => dram.constant(name));
  const product = { ...factors, mask: operandOf(second) };
  const loops = maskedLoopsOf(product, op.loops.length);
  const masks = [first, second].map((access) => ({
    operand: operandOf(access),
    blockOf: prepareBlock(access),
    copyOf: site.copy(access),
  }));
  const maskLoops = loopsOf(masks[0].operand);
  const [pairs, origins] = [new Map<string, MaskPair>(), new Map<string, History>()];
  // The masks mostly stay in a tile while the segments stream past.
  const latest: { readonly key: readonly unknown[]; readonly pair: MaskPair }[] = [];
  const owed = new WeakMap<() => void, { readonly part: string; readonly history: History }>();

  const pairOf = (member: number, box: Box): MaskPair => {
    const part = partOf(box, maskLoops);
    const key = [part, ...masks.flatMap(({ copyOf }) => [copyOf(member).peek(), copyOf(member).peek()?.merges])];
    if (latest[member]?.key.every((each, at) => each === key[at])) return latest[member].pair;
    const held = masks.map(({ operand, blockOf }) => addressOperand(operand, box, blockOf(member, box)));
    const known = pairs.get(part);
    const copies = (): Addressed[] => held.map((mask) => ({ ...mask, data: mask.data.slice() }));
    const pair = remember(
      pairs,
      part,
      known?.holds(held) ? known : new MaskPair(loops, box, copies(), segments.unitCount),
    );
    latest[member] = { key, pair };
    return pair;
  };

  return (member, box, { inputs, weights }, contents, view) => {
    if ((box.size[loops.unit] ?? 1) !== segments.unitCount || (box.start[loops.unit] ?? 0) !== 0)
      throw fault(
        `its box does not have all the ${segments.unitCount} units of a segment`,
        "Leave the loop over them whole",
      );
    const pair = pairOf(member, box);
    const read = readBox(product, loops, box, { inputs, places: weights }, segments, pair);
    if (!read)
      throw fault(`its weights are not segments of "${tensor}", each in its place`, "Fetch them from that tensor");
    spend(box.size.reduce((points, size) => points * size, 1 / segments.unitCount));
    const where = partOf(box, [...loops.positions, ...loops.groups]);
    const part = `${where};${partOf(box, loops.outputs)};${read.places.map((place) => Math.floor(place / segments.outputStride))}`;
    const before = contents.debt && owed.get(contents.debt);
    if (before?.part !== part) contents.settle();
    const origin =
      before?.part === part ? before.history : remember(origins, where, origins.get(where) ?? new History());
    const history = origin.followedBy(pair, read.terms);
    const strides = box.size.map(
      (_, loop) => view.strides[op.outputs.index.findIndex(({ terms }) => terms.at(0)?.loop === loop)] ?? 0,
    );
    const sums = { data: contents.data, shape: box.size, strides, offset: view.offset };
    contents.debt = (): void => project(history, read.places, loops, box, segments, sums);
    owed.set(contents.debt, { part, history });
    return read.multiplications;
  };
}

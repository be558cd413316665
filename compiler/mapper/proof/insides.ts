/** Every way for a tile to walk a box of a product that a mapping file may ask for, apart from those that cost the same. */
import { loopMask } from "../../../cost/loops.js";
import type { MatrixOperands } from "../../../cost/matrix-model.js";
import { checkTileMapping } from "../../../schedule/check-mapping.js";
import type { TileMapping } from "../../../schedule/types.js";
import { type Machine, type Role, roles } from "../../../targets/machine.js";
import { type AxisLanes, mergedExtents, type Unrolling } from "../dataflows.js";
import { combinations, partitions } from "./combinations.js";

type Levels = TileMapping["levels"][Role];

function* flatteningsOf(operands: MatrixOperands): Generator<number[][]> {
  const masks = roles.map((role) => loopMask(operands[role].index));
  const kindOf = (loop: number): string => masks.map((mask) => (mask >> loop) & 1).join("");
  for (const groups of partitions([...operands.loopNames.keys()])) {
    if (groups.every((group) => group.every((loop) => kindOf(loop) === kindOf(group[0]))))
      yield groups.filter(({ length }) => length > 1);
  }
}

/** The fullest first. Lanes beyond a loop's last index change nothing. */
function* lanesAlong(length: number, extents: readonly number[], from = 0): Generator<AxisLanes> {
  if (from === extents.length) yield [];
  else
    for (let lanes = Math.min(length, extents[from]); lanes >= 1; lanes--)
      for (const rest of lanesAlong(Math.floor(length / lanes), extents, from + 1))
        yield lanes > 1 ? [[from, lanes], ...rest] : rest;
}

/** Some of them the target's array may rule out. */
export function* unrollingsOf(
  { array }: Machine,
  operands: MatrixOperands,
  box: readonly number[],
): Generator<Unrolling> {
  for (const flatten of flatteningsOf(operands)) {
    const extents = mergedExtents({ flatten }, box);
    for (const rows of lanesAlong(array.rows, extents)) {
      const left = [...extents];
      for (const [loop, lanes] of rows) left[loop] = Math.ceil(left[loop] / lanes);
      for (const cols of lanesAlong(array.cols, left)) yield { flatten, rows, cols };
    }
  }
}

/** The unrolling as the schedule states it, with no loops or levels yet; undefined if the target rules it out. */
export function bareMappingOf(
  machine: Machine,
  operands: MatrixOperands,
  unrolling: Unrolling,
): TileMapping | undefined {
  const names = operands.loopNames;
  const named = (axis: AxisLanes): TileMapping["rows"] => axis.map(([loop, lanes]) => ({ loop: names[loop], lanes }));
  const bare = {
    flatten: unrolling.flatten.map((group) => group.map((loop) => names[loop])),
    rows: named(unrolling.rows),
    cols: named(unrolling.cols),
    loops: [],
    levels: { inputs: [], weights: [], outputs: [] },
  };
  let isLegal = true;
  checkTileMapping(bare, names, operands, machine, (holds) => {
    isLegal &&= holds;
  });
  return isLegal ? bare : undefined;
}

/** Each loop cuts the pieces of the ones above it into smaller multiples of its lanes, until only the lanes are left. */
function* nestsOf(
  names: readonly string[],
  pieces: readonly number[],
  lanes: readonly number[],
): Generator<TileMapping["loops"]> {
  if (pieces.every((size, loop) => size <= lanes[loop])) yield [];
  for (const [loop, name] of names.entries())
    for (let size = lanes[loop]; size < pieces[loop]; size += lanes[loop])
      for (const rest of nestsOf(names, pieces.with(loop, size), lanes)) yield [{ loop: name, size }, ...rest];
}

function levelsOf(machine: Machine, role: Role, from: number, outside: number, loops: number): Levels[] {
  const all: Levels[] = [[]];
  for (const [memory, { name, holds }] of machine.memories.entries()) {
    if (memory <= from || !holds.includes(role)) continue;
    for (let outerLoops = outside; outerLoops <= loops; outerLoops++)
      for (const rest of levelsOf(machine, role, memory, outerLoops, loops))
        all.push([{ memory: name, outerLoops }, ...rest]);
  }
  return all;
}

/** With these lanes, over a box whose flattened loops are merged. Whether they fit the levels is not checked. */
export function* insidesOf(
  machine: Machine,
  operands: MatrixOperands,
  bare: TileMapping,
  extents: readonly number[],
  lanes: readonly number[],
): Generator<TileMapping> {
  for (const loops of nestsOf(operands.loopNames, extents, lanes)) {
    const choices = roles.map((role) => levelsOf(machine, role, operands[role].memory, 0, loops.length));
    for (const [inputs, weights, outputs] of combinations(choices)) {
      const mapping = { ...bare, loops, levels: { inputs, weights, outputs } };
      for (const stationary of roles) yield { ...mapping, stationary };
      yield mapping;
    }
  }
}

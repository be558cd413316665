/** Whether a tile can walk a nest in this way. A schedule's products and a mapping file's constraints both go through it. */
import { type Machine, type Role, roles } from "../targets/machine.js";
import { elementCount } from "../tensor/types.js";
import type { AxisIndex, TileMapping } from "./types.js";

const mostMappingLevels = 31;

/** Each operand with the number of the memory that its buffer is in. */
type Operands = Readonly<Record<Role, { readonly index: readonly AxisIndex[]; readonly memory: number }>>;

export function checkTileMapping(
  { flatten, rows, cols, loops, levels }: TileMapping,
  names: readonly string[],
  operands: Operands,
  machine: Machine,
  check: (holds: boolean, problem: () => string) => void,
): void {
  const flattened = flatten.flat();
  check(new Set(names).size === names.length, () => "two of its loops have one name");
  check(
    flattened.every((name) => names.includes(name)) && new Set(flattened).size === flattened.length,
    () => "its mapping flattens a loop twice, or one that the op lacks",
  );
  const indexes = (role: Role, name: string): boolean =>
    operands[role].index.some(({ terms }) => terms.some(({ loop }) => names[loop] === name));
  for (const group of flatten) {
    const alike = roles.every((role) => group.every((name) => indexes(role, name) === indexes(role, group[0])));
    check(alike, () => `its mapping flattens ${group.join(", ")}, which do not index the same operands`);
  }
  const leaders = names.filter((name) => !flatten.some((group) => group.indexOf(name) > 0));
  for (const { loop } of [...rows, ...cols, ...loops])
    check(
      leaders.includes(loop),
      () => `its mapping names "${loop}", which is not a loop or the first of a flattened group`,
    );
  const lanesOf = (axis: typeof rows): number => elementCount(axis.map(({ lanes }) => lanes));
  check(
    lanesOf(rows) <= machine.array.rows && lanesOf(cols) <= machine.array.cols,
    () =>
      `its mapping needs ${lanesOf(rows)} × ${lanesOf(cols)} PEs, and the array has ${machine.array.rows} × ${machine.array.cols}`,
  );
  const isFilter = (name: string): boolean =>
    operands.inputs.index.some(({ terms }) => names[terms.at(1)?.loop ?? -1] === name);
  check(
    !machine.array.spreadsOnlyChannels ||
      (flatten.length === 0 &&
        rows.every(({ loop }) => !indexes("outputs", loop) && !isFilter(loop)) &&
        cols.every(({ loop }) => !indexes("inputs", loop))),
    () => "its mapping lays other loops than channels across the array, which tile.array.spreads rules out",
  );
  check(loops.length <= mostMappingLevels, () => `its mapping has more than ${mostMappingLevels} loops`);
  for (const name of leaders) {
    const lanes = lanesOf([...rows, ...cols].filter(({ loop }) => loop === name));
    const sizes = loops.filter(({ loop }) => loop === name).map(({ size }) => size);
    const narrows =
      sizes.every((size, at) => size % lanes === 0 && size >= (sizes[at + 1] ?? 0)) &&
      (sizes.at(-1) ?? lanes) === lanes;
    check(
      narrows,
      () => `the pieces of ${name} in its mapping must be multiples of its ${lanes} lanes, and shrink to that`,
    );
  }
  for (const role of roles) {
    let outer = { memory: operands[role].memory, cut: 0 };
    // A buffer in a memory that the target lacks is reported with its addresses.
    if (outer.memory < 0) continue;
    check(
      machine.memories[outer.memory].holds.includes(role),
      () => `${machine.memories[outer.memory].name} does not hold ${role}`,
    );
    for (const level of levels[role]) {
      const memory = machine.memories.findIndex(({ name }) => name === level.memory);
      check(
        memory > outer.memory && machine.memories[memory].holds.includes(role),
        () => `"${level.memory}" is not the name of a further level that holds ${role}`,
      );
      check(
        level.outerLoops >= outer.cut && level.outerLoops <= loops.length,
        () => `"${level.memory}" cuts the mapping's loops out of order`,
      );
      outer = { memory, cut: level.outerLoops };
    }
  }
}

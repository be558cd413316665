/** Checks the constraints on the array and the inner levels against a step, and numbers them for the mapper. */
import type { MatrixOperands } from "../../cost/matrix-model.js";
import { checkTileMapping } from "../../schedule/check-mapping.js";
import { type ByLoop, nothing } from "../../schedule/mapping.js";
import type { TileMapping } from "../../schedule/types.js";
import { type Machine, type Role, roles } from "../../targets/machine.js";
import { stopsOf } from "../mapper/array-search.js";
import { type AxisLanes, mergedExtents } from "../mapper/dataflows.js";
import type { ArrayPins } from "../mapper/pins.js";
import type { Problem } from "../mapper/problem.js";
import type { LoopNames } from "./loop-names.js";
import { nestOf } from "./nest-lines.js";

function levelPinsOf(
  loops: LoopNames,
  operands: MatrixOperands,
  machine: Machine,
  extents: readonly number[],
): Pick<ArrayPins, "blocks" | "levels"> {
  const { inside = {} } = loops.constraints.entry;
  const [bypasses, sizes] = [
    new Map(Object.entries(inside.bypass ?? {})),
    new Map(Object.entries(inside.blocks ?? {})),
  ];
  const stops = stopsOf(machine, operands);
  const blocks: (ArrayPins["blocks"][number] & { readonly tier: number })[] = [];
  const levels = [...new Set([...bypasses.keys(), ...sizes.keys()])].map((name) => {
    const key = `inside.${sizes.has(name) ? "blocks" : "bypass"}.${name}`;
    const memory = machine.memories.findIndex((each) => each.name === name);
    const own = stops.filter((stop) => stop.memory === memory);
    const passing: readonly Role[] = bypasses.get(name) ?? [];
    if (own.length === 0) {
      const inner = [...new Set(stops.map((stop) => machine.memories[stop.memory].name))].join(", ") || "none";
      throw loops.refusal(
        `${key} names no level between a buffer and the MACs`,
        `Those of ${machine.target.name} are ${inner}`,
      );
    }
    const buffered = passing.find((role) => operands[role].memory === memory);
    if (buffered)
      throw loops.refusal(
        `inside.bypass.${name} lists ${buffered}, which DRAM delivers there`,
        "Change what the target's levels hold",
      );
    const holds = own.map(({ role }) => role).filter((role) => !passing.includes(role));
    if (holds.length === 0 && sizes.has(name))
      throw loops.refusal(`${key} is set, but all operands bypass that level`, "Drop one of the two");
    for (const [loop, size] of loops.sizes(sizes.get(name), key, extents)) {
      const rival = blocks.find((block) => block.tier === own[0].tier && block.loop === loop);
      if (rival && rival.size !== size) {
        const problem = `${key} differs from ${machine.memories[rival.memory].name} in ${loops.names[loop]}, and the search cuts both at one place`;
        throw loops.refusal(problem, "Give the same, or the whole of inside.nest");
      }
      blocks.push({ memory, loop, size, tier: own[0].tier });
    }
    return { memory, holds };
  });
  return { blocks, levels };
}

function refuseIllegal(loops: LoopNames, pins: ArrayPins, operands: MatrixOperands, machine: Machine): void {
  const { names } = loops;
  const named = (axis: AxisLanes = []): TileMapping["rows"] =>
    axis.map(([loop, lanes]) => ({ loop: names[loop], lanes }));
  const unrolled = {
    flatten: (pins.flatten ?? []).map((group) => group.map((loop) => names[loop])),
    rows: named(pins.rows),
    cols: named(pins.cols),
  };
  const bare = { loops: [], levels: { inputs: [], weights: [], outputs: [] } };
  for (const [key, nest] of [["array", bare] as const, ["inside.nest", pins.nest ?? bare] as const]) {
    checkTileMapping({ ...unrolled, ...nest }, names, operands, machine, (holds, problem) => {
      if (!holds) throw loops.refusal(`under ${key}, ${problem()}`, "Correct that");
    });
  }
  const followers = pins.flatten?.flatMap((group) => group.slice(1)) ?? [];
  const follower = [...(pins.order ?? []), ...pins.blocks.map(({ loop }) => loop)].find((loop) =>
    followers.includes(loop),
  );
  if (follower !== undefined)
    throw loops.refusal(
      `inside names ${names[follower]}, which array.flatten joins to another loop`,
      "Name the first loop of its group",
    );
}

export function arrayPinsOf(loops: LoopNames, { main }: Problem, machine: Machine): ArrayPins {
  const { array = {}, inside = {} } = loops.constraints.entry;
  if (main.unit === "vector") {
    if (Object.keys({ ...array, ...inside }).length === 0) return { blocks: [], levels: [] };
    throw loops.refusal("array and inside are for products, and this is vector work", "Leave them out");
  }
  if (inside.nest && (inside.order || inside.blocks || inside.bypass))
    throw loops.refusal("inside.nest says all that the other keys of inside do", "Give it or them");
  if (inside.nest && !(array.rows && array.cols))
    throw loops.refusal(
      "the pieces of inside.nest depend on the lanes",
      "Give array.rows and array.cols too, as {} for none",
    );
  const flatten = array.flatten?.map((group) => loops.list(group, "array.flatten")).filter(({ length }) => length > 1);
  const extents = mergedExtents({ flatten: flatten ?? [] }, loops.extents);
  // More lanes than indices are wasted, as in any array that is larger than its layer.
  const lanesOn = (axis: ByLoop | undefined, key: string): AxisLanes | undefined =>
    axis &&
    Object.entries(axis)
      .map(([name, lanes]) => [loops.numberOf(name, key), lanes] as const)
      .filter(([loop]) => loop >= 0);
  const pins: ArrayPins = {
    flatten,
    rows: lanesOn(array.rows, "array.rows"),
    cols: lanesOn(array.cols, "array.cols"),
    stationary: array.stationary === nothing ? null : roles.find((role) => role === array.stationary),
    nest: inside.nest && nestOf(inside.nest, loops),
    order: inside.order && loops.list(inside.order, "inside.order"),
    ...levelPinsOf(loops, main, machine, extents),
  };
  refuseIllegal(loops, pins, main, machine);
  return pins;
}

/** Checks the tensors that live on the tiles: that each may, that its home can hold it, and that no window is read too late. */
import type { Machine } from "../targets/machine.js";
import { isWithin } from "../targets/regions.js";
import { elementCount } from "../tensor/types.js";
import type { Declarations } from "./check-ops.js";
import { memberCount } from "./columns.js";
import { variablesOf } from "./expr.js";
import { fault } from "./fault.js";
import { homeBytes, reachOf } from "./homes.js";
import { opsOf } from "./ops.js";
import type { PlacedProgram } from "./stretches.js";
import type { Home, Schedule, TensorDeclaration } from "./types.js";
import { memberTiles } from "./walk.js";

function blocksProblem({ shape }: TensorDeclaration, { tiles, blocks }: Home, machine: Machine): string | undefined {
  if (!blocks) return undefined;
  let outer = elementCount(shape);
  for (const { stride, extent } of blocks.axes.toSorted((a, b) => b.stride - a.stride)) {
    if (outer % (stride * extent) !== 0) return "its blocks do not cut distinct axes of it";
    outer = stride;
  }
  const names = blocks.axes.map(({ name }) => name);
  if (new Set(names).size < names.length || variablesOf(blocks.tile).some((name) => !names.includes(name)))
    return "its blocks name an axis twice, or one that they lack";
  const places = memberCount(blocks.axes) <= tiles.width * tiles.height ? memberTiles(blocks) : undefined;
  const fits = places?.every((tile) => isWithin(tiles, tile, machine)) && new Set(places).size === places.length;
  return fits ? undefined : "its blocks are not on distinct tiles of its home";
}

function homeProblem(tensor: TensorDeclaration, home: Home, machine: Machine): string | undefined {
  const { tiles, window, blocks, bytes } = home;
  if (tiles.x + tiles.width > machine.width || tiles.y + tiles.height > machine.height)
    return "its home reaches outside the mesh";
  if (window && (blocks || elementCount(tensor.shape) % (window.stride * window.extent) !== 0))
    return "its window must lie along one of its axes, and cannot be in blocks";
  const problem = blocksProblem(tensor, home, machine);
  if (problem) return problem;
  const needed = homeBytes(tensor, home);
  return bytes < needed ? `it needs ${needed} bytes in a tile, and its home has ${bytes}` : undefined;
}

export function checkHomes({ tensors, values, inputs, outputs }: Schedule, machine: Machine): void {
  const ends = new Set([...inputs, ...outputs]);
  const inDram = new Set(values.flatMap(({ name, tensor }) => (ends.has(name) ? tensor : [])));
  for (const tensor of tensors) {
    if (!tensor.home) continue;
    const problem =
      tensor.recipe || tensor.placeable || inDram.has(tensor.name)
        ? "constants, inputs and outputs are in DRAM, and cannot have a home"
        : homeProblem(tensor, tensor.home, machine);
    if (problem) throw fault(`Tensor "${tensor.name}"`, problem);
  }
}

/** All that a program's views reach of a window must be in it still, once the program's own stores are counted. */
export function checkWindows(programs: readonly PlacedProgram[], { tensors }: Declarations): void {
  const lastStored = new Map<string, number>();
  for (const { program, place } of programs) {
    const uses = opsOf(program.body).flatMap((op) => {
      const tensor = "tensor" in op ? tensors.get(op.tensor) : undefined;
      const window = tensor?.home?.window;
      if (!("tensor" in op) || !tensor || !window) return [];
      const [first, last] = reachOf(op.view, window);
      if (op.op === "store") lastStored.set(tensor.name, Math.max(last, lastStored.get(tensor.name) ?? 0));
      return [{ name: tensor.name, window, first }];
    });
    for (const { name, window, first } of uses) {
      const oldest = (lastStored.get(name) ?? 0) - window.size + 1;
      if (first >= oldest) continue;
      throw fault(place, `it reaches index ${first} of "${name}", whose window holds none before ${oldest} by then`);
    }
  }
}

/** A stage takes whole rows of the mesh, or whole columns if there are more of those, and is mapped as a machine of its own. */
import { add, divide, type Expr, modulo, multiply } from "../../schedule/expr.js";
import type { Machine } from "../../targets/machine.js";
import type { Region } from "../../targets/regions.js";

export function bandCount({ width, height }: Machine): number {
  return Math.max(width, height);
}

export function bandsFrom({ width, height }: Machine, first: number, count: number): Region {
  return height >= width ? { x: 0, y: first, width, height: count } : { x: first, y: 0, width: count, height };
}

/** Only the mapper sees it. Its ports are the nearest of its own routers to the real ones. */
export function machineOf(machine: Machine, { x, y, width, height }: Region): Machine {
  const within = (place: number, length: number): number => Math.max(0, Math.min(length - 1, place));
  const ports = machine.dram.ports.map(
    (port) => within(Math.floor(port / machine.width) - y, height) * width + within((port % machine.width) - x, width),
  );
  return {
    ...machine,
    target: { ...machine.target, mesh: { width, height } },
    width,
    height,
    noc: { ...machine.noc, rows: height, tileRouters: Int32Array.from({ length: width * height }, (_, tile) => tile) },
    dram: { ...machine.dram, ports },
    staticPjPerCycle: (machine.staticPjPerCycle * width * height) / (machine.width * machine.height),
  };
}

/** From a place on the region's own machine to that on the whole mesh. */
export function onMesh(tile: Expr, { x, y, width, height }: Region, machine: Machine): Expr {
  const inRegion =
    width === machine.width || height === 1
      ? tile
      : add(multiply(divide(tile, width), machine.width), modulo(tile, width));
  return add(inRegion, y * machine.width + x);
}

/** Where tiles and DRAM ports hang on the grid of routers, which is numbered `y · width + x`. */
import type { Machine } from "./machine.js";
import type { Target } from "./schema.js";

/** Ports with routers of their own add rows to the grid. */
export function routerRowsOf({ mesh, dram }: Pick<Target, "mesh" | "dram">): number {
  return mesh.height + (dram.ownRouters ? Math.ceil(dram.channels / mesh.width) : 0);
}

/** Unless they are listed, the channels take the edges in turn, and run down the rows and along the columns. */
export function dramPortsOf(target: Target): Pick<Machine["dram"], "ports" | "facesColumn"> {
  const { mesh, dram } = target;
  const rows = routerRowsOf(target);
  const [lastX, lastY] = [mesh.width - 1, rows - 1];
  const places =
    dram.ports?.map(({ x, y }) => ({ x, y, facesColumn: (y === 0 || y === lastY) && x > 0 && x < lastX })) ??
    Array.from({ length: dram.channels }, (_, channel) => {
      const edge = dram.edges[channel % dram.edges.length];
      const along = (length: number): number => Math.floor((channel * length) / dram.channels);
      return edge === "west" || edge === "east"
        ? { x: edge === "west" ? 0 : lastX, y: along(rows), facesColumn: false }
        : { x: along(mesh.width), y: edge === "north" ? 0 : lastY, facesColumn: true };
    });
  return { ports: places.map(({ x, y }) => y * mesh.width + x), facesColumn: places.map((place) => place.facesColumn) };
}

/** By tile. The tiles take the routers in order, but for those that ports have to themselves. */
export function tileRoutersOf({ mesh, dram }: Target, ports: readonly number[]): Int32Array {
  const taken = new Set(dram.ownRouters ? ports : []);
  let router = 0;
  return Int32Array.from({ length: mesh.width * mesh.height }, () => {
    while (taken.has(router)) router++;
    return router++;
  });
}

export function hopsBetween({ width, noc }: Machine, router: number, other: number): number {
  if (noc.isCrossbar) return 0;
  return (
    Math.abs((router % width) - (other % width)) + Math.abs(Math.floor(router / width) - Math.floor(other / width))
  );
}

/** The first of the nearest. On a crossbar, where all are as near, the tiles take the channels in turn. */
export function nearestChannel(machine: Machine, tile: number): number {
  const { ports } = machine.dram;
  if (machine.noc.isCrossbar) return tile % ports.length;
  const hops = ports.map((port) => hopsBetween(machine, machine.noc.tileRouters[tile], port));
  return hops.indexOf(Math.min(...hops));
}

import type { Machine } from "../machine.js";
import type { Target } from "../schema.js";
import { crossbar } from "./crossbar.js";
import type { Topology } from "./graph.js";
import { type Grid, mesh, torus } from "./mesh.js";

const topologies: Readonly<Record<Target["noc"]["topology"], (grid: Grid, machine: Machine) => Topology>> = {
  mesh: (grid, { noc }) => mesh(grid, noc.portsTurnEitherWay),
  torus,
  crossbar: ({ routers }) => crossbar(routers.length),
};

/** Its terminals are the tiles, and then the DRAM channels. */
export function topologyOf(machine: Machine): Topology {
  const { width, noc, dram, target } = machine;
  const grid = { width, height: noc.rows, routers: [...noc.tileRouters, ...dram.ports] };
  return topologies[target.noc.topology](grid, machine);
}

import type { Machine } from "../../targets/machine.js";
import { type Routes, routesOf } from "../../targets/routes.js";
import type { Bound } from "../result.js";

/** Everything that ops can wait for. After the network's resources come each tile's two engines and its memories' ports. */
export class Resources {
  readonly routes: Routes;
  readonly count: number;
  /** Of tile 0. Another tile's are that many further on. */
  readonly matrixEngine: number;
  readonly vectorEngine: number;

  constructor(readonly machine: Machine) {
    this.routes = routesOf(machine);
    this.matrixEngine = this.routes.resourceCount;
    this.vectorEngine = this.matrixEngine + this.routes.tileCount;
    const hasWritePorts = machine.memories.some(({ writeBytesPerCycle }) => writeBytesPerCycle !== undefined);
    this.count = this.port((hasWritePorts ? 2 : 1) * machine.memories.length, 0);
  }

  port(memory: number, tile: number): number {
    return this.vectorEngine + (1 + memory) * this.routes.tileCount + tile;
  }

  /** The same as `port`, unless the memory has one for writes alone. */
  writePort(memory: number, tile: number): number {
    const { memories } = this.machine;
    return this.port(memories[memory].writeBytesPerCycle === undefined ? memory : memories.length + memory, tile);
  }

  boundOf(resource: number): Bound {
    if (resource < this.routes.channelCount) return "dram";
    if (resource < this.matrixEngine) return "noc";
    if (resource < this.vectorEngine) return "compute";
    return resource < this.port(0, 0) ? "vector" : "l1";
  }
}

export function noCycles(): Record<Bound, number> {
  return { compute: 0, vector: 0, l1: 0, noc: 0, dram: 0 };
}

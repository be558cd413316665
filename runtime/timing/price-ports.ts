/** What a transfer asks of memories that have a smallest access, a port for writes, or an instance in each PE. */
import { PeBuffer } from "../../cost/pe-buffer.js";
import { paddingOf } from "../../cost/whole-accesses.js";
import { opsOf } from "../../schedule/ops.js";
import type { Slot } from "../../schedule/types.js";
import type { Memory } from "../../targets/machine.js";
import { busiestCyclesOf } from "./network-use.js";
import { type Ends, transferOf } from "./occupancy.js";
import type { Site } from "./site.js";
import type { Part, Transfer } from "./work.js";

export interface PaddedTransfer extends Transfer {
  /** The bytes that its two memories move for each that is wanted. */
  readonly padding?: readonly [reading: number, writing: number];
}

function isPlain({ perPe, accessBytes, writeBytesPerCycle }: Memory): boolean {
  return !perPe && accessBytes === 0 && writeBytesPerCycle === undefined;
}

/** How a buffer lies in the PEs is up to the product that reads it. */
function peBufferOf({ program }: Site, { buffer }: Slot): PeBuffer | undefined {
  for (const op of opsOf(program.body)) {
    if (op.op !== "compute" || op.unit !== "matrix" || op.weights.buffer !== buffer) continue;
    const names = op.loops.map(({ name }) => name);
    return new PeBuffer(names, op.weights.index, op.mapping);
  }
  return undefined;
}

/** Prices the transfers of an op. `slot` is the buffer that they fill, or else the one that they empty. */
export function transferPricer(site: Site, ends: Ends, slot: Slot): (parts: readonly Part[]) => PaddedTransfer {
  const { resources } = site;
  const { machine } = resources;
  const [source, sink] = [ends.source, ends.sink].map(({ memory }) => machine.memories[memory]);
  if (isPlain(source) && isPlain(sink)) return (parts) => transferOf(site, ends, parts);
  const inPes = source.perPe || sink.perPe ? peBufferOf(site, slot) : undefined;
  const spreadIn = ({ perPe }: Memory): number => (perPe && inPes ? inPes.spread : 1);
  return (parts) => {
    const plain = transferOf(site, ends, parts);
    const uses = plain.inTiles.map((resource, at) => [resource, plain.inTileCycles[at]] as const);
    const cycles = new Map(uses.filter(([resource]) => resource < resources.port(0, 0)));
    const wanted = { read: 0, written: 0 };
    const moved = { read: 0, written: 0 };
    const occupy = (way: "read" | "written", tile: number, bytes: number): void => {
      const [memory, number] = way === "read" ? [source, ends.source.memory] : [sink, ends.sink.memory];
      const padded = bytes * paddingOf(memory, bytes / spreadIn(memory));
      const port = way === "read" ? resources.port(number, tile) : resources.writePort(number, tile);
      const rate = (way === "written" && memory.writeBytesPerCycle) || memory.bytesPerCycle;
      const isFill = way === "written" && memory.perPe && inPes;
      const busy = isFill ? inPes.fillCycles(machine, number, padded) : padded / spreadIn(memory) / rate;
      if (busy > 0) cycles.set(port, (cycles.get(port) ?? 0) + busy);
      wanted[way] += bytes;
      moved[way] += padded;
    };
    for (const { elements, from, to, holders } of parts) {
      const bytes = (elements * ends.source.bits) / 8;
      for (const tile of from) occupy("read", tile, bytes);
      for (const tile of to) occupy("written", tile, bytes);
      for (let at = 0; holders && at < holders.tiles.length; at++)
        occupy(from.length === 0 ? "read" : "written", holders.tiles[at], holders.shares[at] * bytes);
    }
    const inTileCycles = [...cycles.values()];
    const networkCycles = busiestCyclesOf(plain.network, resources.routes.channelCount);
    return {
      ...plain,
      inTiles: [...cycles.keys()],
      inTileCycles,
      serviceCycles: inTileCycles.reduce((most, each) => Math.max(most, each), networkCycles),
      writes: plain.writes * (sink.perPe && inPes ? inPes.replicas : 1),
      padding: [moved.read / wanted.read || 1, moved.written / wanted.written || 1],
    };
  };
}

/** Adds up what the parts of one transfer ask of channels, links and ports. */
import { latencyCyclesOf, networkPjPerByte, type Route } from "../../targets/routes.js";
import type { Site } from "./site.js";
import type { Transfer } from "./work.js";

/** Some elements on their way along one route, from the buffers of some tiles to those of others. */
export interface Part {
  readonly route: Route;
  readonly elements: number;
  readonly dramBytes: number;
  readonly from: readonly number[];
  readonly to: readonly number[];
}

/** Where one end is in DRAM, the buffer at the other stands for both. */
export type Ends = Pick<Transfer, "dram" | "source" | "sink">;

export function transferOf(
  { resources, scratchCycles }: Site,
  { dram, source, sink }: Ends,
  parts: readonly Part[],
): Transfer {
  const { machine, routes } = resources;
  const used: number[] = [];
  const occupy = (resource: number, cycles: number): void => {
    if (cycles === 0) return;
    if (scratchCycles[resource] === 0) used.push(resource);
    scratchCycles[resource] += cycles;
  };
  let reads = 0;
  let writes = 0;
  let dramElements = 0;
  let dramBytes = 0;
  let byteHops = 0;
  let networkPj = 0;
  let distance = 0;
  for (const part of parts) {
    const { route, elements, from, to } = part;
    const bytes = (elements * source.bits) / 8;
    const channelCycles = part.dramBytes / machine.dram.channelBytesPerCycle;
    const linkCycles = bytes / machine.noc.linkBytesPerCycle;
    for (let i = 0; i < route.resources.length; i++) {
      const resource = route.resources[i];
      occupy(resource, (resource < routes.channelCount ? channelCycles : linkCycles) * route.shares[i]);
    }
    for (const tile of from)
      occupy(resources.port(source.memory, tile), bytes / machine.memories[source.memory].bytesPerCycle);
    for (const tile of to)
      occupy(resources.port(sink.memory, tile), bytes / machine.memories[sink.memory].bytesPerCycle);
    reads += elements * from.length;
    writes += elements * to.length;
    dramElements += dram === "none" ? 0 : elements;
    dramBytes += part.dramBytes;
    byteHops += bytes * route.hops;
    // Where streams merge, a router adds them.
    networkPj +=
      bytes * networkPjPerByte(machine, route) + elements * Math.max(0, from.length - 1) * machine.vector.opPj;
    distance = Math.max(distance, route.distance);
  }
  const cycles: number[] = [];
  let serviceCycles = 0;
  for (const resource of used) {
    cycles.push(scratchCycles[resource]);
    serviceCycles = Math.max(serviceCycles, scratchCycles[resource]);
    scratchCycles[resource] = 0;
  }
  const latencyCycles = serviceCycles > 0 ? latencyCyclesOf(machine, distance, dram) : 0;
  return {
    kind: "transfer",
    runs: 0,
    walkedRuns: 0,
    resources: used,
    cycles,
    serviceCycles,
    latencyCycles,
    dram,
    source,
    sink,
    reads,
    writes,
    dramElements,
    dramBytes,
    byteHops,
    networkPj,
  };
}

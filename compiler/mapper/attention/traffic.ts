/** What a tiling of an attention block moves to and from DRAM, and how long the channels and links take over it. */
import { burstBytesOf } from "../../../cost/bursts.js";
import { loopMask } from "../../../cost/loops.js";
import { type NetworkLoad, networkLoadOf, storeFlow } from "../../../cost/network-load.js";
import { collectiveCycles, meansOf } from "../../../cost/relay.js";
import type { Stream } from "../../../cost/workload.js";
import type { Machine } from "../../../targets/machine.js";
import type { AttentionProblem, Stage } from "./problem.js";
import { type AttentionTiling, feedsColumnsDirectly, groupMeans, pointsIn } from "./tiling.js";

export type Flow = Stage | "output";
export type Shares = Readonly<Partial<Record<Flow, number>>>;

export interface Traffic {
  /** For one slice to reach one tile, without the latency. */
  readonly tileCycles: Readonly<Record<Flow, number>>;
  readonly energyPj: number;
  /** On the busiest channel or link, for these shares of the block's flows at once. */
  chipCycles(shares: Shares): number;
}

/** The flows of `AttentionTraffic.loadOf`. */
const [downColumns, alongRows, toOneTile, fetchFlows] = [0, 1, 2, 3];

export const allFlows = { queries: 1, keys: 1, scores: 1, values: 1, context: 1, features: 1, projected: 1, output: 1 };

export class AttentionTraffic {
  private readonly loads = new Map<number, NetworkLoad>();
  /** An edge tile that passes each slice on loads the links as a network without multicast does. */
  private readonly relaying: Machine;

  constructor(
    private readonly machine: Machine,
    private readonly problem: AttentionProblem,
  ) {
    this.relaying = { ...machine, noc: { ...machine.noc, multicast: false } };
  }

  /** `keyShare` is the share of all slices of keys that a group fetches. */
  of(tiling: AttentionTiling, keyShare: number): Traffic {
    const { machine, problem } = this;
    const { feeds, items, extents, loop, block, output, heads } = problem;
    const { tile, inGroup, across } = tiling;
    const isDirect = feedsColumnsDirectly(machine, tiling.variant);
    const { cyclesPerByte, pjPerByte } = this.loadOf(tiling, isDirect);
    const tileCycles = { queries: 0, keys: 0, scores: 0, values: 0, context: 0, features: 0, projected: 0, output: 0 };
    const moved: { flow: Flow; pattern: number; bytes: number; dramBytes: number }[] = [];
    let energyPj = 0;
    const move = (stream: Stream, flow: Flow, run?: number): void => {
      const loops = loopMask(stream.index);
      const isProjection = flow === "features" || flow === "projected" || (flow === "output" && heads !== 0);
      let fetches = pointsIn(loops & ~(1 << loop.key), extents) / pointsIn(loops & ~(1 << loop.key), tile);
      if (run !== undefined) fetches *= (block.runs[run].count / tile[loop.key]) * keyShare;
      let rows = 1;
      for (const at of items) {
        if (loops & (1 << at) || (heads & (1 << at) && isProjection)) continue;
        const spread = inGroup[at] * (isProjection ? across[at] : 1);
        fetches *= Math.ceil(extents[at] / (tile[at] * spread));
        rows *= spread;
      }
      const sharers = flow === "queries" ? rows * inGroup[loop.key] : rows;
      const elements = pointsIn(loops, tile);
      const bytes = (elements * stream.bits) / 8;
      const sizes = Float64Array.from(stream.index, ({ terms }) => (terms.length > 0 ? tile[terms[0].loop] : 1));
      const steps = sizes.map(() => 1);
      const { resident } = stream.order;
      const dramBytes = resident ? 0 : fetches * burstBytesOf(sizes, steps, stream.order, machine.dram);
      const homePjPerByte = resident ? machine.memories[0].readPjPerByte : 0;

      const pattern =
        flow === "output"
          ? fetchFlows + storeFlow
          : flow === "queries"
            ? alongRows
            : rows > 1
              ? downColumns
              : toOneTile;
      moved.push({ flow, pattern, bytes: fetches * bytes, dramBytes });
      energyPj +=
        dramBytes * machine.dram.pjPerByte +
        fetches * bytes * (pjPerByte[pattern] + homePjPerByte + sharers * machine.memories[0].writePjPerByte);
      if (run) return;
      const means = isProjection ? meansOf(machine, "multicast") : groupMeans(tiling.variant);
      const relayed = means === "hardware" && (isProjection || (isDirect && flow !== "queries")) ? 1 : sharers;
      tileCycles[flow] +=
        bytes / machine.noc.linkBytesPerCycle + collectiveCycles(machine, means, "multicast", relayed, bytes, elements);
    };
    for (const { stream, stage, run } of feeds) move(stream, stage, run);
    move(output, "output");
    const chipCycles = (shares: Shares): number => {
      let dramBytes = 0;
      for (const each of moved) dramBytes += each.dramBytes * (shares[each.flow] ?? 0);
      let busiest = dramBytes / machine.dram.ports.length / machine.dram.channelBytesPerCycle;
      for (let link = 0; link < cyclesPerByte.length; link += pjPerByte.length) {
        let cycles = 0;
        for (const { flow, pattern, bytes } of moved)
          cycles += bytes * (shares[flow] ?? 0) * cyclesPerByte[link + pattern];
        busiest = Math.max(busiest, cycles);
      }
      return busiest;
    };
    return { tileCycles, energyPj, chipCycles };
  }

  /** For a mesh that is full of such groups. */
  private loadOf({ group, inGroup }: AttentionTiling, isDirect: boolean): NetworkLoad {
    const { machine, problem } = this;
    const { shared, loop } = problem;
    const [width, height] = [Math.min(group.width, inGroup[loop.key]), pointsIn(shared | (1 << loop.query), inGroup)];
    const key = 2 * (height * machine.width + width) + Number(isDirect);
    const known = this.loads.get(key);
    if (known) return known;
    const spread = [Math.floor(machine.height / height), height, Math.floor(machine.width / width), width];
    const along = (flow: Flow, ...loops: number[]): Stream => ({
      ...(problem.feeds.find(({ stage }) => stage === flow)?.stream ?? problem.output),
      index: loops.map((loop) => ({ terms: [{ loop, stride: 1 }], offset: 0 })),
    });
    // Only the first tile of a row then takes part in fetching its queries, as it does in storing its results.
    const fetched = [
      along("keys", 0, 2, 3),
      { ...along("queries", 0, 1, 2), late: isDirect },
      along("keys", 0, 1, 2, 3),
    ];
    const workload = { loopNames: [], extents: spread, fetched, output: along("output", 0, 1, 2) };
    const placement = { axes: [0, 1, 2, 3], rowTiles: spread[2] * width };
    const load = networkLoadOf(isDirect ? machine : this.relaying, workload, spread, placement, [1, 1, 1, 1, 0, 0]);
    this.loads.set(key, load);
    return load;
  }
}

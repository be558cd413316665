/** The closed form that ranks the tilings of an attention block. It follows the busiest tile, and leaves most queueing out. */
import { burstBytesOf } from "../../../cost/bursts.js";
import { ComputeCost, type Holding } from "../../../cost/compute-cost.js";
import { loopMask } from "../../../cost/loops.js";
import { barrierCycles, collectiveCycles, meansOf } from "../../../cost/relay.js";
import type { Figures } from "../../../cost/timer.js";
import { VectorModel } from "../../../cost/vector-model.js";
import type { Stream } from "../../../cost/workload.js";
import type { Machine } from "../../../targets/machine.js";
import { latencyCyclesOf } from "../../../targets/routes.js";
import { attentionBytes } from "../../compulsory.js";
import { fusedVariants } from "../attention-variants.js";
import { type AttentionProblem, bandShare, type Stage } from "./problem.js";
import { type AttentionTiling, groupMeans, isSynchronised, type Product, pointsIn, tripsIn } from "./tiling.js";

/** One whole box on one engine. */
export interface BoxCost extends Figures {
  readonly drainCycles: number;
  readonly portCycles: number;
}

export function boxCostOf(cost: ComputeCost): BoxCost {
  const { cycles, drainCycles } = cost;
  return { cycles, drainCycles, portCycles: cost.portCycles(0), energyPj: cost.energyPj() };
}

/** Trips over the queries are sampled at no more places than this. */
const mostSamples = 16;
/** Of two limits, the looser still delays the other by this share of its own time. It also settles ties. */
const interference = 0.02;

function longerOf(a: number, b: number): number {
  return Math.max(a, b) + interference * Math.min(a, b);
}

/** What moving the feeds of some stages asks of DRAM in all, and of one tile in one go. */
interface Traffic {
  dramBytes: number;
  energyPj: number;
  readonly tileCycles: Record<Stage, number>;
}

export class AttentionClosedForm {
  private readonly scoring: VectorModel;
  private readonly cost: ComputeCost;
  private readonly bandShare: number;
  private readonly keyCount: number;
  private readonly barriers = new Map<number, number>();

  constructor(
    private readonly machine: Machine,
    private readonly problem: AttentionProblem,
    private readonly priceProduct: (product: Product, tile: readonly number[]) => BoxCost,
  ) {
    const { block, working, feeds } = problem;
    const biases: Holding[] = block.runs[0].score.operands.flatMap(
      (operand) => feeds.find((feed) => feed.operand === operand)?.stream ?? [],
    );
    const { kernel } = block.runs[0].score;
    this.scoring = new VectorModel(machine, {
      reduced: [],
      operands: [working.scores, ...biases],
      kernel,
      output: working.scores,
    });
    this.cost = new ComputeCost(machine);
    this.bandShare = bandShare(block);
    this.keyCount = block.runs.reduce((keys, { count }) => keys + count, 0);
  }

  /** No unfused mapping beats this: the scores go to DRAM and back, and then the weights do. */
  unfusedBound(): Figures {
    const { machine, problem } = this;
    const { extents, loop, block } = problem;
    const scores = pointsIn((2 << loop.query) - 1, extents) * this.keyCount;
    const bits = Math.min(machine.precision.activations, problem.working.weights.bits);
    const bytes = (4 * scores * bits) / 8 + attentionBytes(problem);
    const cycles = bytes / machine.dram.channelBytesPerCycle / machine.dram.ports.length;
    const macPj = scores * (block.depth + block.valueDepth) * machine.array.macPj(bits, bits);
    return { cycles, energyPj: bytes * machine.dram.pjPerByte + macPj + cycles * machine.staticPjPerCycle };
  }

  figuresOf(tiling: AttentionTiling): Figures {
    const { machine, problem } = this;
    const { loop, extents, items, projection, working } = problem;
    const { tile, inGroup, paired } = tiling;
    const means = groupMeans(tiling.variant);
    const columns = inGroup[loop.key];
    const rows = pointsIn((2 << loop.query) - 1, inGroup);
    const queries = pointsIn((2 << loop.query) - 1, tile);
    const sumBytes = working.sums.bits / 8;
    const inRow = (kind: "multicast" | "reduce", elements: number): number =>
      collectiveCycles(machine, means, kind, columns, elements * sumBytes, elements);

    const scores = this.priceProduct("scores", tile);
    const context = this.priceProduct("context", tile);
    const softmax = this.softmaxOf(tile);
    const sharing = 2 * (inRow("reduce", queries) + inRow("multicast", queries));
    const barrier = isSynchronised(problem, tiling) ? this.barrierOf(columns, rows) : 0;
    const distance = (machine.width + machine.height) * 0.75 - 1.5;
    const latency = latencyCyclesOf(machine, distance, "read");
    const { busiestSteps, blockShare } = this.stepsOf(tiling);
    const traffic = this.trafficOf(tiling, blockShare);
    const { tileCycles } = traffic;
    const dramCycles =
      traffic.dramBytes /
      machine.dram.ports.length /
      Math.min(machine.dram.channelBytesPerCycle, machine.noc.linkBytesPerCycle);

    const batchTrips = items.slice(0, -1).reduce((trips, at) => trips * tripsIn(tiling, at, extents[at]), 1);
    const slices = batchTrips * tripsIn(tiling, loop.query, extents[loop.query]);
    const steps = batchTrips * busiestSteps;
    const sums = queries * extents[loop.valueDepth];
    const normalising = Math.ceil(sums / machine.vector.lanes) * machine.vector.stepCycles;
    const projecting = projection ? this.projectionOf(tiling, slices, tileCycles) : { cycles: 0, energyPj: 0, tail: 0 };
    const leaving = projection
      ? inRow("multicast", sums)
      : (sums * working.context.bits) / 8 / machine.noc.linkBytesPerCycle + latency;
    const finish = context.drainCycles + inRow("reduce", sums) + normalising + leaving;

    const products = scores.cycles + context.cycles;
    const between = scores.drainCycles + softmax.cycles + sharing;
    const fetch = tileCycles.keys + tileCycles.scores + tileCycles.values;
    const port = scores.portCycles + context.portCycles + softmax.portCycles;
    // At first all tiles fetch at once.
    const head = latency + Math.max(tileCycles.queries + tileCycles.keys, dramCycles / Math.max(2, 2 * steps));
    let busy: number;
    if (paired !== undefined) {
      const phase = Math.max(products, between, fetch + (barrier > 0 ? latency : 0), port) + barrier;
      busy =
        steps * phase +
        slices * Math.max(0, context.cycles + finish - phase) * Math.min(1, barrier) +
        Math.min(between, products);
    } else if (fusedVariants[tiling.variant].overlaps) {
      const step = Math.max(scores.cycles + between, tileCycles.values + latency) + context.cycles + 2 * barrier;
      busy = steps * Math.max(step, fetch) + (slices - 1) * Math.max(0, finish - scores.cycles);
    } else {
      busy = steps * (products + between + barrier) + (steps - 1) * (fetch + latency) + (slices - 1) * finish;
    }
    const lastStep = paired === undefined ? context.cycles : products;
    const cycles =
      longerOf(head + busy + projecting.cycles, latency + dramCycles + lastStep) + finish + projecting.tail;

    const boxes = (blockShare * pointsIn((2 << loop.query) - 1, extents) * this.keyCount) / (queries * tile[loop.key]);
    const reducedBytes = pointsIn((2 << loop.query) - 1, extents) * extents[loop.valueDepth] * sumBytes * (columns - 1);
    const energyPj =
      boxes * (scores.energyPj + context.energyPj + softmax.energyPj) +
      traffic.energyPj +
      projecting.energyPj +
      reducedBytes * (this.hopPj + machine.memories[0].readPjPerByte) +
      cycles * machine.staticPjPerCycle;
    return { cycles, energyPj };
  }

  private get hopPj(): number {
    return this.machine.noc.linkPjPerByte + this.machine.noc.routerPjPerByte;
  }

  private barrierOf(columns: number, rows: number): number {
    const key = rows * this.machine.width + columns;
    const cycles = this.barriers.get(key) ?? barrierCycles(this.machine, columns, rows);
    this.barriers.set(key, cycles);
    return cycles;
  }

  /** Scoring, then a maximum, a difference, an exponential and a sum for each score, and the decay of each sum. */
  private softmaxOf(tile: readonly number[]): BoxCost {
    const { machine, problem, cost } = this;
    const { scores, weights, sums } = problem.working;
    const points = pointsIn(loopMask(scores.index), tile);
    const sumPoints = pointsIn(loopMask(sums.index), tile);
    this.scoring.price(Float64Array.from(tile), false, cost);
    const ops = points * (3 + machine.vector.expOps) + sumPoints;
    cost.engineCycles += (ops / machine.vector.lanes) * machine.vector.stepCycles;
    cost.enginePj += ops * machine.vector.opPj;
    cost.access(scores.memory, scores.operand, 2 * points + sumPoints, sumPoints, scores.bits);
    cost.access(weights.memory, weights.operand, points, points, weights.bits);
    cost.limitByPorts(1);
    return boxCostOf(cost);
  }

  /** For one point of the batch: the steps of the busiest group, and the share of all slices of keys that a row meets. */
  private stepsOf(tiling: AttentionTiling): { busiestSteps: number; blockShare: number } {
    const { block, loop, extents } = this.problem;
    const { tile, inGroup, across } = tiling;
    const trips = tripsIn(tiling, loop.query, extents[loop.query]);
    const keyBlock = tile[loop.key] * inGroup[loop.key];
    // A short last slice takes less time, though not less than a fraction of a whole one's.
    const allSteps = block.runs.reduce(
      (steps, { count }) =>
        steps + Math.ceil(count / keyBlock) - 0.75 * Math.max(0, 1 - (((count - 1) % keyBlock) + 1) / tile[loop.key]),
      0,
    );
    if (!block.band) return { busiestSteps: trips * allSteps, blockShare: 1 };
    const { before, after } = block.band;
    const queryBlock = tile[loop.query] * inGroup[loop.query];
    const samples = Math.min(trips, mostSamples);
    let steps = 0;
    for (let sample = 0; sample < samples; sample++) {
      const end = Math.min(
        extents[loop.query],
        Math.ceil(((sample + 0.5) * trips) / samples) * queryBlock * across[loop.query],
      );
      const met =
        Math.ceil(Math.min(this.keyCount, end + after) / keyBlock) -
        Math.floor(Math.max(0, end - queryBlock - before) / keyBlock);
      steps += Math.min(allSteps, Math.max(1, met));
    }
    const margin = (tile[loop.query] + tile[loop.key]) / 4 / this.keyCount;
    return { busiestSteps: (steps * trips) / samples, blockShare: Math.min(1, this.bandShare + margin) };
  }

  private trafficOf(tiling: AttentionTiling, blockShare: number): Traffic {
    const { machine, problem } = this;
    const { feeds, items, extents, loop, block, output, heads } = problem;
    const { tile, inGroup, across } = tiling;
    const l1 = machine.memories[0];
    const tileCycles = { queries: 0, keys: 0, scores: 0, values: 0, context: 0, features: 0, projected: 0 };
    const traffic = { dramBytes: 0, energyPj: 0, tileCycles };
    const queryMargin = (tile[loop.query] * (inGroup[loop.query] - 1)) / 2 / this.keyCount;
    const move = (stream: Stream, stage: Stage | undefined, run: number | undefined): void => {
      const loops = loopMask(stream.index);
      const sizes = Float64Array.from(stream.index, ({ terms }) => (terms.length > 0 ? tile[terms[0].loop] : 1));
      const elements = pointsIn(loops, tile);
      const bytes = (elements * stream.bits) / 8;
      const isProjection = stage === "features" || stage === "projected" || (stage === undefined && heads !== 0);
      let fetches = pointsIn(loops & ~(1 << loop.key), extents) / pointsIn(loops & ~(1 << loop.key), tile);
      if (run !== undefined)
        fetches *= (block.runs[run].count / tile[loop.key]) * Math.min(1, blockShare + queryMargin);
      let sharers = 1;
      for (const at of items) {
        if (loops & (1 << at) || (heads & (1 << at) && stage !== "features" && isProjection)) continue;
        const spread = inGroup[at] * (isProjection ? across[at] : 1);
        fetches *= Math.ceil(extents[at] / (tile[at] * spread));
        sharers *= spread;
      }
      if (stage === "queries") sharers *= inGroup[loop.key];
      const dramBytes =
        fetches *
        burstBytesOf(
          sizes,
          sizes.map(() => 1),
          stream.order,
          stream.bits,
          machine.dram.burstBytes,
        );
      const hops = (machine.width + machine.height) / 2.5 + sharers - 1;
      traffic.dramBytes += dramBytes;
      traffic.energyPj +=
        dramBytes * machine.dram.pjPerByte + fetches * bytes * (hops * this.hopPj + sharers * l1.writePjPerByte);
      if (!stage || (run ?? 0) > 0) return;
      const means = isProjection ? meansOf(machine, "multicast") : groupMeans(tiling.variant);
      const relaying =
        means === "hardware" ? 0 : collectiveCycles(machine, means, "multicast", sharers, bytes, elements);
      tileCycles[stage] += bytes / machine.noc.linkBytesPerCycle + relaying;
    };
    for (const { stream, stage, run } of feeds) move(stream, stage, run);
    move(output, undefined, undefined);
    return traffic;
  }

  /** `slices` is the number of slices of queries that the busiest tile finishes. */
  private projectionOf(
    tiling: AttentionTiling,
    slices: number,
    tileCycles: Traffic["tileCycles"],
  ): Figures & { tail: number } {
    const { machine, problem } = this;
    const { loop, extents, heads, working } = problem;
    const { tile, inGroup, across } = tiling;
    const product = this.priceProduct("projection", tile);
    const trips = tripsIn(tiling, loop.feature, extents[loop.feature]);
    const outputLoops = loopMask(working.projectedSums.index);
    const elements = pointsIn(outputLoops, tile);
    const bytes = (elements * working.projectedSums.bits) / 8;
    const sharers = pointsIn(heads, inGroup) * pointsIn(heads, across);
    const passing = Math.max(bytes / machine.noc.linkBytesPerCycle, elements / machine.vector.lanes);
    const loops = outputLoops | heads | (1 << loop.valueDepth);
    const reducedBytes = (pointsIn(outputLoops, extents) / elements) * bytes * (sharers - 1);
    return {
      cycles: slices * trips * Math.max(product.cycles, tileCycles.features, passing),
      tail:
        collectiveCycles(machine, meansOf(machine, "reduce"), "reduce", sharers, bytes, elements) +
        2 * passing +
        latencyCyclesOf(machine, machine.width / 2, "write"),
      energyPj:
        (product.energyPj * pointsIn(loops, extents)) / pointsIn(loops, tile) +
        reducedBytes * (this.hopPj + machine.memories[0].readPjPerByte),
    };
  }
}

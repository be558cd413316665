/** The closed form that ranks the tilings of an attention block. It follows the busiest tile, and leaves most queueing out. */
import { ComputeCost, type Holding } from "../../../cost/compute-cost.js";
import { loopMask } from "../../../cost/loops.js";
import { barrierCycles, collectiveCycles, meansOf } from "../../../cost/relay.js";
import type { Figures } from "../../../cost/timer.js";
import { VectorModel } from "../../../cost/vector-model.js";
import type { Machine } from "../../../targets/machine.js";
import { latencyCyclesOf } from "../../../targets/routes.js";
import { attentionBytes } from "../../compulsory.js";
import { type Counts, pairedCycles, prefetchingCycles, type StageCycles, serialCycles } from "./pace.js";
import { type AttentionProblem, bandShare, itemsIn } from "./problem.js";
import {
  type AttentionTiling,
  foldsOf,
  groupMeans,
  isSynchronised,
  type Product,
  pointsIn,
  tripsIn,
} from "./tiling.js";
import { AttentionTraffic, allFlows, type Flow, type Shares, type Traffic } from "./traffic.js";
import { fusedVariants } from "./variants.js";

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

/** What a slice with hardly any keys still takes of a whole one's time. */
const leastStepShare = 0.25;

/** From a port on the edge to the tile of a typical group that is farthest from it. */
function typicalHops({ width, height }: Machine): number {
  return 0.75 * (width + height - 2);
}

function longerOf(a: number, b: number): number {
  return Math.max(a, b) + interference * Math.min(a, b);
}

export class AttentionClosedForm {
  private readonly scoring: VectorModel;
  private readonly traffic: AttentionTraffic;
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
    this.traffic = new AttentionTraffic(machine, problem);
    this.cost = new ComputeCost(machine);
    this.bandShare = bandShare(block);
    this.keyCount = block.runs.reduce((keys, { count }) => keys + count, 0);
  }

  /** No unfused mapping beats this: the scores go to DRAM and back, and then the weights do. */
  unfusedBound(): Figures {
    const { machine, problem } = this;
    const { extents, block } = problem;
    const scores = itemsIn(problem, extents) * this.keyCount;
    const bits = Math.min(machine.precision.activations, problem.working.weights.bits);
    const bytes = (4 * scores * bits) / 8 + attentionBytes(problem);
    const cycles = bytes / machine.dram.channelBytesPerCycle / machine.dram.ports.length;
    const macPj = scores * (block.depth + block.valueDepth) * machine.array.macPj(bits, bits);
    return { cycles, energyPj: bytes * machine.dram.pjPerByte + macPj + cycles * machine.staticPjPerCycle };
  }

  /** `steps` are those of all the tiles together. */
  figuresOf(tiling: AttentionTiling): Figures & { readonly steps: number } {
    const { machine, problem } = this;
    const { loop, extents, items, projection, working } = problem;
    const { tile, inGroup, across } = tiling;
    const means = groupMeans(tiling.variant);
    const columns = inGroup[loop.key];
    const queries = itemsIn(problem, tile);
    const sums = queries * extents[loop.valueDepth];
    const sumBytes = working.sums.bits / 8;
    const folds = foldsOf(problem, tiling);
    // A tree over a folded row is only as deep as the rectangle is long and high.
    const line = means === "hardware" ? Math.ceil(columns / folds) + folds - 1 : columns;
    const inRow = (kind: "multicast" | "reduce", elements: number): number =>
      collectiveCycles(machine, means, kind, line, elements * sumBytes, elements);

    const { busiestSteps, blockShare } = this.stepsOf(tiling);
    const batchTrips = items.slice(0, -1).reduce((trips, at) => trips * tripsIn(tiling, at, extents[at]), 1);
    const slices = batchTrips * tripsIn(tiling, loop.query, extents[loop.query]);
    const steps = batchTrips * busiestSteps;
    // A group fetches the keys that its last row meets.
    const keyShare = Math.min(1, blockShare + (tile[loop.query] * (inGroup[loop.query] - 1)) / 2 / this.keyCount);
    const traffic = this.traffic.of(tiling, keyShare);
    const { chipCycles, tileCycles } = traffic;
    const latency = latencyCyclesOf(machine, typicalHops(machine), "read");
    const [step, slice] = [1 / steps, 1 / slices];
    const tileCyclesOf = (shares: Shares): number =>
      Math.max(...Object.keys(shares).map((flow) => tileCycles[flow as Flow]));
    const allAtOnce = (shares: Shares): number => Math.max(chipCycles(shares), tileCyclesOf(shares)) + latency;
    // Groups that wait for DRAM drift apart, so that it serves one while another's data is in flight or in use.
    const drift = fusedVariants[tiling.variant].overlaps ? 1 : 2;
    const amongOthers = (shares: Shares): number =>
      itemsIn(problem, across) > 1
        ? Math.max(chipCycles(shares) / drift, tileCyclesOf(shares) + latency)
        : allAtOnce(shares);

    const scores = this.priceProduct("scores", tile);
    const context = this.priceProduct("context", tile);
    const softmax = this.softmaxOf(tile);
    const projecting = projection ? this.projectionOf(tiling, slices, traffic) : { cycles: 0, energyPj: 0, tail: 0 };
    const normalising = Math.ceil(sums / machine.vector.lanes) * machine.vector.stepCycles;
    // A write makes no round trip, which saves it about a quarter of the latency.
    const leaving = projection ? inRow("multicast", sums) : allAtOnce({ output: slice }) - latency / 4;
    const stages: StageCycles = {
      scores: scores.cycles,
      between: scores.drainCycles + softmax.cycles + 2 * (inRow("reduce", queries) + inRow("multicast", queries)),
      context: context.cycles,
      port: scores.portCycles + context.portCycles + softmax.portCycles,
      finish: context.drainCycles + inRow("reduce", sums) + normalising + leaving,
      barrier: isSynchronised(problem, tiling)
        ? this.barrierOf(Math.ceil(columns / folds), itemsIn(problem, inGroup) * folds)
        : 0,
      keys: amongOthers({ keys: step, scores: step }),
      values: amongOthers({ values: step }),
      fetch: amongOthers({ keys: step, scores: step, values: step }),
      turnover: amongOthers({ queries: slice, keys: step, scores: step, values: step, output: slice }),
      opening: allAtOnce({ queries: slice, keys: step, scores: step }),
    };
    const busy =
      stages.opening + this.busyCycles(tiling, stages, { steps, slices }) + projecting.cycles + stages.finish;
    const cycles = longerOf(busy, 2 * latency + chipCycles(allFlows) + context.cycles) + projecting.tail;

    const boxes = (blockShare * itemsIn(problem, extents) * this.keyCount) / (queries * tile[loop.key]);
    const reducedBytes = itemsIn(problem, extents) * extents[loop.valueDepth] * sumBytes * (columns - 1);
    const energyPj =
      boxes * (scores.energyPj + context.energyPj + softmax.energyPj) +
      traffic.energyPj +
      projecting.energyPj +
      reducedBytes * (this.hopPj + machine.memories[0].readPjPerByte) +
      cycles * machine.staticPjPerCycle;
    return { cycles, energyPj, steps: boxes };
  }

  private busyCycles(tiling: AttentionTiling, stages: StageCycles, counts: Counts): number {
    const { extents, loop, block } = this.problem;
    const { tile, inGroup, across, paired, variant } = tiling;
    if (paired === undefined)
      return (fusedVariants[variant].overlaps ? prefetchingCycles : serialCycles)(stages, counts);
    const trips = tripsIn(tiling, paired, extents[paired]);
    // Under a mask, the later of two slices of queries has keys that the earlier lacks.
    const queries = tile[loop.query] * inGroup[loop.query] * across[loop.query];
    const lead = block.band && paired === loop.query ? Math.floor(queries / (tile[loop.key] * inGroup[loop.key])) : 0;
    const lonely = (counts.steps * (trips % 2)) / trips + (counts.slices * lead) / 2;
    return pairedCycles(stages, counts, counts.slices / trips, Math.min(counts.steps, lonely));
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
    const allSteps = block.runs.reduce(
      (steps, { count }) =>
        steps +
        Math.ceil(count / keyBlock) -
        (1 - leastStepShare) * Math.max(0, 1 - (((count - 1) % keyBlock) + 1) / tile[loop.key]),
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
    // The slices that each edge of the band cuts through are computed whole.
    const edges = [before, after].filter(Number.isFinite).length;
    const margin = (edges * (tile[loop.query] + tile[loop.key])) / 4 / this.keyCount;
    return { busiestSteps: (steps * trips) / samples, blockShare: Math.min(1, this.bandShare + margin) };
  }

  /** `slices` is the number of slices of queries that the busiest tile finishes. */
  private projectionOf(tiling: AttentionTiling, slices: number, traffic: Traffic): Figures & { tail: number } {
    const { machine, problem } = this;
    const { loop, extents, heads, working } = problem;
    const { tile, inGroup, across } = tiling;
    const product = this.priceProduct("projection", tile);
    const trips = tripsIn(tiling, loop.feature, extents[loop.feature]);
    const outputLoops = loopMask(working.projectedSums.index);
    const elements = pointsIn(outputLoops, tile);
    const bytes = (elements * working.projectedSums.bits) / 8;
    const sharers = pointsIn(heads, inGroup) * pointsIn(heads, across);
    // Between groups, the sums of a whole row or column of tiles take the same links.
    const abreast = pointsIn(heads, across) > 1 ? Math.max(inGroup[loop.feature], itemsIn(problem, inGroup)) : 1;
    const passing = Math.max((abreast * bytes) / machine.noc.linkBytesPerCycle, elements / machine.vector.lanes);
    const headTrips = pointsIn(
      heads,
      extents.map((extent, at) => tripsIn(tiling, at, extent)),
    );
    const reducing = (slices / headTrips) * trips * passing;
    const multiplying = Math.max(
      slices * trips * Math.max(product.cycles, traffic.tileCycles.features),
      traffic.chipCycles({ features: 1 }),
    );
    const loops = outputLoops | heads | (1 << loop.valueDepth);
    const reducedBytes = (pointsIn(outputLoops, extents) / elements) * bytes * (sharers - 1);
    return {
      cycles: headTrips > 1 ? multiplying + reducing : Math.max(multiplying, reducing),
      tail:
        collectiveCycles(machine, meansOf(machine, "reduce"), "reduce", sharers, bytes, elements) +
        passing +
        latencyCyclesOf(machine, machine.width / 2, "write"),
      energyPj:
        (product.energyPj * pointsIn(loops, extents)) / pointsIn(loops, tile) +
        reducedBytes * (this.hopPj + machine.memories[0].readPjPerByte),
    };
  }
}

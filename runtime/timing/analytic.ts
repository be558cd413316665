/** The `analytic` engine: each phase takes as long as its busiest resource, plus its start-up and its tail, or as its longest path. */

import { isFetch, keepsRest, opsOf } from "../../schedule/ops.js";
import type { Op, Program } from "../../schedule/types.js";
import { type OpContext, shortestSample } from "../../schedule/walk.js";
import type { Bound } from "../result.js";
import { type Engine, largestOf, noCauses, type PhaseTiming, type PhaseWork } from "./engine.js";
import { LongestPath } from "./longest-path.js";
import { addCycles } from "./occupancy.js";
import { type Consumer, declared, type Pricing } from "./pricing.js";
import { timePhases } from "./repeats.js";
import type { Resources } from "./resources.js";
import type { Emit } from "./site.js";
import { Tally } from "./tally.js";
import type { Transfer } from "./work.js";

/** Transfers that share the network with nothing else. */
function cyclesAlone(transfers: readonly Transfer[], resources: Resources): number {
  const busy = new Float64Array(resources.count);
  let latency = 0;
  for (const transfer of transfers) {
    addCycles(busy, transfer, 1, resources);
    latency = Math.max(latency, transfer.latencyCycles);
  }
  let busiest = 0;
  for (let resource = 0; resource < busy.length; resource++) busiest = Math.max(busiest, busy[resource]);
  return busiest + latency;
}

/** One op's runs on the first tile, and the transfers of its first run on all of them. */
interface Turnover {
  readonly copies: number;
  readonly feeds: boolean;
  readonly firstRun: Transfer[];
  runs: number;
}

/** Notes the work that nothing overlaps: that at a program's two ends, and the waits for a free copy of a buffer. */
class Exposed implements Consumer {
  /** Before the first `compute`, and after the last run of that op. */
  readonly head: Transfer[] = [];
  tail: Transfer[] = [];
  /** The longest run of that op, and of any other `compute`. */
  stepCycles = 0;
  epilogueCycles = 0;
  drainCycles = 0;
  latencyCycles = 0;
  /** Over all that op's runs on the first tile: its time, and the part of that which is not its steps. */
  mainCycles = 0;
  feedCycles = 0;
  private readonly turnovers: Turnover[] = [];
  private main: Emit | undefined = undefined;

  constructor(private readonly pricing: Pricing) {}

  readonly prepare = (op: Op, context: OpContext): Emit => {
    const turnover = this.turnoverOf(op);
    // The later batches of a load belong to the run that the first began.
    const continues = context.column(op.op === "load" ? keepsRest(op) : 0);
    const emit: Emit = (work, members, weight) => {
      if (work.kind === "transfer") {
        (this.main ? this.tail : this.head).push(work);
        this.latencyCycles = Math.max(this.latencyCycles, work.latencyCycles);
        if (turnover && members[0] === 0 && continues.at(0) === 0) turnover.runs += weight;
        if (turnover && turnover.runs <= 1) turnover.firstRun.push(work);
        return;
      }
      this.main ??= emit;
      if (this.main !== emit) {
        this.epilogueCycles = Math.max(this.epilogueCycles, work.cost.cycles);
        return;
      }
      this.tail = [];
      this.stepCycles = Math.max(this.stepCycles, work.cost.cycles);
      this.drainCycles = work.cost.drainCycles;
      if (members[0] !== 0) return;
      this.mainCycles += weight * work.cost.cycles;
      this.feedCycles += weight * (work.ownCycles - work.cost.steppingCycles);
    };
    return emit;
  };

  /** A copy is filled and used, or emptied, in turn, so a buffer with few copies sets a pace of its own. */
  slowestBufferCycles(): number {
    const cyclesOf = ({ copies, feeds, firstRun, runs }: Turnover): number =>
      runs <= copies
        ? 0
        : ((runs - 1) * cyclesAlone(firstRun, this.pricing.resources) + (feeds ? this.mainCycles : 0)) / copies;
    return Math.max(0, ...this.turnovers.map(cyclesOf));
  }

  private turnoverOf(op: Op): Turnover | undefined {
    if (!isFetch(op) && op.op !== "store") return undefined;
    const { copies, operand } = declared(
      this.pricing.declarations.buffers,
      (op.op === "store" ? op.from : op.to).buffer,
    );
    const turnover = { copies, feeds: operand === "inputs" || operand === "weights", firstRun: [], runs: 0 };
    this.turnovers.push(turnover);
    return turnover;
  }
}

/** Whether ops wait for each other in chains, rather than in one pipeline from the fetches to the stores. */
function goesInSteps({ body }: Program): boolean {
  const ops = opsOf(body);
  const products = ops.filter((op) => op.op === "compute" && op.unit === "matrix");
  return products.length > 1 || ops.some((op) => op.op === "send" || op.op === "barrier");
}

function both(exposed: Exposed, path: LongestPath): Consumer {
  return {
    openSample: path.openSample,
    closeSample: path.closeSample,
    prepare: (op, context, tiles) => {
      const emits = [exposed.prepare(op, context), path.prepare(op, context, tiles)];
      return (work, members, weight) => {
        for (const emit of emits) emit(work, members, weight);
      };
    },
  };
}

function* runPhases(pricing: Pricing, phases: readonly PhaseWork[], exact: boolean): Generator<PhaseTiming> {
  const { resources } = pricing;
  let now = 0;
  for (const phase of phases) {
    const tally = new Tally(resources);
    // What the engines wait for at the ends of each program, and what the network does.
    let engineWait = 0;
    let networkWait = 0;
    let latency = 0;
    let bufferCycles = 0;
    let feedCycles = 0;
    let pathCycles = 0;
    const storesResults = phase.programs.some(({ body }) =>
      opsOf(body).some((op) => op.op === "store" || op.op === "host"),
    );
    for (const [number, program] of phase.programs.entries()) {
      const exposed = new Exposed(pricing);
      const path =
        !storesResults || goesInSteps(program) ? new LongestPath(program, resources.routes.tileCount) : undefined;
      const consumer = path ? both(exposed, path) : exposed;
      const located = { program, phaseName: phase.name, number: (phase.firstNumber ?? 0) + number };
      pricing.walk(located, exact ? Infinity : shortestSample, tally, consumer);
      pathCycles += path?.cycles ?? 0;
      const finish = exposed.drainCycles + exposed.epilogueCycles;
      engineWait += cyclesAlone(exposed.head, resources) + finish + cyclesAlone(exposed.tail, resources);
      networkWait += exposed.stepCycles + finish;
      latency += 2 * exposed.latencyCycles;
      bufferCycles += exposed.slowestBufferCycles();
      feedCycles += exposed.feedCycles;
    }
    const busiest = tally.busiest("all");
    const network = largestOf({ ...busiest, compute: 0, vector: 0, l1: 0 });
    const engine: Bound = busiest.compute > 0 ? "compute" : "vector";
    const tile = largestOf({ ...busiest, noc: 0, dram: 0 });
    // The first fetch and the last store are part of the port's time, and of the network's.
    const pipelineCycles = Math.max(
      Math.max(busiest.compute, busiest.vector, bufferCycles) + engineWait,
      busiest.l1 + latency,
      busiest[network] + networkWait + latency,
    );
    // A phase that stores nothing, such as a lone collective, is no pipeline from DRAM to DRAM, and has one latency.
    const cycles = Math.max(pathCycles, storesResults ? pipelineCycles : busiest[largestOf(busiest)] + latency / 2);
    const causes = noCauses();
    causes.feed = Math.min(feedCycles, busiest[engine]);
    causes[engine] = busiest[engine] - causes.feed;
    causes[tile] += busiest[tile] - busiest[engine];
    causes[network] = Math.min(cycles - busiest[tile], busiest[network]);
    causes.latency = cycles - busiest[tile] - causes[network];
    const startCycle = now;
    now += cycles;
    yield { startCycle, firstComputeCycle: startCycle, endCycle: now, totals: tally.totals(), busiest, causes };
  }
}

export const analyticEngine: Engine = {
  inTurn: (pricing, phases, options) =>
    timePhases(phases, pricing.declarations, options, (rest) => runPhases(pricing, rest, options.exact)),
  together: (pricing, rows, options) =>
    rows.map(
      (phases) => analyticEngine.inTurn(pricing, phases, { ...options, onPhase: () => {} }).at(-1)?.endCycle ?? 0,
    ),
};

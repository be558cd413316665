/** How a tile's array runs attention's products, by the search that plans it for any matrix layer. */
import { ComputeCost, type Holding } from "../../../cost/compute-cost.js";
import { loopMask } from "../../../cost/loops.js";
import type { MatrixModel } from "../../../cost/matrix-model.js";
import { type Objective, scoreOf } from "../../../cost/objective.js";
import type { TileMapping } from "../../../schedule/types.js";
import type { Dataflow, Machine } from "../../../targets/machine.js";
import type { Operand } from "../../../tensor/step.js";
import { denseView } from "../../../tensor/types.js";
import { simplifyStep } from "../../steps.js";
import { type ArrayPlan, ArraySearch, tileMappingOf } from "../array-search.js";
import { arrayDataflowsOf, arrayRules } from "../dataflows.js";
import { type Problem, stateProblem } from "../problem.js";
import type { AttentionProblem } from "./problem.js";
import type { Product } from "./tiling.js";

function holdingsOf({ feeds, working }: AttentionProblem, product: Product): readonly Holding[] {
  const fed = (label: string): Holding => feeds.filter((feed) => feed.label === label)[0].stream;
  if (product === "scores") return [fed("queries"), fed("keys"), working.scores];
  if (product === "context") return [working.weights, fed("values"), working.sums];
  return [working.context, fed("projection"), working.projectedSums];
}

function problemOf(machine: Machine, { names, extents }: AttentionProblem, holdings: readonly Holding[]): Problem {
  const used = loopMask(holdings.flatMap(({ index }) => index));
  const loops = names.map((name, loop) => ({ name, extent: used & (1 << loop) ? extents[loop] : 1 }));
  const [inputs, weights, output] = holdings.map(({ index }, at): Operand => {
    const own = index.filter(({ terms }) => terms.length > 0);
    return { tensor: String(at), view: denseView(own.map(({ terms }) => extents[terms[0].loop])), index: own };
  });
  const epilogue = { operands: [], kernel: [{ kind: "operand", operand: 0 }] } as const;
  const step = simplifyStep({ kind: "matrix", loops, inputs, weights, epilogue, output });
  return stateProblem(step, machine, (name) => ({
    name,
    type: "float32",
    shape: [inputs, weights, output][Number(name)].view.shape,
    bits: holdings[Number(name)].bits,
    density: holdings[Number(name)].density,
  })).problem;
}

export interface ProductPlan {
  readonly dataflow: Dataflow;
  readonly plan: ArrayPlan;
  readonly model: MatrixModel;
}

/** Tiles are given by the block's loops. */
export class ProductPlanner {
  private readonly problem: Problem;
  private readonly search: ArraySearch;
  private readonly loops: readonly number[];
  private readonly cost: ComputeCost;

  constructor(
    private readonly machine: Machine,
    attention: AttentionProblem,
    product: Product,
    private readonly dataflow: Dataflow | "auto",
    objective: Objective,
  ) {
    this.problem = problemOf(machine, attention, holdingsOf(attention, product));
    const { main, workload } = this.problem;
    if (main.unit !== "matrix") throw new Error("A product is a matrix step");
    const staticPj = machine.staticPjPerCycle / (machine.width * machine.height);
    // Scores count energies from 1 pJ, so they are taken over many MACs.
    const macs = 1e6;
    this.search = new ArraySearch(machine, main, workload.extents, (cycles, pj) =>
      scoreOf(objective, macs * cycles, macs * (pj + staticPj * cycles)),
    );
    this.loops = workload.loopNames.map((name) => attention.names.indexOf(name));
    this.cost = new ComputeCost(machine);
  }

  plan(tile: readonly number[]): ProductPlan {
    const { machine, problem, search } = this;
    const box = this.boxOf(tile);
    const { dataflow, plan } = arrayDataflowsOf(machine, this.dataflow)
      .map((each) => ({ dataflow: each, ...search.search(arrayRules(each, problem, machine, box), box, false)[0] }))
      .reduce((best, next) => (next.score < best.score ? next : best));
    return { dataflow, plan, model: search.modelOf(plan) };
  }

  /** The result is overwritten by the next call. */
  price({ model }: ProductPlan, tile: readonly number[]): ComputeCost {
    model.price(Float64Array.from(this.boxOf(tile)), false, this.cost);
    return this.cost;
  }

  mappingOf({ plan }: ProductPlan, tile: readonly number[]): TileMapping {
    return tileMappingOf(plan, this.machine, this.problem.workload.loopNames, this.boxOf(tile));
  }

  /** The sizes of the product's own loops. */
  boxOf(tile: readonly number[]): number[] {
    return this.loops.map((loop) => tile[loop]);
  }
}

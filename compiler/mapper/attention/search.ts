/** Picks an attention block's mapping: the closed form proposes a few for each variant, and the timer decides. */
import { type Objective, scoreOf } from "../../../cost/objective.js";
import type { Figures } from "../../../cost/timer.js";
import type { Dataflow, Machine } from "../../../targets/machine.js";
import { AttentionClosedForm, type BoxCost, boxCostOf } from "./closed-form.js";
import { type AttentionProblem, itemsIn } from "./problem.js";
import { type ProductPlan, ProductPlanner } from "./products.js";
import { fusedChoices } from "./request.js";
import { AttentionSpace } from "./space.js";
import type { AttentionMapping, AttentionTiling, Product } from "./tiling.js";
import type { AttentionRequest, FusedVariant, Group } from "./variants.js";

export interface AttentionOptions {
  readonly request: AttentionRequest;
  readonly dataflow: Dataflow | "auto";
  readonly objective: Objective;
}

export interface TimedAttention extends Figures {
  readonly mapping: AttentionMapping;
  readonly score: number;
}

interface Effort {
  /** Of all the tiles together, with their loads. */
  readonly mostSteps: number;
  readonly finalists: number;
  /** A finalist, or a whole variant, is timed unless its closed form is worse than the best run by this factor. */
  readonly finalistDoubt: number;
  readonly variantDoubt: number;
}

/** The longer a run, the less its start and end count, which the closed form gets least right, and the dearer it is to time. */
const efforts: readonly Effort[] = [
  { mostSteps: 2000, finalists: 5, finalistDoubt: 1.25, variantDoubt: 1.35 },
  { mostSteps: 150_000, finalists: 4, finalistDoubt: 0.98, variantDoubt: 1.2 },
  { mostSteps: Infinity, finalists: 1, finalistDoubt: 1, variantDoubt: 1.05 },
];

/** A step's loads take as long to simulate as so many steps. Only one row of a group makes them. */
const loadSteps = 3;

interface Ranked {
  readonly tiling: AttentionTiling;
  readonly score: number;
  readonly effort: Effort;
}

export class AttentionSearch {
  readonly closedForm: AttentionClosedForm;
  readonly space: AttentionSpace;
  private readonly planners = new Map<Product, ProductPlanner>();
  private readonly plans = new Map<string, ProductPlan>();
  private readonly prices = new Map<string, BoxCost>();

  constructor(
    private readonly machine: Machine,
    readonly problem: AttentionProblem,
    private readonly options: AttentionOptions,
  ) {
    this.closedForm = new AttentionClosedForm(machine, problem, (product, tile) => this.price(product, tile));
    this.space = new AttentionSpace(machine, problem, options.request);
  }

  /**
   * Undefined if nothing fits, or if nothing scores below `ceiling`. Each variant is searched just as it is when named,
   * unless the closed form gives it no chance.
   */
  best(time: (mapping: AttentionMapping) => Figures, ceiling = Infinity): TimedAttention | undefined {
    const variants = fusedChoices(this.machine, this.options.request)
      .map(({ variant, groups }) => this.finalists(variant, groups))
      .filter((finalists) => finalists.length > 0)
      .sort((a, b) => a[0].score - b[0].score);
    let best: TimedAttention | undefined;
    for (const finalists of variants) {
      const [{ score, effort }] = finalists;
      if (score >= ceiling || score >= (best?.score ?? Infinity) * effort.variantDoubt) break;
      const timed = this.timeInTurn(finalists, time);
      if (timed.score < (best?.score ?? ceiling)) best = timed;
    }
    return best;
  }

  /** The further a run is from the closed form, the more of the others deserve one. */
  private timeInTurn(
    [first, ...others]: readonly Ranked[],
    time: (mapping: AttentionMapping) => Figures,
  ): TimedAttention {
    const timed = ({ tiling }: Ranked): TimedAttention => {
      const mapping = this.mappingOf(tiling);
      const { cycles, energyPj } = time(mapping);
      return { mapping, cycles, energyPj, score: scoreOf(this.options.objective, cycles, energyPj) };
    };
    let best = timed(first);
    const leastRatio = Math.min(1, best.score / first.score);
    for (const other of others) {
      if (other.score * leastRatio >= best.score * first.effort.finalistDoubt) break;
      const next = timed(other);
      if (next.score < best.score) best = next;
    }
    return best;
  }

  /** The best tiling of each of the best few groups, or the best few of the one group. */
  private finalists(variant: FusedVariant, groups: readonly Group[]): Ranked[] {
    const ranked = this.space
      .tilings(variant, groups)
      .map((tiling) => {
        const { cycles, energyPj, steps } = this.closedForm.figuresOf(tiling);
        const [effort] = efforts.filter(
          ({ mostSteps }) => steps * (1 + loadSteps / itemsIn(this.problem, tiling.inGroup)) <= mostSteps,
        );
        return { tiling, score: scoreOf(this.options.objective, cycles, energyPj), effort };
      })
      .sort((a, b) => a.score - b.score);
    const { query } = this.problem.loop;
    const seen = new Set<string>();
    return ranked.filter(({ tiling: { group, tile, paired } }) => {
      const kind = groups.length > 1 ? `${group.width} ${group.height}` : `${tile[query]} ${paired === undefined}`;
      return seen.size < ranked[0].effort.finalists && !seen.has(kind) && seen.add(kind);
    });
  }

  private plannerOf(product: Product): ProductPlanner {
    const { dataflow, objective } = this.options;
    const planner =
      this.planners.get(product) ?? new ProductPlanner(this.machine, this.problem, product, dataflow, objective);
    this.planners.set(product, planner);
    return planner;
  }

  private planOf(product: Product, tile: readonly number[]): ProductPlan {
    const planner = this.plannerOf(product);
    const key = `${product} ${planner.boxOf(tile)}`;
    const plan = this.plans.get(key) ?? planner.plan(tile);
    this.plans.set(key, plan);
    return plan;
  }

  /** Tiles of about the same size share a plan, which suits any size. */
  private price(product: Product, tile: readonly number[]): BoxCost {
    const planner = this.plannerOf(product);
    const key = `${product} ${planner.boxOf(tile)}`;
    const known = this.prices.get(key);
    if (known) return known;
    const { rows, cols } = this.machine.array;
    const { extents } = this.problem;
    const typical = tile.map((size, loop) =>
      Math.min(extents[loop], 4 * Math.max(rows, cols), 4 ** Math.ceil(Math.log2(size) / 2)),
    );
    const cost = boxCostOf(planner.price(this.planOf(product, typical), tile));
    this.prices.set(key, cost);
    return cost;
  }

  private mappingOf(tiling: AttentionTiling): AttentionMapping {
    const products: Product[] = ["scores", "context", ...(this.problem.projection ? ["projection" as const] : [])];
    const plans = products.map((product) => this.planOf(product, tiling.tile));
    const inTile = products.map((product, at) => [product, this.plannerOf(product).mappingOf(plans[at], tiling.tile)]);
    const isUniform = plans.every(({ dataflow }) => dataflow === plans[0].dataflow);
    return { ...tiling, inTile: Object.fromEntries(inTile), dataflow: isUniform ? plans[0].dataflow : "mixed" };
  }
}

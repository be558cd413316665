/** Picks an attention block's mapping: the closed form proposes a few for each variant, and the timer decides. */
import { type Objective, scoreOf } from "../../../cost/objective.js";
import type { Figures } from "../../../cost/timer.js";
import type { Dataflow, Machine } from "../../../targets/machine.js";
import { AttentionClosedForm, type BoxCost, boxCostOf } from "./closed-form.js";
import type { AttentionProblem } from "./problem.js";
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

interface Ranked {
  readonly tiling: AttentionTiling;
  readonly score: number;
  readonly isLong: boolean;
}

/**
 * Steps of all tiles together. In a longer run the start and the end, which the closed form gets least right, hardly count,
 * and timing a finalist takes seconds.
 */
const longRunSteps = 150_000;
/** By these factors the closed form may overrate the score of a variant, which is searched unless it loses even so. */
const [shortRunDoubt, longRunDoubt] = [1.25, 1.05];
const finalistsPerVariant = 4;
/** A finalist is timed if the closed form, which leaves most queueing out, gives it a chance to win by this factor. */
const worthwhileGain = 1.02;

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
      const [{ score, isLong }] = finalists;
      if (score >= ceiling || score >= (best?.score ?? Infinity) * (isLong ? longRunDoubt : shortRunDoubt)) break;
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
    for (const other of first.isLong ? [] : others) {
      if (other.score * leastRatio * worthwhileGain >= best.score) break;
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
        return { tiling, score: scoreOf(this.options.objective, cycles, energyPj), isLong: steps > longRunSteps };
      })
      .sort((a, b) => a.score - b.score);
    const { query } = this.problem.loop;
    const seen = new Set<string>();
    return ranked.filter(({ tiling: { group, tile, paired } }) => {
      const kind = groups.length > 1 ? `${group.width} ${group.height}` : `${tile[query]} ${paired === undefined}`;
      return seen.size < finalistsPerVariant && !seen.has(kind) && seen.add(kind);
    });
  }

  private plannerOf(product: Product): ProductPlanner {
    const { dataflow, objective } = this.options;
    const planner =
      this.planners.get(product) ?? new ProductPlanner(this.machine, this.problem, product, dataflow, objective);
    this.planners.set(product, planner);
    return planner;
  }

  /** Tiles that fill the array alike share a plan, which suits any size. */
  private planOf(product: Product, tile: readonly number[], exactly: boolean): ProductPlan {
    const { rows, cols } = this.machine.array;
    const fill = (size: number): number => (size === 1 ? 1 : size < Math.min(rows, cols) ? 2 : 3);
    const key = `${product} ${exactly} ${exactly ? tile : tile.map(fill)}`;
    const plan = this.plans.get(key) ?? this.plannerOf(product).plan(tile);
    this.plans.set(key, plan);
    return plan;
  }

  private price(product: Product, tile: readonly number[]): BoxCost {
    const key = `${product} ${tile}`;
    const cost =
      this.prices.get(key) ?? boxCostOf(this.plannerOf(product).price(this.planOf(product, tile, false), tile));
    this.prices.set(key, cost);
    return cost;
  }

  private mappingOf(tiling: AttentionTiling): AttentionMapping {
    const products: Product[] = ["scores", "context", ...(this.problem.projection ? ["projection" as const] : [])];
    const plans = products.map((product) => this.planOf(product, tiling.tile, true));
    const inTile = products.map((product, at) => [product, this.plannerOf(product).mappingOf(plans[at], tiling.tile)]);
    const isUniform = plans.every(({ dataflow }) => dataflow === plans[0].dataflow);
    return { ...tiling, inTile: Object.fromEntries(inTile), dataflow: isUniform ? plans[0].dataflow : "mixed" };
  }
}

/** Compiles a network with its tensors on the tiles, once the plan no longer squeezes any layer for too little. */
import type { Draft, LayerCompiler } from "../compile-layers.js";
import type { Network } from "../network.js";
import type { Residency, ResidencyPlanner } from "./planner.js";

export interface Settled extends Draft {
  /** Whether some layer has less room than it would like. */
  readonly isSqueezed: boolean;
}

/** Each plan changes where some operands live, and so the mappings that the next one has to make room for. */
const mostPlans = 4;

/** The draft is cramped only if the planner's own tensors are not the cause. `extend` adds those that are not its own. */
export function settle(
  compiler: LayerCompiler,
  network: Network,
  planner: ResidencyPlanner,
  firstNumber = 0,
  extend = (plan: Residency): Residency => plan,
): Settled {
  for (let plans = 1; ; plans++) {
    const plan = extend(planner.plan());
    const squeezes = compiler.scout.squeezesOf(plan);
    if (plans < mostPlans && planner.relieve(squeezes)) continue;
    const draft = compiler.compile(network, plan, firstNumber);
    if (!planner.vacate(draft.cramped)) return { ...draft, isSqueezed: squeezes.length > 0 };
  }
}

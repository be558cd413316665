import { anyVc, type Topology } from "./graph.js";

export function crossbar(terminalCount: number): Topology {
  return {
    terminalCount,
    links: [Array.from({ length: terminalCount }, (_, terminal) => ~terminal)],
    vcClasses: [anyVc],
    planCount: 1,
    drawnPlans: 1,
    step: (_plan, _router, destination) => ({ link: destination, vcClass: 0 }),
    ringOf: () => 0,
    nameOf: () => "the crossbar",
  };
}

/** The constants of a bottleneck in which it reads `project · clamp(filter ⊛ clamp(expand · x + bias) + bias)`. */
import type { Operand } from "../../tensor/step.js";
import { type Expression, mul } from "../frontend/expression.js";
import type { Clamp } from "./clamp.js";
import { type Convolution, groupLoop, inputLoop, outputLoop } from "./convolution.js";
import type { Block } from "./find.js";
import { realValue, type Workshop } from "./workshop.js";

/** One of the two inner convolutions. Its operands are indexed by its own loops, and the unit is the first axis of each. */
export interface Stage {
  readonly conv: Convolution;
  /** The loops that a unit's sum runs over. */
  readonly summed: readonly number[];
  readonly weights: Operand;
  /** Absent if it is 0, or infinite, whatever the model's values. */
  readonly bias?: Operand;
  readonly high?: Operand;
  readonly low?: Operand;
}

export interface Factors {
  readonly first: Stage;
  readonly second: Stage;
  readonly project: Operand;
}

export const unitLoops = [groupLoop, outputLoop];

function stageOf(conv: Convolution, { gain, offset, low, high }: Clamp, label: string, workshop: Workshop): Stage {
  const { loops, weights } = conv.step;
  const summed = [inputLoop, ...conv.taps];
  const byUnit = (name: string, value: Expression | undefined): Operand | undefined =>
    value === undefined ? undefined : workshop.constant(`${label}.${name}`, loops, unitLoops, value);
  return {
    conv,
    summed,
    weights: workshop.constant(label, loops, [...unitLoops, ...summed], mul(realValue(weights), gain)),
    bias: byUnit("bias", offset === 0 ? undefined : offset),
    high: byUnit("high", high),
    low: byUnit("low", low === 0 ? undefined : low),
  };
}

export function factorsOf({ expand, filter, project, first, second }: Block, workshop: Workshop): Factors {
  const { loops, weights } = project.step;
  return {
    first: stageOf(expand, first, "expand", workshop),
    second: stageOf(filter, second, "filter", workshop),
    project: workshop.constant("project", loops, [groupLoop, outputLoop, inputLoop], realValue(weights)),
  };
}

/**
 * The steps that give a bottleneck's two masks: as the hardware predicts them, with ternary weights and 4-bit activations,
 * and as they truly are.
 */
import type { MatrixStep, Operand, Step } from "../../tensor/step.js";
import { denseView, type ElementType, elementCount } from "../../tensor/types.js";
import { add, apply, compile, type Expression, mul, read, reduce, sub, sumOfProducts } from "../frontend/expression.js";
import { batchLoop, extentsOf, groupLoop, inputLoop, outputLoop } from "./convolution.js";
import { type Factors, type Stage, unitLoops } from "./factors.js";
import { over, realValue, vectorStep, type Workshop } from "./workshop.js";

export interface Prediction {
  readonly steps: readonly Step[];
  readonly oracle: readonly Step[];
  readonly firstMask: string;
  readonly secondMask: string;
}

/** Li et al., "Ternary Weight Networks": a weight counts if it is beyond this share of its filter's mean magnitude. */
const ternaryThreshold = 0.7;
/** Four bits cover so many root mean squares of the block's input, or of a unit's sum. */
const coveredDeviations = 3;
const largestInput = 7;
/** A unit's code rounds to 15 just where it reaches the top of its range. */
const topOfRange = 14.5;
/** Keeps a division by the scale of something that is all zeros finite. */
const tiny = 1e-20;

const div = (x: Expression, y: Expression): Expression => apply("div", x, y);
const readOr = (operand: Operand | undefined, absent: number): Expression => (operand ? read(operand) : absent);

class Predictor {
  constructor(
    private readonly factors: Factors,
    private readonly workshop: Workshop,
  ) {}

  predict(): Prediction {
    const { first, second } = this.factors;
    const { level, steps: measuring } = this.measure();
    const { loops, inputs } = first.conv.step;
    const inputStep = mul(read(level), coveredDeviations / largestInput);
    const codes = this.mapOf(first, "inputs", "int4", 4, inputLoop);
    const rounded = apply("round", mul(realValue(inputs), div(1, inputStep)));
    const coding = vectorStep(loops, codes, apply("min", apply("max", rounded, -largestInput), largestInput));

    // The depthwise step has a loop for the units where the first has two, so each reads their constants its own way.
    const norm = this.workshop.constant(
      "expand.norm",
      loops,
      unitLoops,
      apply("sqrt", reduce("sum", this.squareOf(read(first.weights)))),
      {
        reduced: first.summed,
      },
    );
    const rangeIn = (stage: Stage): { reach: Expression; unitStep: Expression } => {
      const own = (operand: Operand): Expression => read(over(operand.tensor, stage.conv.step.loops, unitLoops));
      const spread = mul(mul(read(level), coveredDeviations), own(norm));
      const reach = first.bias ? add(apply("max", own(first.bias), 0), spread) : spread;
      const range = first.high ? apply("min", reach, own(first.high)) : reach;
      return { reach, unitStep: mul(apply("max", range, tiny), 1 / topOfRange) };
    };
    const { reach, unitStep } = rangeIn(first);
    const [expand, filter] = [this.ternaryOf(first, "expand"), this.ternaryOf(second, "filter")];
    const units = this.mapOf(first, "units", "uint4", 4);
    const gain = div(mul(expand.scale, inputStep), unitStep);
    const firstUnits = apply("rectify4", sumOfProducts, gain, first.bias ? div(read(first.bias), unitStep) : 0);
    const [firstMask, secondMask] = [first, second].map((stage, at) =>
      this.mapOf(stage, at === 0 ? "firstMask" : "secondMask", "uint4", stage.high ? 2 : 1),
    );
    const saturated = first.high ? apply("select", apply("less", reach, read(first.high)), Infinity, 15) : Infinity;
    const perSum = div(1, apply("max", mul(filter.scale, rangeIn(second).unitStep), tiny));
    const threshold = (bound: Expression): Expression => mul(sub(bound, readOr(second.bias, 0)), perSum);
    const secondStates = apply(
      "zone",
      sumOfProducts,
      second.bias ? threshold(0) : 0,
      second.high ? threshold(read(second.high)) : Infinity,
    );
    return {
      steps: [
        ...measuring,
        coding,
        { ...this.product(first, codes.tensor, expand.signs, firstUnits, units), ternary: true },
        vectorStep(loops, firstMask, apply("zone", read(units), 0, saturated)),
        { ...this.product(second, units.tensor, filter.signs, secondStates, secondMask), ternary: true },
      ],
      oracle: this.oracle(firstMask, secondMask),
      firstMask: firstMask.tensor,
      secondMask: secondMask.tensor,
    };
  }

  private squareOf(value: Expression): Expression {
    return mul(value, value);
  }

  /** The root mean square of each image, by way of its rows so that tiles can share the work. */
  private measure(): { level: Operand; steps: Step[] } {
    const { conv } = this.factors.first;
    const { loops, inputs } = conv.step;
    const [row, ...alongRow] = conv.positions;
    const declare = (label: string, axes: readonly number[]): Operand =>
      over(this.workshop.declare(label, { type: "float32", shape: extentsOf(conv, axes) }), loops, axes);
    const [squares, level] = [declare("squares", [batchLoop, row]), declare("level", [batchLoop])];
    const summed = [groupLoop, inputLoop, ...alongRow];
    const mean = mul(reduce("sum", read(squares)), 1 / elementCount(extentsOf(conv, [row, ...summed])));
    return {
      level,
      steps: [
        vectorStep(loops, squares, reduce("sum", this.squareOf(realValue(inputs))), summed),
        vectorStep(loops, level, apply("max", apply("sqrt", mean), tiny), [row]),
      ],
    };
  }

  /** The weights' signs, and by unit the scale that brings those closest to them. */
  private ternaryOf({ conv, weights, summed }: Stage, label: string): { signs: Operand; scale: Expression } {
    const { loops } = conv.step;
    const weight = read(weights);
    const magnitude = apply("abs", weight);
    const threshold = mul(reduce("sum", magnitude), ternaryThreshold / elementCount(extentsOf(conv, summed)));
    const counts = apply("less", threshold, magnitude);
    const signs = mul(apply("sign", weight), counts);
    const scale = div(reduce("sum", mul(magnitude, counts)), apply("max", reduce("sum", counts), 1));
    return {
      signs: this.workshop.constant(`${label}.signs`, loops, [...unitLoops, ...summed], signs, {
        reduced: summed,
        type: "int4",
        bits: 2,
      }),
      scale: read(this.workshop.constant(`${label}.scale`, loops, unitLoops, scale, { reduced: summed })),
    };
  }

  /** A feature map with the stage's positions, and its output channels or its input channels. */
  private mapOf({ conv }: Stage, label: string, type: ElementType, bits?: number, channels = outputLoop): Operand {
    const [batch, groups, each] = extentsOf(conv, [batchLoop, groupLoop, channels]);
    const shape = [batch, groups * each, ...extentsOf(conv, conv.positions)];
    const tensor = this.workshop.declare(label, { type, shape }, bits);
    return over(tensor, conv.step.loops, [batchLoop, groupLoop, channels, ...conv.positions]);
  }

  /** The stage's own nest. Its inputs are in `tensor`, or else where the model has them. */
  private product(
    { conv }: Stage,
    tensor: string | undefined,
    weights: Operand,
    result: Expression,
    output: Operand,
  ): MatrixStep {
    const { loops, inputs } = conv.step;
    const own = tensor === undefined ? inputs : { tensor, view: denseView(inputs.view.shape), index: inputs.index };
    return { kind: "matrix", loops, inputs: own, weights, epilogue: compile(result, "matrix"), output };
  }

  private oracle(firstMask: Operand, secondMask: Operand): Step[] {
    const { first, second } = this.factors;
    const sumOf = ({ bias }: Stage): Expression => add(sumOfProducts, readOr(bias, 0));
    const stateOf = (value: Expression, { high }: Stage): Expression => apply("zone", value, 0, readOr(high, Infinity));
    const units = this.mapOf(first, "trueUnits", "float32");
    const clamped = apply("min", apply("max", sumOf(first), 0), readOr(first.high, Infinity));
    return [
      this.product(first, undefined, first.weights, clamped, units),
      vectorStep(first.conv.step.loops, firstMask, stateOf(read(units), first)),
      this.product(second, units.tensor, second.weights, stateOf(sumOf(second), second), secondMask),
    ];
  }
}

export function predictionOf(factors: Factors, workshop: Workshop): Prediction {
  return new Predictor(factors, workshop).predict();
}

/** What a PE does for one point of a product's nest: a MAC, an addition of a ternary weight, or a segment. */
import type { MaskedWork } from "../schedule/types.js";
import type { FactorRole, Machine } from "../targets/machine.js";
import type { Holding } from "./compute-cost.js";
import { loopMask } from "./loops.js";

export interface Factors extends Readonly<Record<FactorRole, Holding>> {
  readonly ternary?: boolean;
  /** With a mask of the loop along which its units lie. The PEs' lanes walk that, and the mapping does not. */
  readonly masked?: MaskedWork & { readonly unitLoops: number };
}

export interface Arithmetic {
  readonly pointsPerStep: number;
  readonly pjPerPoint: number;
  readonly macsPerPoint: number;
  /** If the PE did nothing but those MACs. */
  readonly macsPerStep: number;
}

export function densityOf(factors: Factors, sparse: readonly FactorRole[]): number {
  return sparse.reduce((share, role) => share * (factors[role].density ?? 1), 1);
}

/** The lanes, the adders and the MAC have queues between them, so the slowest sets the pace (Olyaiy et al., section 5.3). */
function segmentArithmetic({ array, precision }: Machine, inputs: Holding, work: MaskedWork): Arithmetic {
  const { lengths, productShare, passShare } = work;
  const meanOf = (steps: (length: number) => number): number =>
    lengths.reduce((sum, segments, length) => sum + segments * steps(length), 0) / lengths.reduce((a, b) => a + b);
  const entries = meanOf((length) => length);
  const macsPerStep = array.macsPerStep(inputs.bits, precision.weights);
  const macSteps = productShare / macsPerStep;
  const addSteps = 1 / Math.min(1, array.addsPerStep(precision.weights));
  const { adders } = array;
  const steps = adders
    ? Math.max(
        macSteps,
        Math.max(
          meanOf((length) => Math.ceil(length / adders.lanes)),
          entries * passShare * addSteps,
        ) / adders.count,
      )
    : macSteps + entries * addSteps;
  const ungatedShare = array.gatesZeros.includes("inputs") ? (inputs.density ?? 1) : 1;
  const macPj = productShare * ungatedShare * array.macPj(inputs.bits, precision.weights);
  const pjPerPoint = macPj + entries * (array.maskPj + passShare * array.addPj(precision.weights));
  return { pointsPerStep: 1 / steps, pjPerPoint, macsPerPoint: productShare, macsPerStep };
}

export function arithmeticOf(machine: Machine, factors: Factors): Arithmetic {
  const { array } = machine;
  const { inputs, weights, ternary, masked } = factors;
  if (masked) return segmentArithmetic(machine, inputs, masked);
  const macsPerStep = array.macsPerStep(inputs.bits, weights.bits);
  const macPj = array.macPj(inputs.bits, weights.bits) * densityOf(factors, array.gatesZeros);
  const { adders } = array;
  return ternary && adders
    ? {
        pointsPerStep: adders.count * Math.min(adders.lanes, array.addsPerStep(inputs.bits)),
        pjPerPoint: array.addPj(inputs.bits),
        macsPerPoint: 0,
        macsPerStep,
      }
    : { pointsPerStep: macsPerStep, pjPerPoint: macPj, macsPerPoint: ternary ? 0 : 1, macsPerStep };
}

/** `others` are the product's three operands. */
export function maskedOf(
  { lengths, productShare, passShare }: MaskedWork,
  masks: readonly Pick<Holding, "index">[],
  others: readonly Pick<Holding, "index">[],
): NonNullable<Factors["masked"]> {
  const loopsOf = (holdings: typeof masks): number => loopMask(holdings.flatMap(({ index }) => index));
  return { lengths, productShare, passShare, unitLoops: loopsOf(masks) & ~loopsOf(others) };
}

/** What a box of a product takes at the least, however a tile walks it. For a larger box it is never more for each point. */
import { type Arithmetic, arithmeticOf, densityOf } from "../../../cost/arithmetic.js";
import { type ComputeCost, type ComputeModel, type Holding, Usage } from "../../../cost/compute-cost.js";
import { loopMask, maskOf, pointsOf } from "../../../cost/loops.js";
import type { MatrixOperands } from "../../../cost/matrix-model.js";
import { windowElements } from "../../../cost/window.js";
import { type Machine, type Memory, type Role, roles } from "../../../targets/machine.js";
import { type Prices, type ReuseFloor, reuseFloorsOf } from "./reuse.js";

const sums = roles.indexOf("outputs");

/** A sum is read and written. */
function accessPj(memory: Memory, role: Role, bits: number): number {
  return ((memory.readPjPerByte + (role === "outputs" ? memory.writePjPerByte : 0)) * bits) / 8;
}

/** The cheapest that any of the levels on its way offers. */
function pricesOf({ memories, array }: Machine, role: Role, { memory, bits }: Holding): Prices {
  const way = memories.filter(({ holds }, at) => at === memory || (at > memory && holds.includes(role)));
  const least = (levels: readonly Memory[]): number => Math.min(...levels.map((each) => accessPj(each, role, bits)));
  const inPes = way.filter(({ perPe }) => perPe);
  const shared = way.filter(({ perPe }) => !perPe);
  // Weights that DRAM delivers to the PEs have paid for their way there.
  if (shared.length === 0)
    return { sharedPj: 0, unsharedPj: 0, wirePj: 0, fillPj: 0, usePj: least(inPes), bytes: bits / 8 };
  return {
    sharedPj: least(shared.filter(({ sharesReads }) => sharesReads)),
    unsharedPj: least(shared),
    wirePj: (array.wirePjPerByte * bits) / 8,
    // A sum that starts in a PE is not read for its first update, which makes up for its leaving.
    fillPj: role === "outputs" ? 0 : (Math.min(...inPes.map((each) => each.writePjPerByte)) * bits) / 8,
    usePj: least(inPes),
    bytes: bits / 8,
  };
}

/** Whether any two operands' elements name one point, as in a convolution or a matrix product. */
function isPlainProduct(operands: MatrixOperands, loops: number): boolean {
  const [inputs, weights, outputs] = roles.map((role) => loopMask(operands[role].index));
  const isWindowOfBoth = ({ terms }: Holding["index"][number]): boolean =>
    terms.length < 2 || (outputs & ~weights & (1 << terms[0].loop) && weights & ~outputs & (1 << terms[1].loop)) !== 0;
  return (
    (loops & ~((inputs & weights) | (weights & outputs) | (inputs & outputs))) === 0 &&
    operands.inputs.index.every(isWindowOfBoth) &&
    [...operands.weights.index, ...operands.outputs.index].every(({ terms }) => terms.length < 2)
  );
}

export class TileFloor implements ComputeModel {
  /** A PE takes all the units of a segment at once. */
  readonly walkedLoops: number;
  readonly drainCycles: number;
  private readonly cyclesPerPoint: number;
  private readonly arithmetic: Arithmetic;
  private readonly stepDensity: number;
  private readonly prices: readonly Prices[];
  private readonly side: readonly Usage[];
  private readonly floors: readonly ReuseFloor[];
  /** By role: the loops of its plain axes, and its windows. */
  private readonly axes: readonly { readonly plain: number; readonly windows: Holding["index"] }[];
  /** What the floors charge for a read that a sum is spared when it starts from zero. */
  private readonly sparedPj: number;
  private readonly footprints = new Float64Array(roles.length);

  constructor(
    private readonly machine: Machine,
    private readonly operands: MatrixOperands,
    extents: readonly number[],
  ) {
    const { array, memories } = machine;
    const pes = array.rows * array.cols;
    this.walkedLoops = (2 ** extents.length - 1) & ~(operands.masked?.unitLoops ?? 0);
    this.arithmetic = arithmeticOf(machine, operands);
    this.stepDensity = operands.masked ? 1 : densityOf(operands, array.skipsZeros);
    this.cyclesPerPoint = (this.stepDensity / this.arithmetic.pointsPerStep / pes) * array.stepCycles;
    const drains = array.kind === "systolic" && array.overlapsFolds;
    this.drainCycles = drains ? (array.rows + array.cols - 2) * array.stepCycles : 0;
    this.prices = roles.map((role) => pricesOf(machine, role, operands[role]));
    this.axes = roles.map((role) => ({
      plain: loopMask(operands[role].index.filter(({ terms }) => terms.length === 1)),
      windows: operands[role].index.filter(({ terms }) => terms.length === 2),
    }));
    const writes = memories.filter(({ perPe }) => !perPe).map(({ writePjPerByte }) => writePjPerByte);
    this.sparedPj = this.prices[sums].unsharedPj - Math.min(...writes) * this.prices[sums].bytes;
    this.side = operands.side.map((holding) => new Usage(holding));
    const sizes = Float64Array.from(extents);
    const sharers = roles.map((role) =>
      Math.min(pes, pointsOf(this.walkedLoops & ~loopMask(operands[role].index), sizes)),
    );
    const taps = pointsOf(
      loopMask(operands.inputs.index.map(({ terms }) => ({ terms: terms.slice(1), offset: 0 }))),
      sizes,
    );
    const inPes = maskOf([...roles.keys()].filter((role) => memories[operands[roles[role]].memory].perPe));
    const floors = reuseFloorsOf(machine, { prices: this.prices, sharers, taps }).filter(
      ({ held }) => !(inPes & ~held),
    );
    this.floors = isPlainProduct(operands, this.walkedLoops)
      ? floors
      : floors.map(({ held }) => ({ held, arrivalsPj: 0, passingPj: 0 }));
  }

  price(sizes: Float64Array, accumulate: boolean, cost: ComputeCost): void {
    this.priceWith(sizes, accumulate ? 0 : 1, cost);
  }

  /** The same for lanes that take so many steps over the box. */
  inSteps(steps: number): ComputeModel {
    const cycles =
      Math.ceil((steps * this.stepDensity) / this.arithmetic.pointsPerStep) * this.machine.array.stepCycles;
    return {
      price: (sizes: Float64Array, accumulate: boolean, cost: ComputeCost): void => {
        this.price(sizes, accumulate, cost);
        cost.cycles = cycles;
      },
    };
  }

  /** `freshShare` of the box's sums, which may be more than all, start from zero. It sets the time, the energy and L1's bytes. */
  priceWith(sizes: Float64Array, freshShare: number, cost: ComputeCost): void {
    const { operands, footprints, side } = this;
    const points = pointsOf(this.walkedLoops, sizes);
    cost.clear();
    cost.cycles = points * this.cyclesPerPoint;
    cost.drainCycles = this.drainCycles;
    for (let role = 0; role < roles.length; role++) {
      const { memory, operand, bits } = operands[roles[role]];
      let elements = pointsOf(this.axes[role].plain, sizes);
      for (const { terms } of this.axes[role].windows)
        elements *= windowElements(sizes[terms[0].loop], terms[0].stride, sizes[terms[1].loop], terms[1].stride);
      footprints[role] = elements;
      const reads = role === sums ? elements * Math.max(0, 1 - freshShare) : elements;
      if (!this.machine.memories[memory].perPe) cost.access(memory, operand, reads, role === sums ? elements : 0, bits);
    }
    cost.enginePj = points * this.arithmetic.pjPerPoint + this.furtherPj(points, freshShare, cost.energyPj());
    for (const { memory, operand, loops, bits } of side) cost.access(memory, operand, pointsOf(loops, sizes), 0, bits);
  }

  /** What the operands cost beyond `buffersPj`, which is one access to each element in its buffer. */
  private furtherPj(points: number, freshShare: number, buffersPj: number): number {
    const { prices, footprints } = this;
    let least = Infinity;
    for (const { held, arrivalsPj, passingPj } of this.floors) {
      let usesPj = 0;
      let wiresPj = 0;
      let oncePj = points * passingPj;
      for (let role = 0; role < prices.length; role++) {
        const { usePj, fillPj, wirePj, unsharedPj } = prices[role];
        if (held & (1 << role)) {
          usesPj += points * this.stepDensity * usePj;
          wiresPj += footprints[role] * (fillPj + wirePj);
          oncePj += footprints[role] * (fillPj + wirePj + unsharedPj);
        } else wiresPj += points * wirePj;
      }
      const movedPj = Math.max(points * arrivalsPj, oncePj) - footprints[sums] * freshShare * this.sparedPj;
      least = Math.min(least, usesPj + Math.max(wiresPj, movedPj - buffersPj));
    }
    return least;
  }
}

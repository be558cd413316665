/** Cycles, accesses and energy of a matrix `compute` inside its tile. */
import type { TileMapping } from "../schedule/types.js";
import { type Machine, type Role, roles } from "../targets/machine.js";
import { type Arithmetic, arithmeticOf, densityOf, type Factors } from "./arithmetic.js";
import { type ComputeCost, type ComputeModel, type Holding, type PreviousBox, Usage } from "./compute-cost.js";
import { fullestShare } from "./imbalance.js";
import { loopMask, pointsOf } from "./loops.js";
import { Passes } from "./passes.js";
import { PeBuffer } from "./pe-buffer.js";
import { PipelinedArray } from "./pipelined-array.js";
import { type Footprint, TileNest } from "./tile-nest.js";
import { roundedUp } from "./whole-accesses.js";
import { Kept } from "./window.js";

export interface MatrixOperands extends Factors {
  readonly outputs: Holding;
  readonly loopNames: readonly string[];
  /** Zero points, scales and masks. The array applies them in passing, so each is only read. */
  readonly side: readonly Holding[];
}

/** An operand's way from its buffer to the MACs. */
interface Path {
  readonly role: Role;
  readonly holding: Usage;
  readonly footprint: Footprint;
  readonly levels: readonly { readonly memory: number; readonly cut: number }[];
}

const moved = new Kept();

export class MatrixModel implements ComputeModel {
  readonly nest: TileNest;
  readonly peBuffer: PeBuffer | undefined;
  private readonly paths: readonly Path[];
  private readonly stationary: Path | undefined;
  private readonly side: readonly Usage[];
  private readonly rowLanes: Float64Array;
  private readonly arithmetic: Arithmetic;
  private readonly unitLoops: number;
  /** Those that the PEs work on in the box being priced. */
  private points = 0;
  /** The share of the MACs that the array does not skip, and the loops along which its PEs meet different zeros. */
  private readonly stepDensity: number;
  private readonly skippingLoops: number;
  /** Under another dataflow than its own, such an array is taken to be systolic. */
  private readonly pipelined: PipelinedArray | undefined;
  /** Only if the array stands still between passes. Weights that no PE holds stream in, and so end none. */
  private readonly passes: Passes | undefined;
  private readonly passCut: number;

  constructor(
    private readonly machine: Machine,
    private readonly operands: MatrixOperands,
    mapping: TileMapping,
  ) {
    this.nest = new TileNest(operands.loopNames, mapping);
    this.paths = roles.map((role) => ({
      role,
      holding: new Usage(operands[role]),
      footprint: this.nest.footprint(operands[role].index),
      levels: mapping.levels[role].map(({ memory, outerLoops }) => ({
        memory: machine.memories.findIndex(({ name }) => name === memory),
        cut: outerLoops,
      })),
    }));
    const { weights, loopNames } = operands;
    this.peBuffer = machine.memories[weights.memory].perPe
      ? new PeBuffer(loopNames, weights.index, mapping)
      : undefined;
    this.side = operands.side.map((holding) => new Usage(holding));
    this.stationary = this.paths.find(({ role }) => role === mapping.stationary);
    this.rowLanes = new Float64Array(operands.loopNames.length).fill(1);
    for (const { loop, lanes } of mapping.rows) this.rowLanes[operands.loopNames.indexOf(loop)] *= lanes;
    this.arithmetic = arithmeticOf(machine, operands);
    this.unitLoops = operands.masked?.unitLoops ?? 0;
    const { skipsZeros } = machine.array;
    this.stepDensity = operands.masked ? 1 : densityOf(operands, skipsZeros);
    this.skippingLoops = loopMask(
      skipsZeros.flatMap((role) => (densityOf(operands, [role]) < 1 ? operands[role].index : [])),
    );
    this.pipelined =
      machine.array.kind === "pipelined" && mapping.stationary === "outputs" && !operands.masked
        ? new PipelinedArray(machine, operands.inputs.bits, this.arithmetic.pointsPerStep)
        : undefined;
    const heldWeights = this.paths[1].levels.find(({ memory }) => machine.memories[memory].perPe);
    this.passes = heldWeights && !machine.array.overlapsPasses ? new Passes() : undefined;
    this.passCut = heldWeights?.cut ?? 0;
  }

  /** Why the mapping cannot run a box of these sizes, if it cannot. */
  misfit(sizes: Float64Array): string | undefined {
    const { nest } = this;
    const { memories } = this.machine;
    nest.setExtents(this.walkedOf(sizes));
    for (let loop = 0; loop < nest.lanes.length; loop++) {
      if (nest.largestPiece(loop, nest.walked.length) <= nest.lanes[loop]) continue;
      return `its mapping has no loop over ${this.operands.loopNames[loop]}, which is longer than its lanes`;
    }
    for (let memory = 1; memory < memories.length; memory++) {
      const { name, perPe, bytes } = memories[memory];
      let usedBytes = 0;
      for (let i = 0; i < this.paths.length; i++) {
        const { footprint, holding, levels } = this.paths[i];
        for (let at = 0; at < levels.length; at++) {
          if (levels[at].memory !== memory) continue;
          usedBytes += Math.ceil((nest.tileElements(footprint, levels[at].cut, perPe) * holding.bits) / 8);
        }
      }
      if (usedBytes > bytes) return `its mapping puts ${usedBytes} bytes in ${name}, which has ${bytes}`;
    }
    return undefined;
  }

  /** Likewise for the weights of the box, if their buffer lies in the PEs. */
  overflowInPes(sizes: Float64Array): string | undefined {
    const { memory, bits } = this.operands.weights;
    const { name, bytes } = this.machine.memories[memory];
    const usedBytes = Math.ceil(((this.peBuffer?.shareElements(sizes) ?? 0) * bits) / 8);
    return usedBytes > bytes ? `its mapping puts ${usedBytes} bytes in ${name}, which has ${bytes}` : undefined;
  }

  price(sizes: Float64Array, accumulate: boolean, cost: ComputeCost, previous?: PreviousBox): void {
    const { nest, machine, arithmetic } = this;
    const { array } = machine;
    nest.setExtents(this.walkedOf(sizes));
    if (previous) nest.setPrevious(this.walkedOf(previous.sizes), previous.shifts);
    cost.clear();
    let points = 1;
    let steps = 1;
    let activePes = 1;
    let activeRows = 1;
    for (let loop = 0; loop < nest.extents.length; loop++) {
      points *= nest.extents[loop];
      steps *= nest.pieces(loop, nest.walked.length);
      activePes *= Math.min(nest.extents[loop], nest.lanes[loop]);
      activeRows *= Math.min(nest.extents[loop], this.rowLanes[loop]);
    }
    this.points = points * this.stepDensity;
    cost.macs = this.points * arithmetic.macsPerPoint;
    cost.enginePj = points * arithmetic.pjPerPoint;
    cost.peakCycles = (cost.macs / arithmetic.macsPerStep / (array.rows * array.cols)) * array.stepCycles;
    if (this.stepDensity < 1) steps *= this.unskippedShare();
    cost.engineCycles = cost.steppingCycles = Math.ceil(steps / arithmetic.pointsPerStep) * array.stepCycles;
    for (let i = 0; i < this.paths.length; i++) {
      const feedCycles = this.priceOperand(this.paths[i], sizes, accumulate, cost);
      cost.engineCycles = Math.max(cost.engineCycles, feedCycles);
    }
    const { side } = this;
    for (let i = 0; i < side.length; i++) {
      cost.sweep(side[i].memory, side[i].operand, pointsOf(side[i].loops, sizes), 1, 0, side[i].bits);
    }
    if (this.pipelined) cost.engineCycles = Math.max(cost.engineCycles, this.pipelinedCycles(this.pipelined, sizes));
    else if (array.kind !== "bus") this.addFillAndDrain(activeRows, cost);
    else if (this.passes) cost.engineCycles = this.passes.cycles(this.passCount(), cost.steppingCycles);
    cost.limitByPorts(activePes);
  }

  stepShare(sizes: Float64Array, loop: number, size: number): number {
    const { leaders, lanes } = this.nest;
    let others = 1;
    for (let other = 0; other < sizes.length; other++)
      if (other !== loop && leaders[other] === leaders[loop]) others *= sizes[other];
    const width = lanes[leaders[loop]];
    return Math.ceil((size * others) / width) / Math.ceil((sizes[loop] * others) / width);
  }

  private walkedOf(sizes: Float64Array): Float64Array {
    return this.unitLoops === 0 ? sizes : sizes.map((size, loop) => (this.unitLoops & (1 << loop) ? 1 : size));
  }

  /** The share of the steps that the fullest PE takes. PEs that share a value also share its zeros. */
  private unskippedShare(): number {
    const { nest, skippingLoops } = this;
    let pes = 1;
    let values = 1;
    for (let loop = 0; loop < nest.extents.length; loop++) {
      if (!(skippingLoops & (1 << loop))) continue;
      pes *= Math.min(nest.extents[loop], nest.lanes[loop]);
      values *= nest.pieces(loop, nest.walked.length);
    }
    return fullestShare(this.stepDensity, Math.min(values, this.machine.array.skipWindow), pes);
  }

  /** Counts an operand's accesses at every level, and returns the least time in which it can enter or leave the array. */
  private priceOperand(path: Path, sizes: Float64Array, accumulate: boolean, cost: ComputeCost): number {
    const { memories, array } = this.machine;
    const { bits, operand } = path.holding;
    const isSum = path.role === "outputs";
    // Sums that start from zero at the outer level, so that their first update needs no read.
    let fresh = isSum && !accumulate ? pointsOf(path.holding.loops, sizes) : 0;
    let outer = path.holding.memory;
    let feedCycles = 0;
    let keeps = true;
    const carries = !isSum || accumulate;
    for (let level = 0; level <= path.levels.length; level++) {
      // After the last level come the MACs themselves, which keep nothing.
      const inner = level < path.levels.length ? path.levels[level].memory : -1;
      const perPe = inner < 0 || memories[inner].perPe;
      const cut = inner < 0 ? this.nest.walked.length : path.levels[level].cut;
      // A sum cannot stay in a level once the level outside has let go of it.
      keeps = inner >= 0 && memories[inner].keeps && (keeps || !isSum);
      if (inner < 0 && memories[outer].perPe) moved.fills = this.points;
      else this.nest.crossings(path.footprint, cut, perPe, keeps, carries, moved);
      const { fills } = moved;
      const outerSide = memories[outer].sharesReads && !memories[outer].perPe ? moved.reads : fills;
      // Skipping may leave a sum without a single update.
      const inward = Math.max(0, outerSide - fresh);
      const outerBits = bits * this.paddingAt(outer, outerSide, path, outer, inner, cut, keeps, carries);
      cost.access(outer, operand, inward, isSum ? outerSide : 0, outerBits);
      if (inner >= 0) {
        const innerBits = bits * this.paddingAt(inner, fills, path, outer, inner, cut, keeps, carries);
        cost.access(inner, operand, isSum ? fills : 0, isSum ? inward : fills, innerBits);
      }
      if (perPe && !memories[outer].perPe) {
        cost.wirePj += (((isSum ? fills + inward : fills) * bits) / 8) * array.wirePjPerByte;
        feedCycles = this.feedCycles(path, outerSide);
        this.passes?.setBus(path.role, feedCycles, this.feedCycles(path, this.blockElements(path, cut, outer)));
      }
      if (isSum) fresh = fills - inward;
      outer = inner;
    }
    return feedCycles;
  }

  /** The bits that a memory at one side of a boundary moves for each that is wanted, if `elements` cross there. */
  private paddingAt(
    memory: number,
    elements: number,
    { footprint, holding }: Path,
    outer: number,
    inner: number,
    cut: number,
    keeps: boolean,
    carries: boolean,
  ): number {
    const { memories } = this.machine;
    const { accessBytes, perPe, sharesReads } = memories[memory];
    if (accessBytes === 0 || elements === 0) return 1;
    // A PE that does several MACs in a step takes their operands together.
    const grain = (8 * accessBytes) / holding.bits / (inner < 0 ? Math.max(1, this.arithmetic.pointsPerStep) : 1);
    if (Number.isInteger(1 / grain)) return 1;
    if (inner < 0 && perPe) return roundedUp(1, grain);
    const intoPes = inner < 0 || memories[inner].perPe;
    const byInstance = memory !== outer || perPe || !sharesReads;
    return this.nest.roundedCrossings(footprint, cut, intoPes, keeps, carries, byInstance, grain) / elements;
  }

  /** The most that the memory `outer` moves to fill the PEs once, if `cut` of the mapping's loops lie outside them. */
  private blockElements({ footprint }: Path, cut: number, outer: number): number {
    const { nest } = this;
    if (this.machine.memories[outer].sharesReads) return nest.tileElements(footprint, cut, false);
    let elements = nest.tileElements(footprint, cut, true);
    for (let loop = 0; loop < nest.extents.length; loop++) elements *= Math.min(nest.extents[loop], nest.lanes[loop]);
    return elements;
  }

  private passCount(): number {
    const { nest } = this;
    const position = this.changePosition(this.paths[1], this.passCut);
    let passes = 1;
    for (let loop = 0; loop < nest.extents.length; loop++) passes *= nest.pieces(loop, position);
    return passes;
  }

  private feedCycles(path: Path, elements: number): number {
    const { array } = this.machine;
    if (array.kind === "bus") return (elements * path.holding.bits) / 8 / array.busBytesPerCycle[path.role];
    // With nothing stationary the array is not used as a systolic one: the buffer feeds each PE.
    if (!this.stationary) return 0;
    // Between folds that do not overlap, the stationary operand shifts in time of its own.
    if (path === this.stationary && !array.overlapsFolds) return 0;
    const edgeElements = Math.max(array.rows, array.cols) * Math.max(1, this.arithmetic.pointsPerStep);
    return (elements / edgeElements) * array.stepCycles;
  }

  /** Each product of a batch fills and drains the array anew. */
  private pipelinedCycles(array: PipelinedArray, sizes: Float64Array): number {
    const inputs = this.paths[0].holding.loops;
    const weights = this.paths[1].holding.loops;
    const outputs = this.paths[2].holding.loops;
    const m = pointsOf(outputs & ~weights, sizes);
    const n = pointsOf(outputs & weights & ~inputs, sizes);
    const products = pointsOf(outputs & weights & inputs, sizes);
    return products * array.steps(m, pointsOf(~outputs, sizes), n) * this.machine.array.stepCycles;
  }

  /** A fold is a run of steps in which each PE keeps one block of the stationary operand. */
  private addFillAndDrain(activeRows: number, cost: ComputeCost): void {
    const { nest, stationary } = this;
    const { rows, cols, stepCycles, overlapsFolds } = this.machine.array;
    const position = this.foldPosition();
    let folds = 1;
    // Each element of a block shifts in, or out, on its own.
    let shifts = stationary ? 1 : 0;
    for (let loop = 0; stationary && loop < nest.extents.length; loop++) {
      folds *= nest.pieces(loop, position);
      shifts *= nest.pieces(loop, stationary.holding.loops & (1 << loop) ? nest.walked.length : position);
    }
    const preloads = stationary !== undefined && stationary.role !== "outputs";
    const skew = rows + cols - 2;
    if (overlapsFolds) {
      // A fold hides behind the one before, but the stationary operand still shifts a row at a time.
      cost.engineCycles = Math.max(cost.engineCycles, shifts * activeRows * stepCycles);
      cost.drainCycles = (skew + (preloads ? rows : 0)) * stepCycles;
      return;
    }
    // A PE's first sum leaves within the skew.
    cost.engineCycles += (folds * skew + (preloads ? shifts : Math.max(0, shifts - folds)) * rows) * stepCycles;
  }

  /** How many of the mapping's loops lie outside a fold. */
  private foldPosition(): number {
    const { nest, stationary } = this;
    if (!stationary) return 0;
    const innermost = stationary.levels[stationary.levels.length - 1];
    const cut = innermost && this.machine.memories[innermost.memory].perPe ? innermost.cut : nest.walked.length;
    return this.changePosition(stationary, cut);
  }

  /** Of the mapping's first `cut` loops, those down to the innermost that changes the operand's block. */
  private changePosition({ holding }: Path, cut: number): number {
    const { nest } = this;
    let position = cut;
    for (; position > 0; position--) {
      const loop = nest.walked[position - 1];
      const moves = nest.largestPiece(loop, position) < nest.largestPiece(loop, position - 1);
      if (moves && holding.loops & (1 << loop)) break;
    }
    return position;
  }
}

/** Cycles, accesses and energy of a vector `compute`. */

import { argumentsOf, laneOpsOf } from "../schedule/kernels.js";
import type { Kernel } from "../schedule/types.js";
import type { Machine } from "../targets/machine.js";
import { type ComputeCost, type ComputeModel, type Holding, Usage } from "./compute-cost.js";
import { loopMask, maskOf, pointsOf } from "./loops.js";

export interface VectorOperands {
  readonly reduced: readonly number[];
  readonly operands: readonly Holding[];
  readonly kernel: Kernel;
  readonly output: Holding;
  /** Whether its first operand comes straight from the array, and its results are written in that one's place. */
  readonly inline?: boolean;
}

/** Work that is done once for each point of some loops, given as a bit mask. */
interface Charge {
  readonly loops: number;
  readonly ops: number;
  readonly reads: number;
  readonly writes: number;
  readonly holding: Usage;
}

/** Each holds one exponential, so a unit for that speeds them up too. */
const exponentials = ["exp", "sigmoid", "tanh"];
const plainExpOps = laneOpsOf({ kind: "apply", fn: "exp", args: [] });

function opsOf(instruction: Kernel[number], expOps: number): number {
  const hasExponential = instruction.kind === "apply" && exponentials.includes(instruction.fn);
  return laneOpsOf(instruction) + (hasExponential ? expOps - plainExpOps : 0);
}

/**
 * An instruction runs once for each point of the loops that its value depends on. Values stay in registers, except that a
 * reduction ends a pass over the data: what a later pass needs is read again, and written first unless it is an operand.
 */
function chargesOf({ reduced, operands, kernel, output, inline }: VectorOperands, expOps: number): Charge[] {
  const reducedMask = maskOf(reduced);
  const masks: number[] = [];
  const passes: number[] = [];
  const usedIn = kernel.map(() => new Set<number>());
  const charges: Charge[] = [];
  const charge = (loops: number, ops: number, reads: number, writes: number, holding: Holding): void => {
    charges.push({ loops, ops, reads, writes, holding: new Usage(holding) });
  };
  for (const instruction of kernel) {
    const args = argumentsOf(instruction);
    const pass = Math.max(0, ...args.map((arg) => passes[arg]));
    let mask = args.reduce((loops, arg) => loops | masks[arg], 0);
    for (const arg of args) usedIn[arg].add(pass);
    if (instruction.kind === "operand" || instruction.kind === "inside")
      mask = loopMask(operands[instruction.operand].index);
    if (instruction.kind === "position") mask = 1 << instruction.loop;
    if (instruction.kind === "reduce") {
      // A count of the elements in range varies only along the axes that are windows.
      const within = instruction.within === undefined ? [] : operands[instruction.within].index;
      mask |= reducedMask | loopMask(within.filter(({ terms }) => terms.length > 1));
    }
    if (laneOpsOf(instruction) > 0) charge(mask, opsOf(instruction, expOps), 0, 0, output);
    masks.push(instruction.kind === "reduce" ? mask & ~reducedMask : mask);
    passes.push(instruction.kind === "reduce" ? pass + 1 : pass);
  }
  for (const [at, instruction] of kernel.entries()) {
    const spansReduction = (masks[at] & reducedMask) !== 0;
    if (instruction.kind === "operand") {
      if (inline && instruction.operand === 0) continue;
      charge(masks[at], 0, spansReduction ? Math.max(1, usedIn[at].size) : 1, 0, operands[instruction.operand]);
      continue;
    }
    const laterPasses = [...usedIn[at]].filter((pass) => pass > passes[at]).length;
    if (spansReduction && laterPasses > 0) charge(masks[at], 0, laterPasses, 1, output);
  }
  return charges;
}

export class VectorModel implements ComputeModel {
  private readonly charges: readonly Charge[];
  private readonly output: Usage;
  private readonly writesResults: boolean;

  constructor(
    private readonly machine: Machine,
    operands: VectorOperands,
  ) {
    this.charges = chargesOf(operands, machine.vector.expOps);
    this.output = new Usage(operands.output);
    this.writesResults = !operands.inline;
  }

  price(sizes: Float64Array, _accumulate: boolean, cost: ComputeCost): void {
    const { output } = this;
    const { lanes, stepCycles, opPj } = this.machine.vector;
    cost.clear();
    let totalOps = 0;
    for (let i = 0; i < this.charges.length; i++) {
      const { loops, ops, reads, writes, holding } = this.charges[i];
      const points = pointsOf(loops, sizes);
      totalOps += points * ops;
      if (reads > 0) cost.sweep(holding.memory, holding.operand, points, reads, writes, holding.bits);
    }
    const results = pointsOf(output.loops, sizes);
    if (this.writesResults) cost.sweep(output.memory, output.operand, results, 0, 1, output.bits);
    // Even a plain copy takes each element through a lane.
    totalOps = Math.max(totalOps, results);
    cost.enginePj = totalOps * opPj;
    cost.engineCycles = cost.steppingCycles = Math.ceil(totalOps / lanes) * stepCycles;
    cost.limitByPorts(1);
  }
}

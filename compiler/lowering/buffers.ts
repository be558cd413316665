import { type Holding, operandKinds } from "../../cost/compute-cost.js";
import type { Expr } from "../../schedule/expr.js";
import { bufferBytes } from "../../schedule/ops.js";
import type { BufferDeclaration, Slot } from "../../schedule/types.js";
import type { Machine } from "../../targets/machine.js";

/**
 * Successive programs start from opposite ends of each memory, so that where there is room one can fetch its weights while
 * the one before still runs.
 */
export function startsLow(programNumber: number): boolean {
  return programNumber % 2 === 0;
}

/** Gives one program's buffers their names and addresses. */
export class Buffers {
  readonly declared: BufferDeclaration[] = [];
  private readonly usedBytes: number[];

  constructor(
    private readonly machine: Machine,
    private readonly programNumber: number,
  ) {
    this.usedBytes = machine.memories.map(() => 0);
  }

  /** `held` is what a copy takes of one instance of its memory. In the PEs, it takes those addresses in all of them. */
  declare(label: string, holding: Holding, held: number, copies: number, copy: Expr, kept = false): Slot {
    const { memory, bits, density } = holding;
    const { name: memoryName, bytes, perPe } = this.machine.memories[memory];
    const instances = perPe ? this.machine.array.rows * this.machine.array.cols : 1;
    const [elements, capacity] = [held * instances, bytes * instances];
    const before = this.usedBytes[memory];
    // One that is kept gets its address with those of all the programs.
    if (!kept) this.usedBytes[memory] += bufferBytes({ elements, bits, copies });
    const offsetBytes = startsLow(this.programNumber) ? before : capacity - this.usedBytes[memory];
    const name = `${label}.${this.programNumber}`;
    this.declared.push({
      name,
      memory: memoryName,
      offsetBytes,
      copies,
      elements,
      bits,
      ...(density !== undefined && { density }),
      ...(kept && { kept }),
      operand: operandKinds[holding.operand],
    });
    return copy === 0 ? { buffer: name } : { buffer: name, copy };
  }
}

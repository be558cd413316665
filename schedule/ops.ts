/** What every kind of op has in common, for code that need not tell them apart. */
import type { Expr } from "./expr.js";
import type {
  Access,
  BufferDeclaration,
  FactorAccess,
  Load,
  MatrixCompute,
  Multicast,
  Op,
  Program,
  Range,
  Slot,
  Statement,
} from "./types.js";

export function opsOf(body: readonly Statement[]): Op[] {
  return body.flatMap((statement) => ("op" in statement ? [statement] : opsOf(statement.body)));
}

/** The box that a transfer moves, or the part of the nest that a `compute` covers. */
export function rangesOf(op: Op): readonly Range[] {
  if (op.op === "barrier") return [];
  return op.op === "compute" ? op.loops : op.ranges;
}

export function isFetch(op: Op): op is Load | Multicast {
  return op.op === "load" || (op.op === "multicast" && "tensor" in op);
}

export function writesTensor(op: Op): boolean {
  return op.op === "store" || (op.op === "host" && op.access === "write");
}

/** A factor, then its zero point and scale if it has them. */
export function factorAccesses(factor: FactorAccess): Access[] {
  return [factor, factor.zeroPoint, factor.scale].filter((access) => access !== undefined);
}

export function maskAccesses({ masks }: MatrixCompute): Access[] {
  return masks ? [masks.first, masks.second] : [];
}

/** The slots that an op always reads. A matrix `compute` that accumulates also reads the one it writes. */
export function slotsRead(op: Op): readonly Slot[] {
  switch (op.op) {
    case "load":
      return op.rows ? [op.rows] : [];
    case "multicast":
      return "slot" in op ? [op.slot] : [];
    case "barrier":
    case "host":
      return [];
    case "store":
    case "send":
      return [op.from];
    case "reduce":
    case "gather":
      return [op.slot];
    case "compute":
      if (op.unit === "vector") return op.operands;
      return [...factorAccesses(op.inputs), ...factorAccesses(op.weights), ...maskAccesses(op)];
  }
}

export function slotWritten(op: Op): Slot | undefined {
  switch (op.op) {
    case "store":
    case "barrier":
    case "host":
      return undefined;
    case "compute":
      return op.unit === "vector" ? op.output : op.outputs;
    default:
      return "slot" in op ? op.slot : op.to;
  }
}

export function slotsOf(op: Op): readonly Slot[] {
  const written = slotWritten(op);
  return written ? [...slotsRead(op), written] : slotsRead(op);
}

/** Not 0 where the op leaves the rest of the slot that it writes as it was. */
export function keepsRest(op: Op): Expr {
  if (op.op === "reduce" || op.op === "gather") return 1;
  if (op.op === "send" || op.op === "load") return op.partial ?? 0;
  if (op.op !== "compute") return 0;
  return op.unit === "matrix" ? op.accumulate : (op.partial ?? 0);
}

export function bufferNamesOf(program: Program): string[] {
  return [...new Set(opsOf(program.body).flatMap((op) => slotsOf(op).map((slot) => slot.buffer)))];
}

export function tensorNamesOf(program: Program): string[] {
  return [...new Set(opsOf(program.body).flatMap((op) => ("tensor" in op ? op.tensor : [])))];
}

export function copyBytes(buffer: Pick<BufferDeclaration, "elements" | "bits">): number {
  return Math.ceil((buffer.elements * buffer.bits) / 8);
}

export function bufferBytes(buffer: Pick<BufferDeclaration, "elements" | "bits" | "copies">): number {
  return buffer.copies * copyBytes(buffer);
}

/** Writes what a chain of steps computes as one expression over a nest. */
import { hasPadding, loopsOf } from "../../../../tensor/operands.js";
import type { Factor, Operand, Step } from "../../../../tensor/step.js";
import type { Shape } from "../../../../tensor/types.js";
import { type Expression, inside, type Read, read, resultOf, rewrite } from "../../expression.js";
import { axisLoops } from "../../nest.js";
import { addressOf, asExpression, type Cut, isCut, locate, restate, type Substitution } from "./substitution.js";

/** Several times what any softmax or mask takes. Reads beyond it stay as they are. */
const maxInlinings = 64;

export interface InliningRules {
  /** The steps that write a tensor, if reads of it are to be replaced. */
  writersOf(tensor: string): readonly Step[];
  /** Gives the loops that a step's output lacks their place in the nest, or nothing to have its result read as it is. */
  enter(step: Step, substitution: Substitution): Substitution | undefined;
}

export class Inliner {
  /** The steps whose work is in the expressions given so far. */
  readonly entered = new Set<Step>();
  /** Those without which a read had to stay. */
  readonly cuts: Cut[] = [];
  /** Reads that no operand of the nest can stand for. They are left over the loops of their own steps. */
  readonly strays = new Set<Read>();
  /** Equal reads give the very same expression, which is how two steps are known to share a value. */
  private readonly known = new Map<string, Expression>();
  private inliningsLeft = maxInlinings;

  constructor(
    private readonly extents: Shape,
    private readonly rules?: InliningRules,
  ) {}

  /** The element of an operand of the nest. */
  valueOf(operand: Operand): Expression {
    const key = JSON.stringify(operand);
    const value = this.known.get(key) ?? this.lookInto(operand) ?? read(operand);
    this.known.set(key, value);
    return value;
  }

  /** An expression over the loops of a step, in the nest. */
  restated(value: Expression, substitution: Substitution): Expression {
    const operandFor = ({ operand, lookup }: Read): Operand | undefined =>
      lookup ? undefined : restate(operand, substitution, this.extents);
    return rewrite(value, (part) => {
      if (part.kind === "position") return asExpression(substitution[part.loop], this.extents);
      if (part.kind !== "read" && part.kind !== "inside") return undefined;
      const source = part.kind === "read" ? part : part.of;
      const operand = operandFor(source);
      if (!operand) {
        this.strays.add(source);
        return source;
      }
      if (part.kind === "read") return this.valueOf(operand);
      return hasPadding(operand, axisLoops(this.extents)) ? inside(read(operand)) : 1;
    });
  }

  private lookInto(operand: Operand): Expression | undefined {
    if (!this.rules || this.inliningsLeft === 0 || hasPadding(operand, axisLoops(this.extents))) return undefined;
    const address = addressOf(operand);
    const cuts: Cut[] = [];
    for (const step of this.rules.writersOf(operand.tensor)) {
      const found = locate(address, this.extents, step.output, step.loops);
      if (isCut(found)) cuts.push(found);
      else if (found) {
        const substitution = this.rules.enter(step, found);
        if (!substitution) return undefined;
        this.entered.add(step);
        this.inliningsLeft--;
        return this.restated(resultOf(step), substitution);
      }
    }
    this.cuts.push(...cuts);
    return undefined;
  }
}

/** `kept` are loops that the factor has even where they have one trip. */
export function restateFactor(
  factor: Factor,
  substitution: Substitution,
  extents: Shape,
  kept: readonly number[],
): Factor | undefined {
  const [zeroPoint, scale] = [factor.zeroPoint, factor.scale].map(
    (part) => part && restate(part, substitution, extents),
  );
  const needed = [zeroPoint, scale].flatMap((part) => (part ? loopsOf(part) : []));
  const operand = restate(factor, substitution, extents, [...kept, ...needed]);
  if (!operand || hasPadding(operand, axisLoops(extents))) return undefined;
  return { ...operand, ...(zeroPoint && { zeroPoint }), ...(scale && { scale }) };
}

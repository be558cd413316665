/** Finds the runs of layers whose strips can follow each other, around the tensors that do not fit on the tiles. */
import type { Ruler } from "../../schedule/types.js";
import { loopsOf, operandsOf } from "../../tensor/operands.js";
import type { Operand, Step } from "../../tensor/step.js";
import { elementCount } from "../../tensor/types.js";
import type { Network } from "../network.js";
import { canBeCut, type Link, rulerUnder } from "./strips.js";

export interface Chain {
  /** The layers from `first` up to `end`. */
  readonly first: number;
  readonly end: number;
  readonly links: readonly Link[];
  /** By tensor that it writes. */
  readonly rulers: ReadonlyMap<string, Ruler>;
}

/** Each step more makes the strips thinner, and has its weights fetched for each of them. */
const mostLinks = 16;

function isSame(a: Ruler | undefined, b: Ruler | undefined): boolean {
  return a !== undefined && a.stride === b?.stride && a.extent === b.extent;
}

class Growth {
  readonly links: Link[] = [];
  readonly written = new Map<string, Ruler>();
  /** Of what comes from outside. A branch that starts from one of those is cut to match. */
  private readonly read = new Map<string, Ruler | undefined>();

  constructor(private readonly network: Network) {}

  /** Says whether the step can join along one of these loops. */
  add(step: Step, loops: readonly number[]): boolean {
    const { written, read } = this;
    const operands = operandsOf(step);
    const { tensor } = step.output;
    // A step that adds to what an earlier one read could overtake it.
    if (read.has(tensor) || operands.some((operand) => operand.tensor === tensor)) return false;
    const loop = loops.find((each) => {
      const matches = (operand: Operand, known: Ruler | undefined): boolean =>
        isSame(known, this.rulerOf(operand, each));
      const inner = operands.filter((operand) => written.has(operand.tensor));
      const follows =
        inner.length > 0
          ? inner.every((operand) => matches(operand, written.get(operand.tensor)))
          : this.links.length === 0 || operands.some((operand) => matches(operand, read.get(operand.tensor)));
      return (
        follows && canBeCut(step, each) && matches(step.output, written.get(tensor) ?? this.rulerOf(step.output, each))
      );
    });
    const ruler = loop === undefined ? undefined : this.rulerOf(step.output, loop);
    if (loop === undefined || !ruler) return false;
    for (const operand of operands) read.set(operand.tensor, this.rulerOf(operand, loop));
    written.set(tensor, ruler);
    this.links.push({ step, loop });
    return true;
  }

  private rulerOf(operand: Operand, loop: number): Ruler | undefined {
    return rulerUnder(operand, loop, elementCount(this.network.tensors.get(operand.tensor)?.shape ?? []));
  }
}

function outputLoops(step: Step): number[] {
  return loopsOf(step.output).filter((loop) => step.loops[loop].extent > 1);
}

/** Every chain of two steps or more that starts with this layer. */
export function chainsFrom(network: Network, first: number): Chain[] {
  const { layers } = network;
  return (layers[first].steps.length > 0 ? outputLoops(layers[first].steps[0]) : []).flatMap((firstLoop) => {
    const growth = new Growth(network);
    const { links, written } = growth;
    const chains: Chain[] = [];
    for (let at = first; at < layers.length; at++) {
      const { steps, kind, constraints } = layers[at];
      const joins = (step: Step): boolean => growth.add(step, links.length === 0 ? [firstLoop] : outputLoops(step));
      const isPlain = kind !== "attention" && kind !== "host" && kind !== "bottleneck" && !constraints;
      if (!isPlain || links.length + steps.length > mostLinks || !steps.every(joins)) break;
      if (links.length > 1) chains.push({ first, end: at + 1, links: [...links], rulers: new Map(written) });
    }
    return chains;
  });
}

/** Cuts a chain of steps into strips along one loop of each, so that a strip goes through them all before the next begins. */
import { axesMoving } from "../../schedule/homes.js";
import type { Home, Ruler } from "../../schedule/types.js";
import { mapOperands, operandsOf } from "../../tensor/operands.js";
import type { Loop, Operand, Step } from "../../tensor/step.js";
import { sliceView } from "../../tensor/view.js";

/** A step of a chain, and the loop that is cut. */
export interface Link {
  readonly step: Step;
  readonly loop: number;
}

export type Window = NonNullable<Home["window"]>;

export function axisUnder({ index }: Operand, loop: number): number {
  return index.findIndex(({ terms }) => terms.some((term) => term.loop === loop));
}

/** The ruler whose indices are those of the operand's axis under this loop, if the view has one. */
export function rulerUnder(operand: Operand, loop: number, elements: number): Ruler | undefined {
  const { view } = operand;
  const axis = axisUnder(operand, loop);
  if (axis < 0 || view.strides[axis] <= 0) return undefined;
  const ruler = { stride: view.strides[axis], extent: view.shape[axis] };
  const period = ruler.stride * ruler.extent;
  const isOwn = elements % period === 0 && view.offset % period < ruler.stride;
  return isOwn && axesMoving(view, ruler).every((each) => each === axis) ? ruler : undefined;
}

export function canBeCut(step: Step, loop: number): boolean {
  const kernel = step.kind === "vector" ? step.kernel : step.epilogue.kernel;
  const isLinked = step.kind === "vector" && step.operands.some((each) => each.lookup || each.coveredBy !== undefined);
  return (
    !isLinked &&
    axisUnder(step.output, loop) >= 0 &&
    !(step.kind === "vector" && step.reduced.includes(loop)) &&
    !kernel.some((instruction) => instruction.kind === "position" && instruction.loop === loop) &&
    operandsOf(step).every(({ index }) => index.every(({ terms }) => terms.at(1)?.loop !== loop))
  );
}

/** The indices of an operand's axis that the loop's from `start` up to `end` need, halo included. There is at least one. */
function spanOf(operand: Operand, axis: number, loops: readonly Loop[], start: number, end: number): [number, number] {
  const { terms, offset } = operand.index[axis];
  const [{ stride }, filter] = terms;
  const reach = filter ? filter.stride * (loops[filter.loop].extent - 1) : 0;
  const clamp = (index: number): number => Math.max(0, Math.min(operand.view.shape[axis] - 1, index));
  return [clamp(offset + start * stride), clamp(offset + (end - 1) * stride + reach) + 1];
}

/** Its views start where it does, so that strips which are alike are one problem. */
function stripOf({ step, loop }: Link, start: number, end: number): Step {
  const cut = mapOperands(step, (operand) => {
    const axis = axisUnder(operand, loop);
    if (axis < 0) return operand;
    const [from, to] = spanOf(operand, axis, step.loops, start, end);
    const { terms, offset } = operand.index[axis];
    return {
      ...operand,
      view: sliceView(operand.view, axis, from, to - from),
      index: operand.index.with(axis, { terms, offset: offset + start * terms[0].stride - from }),
    };
  });
  return { ...cut, loops: step.loops.with(loop, { ...step.loops[loop], extent: end - start }) };
}

export class Strips {
  /** By strip, and one more at the front, then by link: how far its loop has got. */
  private readonly ends: number[][];
  /** By tensor that the chain writes: the most indices along its ruler that are needed at once. */
  readonly windowSizes = new Map<string, number>();

  /** A step goes no further in a strip than those after it need, so nothing is computed twice: a halo is kept. */
  constructor(
    private readonly links: readonly Link[],
    readonly count: number,
  ) {
    this.ends = [links.map(() => 0)];
    for (let strip = 1; strip <= count; strip++) this.advance(strip);
  }

  steps(): Step[] {
    const { ends, links } = this;
    return ends
      .slice(1)
      .flatMap((now, strip) =>
        links.flatMap((link, at) => (now[at] > ends[strip][at] ? stripOf(link, ends[strip][at], now[at]) : [])),
      );
  }

  private advance(strip: number): void {
    const { links, count, windowSizes } = this;
    const before = this.ends[strip - 1];
    const now = [...before];
    const needed = new Map<string, readonly [from: number, to: number]>();
    for (let at = links.length - 1; at >= 0; at--) {
      const { step, loop } = links[at];
      const { extent } = step.loops[loop];
      const { tensor } = step.output;
      const [from, to] = needed.get(tensor) ?? [Infinity, strip * Math.ceil(extent / count)];
      now[at] = strip === count ? extent : Math.max(before[at], Math.min(extent, to));
      windowSizes.set(tensor, Math.max(windowSizes.get(tensor) ?? 1, now[at] - Math.min(from, before[at])));
      for (const operand of operandsOf(step)) {
        const axis = axisUnder(operand, loop);
        if (axis < 0) continue;
        const [first, end] = spanOf(operand, axis, step.loops, before[at], now[at]);
        const [otherFirst, otherEnd] = needed.get(operand.tensor) ?? [Infinity, 0];
        needed.set(operand.tensor, [Math.min(first, otherFirst), Math.max(now[at] > before[at] ? end : 0, otherEnd)]);
      }
    }
    this.ends.push(now);
  }
}

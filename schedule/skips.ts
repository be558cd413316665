/** How a steady loop is cut down to a warm-up and a sample. */
import { keepsRest, opsOf, slotsOf } from "./ops.js";
import { counter, steadyIterations, type Trends, trendOf } from "./steady.js";
import type { ForLoop, Statement } from "./types.js";

/** The fewest steps that a sample has. At this length an outer loop's sample is one iteration. */
export const shortestSample = 8;

/** Iterations before `sampleStart` warm up, those up to `sampleEnd` are the sample, and the walk goes on at `resume`. */
export interface Skip {
  readonly sampleStart: number;
  readonly sampleEnd: number;
  readonly resume: number;
}

/** A step is a product or a barrier, or one pass through a body that has neither. Inner loops are counted apart. */
export function stepsIn(body: readonly Statement[]): number {
  return body.reduce((steps, statement) => {
    if ("if" in statement) return steps + stepsIn(statement.body);
    if ("for" in statement) return steps;
    return steps + (statement.op === "barrier" || (statement.op === "compute" && statement.unit === "matrix") ? 1 : 0);
  }, 0);
}

/** A loop that moves no whole slice of DRAM is the inside of a collective, all within one step of the layer. */
export function isWithinStep(loop: ForLoop): boolean {
  return !opsOf(loop.body).some((op) => "tensor" in op && keepsRest(op) === 0);
}

function turnsBuffers(loop: ForLoop, count: number, outer: Trends): boolean {
  const turns = (body: readonly Statement[], trends: Trends): boolean =>
    body.some((statement) => {
      if ("op" in statement) return slotsOf(statement).some(({ copy = 0 }) => trendOf(copy, trends).slope !== 0);
      if ("if" in statement) return turns(statement.body, trends);
      return turns(statement.body, new Map(trends).set(statement.for, counter(trendOf(statement.count, trends).high)));
    });
  return turns(loop.body, new Map(outer).set(loop.for, { ...counter(count), slope: 1 }));
}

/** `stepsInside` are those of one iteration, as walked. `outer` bounds the tile coordinates and the loops outside. */
export function planSkip(
  loop: ForLoop,
  count: number,
  outer: Trends,
  stepsInside: number,
  sampleSteps: number,
): Skip | undefined {
  const ops = opsOf(loop.body);
  // A collective's batches overlap other work, so a sample of them does not say what the rest would add.
  if (isWithinStep(loop) && ops.some((op) => op.op === "send" && keepsRest(op) !== 0)) return undefined;
  // Nothing reaches across a barrier, so there a sample needs no steady iterations on either side of it.
  const isFenced = ops.some((op) => op.op === "barrier") && !ops.some((op) => "keep" in op) && stepsIn(ops) > 2;
  const sample = Math.ceil(sampleSteps / Math.min(stepsInside, shortestSample));
  if (count < 2 * sample + (isFenced ? 1 : 3)) return undefined;
  const steady = steadyIterations(loop, count, outer);
  if (!steady) return undefined;
  const sampleEnd = (isFenced ? Math.max(steady.first, sample) : steady.first + sample) + sample;
  // Elsewhere it must have its successors' prefetches to compete with, so a little of the loop is left to follow it.
  const room = Math.min(steady.end, count - (isFenced ? 0 : Math.min(sample, 2))) - sampleEnd;
  // Double buffers must go on alternating.
  const skipped = isFenced && !turnsBuffers(loop, count, outer) ? room : room - (room % 2);
  return skipped < 1 ? undefined : { sampleStart: sampleEnd - sample, sampleEnd, resume: sampleEnd + skipped };
}

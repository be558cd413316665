/** How a steady loop is cut down to a warm-up and a sample. */
import { variablesOf } from "./expr.js";
import { keepsRest, opsOf, slotsOf } from "./ops.js";
import { counter, steadyIterations, type Trends, trendOf } from "./steady.js";
import type { ForLoop, Statement } from "./types.js";

/** The fewest steps that a sample has. At this length an outer loop's sample is one iteration. */
export const shortestSample = 8;

/** The iterations from `sampleStart` up to `sampleEnd` stand for all those from `start` up to `end`. */
export interface Skip {
  readonly start: number;
  readonly sampleStart: number;
  readonly sampleEnd: number;
  readonly end: number;
  /** The sample's last iterations, which share the counts of the skipped ones between them. */
  readonly weighted: number;
}

/** A mask's diagonal meets the slices in the same way again within this many iterations, or the loop is walked whole. */
const longestPeriod = 16;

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

/** Whether the count of some loop follows this variable, or any if none is named. */
export function hasVaryingCounts(body: readonly Statement[], variable?: string): boolean {
  const varies = ({ count }: ForLoop): boolean => variablesOf(count).some((name) => name === (variable ?? name));
  return body.some(
    (statement) =>
      !("op" in statement) && (("for" in statement && varies(statement)) || hasVaryingCounts(statement.body, variable)),
  );
}

/** Where the work grows evenly, as under a causal mask, a stretch of iterations is worth so many times its middle. */
function planGrowing(loop: ForLoop, count: number, outer: Trends, samples: number): Skip[] {
  for (let period = 1; period <= longestPeriod && 3 * period < count; period++) {
    const steady = steadyIterations(loop, count, outer, period);
    if (!steady) continue;
    const first = Math.max(1, steady.first);
    const periods = Math.floor((steady.end - first) / period);
    // Only an odd number of periods has a middle one.
    const odd = (most: number): number => most - 1 + (most % 2);
    const skips: Skip[] = [];
    for (let left = periods, start = first, parts = samples; parts > 0 && left >= 3; parts--) {
      const taken = odd(Math.max(3, Math.floor(left / parts)));
      const sampleStart = start + ((taken - 1) / 2) * period;
      skips.push({
        start,
        sampleStart,
        sampleEnd: sampleStart + period,
        end: start + taken * period,
        weighted: period,
      });
      start += taken * period;
      left -= taken;
    }
    if (skips.length > 0) return skips;
  }
  return [];
}

/** `stepsInside` are those of one iteration, as walked. `outer` bounds the tile coordinates and the loops outside. */
export function planSkips(
  loop: ForLoop,
  count: number,
  outer: Trends,
  stepsInside: number,
  sampleSteps: number,
): Skip[] {
  const ops = opsOf(loop.body);
  // A collective's batches overlap other work, so a sample of them does not say what the rest would add.
  if (isWithinStep(loop) && ops.some((op) => op.op === "send" && keepsRest(op) !== 0)) return [];
  // Nothing reaches across a barrier, so there a sample needs no steady iterations on either side of it, and an outer
  // loop's need not grow with the inner ones'.
  const isFenced = ops.some((op) => op.op === "barrier") && !ops.some((op) => "keep" in op) && stepsIn(ops) > 2;
  const sample = Math.ceil(sampleSteps / (isFenced ? stepsInside : Math.min(stepsInside, shortestSample)));
  if (hasVaryingCounts(loop.body, loop.for)) return planGrowing(loop, count, outer, sample);
  if (count < 2 * sample + (isFenced ? 1 : 3)) return [];
  const steady = steadyIterations(loop, count, outer);
  if (!steady) return [];
  const start = isFenced ? Math.max(steady.first, sample) : steady.first + sample;
  const sampleEnd = start + sample;
  // Elsewhere it must have its successors' prefetches to compete with, so a little of the loop is left to follow it.
  const room = Math.min(steady.end, count - (isFenced ? 0 : Math.min(sample, 2))) - sampleEnd;
  // Double buffers must go on alternating.
  const skipped = isFenced && !turnsBuffers(loop, count, outer) ? room : room - (room % 2);
  return skipped < 1 ? [] : [{ start, sampleStart: start, sampleEnd, end: sampleEnd + skipped, weighted: 1 }];
}

export function skippedBy({ start, sampleStart, sampleEnd, end }: Skip): number {
  return end - start - (sampleEnd - sampleStart);
}

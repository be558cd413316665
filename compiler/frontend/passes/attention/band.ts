/** Proves which keys a block's masks shut out, and writes a mask that does no more than that with positions. */
import { loopsOf } from "../../../../tensor/operands.js";
import type { Shape } from "../../../../tensor/types.js";
import { type Attention, attentionLoops, type Band, type Formula } from "../../../attention.js";
import { tensorInfo } from "../../draft.js";
import {
  add,
  apply,
  argumentsOf,
  type Expression,
  isRead,
  lift,
  partsOf,
  position,
  type Read,
  read,
  rewrite,
  sumOfProducts,
} from "../../expression.js";
import type { TensorStore } from "../../store.js";
import { between, maskMagnitude, pointOf } from "./bounds.js";
import type { Flow } from "./chains.js";
import { formulaOf } from "./describe.js";
import type { Span } from "./region.js";
import { leastPassing, type MapSources, ScoreMap } from "./score-map.js";

/** The mildest mask in use is -10000, and a bias may have been added to it. */
const highestShutOut = -9000;

export const bandAssumption =
  "Keys that a causal or window mask shuts out get no weight. This takes every query to see an unmasked key in its band, and scores to be small beside the mask's value";

/** A run's score, with the nest that it is over. */
interface PlacedScore {
  readonly value: Expression;
  readonly extents: Shape;
  readonly start: number;
}

function expressionOf({ kernel, operands }: Formula): Expression {
  return lift(kernel, [sumOfProducts, ...operands.map(read)]);
}

function placedScores({ batch, queryCount, runs }: Attention): PlacedScore[] {
  let end = 0;
  return runs.map(({ count, score }) => {
    end += count;
    return {
      value: expressionOf(score),
      extents: [...batch.map(({ extent }) => extent), queryCount, count],
      start: end - count,
    };
  });
}

function proveBand(scores: ScoreMap, queryCount: number, keyCount: number): Band | undefined {
  const isShut = (diagonals: Span): boolean => scores.holdsIn({ diagonals }, ({ high }) => high <= highestShutOut);
  const after = leastPassing(0, keyCount - 1, (edge, proved) => isShut([edge + 1, proved]));
  const nearest = Math.min(queryCount - 1, Math.max(queryCount - keyCount, -after));
  const before = leastPassing(nearest, queryCount - 1, (edge, proved) => isShut([-proved, -edge - 1]));
  if (after === keyCount - 1 && before === queryCount - 1) return undefined;

  // A row that constants lower throughout would weigh all its keys alike, those beyond the band too.
  const isOpenAlong = (diagonal: number): boolean =>
    [
      { diagonals: [diagonal, diagonal] as const },
      { queries: [0, -diagonal - 1] as const, keys: [0, 0] as const },
      { queries: [keyCount - diagonal, queryCount - 1] as const, keys: [keyCount - 1, keyCount - 1] as const },
    ].every((part) => scores.holdsIn(part, ({ low }) => low >= -maskMagnitude));
  const diagonals = [after, -before, keyCount - queryCount, 0].filter((each) => each >= -before && each <= after);
  if (!diagonals.some(isOpenAlong)) return undefined;
  return {
    before: before === queryCount - 1 ? Infinity : before + 0,
    after: after === keyCount - 1 ? Infinity : after,
  };
}

/** The one value on these diagonals: NaN if there are several, and none if they have no points. */
function valueOn(map: ScoreMap, strips: readonly Span[]): number | undefined {
  let value: number | undefined;
  const isUniform = strips.every((diagonals) =>
    map.holdsIn({ diagonals }, (bound) => {
      value ??= pointOf(bound);
      return value !== undefined && pointOf(bound) === value;
    }),
  );
  return isUniform ? value : NaN;
}

/** Whether a key of the run is in the band. A side that misses the run is left out. */
function bandTest({ before, after }: Band, { extents, start }: PlacedScore, { loops }: MapSources): Expression {
  const [query, key] = [position(loops.query), position(loops.key)];
  const sides = [
    ...(start + extents[loops.key] - 1 > after ? [apply("lessOrEqual", key, add(query, after - start))] : []),
    ...(extents[loops.query] - 1 - before > start ? [apply("lessOrEqual", add(query, -before - start), key)] : []),
  ];
  return sides.length > 1 ? apply("and", ...sides) : (sides[0] ?? 1);
}

/** Adding a mask of 0 and a shut-out value is one choice. */
function withoutAddedMasks(value: Expression, isInBand: Expression): Expression {
  return rewrite(value, (part, rewritten) => {
    const terms = argumentsOf(part, "add");
    for (const [at, term] of terms.entries()) {
      if (term === 0) return rewritten(terms[1 - at]);
      const [condition, open, shut] = argumentsOf(term, "select");
      const isMask = condition === isInBand && open === 0 && typeof shut === "number" && shut <= highestShutOut;
      if (isMask) return apply("select", isInBand, rewritten(terms[1 - at]), shut);
    }
    return part === isInBand ? part : undefined;
  });
}

/** Replaces each constant that has one value in the band and another beyond it. */
function withPositions(scores: readonly PlacedScore[], band: Band, sources: MapSources): Formula[] {
  const { before, after } = band;
  const mayBeMask = ({ operand }: Read): boolean =>
    tensorInfo(sources.flow.draft.tensors, operand.tensor).recipe !== undefined &&
    loopsOf(operand).some((loop) => loop >= sources.loops.query);
  const beyond: Span[] = [
    [after + 1, Infinity],
    [-Infinity, -before - 1],
  ];
  const masks = scores.flatMap((score) =>
    partsOf(score.value)
      .filter(isRead)
      .filter(mayBeMask)
      .flatMap((part) => {
        const map = new ScoreMap([{ ...score, value: part }], sources, between(0));
        const [open, shut] = [valueOn(map, [[-before, after]]), valueOn(map, beyond)];
        return Number.isNaN(open) || Number.isNaN(shut)
          ? []
          : { part, open: open ?? shut ?? 0, shut: shut ?? open ?? 0 };
      }),
  );
  // One value throughout is more likely an untrained bias, unless it is a part of a mask that another run has the rest of.
  const isMask = ({ operand: { tensor } }: Read): boolean =>
    new Set(masks.flatMap(({ part, open, shut }) => (part.operand.tensor === tensor ? [open, shut] : []))).size > 1;
  return scores.map((score) => {
    const isInBand = bandTest(band, score, sources);
    const replaced = rewrite(score.value, (part) => {
      const mask = masks.find((each) => each.part === part && isMask(each.part));
      if (!mask) return undefined;
      const [open, shut] = [Math.fround(mask.open), Math.fround(mask.shut)];
      if (open === shut) return open;
      return open === 1 && shut === 0 ? isInBand : apply("select", isInBand, open, shut);
    });
    return formulaOf(withoutAddedMasks(replaced, isInBand));
  });
}

function findBand(attention: Attention, sources: MapSources): { band: Band; scores: Formula[] } | undefined {
  const { queryCount, runs, weighting } = attention;
  const scores = placedScores(attention);
  const keyCount = runs.reduce((sum, { count }) => sum + count, 0);
  const band = proveBand(new ScoreMap(scores, sources, between(0, 0, "score")), queryCount, keyCount);
  if (!band) return undefined;
  const ofZero = weighting && new ScoreMap([{ ...scores[0], value: expressionOf(weighting) }], sources, between(0));
  if (ofZero && !ofZero.holdsIn({}, (bound) => pointOf(bound) === 0)) return undefined;
  return { band, scores: withPositions(scores, band, sources) };
}

/** Gives the function that adds its band to a block. Layers with the same masks share one proof. */
export function bandFinder(flow: Flow, store: TensorStore): (attention: Attention) => Attention {
  const proofs = new Map<string, ReturnType<typeof findBand>>();
  return (attention) => {
    const { batch, queryCount, runs, weighting } = attention;
    const key = JSON.stringify([batch, queryCount, runs.map(({ count, score }) => [count, score]), weighting]);
    if (!proofs.has(key))
      proofs.set(key, findBand(attention, { flow, store, loops: attentionLoops(batch.length), tables: new Map() }));
    const proof = proofs.get(key);
    if (!proof) return attention;
    return { ...attention, band: proof.band, runs: runs.map((run, at) => ({ ...run, score: proof.scores[at] })) };
  };
}

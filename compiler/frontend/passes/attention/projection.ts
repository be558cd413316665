/** Restates the product that alone reads an attention block's output over the block's loops. */
import { hasPadding, loopsOf } from "../../../../tensor/operands.js";
import type { MatrixStep } from "../../../../tensor/step.js";
import { elementCount } from "../../../../tensor/types.js";
import { range } from "../../../../tensor/view.js";
import type { Attention } from "../../../attention.js";
import type { AttentionBlock } from "../../draft.js";
import { resultOf } from "../../expression.js";
import { factorRoles } from "../bypass-copies.js";
import { type Axes, extentsOf, loopsIn, otherRole } from "./axes.js";
import { formulaOf } from "./describe.js";
import { Inliner, restateFactor } from "./inline.js";
import { addressOf, type Cut, isCut, locate, loopAt, movingLoops, restate, summedLoops } from "./substitution.js";

export function projectionBy(
  step: MatrixStep,
  { output: result }: Attention,
  axes: Axes,
): AttentionBlock["projection"] | Cut {
  const { query, valueDepth, feature } = loopsIn(axes);
  const role = factorRoles.find((each) => step[each].tensor === result.tensor);
  if (!role || step[role].zeroPoint || step[role].scale || hasPadding(step[role], step.loops)) return undefined;
  const ownExtents = step.loops.map(({ extent }) => extent);
  const shared = movingLoops(addressOf(step[role]), ownExtents);
  const [features, ...others] = range(0, ownExtents.length).filter(
    (loop) => ownExtents[loop] > 1 && !shared.includes(loop),
  );
  const summed = summedLoops(step);
  const readsEachOnce = elementCount(shared.map((loop) => ownExtents[loop])) === elementCount(result.view.shape);
  if (others.length > 0 || summed.includes(features) || !readsEachOnce) return undefined;

  const extents = extentsOf(axes).with(feature, ownExtents[features] ?? 1);
  const found = locate(addressOf(result), extents, step[role], step.loops);
  if (!found || isCut(found)) return found;
  const substitution = features === undefined ? found : found.with(features, loopAt(feature));
  const heads = summed.flatMap((loop) => movingLoops(substitution[loop], extents));
  const rows = range(0, query + 1).filter((loop) => !heads.includes(loop));
  const weights = restateFactor(step[otherRole(role)], substitution, extents, [valueDepth, feature]);
  const output = restate(step.output, substitution, extents, [...rows, feature]);
  const inliner = new Inliner(extents);
  const epilogue = formulaOf(inliner.restated(resultOf(step), substitution));
  if (!weights || !output || inliner.strays.size > 0 || heads.includes(query)) return undefined;
  const isPlain = loopsOf(weights).every((loop) => !rows.includes(loop)) && loopsOf(output).length === rows.length + 1;
  return isPlain ? { step, featureCount: extents[feature], weights, epilogue, output } : undefined;
}

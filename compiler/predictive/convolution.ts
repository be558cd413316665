/** The shape of a step that is one plain convolution. */
import { hasPadding } from "../../tensor/operands.js";
import type { MatrixStep } from "../../tensor/step.js";
import { elementCount } from "../../tensor/types.js";
import { range } from "../../tensor/view.js";
import type { Layer } from "../network.js";

/** The numbers of a convolution's first loops. Those over the output follow, and then those over the filter. */
export const [batchLoop, groupLoop, outputLoop, inputLoop] = [0, 1, 2, 3];

export interface Convolution {
  readonly layer: Layer;
  readonly step: MatrixStep;
  readonly positions: readonly number[];
  readonly taps: readonly number[];
  /** Of the loops with those numbers. */
  readonly batch: number;
  readonly groups: number;
  readonly outputs: number;
  readonly inputs: number;
}

export function convolutionOf(layer: Layer | undefined): Convolution | undefined {
  const [step, ...others] = layer?.kind === "conv" ? layer.steps : [];
  if (!layer || step?.kind !== "matrix" || others.length > 0) return undefined;
  const rank = (step.loops.length - 4) / 2;
  const names = step.loops.slice(0, 4).map(({ name }) => name);
  if (names.join("") !== "NGKC" || !Number.isInteger(rank) || step.inputs.index.length !== 3 + rank) return undefined;
  const [batch, groups, outputs, inputs] = step.loops.map(({ extent }) => extent);
  const [positions, taps] = [range(4, 4 + rank), range(4 + rank, 4 + 2 * rank)];
  const slides = positions.every(
    (loop, at) => step.inputs.index[3 + at].terms.map((term) => term.loop).join() === `${loop},${taps[at]}`,
  );
  return slides ? { layer, step, positions, taps, batch, groups, outputs, inputs } : undefined;
}

export function extentsOf({ step }: Convolution, loops: readonly number[]): number[] {
  return loops.map((loop) => step.loops[loop].extent);
}

export function hasOneTap(conv: Convolution): boolean {
  return elementCount(extentsOf(conv, conv.taps)) === 1;
}

/** Each position of the output comes from the same one of the input. */
export function isPointwise(conv: Convolution): boolean {
  const { step, positions } = conv;
  const { index, view } = step.inputs;
  const keepsPlaces = positions.every(
    (loop, at) => index[3 + at].terms[0].stride === 1 && view.shape[3 + at] === step.loops[loop].extent,
  );
  return hasOneTap(conv) && keepsPlaces && !hasPadding(step.inputs, step.loops);
}

export function isDepthwise({ groups, outputs, inputs }: Convolution): boolean {
  return groups > 1 && outputs === 1 && inputs === 1;
}

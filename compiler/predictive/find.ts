/** Finds the bottlenecks of a network, and says why each other depthwise convolution is not in one. */
import type { DeclinedBlock } from "../../schedule/types.js";
import { loopsOf, operandsOf } from "../../tensor/operands.js";
import type { Factor, Operand } from "../../tensor/step.js";
import { coalesceView, coversOnce } from "../../tensor/view.js";
import { resultOf } from "../frontend/expression.js";
import type { Layer, Network } from "../network.js";
import { type Clamp, clampOf, scaled, shifted } from "./clamp.js";
import {
  type Convolution,
  convolutionOf,
  groupLoop,
  hasOneTap,
  isDepthwise,
  isPointwise,
  outputLoop,
} from "./convolution.js";

export interface Block {
  readonly expand: Convolution;
  readonly filter: Convolution;
  readonly project: Convolution;
  /** What the first two make of their sums, as the next one reads it. */
  readonly first: Clamp;
  readonly second: Clamp;
}

/** An entry's offset has so many bits. */
export const offsetBits = 10;

type Reader = (constant: string) => ArrayLike<number>;

class Finder {
  private readonly writers = new Map<string, Layer[]>();
  private readonly readers = new Map<string, Layer[]>();
  private readonly outputs: ReadonlySet<string>;

  constructor(
    private readonly network: Network,
    private readonly read: Reader,
  ) {
    const note = (layers: Map<string, Layer[]>, tensor: string, layer: Layer): void => {
      layers.set(tensor, [...(layers.get(tensor) ?? []), layer]);
    };
    for (const layer of network.layers) {
      for (const { tensor } of [...layer.steps.flatMap(operandsOf), ...(layer.host?.reads ?? [])])
        note(this.readers, tensor, layer);
      for (const { output } of layer.steps) note(this.writers, output.tensor, layer);
    }
    this.outputs = new Set(network.outputs.flatMap((name) => network.values.get(name)?.tensor ?? []));
  }

  /** The block around a depthwise convolution, or the reason that there is none. */
  around(filter: Convolution): Block | string {
    const [source, ...otherSources] = this.writers.get(filter.step.inputs.tensor) ?? [];
    const expand = otherSources.length === 0 ? convolutionOf(source) : undefined;
    if (!expand || !hasOneTap(expand)) return "no pointwise convolution comes just before it";
    const first = this.clampBetween(expand, filter, "before it");
    if (typeof first === "string") return first;
    const readers = this.readers.get(filter.step.output.tensor) ?? [];
    if (readers.length > 1) return "its result is used more than once, as in squeeze-and-excite";
    const project = convolutionOf(readers[0]);
    if (!project || !hasOneTap(project)) return "no pointwise convolution comes just after it";
    const second = this.clampBetween(filter, project, "after it");
    if (typeof second === "string") return second;
    if (!isPointwise(expand) || !isPointwise(project))
      return "one of its pointwise convolutions has a stride or padding";
    if (expand.groups !== project.groups)
      return `its pointwise convolutions have ${expand.groups} and ${project.groups} groups`;
    if (expand.outputs > 2 ** offsetBits)
      return `a group has ${expand.outputs} channels in the middle, and an offset of ${offsetBits} bits names at most ${2 ** offsetBits}`;
    const weights = [expand, filter, project].map(({ step }) => step.weights);
    if (weights.some((each) => [each, each.zeroPoint, each.scale].some((part) => part && !this.isConstant(part))))
      return "its weights depend on the model's inputs";
    return { expand, filter, project, first, second };
  }

  private isConstant({ tensor }: Operand): boolean {
    return this.network.tensors.get(tensor)?.recipe !== undefined;
  }

  private clampBetween({ step }: Convolution, { step: next }: Convolution, where: string): Clamp | string {
    const { tensor, view } = step.output;
    const isChannelwise = (operand: Operand): boolean =>
      this.isConstant(operand) &&
      loopsOf(operand).every((loop) => loop === groupLoop || loop === outputLoop || step.loops[loop].extent === 1);
    const own = step.epilogue.operands.every(isChannelwise) ? clampOf(resultOf(step)) : undefined;
    const clamp = own && this.asReadBy(own, next.inputs);
    if (!clamp)
      return `what comes ${where} is not a ReLU or a clip: hard-swish, SiLU and shortcuts are not piecewise linear in that way`;
    if (clamp.low === undefined) return `there is no ReLU ${where}`;
    if (this.outputs.has(tensor) || this.readers.get(tensor)?.length !== 1 || next.inputs.tensor !== tensor)
      return `the tensor ${where} is needed elsewhere too`;
    const isSameOrder =
      coversOnce(view, this.network.tensors.get(tensor)?.shape ?? []) &&
      JSON.stringify(coalesceView(view)) === JSON.stringify(coalesceView(next.inputs.view)) &&
      view.shape[0] === next.inputs.view.shape[0] &&
      view.shape.slice(3).join() === next.inputs.view.shape.slice(3).join();
    return isSameOrder ? clamp : `the tensor ${where} is shuffled or reshaped on the way`;
  }

  /** Undefined if its zero point or its scale is not one number. */
  private asReadBy(clamp: Clamp, { zeroPoint, scale }: Factor): Clamp | undefined {
    if ([zeroPoint, scale].some((part) => part && (!this.isConstant(part) || loopsOf(part).length > 0)))
      return undefined;
    const numberIn = ({ tensor, view }: Operand): number => this.read(tensor)[view.offset];
    return scaled(shifted(clamp, zeroPoint ? -numberIn(zeroPoint) : 0), scale ? numberIn(scale) : 1);
  }
}

export function findBlocks(network: Network, read: Reader): (Block | DeclinedBlock)[] {
  const finder = new Finder(network, read);
  return network.layers.flatMap((layer) => {
    const filter = convolutionOf(layer);
    const found = filter && isDepthwise(filter) ? finder.around(filter) : [];
    return typeof found === "string" ? { layer: layer.name, reason: found } : found;
  });
}

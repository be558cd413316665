import type { BottleneckSummary, DeclinedBlock, Home, Pruning } from "../schedule/types.js";
import type { Step, TensorInfo, TensorRef } from "../tensor/step.js";
import type { Attention } from "./attention.js";
import type { Constraints } from "./pins/assign.js";

export type LayerKind = "conv" | "matmul" | "attention" | "bottleneck" | "vector" | "move" | "host";

/** One row of the result, and one phase of the schedule. */
export interface Layer {
  /** Unique in the network. */
  readonly name: string;
  readonly kind: LayerKind;
  /** The ONNX nodes that it covers. */
  readonly nodes: readonly string[];
  /** The model's nominal count, which the steps may exceed. */
  readonly macs: number;
  /** In order. None has a loop of extent 0. */
  readonly steps: readonly Step[];
  /**
   * In an `attention` layer: the same work as its steps. What those hand to each other is not among the network's `values`,
   * and nothing else reads it.
   */
  readonly attention?: Attention;
  /** In a `bottleneck` layer, whose last step is the fused product. */
  readonly bottleneck?: { readonly summary: BottleneckSummary; readonly oracle: readonly Step[] };
  /** By step: what a mapping file fixes of it. */
  readonly constraints?: readonly (Constraints | undefined)[];
  /** In a chain of layers that runs depth first: how many strips go through it. */
  readonly strips?: number;
  /** What a `host` layer, which has no steps, takes from DRAM and puts back. */
  readonly host?: { readonly reads: readonly TensorRef[]; readonly writes: readonly TensorRef[] };
}

/** What the frontend hands the mapper. Nothing from here on knows an ONNX operator. */
export interface Network {
  readonly name: string;
  /**
   * Every tensor that a step, a recipe or `values` names. No element is written twice, but several layers may each write
   * a part of one tensor, as the producers of a concatenation do.
   */
  readonly tensors: ReadonlyMap<string, TensorInfo>;
  /** By tensor: the share of its elements that are not zero. Present only for a target that gains from the others. */
  readonly densities?: ReadonlyMap<string, number>;
  /** By tensor that is narrower or wider than its type: the bits of an element, and the weights that it holds besides. */
  readonly widths?: ReadonlyMap<string, { readonly bits: number; readonly weights?: number }>;
  readonly pruning?: Pruning;
  /** Once bottlenecks have been fused: the network before that, and the blocks that were left alone. */
  readonly predictive?: { readonly unfused: Network; readonly declined: readonly DeclinedBlock[] };
  /** By tensor, where a chain runs depth first: how much of it is needed at a time. */
  readonly windows?: ReadonlyMap<string, NonNullable<Home["window"]>>;
  /** In a stage of a pipeline: the tensors that other stages touch too, and whose place is not this one's to choose. */
  readonly shared?: ReadonlySet<string>;
  /** In an order that runs. */
  readonly layers: readonly Layer[];
  /** Where the model's inputs, outputs and every intermediate that is stored can be read, by ONNX name. */
  readonly values: ReadonlyMap<string, TensorRef>;
  /** One that `--value` fixed is listed too; its tensor is a constant. */
  readonly inputs: readonly string[];
  readonly outputs: readonly string[];
  /** Nodes in no layer: they folded to constants, or no output needs them. */
  readonly foldedNodes: readonly string[];
  /** Elements of the model's stored tensors that the layers use, indices and masks aside. */
  readonly parameters: number;
  readonly assumptions: readonly string[];
  readonly warnings: readonly string[];
}

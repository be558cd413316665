import type { StepMapping } from "../schedule/mapping.js";
import type { AttentionSummary, BottleneckSummary, DeclinedBlock, SearchSummary } from "../schedule/types.js";
import type { Region } from "../targets/regions.js";
import type { Target } from "../targets/schema.js";

export const resultFormatVersion = 1;

export const fidelities = ["analytic", "transfer", "flit"] as const;
export type Fidelity = (typeof fidelities)[number];

export type Bound = "compute" | "vector" | "l1" | "noc" | "dram";

/** What the totals and each layer both report. */
export interface Figures {
  /** The model's nominal count. */
  readonly macs: number;
  readonly executedMacs: number;
  readonly cycles: number;
  readonly latencySeconds: number;
  readonly energyJoules: number;
  /** The share of the arrays' peak rate that is used, from 0 to 1. A layer's is over its `activeCycles`. */
  readonly utilization: number;
  /** In whole bursts. */
  readonly dramBytes: number;
  /** Bytes times the router-to-router links that they cross. */
  readonly nocByteHops: number;
  readonly lowerBoundCycles: number;
}

/** In elements, summed over every instance of the level. */
export interface Accesses {
  readonly reads: number;
  readonly writes: number;
  readonly energyJoules: number;
}

export interface LayerResult extends Figures {
  readonly name: string;
  readonly nodes: readonly string[];
  readonly kind: string;
  /** `ws`, `os`, `rs`, `is`, `nlr` or `mixed`, or a mesh dataflow if it was named; `none` for a layer with no matrix work. */
  readonly dataflow: string;
  /** A mesh dataflow such as `summa`, if all the layer's products follow that on the mesh, whether or not it was named. */
  readonly meshDataflow?: string;
  /** In a layer of that kind. */
  readonly attention?: AttentionSummary;
  readonly bottleneck?: Omit<BottleneckSummary, "innerValues"> & {
    /** The part of the layer's figures that goes on its masks. */
    readonly prediction: { readonly cycles: number; readonly energyJoules: number };
  };
  /** In a chain of layers that runs depth first: how many strips go through it. */
  readonly strips?: number;
  /** In a pipeline: its place in `pipeline.stages`. */
  readonly stage?: number;
  /** How each of its steps was mapped, as entries of a mapping file. A chain and fused attention have none. */
  readonly mappings: readonly StepMapping[];
  /** Whether its mapping is optimal, or how far from that it may be. Absent if the tiles have no part in it. */
  readonly search?: SearchSummary;
  /** The tensors that it writes and that stay on the tiles, each with the bytes that it takes in one. */
  readonly residentBytes: Readonly<Record<string, number>>;
  /** The busiest resource. */
  readonly bound: Bound;
  readonly startCycle: number;
  readonly endCycle: number;
  /**
   * The span without the idle time after an early prefetch: the longest of `cycles`, the time from the first `compute` to
   * the end, and the busiest resource's time.
   */
  readonly activeCycles: number;
  /** By level (`dram`, `l1`, then the target's own), then by operand (`inputs`, `weights`, `outputs`, `other`). */
  readonly accesses: Readonly<Record<string, Readonly<Record<string, Accesses>>>>;
  /** By buffer, in one tile, with all its copies. */
  readonly peakBytes: Readonly<Record<string, number>>;
  /** The part of `cycles` in which the layer's engine waited, by what it waited for. */
  readonly stallCycles: Readonly<Record<string, number>>;
  /** Sums to `energyJoules`. The keys are `mac`, `vector`, `array`, each memory's name, `noc`, `dram` and `static`. */
  readonly energyBreakdownJoules: Readonly<Record<string, number>>;
}

/** A pipeline that is full. All else in a result is of one input that goes through it alone. */
export interface PipelineResult {
  /** With the cycles that each takes for an input while the others work too. */
  readonly stages: readonly { readonly tiles: Region; readonly cycles: number }[];
  /** For each input. Weights that a stage keeps are not fetched again, and static power counts for one interval. */
  readonly energyJoules: number;
  readonly dramBytes: number;
}

export interface Result {
  readonly formatVersion: number;
  readonly model: string;
  readonly target: Target;
  readonly fidelity: Fidelity;
  readonly totals: Figures & {
    readonly powerWatts: number;
    readonly areaMm2: number;
    /** In a pipeline: from one result to the next. */
    readonly intervalCycles?: number;
  };
  readonly pipeline?: PipelineResult;
  readonly energyBreakdownJoules: Readonly<Record<string, number>>;
  readonly layers: readonly LayerResult[];
  /** Under predictive fusion: each depthwise convolution that was left alone. */
  readonly declined?: readonly DeclinedBlock[];
  readonly assumptions: readonly string[];
  readonly warnings: readonly string[];
}

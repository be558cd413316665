import type { Algorithm, CollectiveRequest, SingleAlgorithm } from "../compiler/collective/request.js";
import type { Fusion } from "../compiler/fusion.js";
import type { AttentionVariant, Group } from "../compiler/mapper/attention/variants.js";
import type { Objective } from "../cost/objective.js";
import type { ErrorCode } from "../errors.js";
import type { MaskSource, PhaseCounts } from "../runtime/execution/counts.js";
import type { TrafficName } from "../runtime/network/patterns.js";
import type { Fidelity, Result } from "../runtime/result.js";
import type { MappingFile } from "../schedule/mapping.js";
import type { Pruning } from "../schedule/types.js";
import type { Dataflow } from "../targets/machine.js";
import type { Target } from "../targets/schema.js";

/** A built-in such as `resnet50:batch=8`, the path of an ONNX file, or that file's bytes. */
export type ModelSource = string | Uint8Array;

/** A preset, the path of a YAML file or a SCALE-Sim .cfg, or an object with the keys of such a file. */
export type TargetSource = string | object;

export interface Progress {
  /** What is under way, in words for people. */
  readonly stage: string;
  readonly done: number;
  readonly total: number;
}

export interface InspectOptions {
  /** Sizes of the model's named axes. */
  readonly dims?: Readonly<Record<string, number>>;
  /** Whole shapes by input name. They win over `dims`. */
  readonly inputs?: Readonly<Record<string, readonly number[]>>;
  /** Values of control inputs. */
  readonly values?: Readonly<Record<string, number>>;
}

export interface CompileOptions extends InspectOptions {
  /** `mesh8x8` by default. */
  readonly target?: TargetSource;
  /** Changes to the target, by dotted key: `{ "mesh.width": 4 }`. */
  readonly set?: Readonly<Record<string, unknown>>;
  /** `auto` by default. */
  readonly dataflow?: Dataflow | "auto";
  /** How attention blocks run; `auto` by default. */
  readonly attention?: AttentionVariant | "auto";
  /** The tiles that share one block of attention. Searched if absent. */
  readonly group?: Group;
  /** The most queries, and keys, that a tile takes at a time. Searched if absent. */
  readonly slice?: number;
  /** Whether attention is fused with its output projection. By default that is tried only if `attention` is `auto`. */
  readonly projection?: "separate" | "fused" | "auto";
  /**
   * The share of elements that are not zero, for a target that gains from the others: of all activations, or by name. The
   * names are `activations`, `weights` and those of the model's tensors. Weights are measured unless they are given.
   */
  readonly density?: number | Readonly<Record<string, number>>;
  /** Paths of `.npy` files, by input name, on which the densities of the activations are measured. */
  readonly data?: Readonly<Record<string, string>>;
  /**
   * `exact`, the default, keeps tensors on the tiles from layer to layer. With `none` each layer starts and ends in DRAM.
   * `predictive` also fuses bottlenecks under predicted masks, which changes the model's results.
   */
  readonly fuse?: Fusion;
  /** The share of each layer's weights that is set to zero, smallest first: of all layers, or by their kind. */
  readonly prune?: number | Pruning;
  /** Gives runs of layers regions of the mesh, where they work at once on successive inputs. */
  readonly pipeline?: boolean;
  /** How many regions; searched if absent. It implies `pipeline`. */
  readonly stages?: number;
  /** Pins all or part of some layers' mappings: the path of a mapping file, or its keys as an object. */
  readonly mapping?: string | (Pick<MappingFile, "layers"> & Partial<MappingFile>);
  /** What each layer's mapping minimises; `edp` by default. */
  readonly objective?: Objective;
  /** How hard the mapper searches and bounds, as a multiple of the default, from 0 to 1,000. */
  readonly effort?: number;
  /** The threads that search. By default all cores do, once the search proves long. The result is the same. */
  readonly threads?: number;
  /** Called from within the work, which does not yield to the event loop. */
  readonly onProgress?: (progress: Progress) => void;
}

export interface SimulateOptions extends Pick<CompileOptions, "onProgress"> {
  /** `transfer` by default. */
  readonly fidelity?: Fidelity;
  /** Runs every iteration, where a loop in steady state is otherwise skipped ahead. */
  readonly exact?: boolean;
  /**
   * Times only some layers, one after another: a list, with commas between, of rows such as `3` or `3-7` and of names of layers
   * or their nodes, in which `*` stands for anything.
   */
  readonly layers?: string;
  /** Of the routers' random allocator at `flit` fidelity; 0 by default. */
  readonly seed?: number;
}

export interface EstimateOptions extends CompileOptions, SimulateOptions {}

export interface CompareOptions extends Omit<EstimateOptions, "target" | "dataflow" | "attention"> {
  /** `["mesh8x8"]` by default. `set` changes each of them. */
  readonly targets?: readonly TargetSource[];
  /** `["ws", "os", "rs", "auto"]` by default, or `["auto"]` if `attentions` is given. */
  readonly dataflows?: readonly (Dataflow | "auto")[];
  /** `["auto"]` by default. `group`, `slice` and `projection` apply to those of them that they can. */
  readonly attentions?: readonly (AttentionVariant | "auto")[];
}

export interface VerifyOptions extends CompileOptions {
  /** A schedule to check, or the path of its file, instead of compiling one. Of the other compile options only `inputs` applies. */
  readonly schedule?: CompiledSchedule | string;
  /** Of the values drawn for inputs and for weights that the model lacks; 0 by default. */
  readonly seed?: number;
  /** What fused bottlenecks run on. With `predicted` the schedule is checked on exact masks, and then run again. */
  readonly masks?: MaskSource;
  /** Paths of `.npy` files, by input name: the values to check with. */
  readonly data?: Readonly<Record<string, string>>;
}

export interface ComparedTensor {
  readonly name: string;
  /** The first layer to get it wrong, or else the last to write it; `null` for a constant or a view of an input. */
  readonly layer: string | null;
  readonly passed: boolean;
  /** The largest difference over `scale`; `Number.MAX_VALUE` where that has no finite value. */
  readonly relativeError: number;
  /** The largest finite magnitude in the reference; for a mean or sum, at least a hundredth of that of its terms. */
  readonly scale: number;
  /** False if the reference is NaN or the same throughout, so that agreeing with it shows little. */
  readonly informative: boolean;
}

export interface Verification {
  readonly model: string;
  readonly target: string;
  readonly seed: number;
  /** For floats, as a share of each tensor's largest magnitude. */
  readonly tolerance: number;
  /** Of the run on exact masks, if it has masks. */
  readonly passed: boolean;
  /** On predicted masks, that of the model's outputs, which `passed` does not judge. */
  readonly maxRelativeError: number;
  /** Present if bottlenecks are fused. `layers` then have each one's `maskAccuracy`. */
  readonly masks?: MaskSource;
  /**
   * Present if those are quantised: how far leaving out the rounding inside them moves the model's outputs, as a share of
   * their largest magnitude. It compares two runs of ONNX Runtime.
   */
  readonly differenceFromOriginal?: number;
  /** Present unless it passed: the first difference, or why agreement proves nothing. */
  readonly failure?: { readonly layer: string | null; readonly tensor: string; readonly message: string };
  readonly tensors: readonly ComparedTensor[];
  /** What execution counted. */
  readonly layers: readonly Readonly<PhaseCounts>[];
  readonly assumptions: readonly string[];
  readonly warnings: readonly string[];
}

export interface Inspection {
  readonly model: string;
  readonly inputs: Readonly<Record<string, readonly number[]>>;
  readonly outputs: Readonly<Record<string, readonly number[]>>;
  readonly macs: number;
  readonly parameters: number;
  readonly layers: readonly {
    readonly name: string;
    readonly kind: string;
    readonly nodes: readonly string[];
    readonly macs: number;
  }[];
  /** Nodes in no layer: they folded to constants, or no output needs them. */
  readonly foldedNodes: readonly string[];
  readonly assumptions: readonly string[];
  readonly warnings: readonly string[];
}

/** Plain JSON. Its other keys may change with `formatVersion`, so they are not part of the type. */
export interface CompiledSchedule {
  readonly formatVersion: number;
  readonly model: string;
  readonly target: Target;
  readonly assumptions: readonly string[];
  readonly warnings: readonly string[];
}

/** It has a `result`, or the `error` that says why the model cannot be mapped in this way. */
export interface ComparedRun {
  readonly target: string;
  readonly dataflow: Dataflow | "auto";
  readonly attention: AttentionVariant | "auto";
  readonly result?: Result;
  readonly error?: { readonly code: ErrorCode; readonly message: string };
}

export interface Comparison {
  readonly model: string;
  /** By target, then by dataflow, then by variant of attention. At least one has a result. */
  readonly runs: readonly ComparedRun[];
  readonly warnings: readonly string[];
}

export interface CollectiveOptions extends Pick<EstimateOptions, "target" | "set" | "fidelity" | "seed"> {
  /** What each tile has, or gets. Only a barrier needs none. */
  readonly bytes?: number;
  /** A rectangle in the north-west corner of the mesh, whose first tile is the root. The whole mesh by default. */
  readonly tiles?: Group;
  /** `auto` by default. */
  readonly algorithm?: Algorithm;
  /** Where a multicast's data starts: in the root's L1, which is the default, or in DRAM. */
  readonly from?: CollectiveRequest["from"];
}

export interface CollectiveResult
  extends CollectiveRequest,
    Pick<Result, "target" | "fidelity" | "energyBreakdownJoules" | "assumptions" | "warnings">,
    Pick<Result["totals"], "cycles" | "latencySeconds" | "energyJoules" | "dramBytes" | "nocByteHops"> {
  /** The one that was chosen, and the most batches that it cuts the data into. */
  readonly algorithm: SingleAlgorithm;
  readonly batches: number;
  /** All that were tried, at `transfer` fidelity. */
  readonly candidates: readonly Pick<CollectiveResult, "algorithm" | "cycles" | "energyJoules">[];
}

export interface NocOptions extends Pick<EstimateOptions, "target" | "set" | "seed" | "onProgress"> {
  /** `uniform` by default. */
  readonly traffic?: TrafficName;
  /** Loads, in flits for each tile and cycle of the network. By default a few, up to just past saturation. */
  readonly rates?: readonly number[];
  /** The target's own length by default. */
  readonly packetFlits?: number;
  /** The cycles before those that are measured, 4,000 by default, and those, 12,000 by default. */
  readonly warmup?: number;
  readonly cycles?: number;
  /** Whether to search for the saturation point, which takes about eight more runs. By default only if there are no `rates`. */
  readonly saturation?: boolean;
  /** For `hotspot` traffic: tiles as `y · width + x`, by default the middle one, and their share of all packets, by default 0.1. */
  readonly hotspots?: readonly number[];
  readonly hotspotShare?: number;
}

export interface NocPoint {
  /** Both in flits for each tile and cycle. */
  readonly offered: number;
  readonly accepted: number;
  /** The mean cycles from a packet's creation to the arrival of its tail. A lower bound unless the run is `stable`. */
  readonly packetLatency: number;
  /** The mean number of links between routers that a packet crosses. */
  readonly hops: number;
  /** Flits times such links, over all `simulatedCycles`. */
  readonly flitHops: number;
  /** Whether the latency is three times `zeroLoadLatency` or more. */
  readonly saturated: boolean;
  /** False if the run was given up because its queues kept growing. */
  readonly stable: boolean;
  /** Those that the means are over. */
  readonly packets: number;
  /** With the warm-up, and the time that the network takes to drain. */
  readonly simulatedCycles: number;
}

export interface NocResult
  extends Required<Pick<NocOptions, "traffic" | "packetFlits" | "warmup" | "cycles" | "seed">>,
    Pick<Result, "formatVersion" | "target" | "assumptions" | "warnings"> {
  readonly hotspots?: { readonly tiles: readonly number[]; readonly share: number };
  /** Means over all the pattern's pairs of tiles, for a packet that has the network to itself. */
  readonly zeroLoadLatency: number;
  readonly meanHops: number;
  /** Present if it was searched for: the highest load that is not saturated. */
  readonly saturation?: { readonly offered: number };
  readonly points: readonly NocPoint[];
}

export interface CatalogEntry {
  readonly name: string;
  readonly description: string;
}

export interface BuiltinModel extends CatalogEntry {
  /** Each with its default. */
  readonly parameters: Readonly<Record<string, number>>;
}

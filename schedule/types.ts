/**
 * The contract between the compiler and the runtime. It is plain JSON.
 *
 * A schedule means what it does when it is run in order: phase by phase, program by program, and each statement on all of
 * its program's tiles before the next. It takes as long as it does when every op starts as soon as its buffers allow.
 */
import type { NetworkActivation, Role } from "../targets/machine.js";
import type { Region } from "../targets/regions.js";
import type { Target } from "../targets/schema.js";
import type { Kernel } from "../tensor/kernel.js";
import type { AxisIndex, Masks, Step, TensorInfo, TensorRef } from "../tensor/step.js";
import type { Shape } from "../tensor/types.js";
import type { Expr } from "./expr.js";
import type { StepMapping } from "./mapping.js";

export type { Kernel } from "../tensor/kernel.js";
export type { AxisIndex, MaskedWork } from "../tensor/step.js";
export type { Shape, View } from "../tensor/types.js";

export const scheduleFormatVersion = 1;

export interface Schedule {
  readonly formatVersion: number;
  readonly model: string;
  readonly target: Target;
  /** What was done to the model's weights first. Verification does the same, on both sides. */
  readonly pruning?: Pruning;
  readonly tensors: readonly TensorDeclaration[];
  /** Where the model's inputs, outputs and stored intermediates are, by their names in the model. */
  readonly values: readonly (TensorRef & { readonly name: string })[];
  /** Names in `values`. */
  readonly inputs: readonly string[];
  readonly outputs: readonly string[];
  readonly buffers: readonly BufferDeclaration[];
  readonly phases: readonly Phase[];
  /** In a pipeline. Each takes the next few phases. */
  readonly stages?: readonly Stage[];
  /** Present if bottlenecks were looked for. It is only reported. */
  readonly declined?: readonly DeclinedBlock[];
  readonly assumptions: readonly string[];
  readonly warnings: readonly string[];
}

/** Stages have no tile in common, so each can work on an input of its own: the one after that of the next stage. */
export interface Stage {
  readonly tiles: Region;
  readonly phases: number;
}

/** An axis of a row-major tensor, or several in a row, or a part of one: an element's index is `address / stride % extent`. */
export interface Ruler {
  readonly stride: number;
  readonly extent: number;
}

/** An axis of tiles, which take the blocks along a ruler in turn. */
export interface BlockAxis extends Axis, Ruler {
  readonly block: number;
}

/**
 * Where a tensor lives that never reaches DRAM: at the same addresses in the L1 of some tiles, from the first program that
 * names it to the last. Its elements are interleaved evenly over them, unless `blocks` says where each one is.
 */
export interface Home {
  readonly tiles: Region;
  readonly offsetBytes: number;
  /** In each tile. One that passes between stages is live throughout, with room for each input that is on its way. */
  readonly bytes: number;
  /** As in a program: an element's coordinates along the axes give its place on the mesh. */
  readonly blocks?: { readonly axes: readonly BlockAxis[]; readonly tile: Expr };
  /** It holds only the last `size` indices that were stored along this ruler, each in the place of an earlier one. */
  readonly window?: Ruler & { readonly size: number };
}

/** A tensor in DRAM or on the tiles, or a constant that only recipes read. */
export interface TensorDeclaration extends TensorInfo {
  /** The width of an element on the target. */
  readonly bits: number;
  /** The share of its elements that are not zero, if the target gains from the others. */
  readonly density?: number;
  /** What an element takes in DRAM on average, if the tensor is compressed there. */
  readonly storedBits?: number;
  /**
   * The order of its axes in DRAM, outermost first; row-major if absent. A `packed` constant is stored slice by slice, as
   * it is read. A layout changes what a transfer costs, never what a view means.
   */
  readonly layout?: readonly number[] | "packed";
  /** A model's input or output that only one operand touches, so that its slices may lie on whichever channels suit that. */
  readonly placeable?: boolean;
  /** Absent if it is in DRAM. */
  readonly home?: Home;
}

/**
 * The same addresses in every tile, live from the first program that names it to the last. Each of its copies holds a
 * box of elements, known by their coordinates in the view that they came from.
 */
export interface BufferDeclaration {
  readonly name: string;
  /** `l1`, or the shared level that takes an operand which bypasses it. */
  readonly memory: string;
  readonly offsetBytes: number;
  readonly copies: number;
  /** Of one copy. */
  readonly elements: number;
  readonly bits: number;
  /** As in a tensor. It sets what a product of its elements costs, never its result. */
  readonly density?: number;
  /** In a pipeline: it is filled with constants for the first input, and keeps them for all the others. */
  readonly kept?: boolean;
  /** The operand that its accesses are reported under. */
  readonly operand: Role | "other";
}

/** How an attention block was mapped. It is only reported: the programs say all that happens. */
export interface AttentionSummary {
  readonly variant: string;
  /** Both are absent if it is unfused. */
  readonly group?: { readonly width: number; readonly height: number };
  readonly slice?: { readonly queries: number; readonly keys: number };
  /** The name of the output projection, if the phase runs that too. */
  readonly projection?: string;
}

/** A fused bottleneck. Its last program is the fused product, and those before it predict the masks. */
export interface BottleneckSummary {
  /** The names of the three layers that it replaces, and of the model's values between them, which it never makes. */
  readonly layers: readonly string[];
  readonly innerValues: readonly string[];
  readonly groups: number;
  /** Of the fused tensor, and of those that are not zero; then the entries that biases and saturated units add. */
  readonly fusedWeights: number;
  readonly nonZeros: number;
  readonly constantEntries: number;
  /** What those three layers take in a run of their own network, with tensors on the tiles where they fit. */
  readonly unfused?: { readonly cycles: number; readonly energyJoules: number };
}

/** A depthwise convolution that is no part of a fused bottleneck. */
export interface DeclinedBlock {
  readonly layer: string;
  readonly reason: string;
}

export const prunedKinds = ["pointwise", "depthwise", "conv", "matmul"] as const;
/** By kind of layer: the share of each tensor of weights that is set to zero, smallest first. */
export type Pruning = { readonly [Kind in (typeof prunedKinds)[number]]?: number };

/** How good a layer's mapping is known to be, by the mapper's closed form. */
export interface SearchSummary {
  readonly objective: string;
  /** Whether no mapping that a mapping file could ask for does better. */
  readonly optimal: boolean;
  /** The largest share of the objective that another could save, from 0 to 1. */
  readonly gap: number;
  /** What the closed form gives for the layer alone. */
  readonly cycles: number;
  readonly energyJoules: number;
}

export interface Phase {
  readonly name: string;
  readonly kind: string;
  readonly nodes: readonly string[];
  readonly dataflow: string;
  readonly attention?: AttentionSummary;
  readonly bottleneck?: BottleneckSummary;
  /** In a chain of layers that runs depth first: how many strips go through it. It is only reported. */
  readonly strips?: number;
  /** How its steps were mapped, unless it is a chain or fused attention. It is only reported. */
  readonly mappings?: readonly StepMapping[];
  /** Absent if the tiles have no part in it. It is only reported. */
  readonly search?: SearchSummary;
  /** The model's nominal count. */
  readonly macs: number;
  /** Those that any schedule must do, if a mask makes them fewer. */
  readonly requiredMacs?: number;
  /** What any schedule must move to and from DRAM, given where the operands live. */
  readonly compulsoryBytes: number;
  readonly programs: readonly Program[];
}

export interface Axis {
  readonly name: string;
  readonly size: number;
}

/** Runs on one tile for each point of its logical axes. Those points, counted row-major, are its members. */
export interface Program {
  readonly axes: readonly Axis[];
  /** The member's place on the mesh, `y · width + x`. */
  readonly tile: Expr;
  /** The mesh dataflow that it follows, if any. It is only reported. */
  readonly meshDataflow?: string;
  /**
   * Steps that work out the true values of the masks that it reads, which were only predicted. No hardware runs them:
   * they are for verification, which measures the prediction against them, and may put them in its place.
   */
  readonly oracle?: readonly Step[];
  readonly body: readonly Statement[];
}

export type Statement = ForLoop | Guard | Op;

/** Counts from 0. The count may depend on outer loops, but not on the tile. */
export interface ForLoop {
  readonly for: string;
  readonly count: Expr;
  readonly body: readonly Statement[];
}

/** Only the tiles on which the condition is not 0 run the body. */
export interface Guard {
  readonly if: Expr;
  readonly body: readonly Statement[];
}

export type Op = Load | Multicast | Store | Send | Exchange | Barrier | Host | MatrixCompute | VectorCompute;

/** `size` indices from `start`, `step` apart (1 if absent). A size of 0 or less is empty. */
export interface Range {
  readonly start: Expr;
  readonly size: Expr;
  readonly step?: number;
}

/** One copy of a buffer; the first if `copy` is absent. Writing it replaces all that it held, unless the op says otherwise. */
export interface Slot {
  readonly buffer: string;
  readonly copy?: Expr;
}

/** A box of a view of a tensor, with a range for each axis of the view. */
export interface Slice extends TensorRef {
  readonly ranges: readonly Range[];
}

interface Fetch extends Slice {
  readonly to: Slot;
  /**
   * What the tile also had in its slice the last time that any tile ran this op is not fetched again, but kept from the
   * copy that the op wrote then. A tile that sat that time out keeps nothing.
   */
  readonly keep?: boolean;
  /** The channel that holds this slice of a packed or placeable tensor. Anything else is interleaved over all channels. */
  readonly channel?: Expr;
}

export interface Load extends Fetch {
  readonly op: "load";
  /**
   * Along `axis` the range counts positions in a 1-D index buffer, and the rows fetched are those that its values name
   * (from the end, if negative). The rows are known in `to` by their positions.
   */
  readonly rows?: Slot & { readonly axis: number };
  /** If not 0, the copy written keeps its other elements. */
  readonly partial?: Expr;
}

/**
 * A load for each group: the tiles that run it and differ only in the `group` axes. Their slices may differ. An element
 * is read once per group, and travels on a tree to the members that need it.
 */
export interface Multicast extends Fetch {
  readonly op: "multicast";
  readonly group: readonly string[];
}

export interface Store extends Slice {
  readonly op: "store";
  readonly from: Slot;
  /** As in a fetch. */
  readonly channel?: Expr;
  /** A router applies this to each element on its way to DRAM. */
  readonly activation?: NetworkActivation;
}

/** Tiles send in the order of their member numbers. Every expression is evaluated on the sender. */
export interface Send {
  readonly op: "send";
  readonly ranges: readonly Range[];
  readonly from: Slot;
  readonly to: Slot;
  /** The receiver's coordinates, where they differ from the sender's. */
  readonly destination: readonly { readonly axis: string; readonly at: Expr }[];
  /** If not 0, the copy written keeps its other elements. */
  readonly partial?: Expr;
  /** The tile's next `send` does not start until this one is delivered and the two tiles have synchronised. */
  readonly blocking?: boolean;
}

/** A collective among the tiles of each group. Its root is the member whose `group` coordinates are all 0. */
interface Rooted {
  readonly group: readonly string[];
  readonly ranges: readonly Range[];
  readonly slot: Slot;
}

/** Copies a box from the root to the rest of its group, on a tree. */
export interface SlotMulticast extends Rooted {
  readonly op: "multicast";
}

export const networkReducers = ["sum", "max"] as const;
export type NetworkReducer = (typeof networkReducers)[number];

/** Combines a box over each group in the network, into the root. */
export interface Reduce extends Rooted {
  readonly op: "reduce";
  /** `sum` if absent. */
  readonly reducer?: NetworkReducer;
}

/** Adds each member's own box to what the root holds. */
export interface Gather extends Rooted {
  readonly op: "gather";
}

export type Exchange = SlotMulticast | Reduce | Gather;

/**
 * A fence over the members of each group that reach it: it waits until all their earlier ops are done, and their later
 * ops wait for it. Within one tile it takes no time.
 */
export interface Barrier {
  readonly op: "barrier";
  readonly group: readonly string[];
  /** Counts the arrivals in the group's first tile, as any barrier does if the network has none of its own. */
  readonly software?: boolean;
}

/**
 * The host reads a slice from DRAM, or writes one, for work that no tile does. It does so in the order of the schedule,
 * and only the DRAM traffic is priced.
 */
export interface Host extends Slice {
  readonly op: "host";
  readonly access: "read" | "write";
}

/** The part of a loop of the layer's nest that one `compute` covers. */
export interface LoopRange {
  readonly name: string;
  readonly start: Expr;
  readonly size: Expr;
}

/** An operand of a `compute`. An index outside `shape` is padding; every other must be in the slot. */
export interface Access extends Slot {
  readonly shape: Shape;
  readonly index: readonly AxisIndex[];
}

export interface FactorAccess extends Access {
  readonly zeroPoint?: Access;
  readonly scale?: Access;
}

export interface MatrixCompute {
  readonly op: "compute";
  readonly unit: "matrix";
  readonly loops: readonly LoopRange[];
  readonly inputs: FactorAccess;
  readonly weights: FactorAccess;
  readonly outputs: Access;
  /** Both as in a step. `tensor` is the one whose segments `weights` holds. */
  readonly ternary?: boolean;
  readonly masks?: Masks<Access> & { readonly tensor: string };
  /** If not 0, adds to the sums in `outputs`; otherwise starts them from 0. */
  readonly accumulate: Expr;
  readonly mapping: TileMapping;
}

export interface VectorCompute {
  readonly op: "compute";
  readonly unit: "vector";
  readonly loops: readonly LoopRange[];
  readonly reduced: readonly number[];
  readonly operands: readonly Access[];
  readonly kernel: Kernel;
  readonly output: Access;
  /** If not 0, the copy written keeps its other elements. */
  readonly partial?: Expr;
}

export interface Lanes {
  readonly loop: string;
  readonly lanes: number;
}

/** How a tile walks the loops of a matrix `compute`. It sets the op's cycles and accesses, never its result. */
export interface TileMapping {
  /** Loops walked as one, as im2col does. Each group goes by the name of its first loop. */
  readonly flatten: readonly (readonly string[])[];
  /** Each step deals consecutive indices of these loops to the PEs along the array's two axes. */
  readonly rows: readonly Lanes[];
  readonly cols: readonly Lanes[];
  /**
   * Outermost first. Each walks what the loops outside it leave of its loop, in pieces of `size`: a multiple of that
   * loop's lanes, and for the last one equal to them.
   */
  readonly loops: readonly { readonly loop: string; readonly size: number }[];
  /** The levels that each operand passes after its buffer, outermost first, and how many of `loops` lie outside each. */
  readonly levels: Readonly<Record<Role, readonly { readonly memory: string; readonly outerLoops: number }[]>>;
  /** The operand whose changes end a fold of a systolic array. */
  readonly stationary?: Role;
}

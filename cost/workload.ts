/** A loop nest as the mapper sees it, and the choices that map one over DRAM, the mesh and L1. */
import type { Shape } from "../schedule/types.js";
import type { StoredOrder } from "./bursts.js";
import type { Holding } from "./compute-cost.js";

/** An operand that moves between its tensor and the tiles' buffers. */
export interface Stream extends Holding {
  readonly shape: Shape;
  readonly order: StoredOrder;
  /** Only the epilogue reads it, so only the tiles that end up with the sums fetch it. */
  readonly late: boolean;
  /** Its rows are named by an index buffer, so each tile fetches its own. */
  readonly indexed: boolean;
}

export interface Workload {
  readonly loopNames: readonly string[];
  readonly extents: readonly number[];
  /** In a matrix step, the inputs and the weights come first. */
  readonly fetched: readonly Stream[];
  readonly output: Stream;
  /** The running totals, if the nest accumulates over the loops that the output lacks and then runs an epilogue. */
  readonly sums?: Holding;
  /** Whether the epilogue leaves each result where its sum was. */
  readonly finishesInPlace?: boolean;
  /** What the tensors that live on the tiles take of each L1. */
  readonly takenBytes?: number;
}

/**
 * In trip `i` of a loop over DRAM, the tile at coordinate `j` along that loop's axis takes the indices from
 * `(i · spread + j) · tile`. The last trip may be short, and leave some tiles idle.
 */
export interface Tiling {
  /** By loop. No tile is idle in the first trip. */
  readonly spread: ArrayLike<number>;
  readonly tile: ArrayLike<number>;
  /** Tiles that split the rows of a window fetch the rows that they have in common once. */
  readonly sharesHalo: boolean;
  /** Tiles that want the same inputs pass slices of them round a ring. */
  readonly rotates?: boolean;
}

export interface Traversal {
  /** Every loop, outermost first. */
  readonly order: ArrayLike<number>;
  /**
   * For each fetched stream and then the sums: the position in `order` from which all its tiles stay in their buffer. The
   * loops from there on that do not index it cause no traffic. The number of loops, or more, means one tile at a time.
   */
  readonly heldFrom: ArrayLike<number>;
  readonly doubleOperands: boolean;
  readonly doubleOutputs: boolean;
}

/** Which collectives in software follow each other down a chain. The others each take their soonest way. */
export interface Streaming {
  readonly streamsFetches?: boolean;
  readonly streamsSums?: boolean;
}

export interface Placement {
  /** The loops that are spread, from the one that varies slowest over the mesh. */
  readonly axes: readonly number[];
  /** How many tiles of each row of the mesh are used. */
  readonly rowTiles: number;
  /** A mask of the streams, the output after those fetched, of which each group's slices lie on one channel, not on all. */
  readonly localStreams?: number;
}

export function isOnOwnChannel({ localStreams = 0 }: Placement, stream: number): boolean {
  return (localStreams & (1 << stream)) !== 0;
}

/** The tiling and the order being costed. Typed arrays keep the hot path's code to one shape of data. */
export class NestState implements Tiling {
  readonly extents: Float64Array;
  readonly spread: Float64Array;
  readonly tile: Float64Array;
  readonly trips: Float64Array;
  readonly order: Int32Array;
  sharesHalo = false;
  /** True only if the ring has more than one tile. */
  rotates = false;

  constructor(extents: readonly number[]) {
    this.extents = Float64Array.from(extents);
    this.spread = new Float64Array(extents.length);
    this.tile = new Float64Array(extents.length);
    this.trips = new Float64Array(extents.length);
    this.order = new Int32Array(extents.length);
  }
}

export function tripsOf(extent: number, spread: number, tile: number): number {
  return Math.ceil(extent / (spread * tile));
}

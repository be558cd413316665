/** One run of an op, priced. Runs that cost the same share one of these, which counts them. */
import type { ComputeCost, Holding } from "../../cost/compute-cost.js";
import type { Holders } from "../../targets/regions.js";
import type { Journey, Route } from "../../targets/routes.js";
import type { NetworkUse } from "./network-use.js";
import type { Ride } from "./rides.js";

/** Some elements on their way along one route, from the buffers of some tiles to those of others. */
export interface Part {
  /** Absent for the host's, which takes a way outside the network. */
  readonly journey?: Journey;
  readonly route: Route;
  readonly elements: number;
  /** 0 unless one end is in DRAM. */
  readonly dramBytes: number;
  readonly from: readonly number[];
  readonly to: readonly number[];
  /** They stand for whichever of those two is empty, if that end is not in DRAM. */
  readonly holders?: Holders;
  readonly latencyCycles: number;
  /** Present if it goes in gather packets. */
  readonly ride?: Ride;
  /** Whether a router applies a function to each element. */
  readonly isActivated?: boolean;
}

interface Counted {
  /** Including those skipped. */
  runs: number;
  walkedRuns: number;
}

export interface Transfer extends Counted {
  readonly kind: "transfer";
  readonly parts: readonly Part[];
  /** Present in a barrier, which has no parts. */
  readonly signals?: { readonly tiles: readonly number[]; readonly software: boolean };
  readonly network: NetworkUse;
  /** The tiles' own resources, such as the ports of their memories, and for how long it occupies each. */
  readonly inTiles: readonly number[];
  readonly inTileCycles: readonly number[];
  /** For how long it occupies the busiest resource of all. */
  readonly serviceCycles: number;
  readonly latencyCycles: number;
  readonly dram: "read" | "write" | "none";
  /** The buffers at its two ends, and the elements that it reads from the one and writes to the other. */
  readonly source: Omit<Holding, "index">;
  readonly sink: Omit<Holding, "index">;
  readonly reads: number;
  readonly writes: number;
  readonly dramElements: number;
  readonly dramBytes: number;
  readonly byteHops: number;
  readonly networkPj: number;
  /** What a carrier found all its runs to take beyond those two, where gather packets were shared otherwise than foreseen. */
  surplus?: { readonly byteHops: number; readonly networkPj: number };
}

export interface Computation extends Counted {
  readonly kind: "matrix" | "vector";
  readonly cost: ComputeCost;
  /** For how long it occupies the port of its tile's L1. */
  readonly portCycles: number;
  /** What it would take if that port were no limit. Waiting for an inner level counts as the engine's own time. */
  readonly ownCycles: number;
}

export type Work = Transfer | Computation;

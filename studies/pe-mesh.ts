/** Runs on `pe-mesh`, which two of the studies share. */
import { type EstimateOptions, estimate, type Result } from "../api/index.js";

export type Settings = Readonly<Record<string, unknown>>;

/** With so many PEs at each router, each with its own weights and sum, and a gather packet for eight routers' results. */
export function meshOf(side: number, pes: number): Settings {
  return {
    "mesh.width": side,
    "mesh.height": side,
    "tile.array.cols": pes,
    "tile.vector.lanes": pes,
    "tile.levels.weightMemory.bytes": 4096 * pes,
    "tile.levels.accumulators.bytes": 4 * pes,
    "noc.gatherFlits": 2 * pes + 1,
  };
}

export interface Filter {
  readonly channels: number;
  readonly kernel: number;
  readonly stride?: number;
}

/** A layer cut down to so many filters and `side` × `side` outputs. Each sum keeps all its terms, and so each round its length. */
export function cutLayer({ channels, kernel, stride = 1 }: Filter, filters: number, side: number): string {
  return `conv:c=${channels},k=${filters},size=${(side - 1) * stride + kernel},kernel=${kernel},stride=${stride},pad=0`;
}

export const alexNetFilters: readonly Filter[] = [
  { channels: 3, kernel: 11, stride: 4 },
  { channels: 64, kernel: 5 },
  { channels: 192, kernel: 3 },
  { channels: 384, kernel: 3 },
  { channels: 256, kernel: 3 },
];

export function runOnMesh(model: string, dataflow: EstimateOptions["dataflow"], set: Settings): Promise<Result> {
  return estimate(model, { target: "pe-mesh", dataflow, objective: "latency", fidelity: "flit", set });
}

export interface Gain {
  readonly latency: number;
  readonly networkEnergy: number;
}

type Costs = Pick<Result, "energyBreakdownJoules"> & ({ readonly cycles: number } | Pick<Result, "totals">);

export function gainOver(baseline: Costs, run: Costs): Gain {
  const cyclesOf = (costs: Costs): number => ("totals" in costs ? costs.totals : costs).cycles;
  return {
    latency: cyclesOf(baseline) / cyclesOf(run),
    networkEnergy: baseline.energyBreakdownJoules.noc / run.energyBreakdownJoules.noc,
  };
}

export function listed(ratios: readonly number[]): string {
  return `${ratios.map((ratio) => ratio.toFixed(2)).join(", ")}×`;
}

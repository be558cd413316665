/** Finds the tensors that pass between stages, and gives those that fit a home on the tiles of the first stage to read them. */
import { homeBytes } from "../../schedule/homes.js";
import type { Home, TensorDeclaration } from "../../schedule/types.js";
import type { Region } from "../../targets/regions.js";
import { operandsOf } from "../../tensor/operands.js";
import type { Layer, Network } from "../network.js";
import { tensorsBoundToDram } from "../residency/lifetimes.js";

export interface StagePlan {
  readonly layers: readonly Layer[];
  readonly tiles: Region;
}

export interface Handover {
  /** Those without a home go by way of DRAM. */
  readonly shared: ReadonlySet<string>;
  readonly homes: ReadonlyMap<string, Home>;
  /** By stage: what the homes take of each L1. */
  readonly reservedBytes: readonly number[];
}

export function handoverOf(
  network: Network,
  stages: readonly StagePlan[],
  declared: ReadonlyMap<string, TensorDeclaration>,
  mostBytes: number,
): Handover {
  const users = new Map<string, number[]>();
  for (const [stage, { layers }] of stages.entries()) {
    for (const { tensor } of layers
      .flatMap(({ steps }) => steps)
      .flatMap((step) => [...operandsOf(step), step.output])) {
      const known = users.get(tensor) ?? [];
      if (known.at(-1) !== stage) users.set(tensor, [...known, stage]);
    }
  }
  const bound = tensorsBoundToDram(network);
  const passing = [...users].flatMap(([name, [first, ...later]]) => {
    const tensor = declared.get(name);
    if (!tensor || later.length === 0 || bound.has(name)) return [];
    const { tiles } = stages[later[0]];
    const copies = later[later.length - 1] - first + 1;
    return [{ name, stage: later[0], tiles, bytes: copies * homeBytes(tensor, { tiles }) }];
  });
  const reservedBytes = stages.map(() => 0);
  const homes = new Map<string, Home>();
  for (const { name, stage, tiles, bytes } of passing.toSorted((a, b) => a.bytes - b.bytes)) {
    if (bytes === 0 || reservedBytes[stage] + bytes > mostBytes) continue;
    homes.set(name, { tiles, offsetBytes: reservedBytes[stage], bytes });
    reservedBytes[stage] += bytes;
  }
  return { shared: new Set(passing.map(({ name }) => name)), homes, reservedBytes };
}

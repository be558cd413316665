/** The order in which a network's work runs, and for how much of it each tensor that could stay on the tiles is needed. */
import { operandsOf } from "../../tensor/operands.js";
import type { Step } from "../../tensor/step.js";
import type { Layer, Network } from "../network.js";

/** What has L1 to itself for a while: a step, or a whole layer whose steps may become one program. */
export type Turn = Step | Layer;

export interface Lifetime {
  readonly tensor: string;
  /** The numbers of the turns that first write it and last read it. */
  readonly first: number;
  readonly last: number;
  /** How many times it is written or read, whole or in part. */
  readonly uses: number;
}

export interface Lifetimes {
  readonly turns: readonly Turn[];
  readonly tensors: readonly Lifetime[];
}

export function turnsOf(layer: Layer): readonly Turn[] {
  return layer.attention ? [layer] : layer.steps;
}

/** Constants and the model's inputs start in DRAM, its outputs end there, and the host reaches nothing else. */
export function tensorsBoundToDram({
  layers,
  tensors,
  values,
  inputs,
  outputs,
  shared = new Set(),
}: Network): Set<string> {
  const bound = new Set([...inputs, ...outputs].flatMap((name) => values.get(name)?.tensor ?? []));
  for (const name of shared) bound.add(name);
  for (const { name, recipe } of tensors.values()) if (recipe) bound.add(name);
  for (const { host, attention, steps } of layers) {
    for (const { tensor } of host ? [...host.reads, ...host.writes] : []) bound.add(tensor);
    // Fusing the block is the way to keep its scores on the chip.
    for (const { output } of attention ? steps : [])
      if (output.tensor !== attention?.output.tensor) bound.add(output.tensor);
  }
  return bound;
}

export function lifetimesOf(network: Network): Lifetimes {
  const turns = network.layers.flatMap(turnsOf);
  const numbers = new Map(turns.map((turn, number) => [turn, number]));
  const byName = new Map(network.layers.map((layer) => [layer.name, layer]));
  const bound = tensorsBoundToDram(network);
  const lifetimes = new Map<string, Lifetime>();
  const use = (tensor: string, first: number, last: number): void => {
    const known = lifetimes.get(tensor) ?? { tensor, first, last, uses: 0 };
    if (!bound.has(tensor)) lifetimes.set(tensor, { ...known, last: Math.max(known.last, last), uses: known.uses + 1 });
  };
  for (const [number, turn] of turns.entries()) {
    // A block that is fused with its projection runs in that one's turn.
    const projection = "steps" in turn ? byName.get(turn.attention?.projection?.layer ?? "") : undefined;
    const latest = (projection && numbers.get(projection.steps[0])) ?? number;
    for (const step of "steps" in turn ? turn.steps : [turn]) {
      for (const { tensor } of operandsOf(step)) use(tensor, number, latest);
      use(step.output.tensor, number, number);
    }
  }
  return { turns, tensors: [...lifetimes.values()] };
}

/** Reads the names of loops in a step's constraints. */
import type { TilecastError } from "../../errors.js";
import type { ByLoop } from "../../schedule/mapping.js";
import type { Step } from "../../tensor/step.js";
import { type Constraints, unmet } from "./assign.js";

export class LoopNames {
  /** Those of the mapper's problem, which has no loops of one index. */
  readonly names: readonly string[];
  readonly extents: readonly number[];

  constructor(
    private readonly step: Step,
    readonly constraints: Constraints,
  ) {
    const kept = step.loops.filter(({ extent }) => extent > 1);
    this.names = kept.map(({ name }) => name);
    this.extents = kept.map(({ extent }) => extent);
  }

  refusal(problem: string, remedy: string): TilecastError {
    return unmet(this.constraints, problem, remedy);
  }

  /** -1 for a loop of one index. */
  numberOf(name: string, key: string): number {
    const { loops } = this.step;
    if (loops.some((loop) => loop.name === name)) return this.names.indexOf(name);
    const own = loops.map((loop) => `${loop.name} = ${loop.extent}`).join(", ");
    throw this.refusal(`${key} names ${name}, which is not one of its loops`, `They are ${own || "none"}`);
  }

  list(names: readonly string[], key: string): number[] {
    const twice = names.find((name, at) => names.indexOf(name) < at);
    if (twice !== undefined) throw this.refusal(`${key} lists ${twice} twice`, "List each loop once");
    return names.map((name) => this.numberOf(name, key)).filter((loop) => loop >= 0);
  }

  /** Without the loops of one index. No number may exceed what `limits` has for its loop. */
  sizes(sizes: ByLoop | undefined, key: string, limits = this.extents): [loop: number, size: number][] {
    return Object.entries(sizes ?? {}).flatMap(([name, size]): [number, number][] => {
      const loop = this.numberOf(name, key);
      const limit = loop < 0 ? 1 : limits[loop];
      if (size > limit)
        throw this.refusal(`${key}.${name} is ${size}, but the loop has only ${limit}`, `Give at most ${limit}`);
      return loop < 0 ? [] : [[loop, size]];
    });
  }
}

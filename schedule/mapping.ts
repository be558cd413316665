/** A step's mapping as people read and write it, from DRAM inwards. Whatever a file leaves out is searched. */
import type { Role } from "../targets/machine.js";

export const mappingFormatVersion = 1;

/** By the name of a loop. */
export type ByLoop = Readonly<Record<string, number>>;

export const bufferSets = ["operands", "outputs"] as const;
export const streamKinds = ["fetches", "sums"] as const;
/** No loop, or no operand. */
export const nothing = "none" as const;

export interface StepMapping {
  /** A layer's name, or a pattern over the names of layers and their nodes. */
  readonly layer: string;
  /** Counted from 1. Without it, all the layer's products. */
  readonly step?: number;
  /** They choose nothing, but must be the step's own. */
  readonly extents?: ByLoop;
  readonly dram?: {
    /** Outermost first. */
    readonly order?: readonly string[];
  };
  readonly mesh?: {
    readonly spread?: ByLoop;
    /** The spread loops, from the one that varies slowest over the mesh. */
    readonly axes?: readonly string[];
    readonly rowTiles?: number;
    readonly ownChannels?: readonly Role[];
    readonly sharesHalo?: boolean;
    readonly ring?: boolean;
    readonly streams?: readonly (typeof streamKinds)[number][];
  };
  readonly l1?: {
    readonly tile?: ByLoop;
    /** By operand: the loop from which inwards all its tiles stay. */
    readonly resident?: Readonly<Partial<Record<Role, string>>>;
    readonly double?: readonly (typeof bufferSets)[number][];
  };
  readonly inside?: {
    /** All the loops and levels inside a tile, in lines such as `for K by 16` and `hold weights in registers`. */
    readonly nest?: readonly string[];
    /** Or some of that: the order of the loops, and by level the block that it holds and the operands that pass it by. */
    readonly order?: readonly string[];
    readonly blocks?: Readonly<Record<string, ByLoop>>;
    readonly bypass?: Readonly<Record<string, readonly Role[]>>;
  };
  readonly array?: {
    readonly flatten?: readonly (readonly string[])[];
    readonly rows?: ByLoop;
    readonly cols?: ByLoop;
    readonly stationary?: Role | typeof nothing;
  };
}

export interface MappingFile {
  readonly formatVersion: number;
  readonly layers: readonly StepMapping[];
}

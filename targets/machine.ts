import type { PacketFormat } from "./packets.js";
import type { Router } from "./router.js";
import type { Target } from "./schema.js";

export const roles = ["inputs", "weights", "outputs"] as const;
/** The three operands of a matrix layer. `outputs` are partial sums until they are complete. */
export type Role = (typeof roles)[number];

/** The two operands that are multiplied. */
export const factors = ["inputs", "weights"] as const;
export type FactorRole = (typeof factors)[number];

export const multipliers = ["parallel", "serial-inputs", "serial-weights", "serial", "fused"] as const;

/** Those that an array can be built for. Each constrains the mesh too. */
export const dataflows = ["ws", "os", "rs", "is", "nlr"] as const;
/** No constraint at all: a bus-fed array that lists it may lay any loops on either axis, and walk them in any order. */
export const mixed = "mixed" as const;
export type ArrayDataflow = (typeof dataflows)[number] | typeof mixed;
/** Those that constrain only the mesh, and leave the array to any dataflow that it supports. */
export const meshDataflows = ["summa", "split-k", "ring", "accumulate"] as const;
export type MeshDataflow = (typeof meshDataflows)[number];
export type Dataflow = ArrayDataflow | MeshDataflow;

export function isMeshDataflow(name: string): name is MeshDataflow {
  return meshDataflows.some((each) => each === name);
}

/** The functions that a router can apply to a result on its way to DRAM. */
export const networkActivations = ["relu", "sigmoid", "tanh"] as const;
export type NetworkActivation = (typeof networkActivations)[number];

/** Column 0 is the west edge, and row 0 the north. */
export const edges = ["west", "east", "north", "south"] as const;

/** One memory of a tile. Its rates are per instance. */
export interface Memory {
  readonly name: string;
  /** One instance in each PE, rather than one for the tile. */
  readonly perPe: boolean;
  readonly bytes: number;
  /** Infinity if the target sets no limit. */
  readonly bytesPerCycle: number;
  /** Of a port for writes alone. Without one, they share the other with the reads. */
  readonly writeBytesPerCycle: number | undefined;
  /** Whatever it gives or takes in one go is rounded up to a multiple of this; 0 if nothing is. */
  readonly accessBytes: number;
  readonly holds: readonly Role[];
  /** Whether it keeps what its previous tile touched. */
  readonly keeps: boolean;
  /** Whether an element that several PEs want in one step is read once. */
  readonly sharesReads: boolean;
  readonly readPjPerByte: number;
  readonly writePjPerByte: number;
}

/**
 * A target with every figure worked out. All cycles and rates are of the target's `clockMHz`, so the clocks of the
 * tiles and the network are already in them.
 */
export interface Machine {
  readonly target: Target;
  readonly clockHz: number;
  readonly width: number;
  readonly height: number;
  readonly precision: { readonly weights: number; readonly activations: number; readonly accumulator: number };
  /** Whether a tile's transfers, its array and its vector unit may all be busy at once. */
  readonly tilesOverlap: boolean;
  /** L1 first, then the shared levels, then those in the PEs, outermost first. Only weights may lack a shared one. */
  readonly memories: readonly Memory[];
  readonly array: {
    readonly rows: number;
    readonly cols: number;
    readonly kind: Target["tile"]["array"]["kind"];
    /** Of each PE of a pipelined array. */
    readonly stages: number;
    readonly overlapsFolds: boolean;
    /** Whether a bus-fed array's PEs keep stepping while their next weights come in. */
    readonly overlapsPasses: boolean;
    /** Whether its rows take only input channels, and its columns only output channels. */
    readonly spreadsOnlyChannels: boolean;
    /** What `auto` may use. */
    readonly dataflows: readonly ArrayDataflow[];
    /** The most that the buses of a bus-fed array carry, each way; Infinity if the target sets no limit. */
    readonly busBytesPerCycle: Readonly<Record<Role, number>>;
    /** The length of one cycle of the tile's own clock. */
    readonly stepCycles: number;
    /** Carrying a byte to or from one PE. */
    readonly wirePjPerByte: number;
    /** The factors whose zeros spend no energy in the multiplier, and those among them whose zeros also take no step. */
    readonly gatesZeros: readonly FactorRole[];
    readonly skipsZeros: readonly FactorRole[];
    /** The values that a PE works through before it waits for the others. */
    readonly skipWindow: number;
    /** Of one PE, beside its MAC. Each adder is fed by so many lanes, which each look one entry up in the masks in a step. */
    readonly adders: { readonly count: number; readonly lanes: number } | undefined;
    /** An addition of so many bits, and one such look-up. */
    addPj(bits: number): number;
    readonly maskPj: number;
    /** The additions of so many bits that one of the adders does in a step. */
    addsPerStep(bits: number): number;
    /** MACs of one PE in one step. */
    macsPerStep(inputBits: number, weightBits: number): number;
    macPj(inputBits: number, weightBits: number): number;
  };
  readonly vector: {
    readonly lanes: number;
    readonly expOps: number;
    /** Whether it finishes a product's sums on their last way into L1, rather than in a pass of its own over them. */
    readonly inline: boolean;
    readonly stepCycles: number;
    readonly opPj: number;
  };
  readonly noc: {
    /** Whether one switch joins all tiles and ports, so that there are no links between routers. */
    readonly isCrossbar: boolean;
    /** The grid of routers is as wide as the mesh, and has this many rows. */
    readonly rows: number;
    /** By tile: its router, as `y · width + x`. */
    readonly tileRouters: Int32Array;
    readonly router: Router;
    readonly packets: PacketFormat;
    /** The payload of a stream of full packets. */
    readonly linkBytesPerCycle: number;
    /** Through one router and along one link. */
    readonly hopCycles: number;
    /** Starting a DMA transfer and crossing the network interfaces at both its ends. */
    readonly startCycles: number;
    /** Whether traffic to and from DRAM may go along the column first. */
    readonly portsTurnEitherWay: boolean;
    readonly multicast: boolean;
    /** Whether a collective's tiles are named by a coordinate and a mask, so that other sets must be split. */
    readonly masksAddresses: boolean;
    readonly reduction: boolean;
    /** The streams that a router combines in one beat; Infinity if the target sets no limit. */
    readonly reductionInputs: number;
    /** Whether a router has its tile's vector unit do the combining. */
    readonly borrowsVector: boolean;
    readonly reductionOpPj: number;
    readonly barrier: boolean;
    /** One arrival at the counter of a barrier in software. */
    readonly atomicCycles: number;
    /** Whether a collective in software goes in steps, each transfer ending before the tile's next begins. */
    readonly relaysInSteps: boolean;
    /** What follows such a transfer. */
    readonly syncCycles: number;
    /** Whether a loop's collectives in software may follow each other down a chain, rather than each take its soonest way. */
    readonly streamsRelays: boolean;
    /** The packets that results go in, if they collect others on their way, and how long a tile waits for one to pass. */
    readonly gather: { readonly packets: PacketFormat; readonly timeoutCycles: number } | undefined;
    readonly activations: readonly NetworkActivation[];
    /** One value through a router's activation unit. */
    readonly activationPj: number;
    /** What brings data from DRAM in place of the routers: a bus along each row, and perhaps one along each column. */
    readonly buses:
      | { readonly hasColumns: boolean; readonly bytesPerCycle: number; readonly pjPerByteAndTile: number }
      | undefined;
    /** The length of one cycle of the network's own clock. */
    readonly stepCycles: number;
    /** Beyond the access to L1, for a byte that leaves a tile and one that enters it. */
    readonly sendPjPerByte: number;
    readonly receivePjPerByte: number;
    readonly routerPjPerByte: number;
    readonly linkPjPerByte: number;
  };
  readonly dram: {
    /** The router that each channel's port hangs on, as `y · width + x`. */
    readonly ports: readonly number[];
    /** By channel: whether its port faces along a column, being on the north or south edge. */
    readonly facesColumn: readonly boolean[];
    /** Whether every port reaches all the memory, so that a tile uses the nearest. */
    readonly isShared: boolean;
    /** After the efficiency factor. */
    readonly channelBytesPerCycle: number;
    readonly latencyCycles: number;
    readonly burstBytes: number;
    readonly burstsPer: Target["dram"]["burstsPer"];
    readonly bytes: number;
    /** Of a read. */
    readonly pjPerByte: number;
    readonly writePjPerByte: number;
  };
  readonly staticWatts: number;
  readonly staticPjPerCycle: number;
  readonly areaMm2: number;
}

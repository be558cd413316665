/** The size of a sparse tensor in DRAM. Its zeros are taken to be scattered at random. */
import type { Target } from "./schema.js";

export const compressions = ["none", "run-length", "bitmap", "offsets"] as const;
export type Compression = (typeof compressions)[number];

function encodedBits(
  format: Compression,
  { indexBits }: Target["dram"]["compression"],
  bits: number,
  density: number,
): number {
  switch (format) {
    case "none":
      return bits;
    case "bitmap":
      return 1 + density * bits;
    case "offsets":
      // Each block of 2^indexBits elements also says how many values it has.
      return density * (bits + indexBits) + (indexBits + 1) / 2 ** indexBits;
    case "run-length": {
      // A run too long for its field is broken by an entry whose value is 0.
      const span = 2 ** indexBits;
      return (bits + indexBits) * (density > 0 ? density / (1 - (1 - density) ** span) : 1 / span);
    }
  }
}

/** For each element, zeros included. A tensor that would grow is stored as it is. */
export function storedBitsOf({ dram }: Target, kind: "weights" | "activations", bits: number, density: number): number {
  return Math.min(bits, encodedBits(dram.compression[kind], dram.compression, bits, density));
}

/** Whether a density can change any figure. */
export function exploitsZeros({ tile, dram }: Target): boolean {
  const { weights, activations } = dram.compression;
  return (
    tile.array.gatesZeros.length + tile.array.skipsZeros.length > 0 || weights !== "none" || activations !== "none"
  );
}

import { existsSync, readFileSync } from "node:fs";
import type { Target } from "./schema.js";

/** Each names a file in presets/. They are described here so that listing them loads no YAML parser. */
export const presetDescriptions = {
  mesh8x8: "8 × 8 tiles, each with a 16 × 16 systolic array and 512 KiB of L1; 256 GB/s of HBM2",
  eyeriss: "Eyeriss (65 nm): 12 × 14 PEs on buses, row stationary, with a 108 KiB buffer",
  "tpu-v1": "TPU v1 (28 nm): a 256 × 256 systolic array of 8-bit MACs, weight stationary; 34 GB/s",
  "tpu-like": "ZigZag's TPU-like machine: 32 × 32 PEs on buses, whose weights come straight from DRAM; 8-bit",
  "eyeriss-like": "ZigZag's Eyeriss-like machine: 12 × 14 PEs on buses, free to spread any loop; 8-bit",
  flat32: "FlatAttention's 32 × 32 tiles, each with a 32 × 16 matrix engine and 384 KiB of L1; 2 TB/s of HBM2e",
  flat16: "flat32 as 16 × 16 tiles with 64 × 32 engines",
  flat8: "flat32 as 8 × 8 tiles with 128 × 64 engines",
  snitch4x4: "4 × 4 Snitch clusters of 8 FP64 FPUs, on a network that multicasts, reduces and synchronises",
  archon: "ARCHON (45 nm): 64 PEs, each with a MAC and six masked adders, for --fuse predictive",
  "archon-baseline": "The same area without the adders: 72 PEs that treat zeros like any other value",
  "archon-sparse": "archon-baseline, skipping and compressing zero weights",
  polymorphic: "The Polymorphic Accelerator on a Virtex-7: 14 cells of 3 × 17 FP32 MACs behind a crossbar",
  "pe-mesh": "8 × 8 single 32-bit MACs (45 nm), fed by row and column buses; results leave in gather packets",
  ain8x8: "56 PEs of 25 MACs and 8 memory controllers on an 8 × 8 mesh, whose routers apply activations",
  booksim: "mesh8x8 on BookSim 2's routers, which neither multicast nor reduce; for tilecast noc",
} as const;

export type PresetName = keyof typeof presetDescriptions;
export const presetNames = Object.keys(presetDescriptions) as readonly PresetName[];

/** The target of a run that names none, and the source of every key that a file leaves out. */
export const defaultPreset: PresetName = "mesh8x8";

export function findPreset(name: string): PresetName | undefined {
  return presetNames.find((preset) => preset === name.toLowerCase());
}

function presetFile(name: string): URL {
  // By way of the parent, so that the path also holds from the command line's bundle.
  return new URL(`../targets/presets/${name}`, import.meta.url);
}

/** With its comments, which cite the source of each figure. */
export function presetText(name: PresetName): string {
  return readFileSync(presetFile(`${name}.yaml`), "utf8");
}

/** As the build has loaded and checked it. There is none when running from source. */
export function builtPreset(name: PresetName): Target | undefined {
  const file = presetFile(`${name}.json`);
  return existsSync(file) ? JSON.parse(readFileSync(file, "utf8")) : undefined;
}

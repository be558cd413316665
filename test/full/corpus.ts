import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";

/** The path of a file among the third-party models and reference results. A missing one fails the test that asks. */
export function sharedFile(...parts: string[]): string {
  const folder = process.env.TILECAST_SHARED;
  if (!folder) throw new Error("Set TILECAST_SHARED to the folder that holds onnx/manifest.json");
  const path = join(folder, ...parts);
  if (!existsSync(path)) throw new Error(`${path} is missing. Check TILECAST_SHARED`);
  return path;
}

export interface CorpusEntry {
  readonly file: string;
  readonly dims: Record<string, number>;
  readonly inputs: Record<string, number[]>;
  readonly inputValues: Record<string, number>;
  readonly outputs: Record<string, number[]>;
  readonly macs: number;
  readonly macsInFusedOps: Record<string, number>;
  readonly attentionBlocks: number;
  readonly bottlenecks: number;
}

export function corpusManifest(): CorpusEntry[] {
  return JSON.parse(readFileSync(sharedFile("onnx", "manifest.json"), "utf8"));
}

/** By the file's name without its ending. */
export function corpusEntry(name: string): CorpusEntry {
  const entry = corpusManifest().find(({ file }) => file === `${name}.onnx`);
  if (!entry) throw new Error(`the manifest has no ${name}`);
  return entry;
}

import { execFileSync, spawnSync } from "node:child_process";
import { mkdtempSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import type { Measurement } from "./cases.js";

const program = fileURLToPath(new URL("../dist/cli/main.js", import.meta.url));
const modelWriter = fileURLToPath(new URL("./models.ts", import.meta.url));
const probe = fileURLToPath(new URL("./probe.cjs", import.meta.url));

/** The whole process, from before Node starts until it has ended. */
export function runOnce(words: readonly string[], keepsOutput = false): Measurement & { readonly output: string } {
  const startMilliseconds = performance.now();
  const child = spawnSync(process.execPath, ["--require", probe, program, ...words], {
    stdio: ["ignore", keepsOutput ? "pipe" : "ignore", "pipe", "pipe"],
    encoding: "utf8",
  });
  const wallSeconds = (performance.now() - startMilliseconds) / 1000;
  if (child.status !== 0) throw new Error(`tilecast ${words.join(" ")} failed: ${child.error ?? child.stderr}`);
  const usage: NodeJS.ResourceUsage = JSON.parse(String(child.output[3]));
  const cpuSeconds = (usage.userCPUTime + usage.systemCPUTime) / 1e6;
  return { wallSeconds, cpuSeconds, peakMegabytes: (usage.maxRSS * 1024) / 1e6, output: child.stdout ?? "" };
}

function scheduleBytes(words: readonly string[], folder: string): number {
  const file = join(folder, "schedule.json");
  runOnce(["compile", ...words, "-o", file]);
  return statSync(file).size;
}

/** A child's peak memory starts from its parent's, so a large model is built in a process of its own. */
function withModelWritten(word: string, folder: string): string {
  if (!word.endsWith(".onnx")) return word;
  execFileSync(process.execPath, ["--import", "tsx", modelWriter, word, folder]);
  return join(folder, word);
}

function measureIn(folder: string, asked: readonly string[], repeats: number): Measurement {
  const words = asked.map((word) => withModelWritten(word, folder));
  const runs = Array.from({ length: repeats }, () => runOnce(words));
  const median = (figure: Exclude<keyof Measurement, "scheduleBytes">): number =>
    runs.map((run) => run[figure]).sort((a, b) => a - b)[Math.floor(repeats / 2)];
  return {
    wallSeconds: median("wallSeconds"),
    cpuSeconds: median("cpuSeconds"),
    peakMegabytes: median("peakMegabytes"),
    scheduleBytes:
      words[0] === "estimate" && !words.includes("--fidelity") ? scheduleBytes(words.slice(1), folder) : undefined,
  };
}

/** The median of each figure. */
export function measure(words: readonly string[], repeats: number): Measurement {
  const folder = mkdtempSync(join(tmpdir(), "tilecast-bench-"));
  try {
    return measureIn(folder, words, repeats);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

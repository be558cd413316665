/**
 * Our search beside ZigZag's, whole processes both, on its two example machines. TILECAST_ZIGZAG names a checkout of ZigZag,
 * and TILECAST_PYTHON an interpreter that has its dependencies.
 */
import { spawnSync } from "node:child_process";
import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { runOnce } from "./measure.js";
import { printRow, printTitles } from "./tables.js";

/** Cycles and energy are each tool's own, summed over the convolutions and products. */
export interface Outcome {
  readonly cpuSeconds: number;
  readonly macs: number;
  readonly cycles: number;
  readonly energyPj: number;
}

export interface Race {
  readonly model: string;
  readonly machine: "tpu_like" | "eyeriss_like";
  readonly objective: "latency" | "EDP";
  /** Whether ZigZag chooses the loops across its array, rather than take those of its example mapping. */
  readonly isFree: boolean;
}

/** With what ZigZag 3.8.5 took at commit 3d12a96e, on one thread and without its imports. */
const races: readonly (Race & { readonly recorded: Outcome })[] = [
  {
    model: "alexnet",
    machine: "tpu_like",
    objective: "latency",
    isFree: false,
    recorded: { cpuSeconds: 121.1, macs: 654_560_384, cycles: 8_988_568, energyPj: 5_593_540_607 },
  },
  {
    model: "mobilenetv2",
    machine: "tpu_like",
    objective: "latency",
    isFree: false,
    recorded: { cpuSeconds: 183.3, macs: 300_774_272, cycles: 22_269_952, energyPj: 1_918_103_756 },
  },
  {
    model: "resnet18",
    machine: "eyeriss_like",
    objective: "EDP",
    isFree: true,
    recorded: { cpuSeconds: 350.4, macs: 1_814_073_344, cycles: 12_248_642, energyPj: 13_226_505_728 },
  },
  {
    model: "resnet18",
    machine: "tpu_like",
    objective: "latency",
    isFree: false,
    recorded: { cpuSeconds: 83.8, macs: 1_814_073_344, cycles: 3_703_961, energyPj: 1_871_436_381 },
  },
];
const leastRatio = 100;

const driver = `
import json, resource, sys
from zigzag.api import get_hardware_performance_zigzag as run
workload, hardware, mapping, objective = sys.argv[1:]
energy, cycles, results = run(workload, hardware, mapping, opt=objective, dump_folder="out", loma_show_progress_bar=False)
macs = sum(layer.layer.total_mac_count for layer, _ in results[0][1])
usage = resource.getrusage(resource.RUSAGE_SELF)
print(json.dumps(dict(cpuSeconds=usage.ru_utime + usage.ru_stime, macs=int(macs), cycles=float(cycles), energyPj=float(energy))))
`;
const freeMapping = "- { name: default, memory_operand_links: { O: O, W: I2, I: I1 } }\n";

function inputOf(checkout: string, ...parts: string[]): string {
  const path = resolve(checkout, "zigzag", "inputs", ...parts);
  if (!existsSync(path)) throw new Error(`${path} is missing. Set TILECAST_ZIGZAG to a checkout of ZigZag 3.8.5`);
  return path;
}

export function runZigZag(checkout: string, workload: string, { machine, objective, isFree }: Race): Outcome {
  const folder = mkdtempSync(join(tmpdir(), "tilecast-bench-"));
  try {
    const mapping = isFree ? join(folder, "free.yaml") : inputOf(checkout, "mapping", `${machine}.yaml`);
    if (isFree) writeFileSync(mapping, freeMapping);
    const python = process.env.TILECAST_PYTHON || "python3";
    const words = ["-c", driver, workload, inputOf(checkout, "hardware", `${machine}.yaml`), mapping, objective];
    const env = { ...process.env, PYTHONPATH: resolve(checkout), OMP_NUM_THREADS: "1", OPENBLAS_NUM_THREADS: "1" };
    const { status, stdout, stderr, error } = spawnSync(python, words, {
      cwd: folder,
      env,
      encoding: "utf8",
      maxBuffer: Infinity,
    });
    if (status !== 0)
      throw new Error(`ZigZag failed under ${python}; check TILECAST_PYTHON. ${error ?? stderr.slice(-500)}`);
    return JSON.parse(stdout.trim().split("\n").at(-1) ?? "");
  } finally {
    rmSync(folder, { recursive: true });
  }
}

function runTilecast(model: string, { machine, objective }: Race): Outcome {
  const flags = ["--target", machine.replace("_", "-"), "--objective", objective.toLowerCase(), "--fuse", "none"];
  const { output, cpuSeconds } = runOnce(["estimate", model, ...flags, "--json"], true);
  const layers: { macs: number; cycles: number; energyJoules: number }[] = JSON.parse(output).layers;
  const sumOf = (figure: keyof (typeof layers)[number]): number =>
    layers.reduce((sum, layer) => sum + (layer.macs > 0 ? layer[figure] : 0), 0);
  return { cpuSeconds, macs: sumOf("macs"), cycles: sumOf("cycles"), energyPj: sumOf("energyJoules") * 1e12 };
}

export function printSearchSpeeds(repeats: number): void {
  const checkout = process.env.TILECAST_ZIGZAG || undefined;
  if (!checkout) {
    console.log("\nTILECAST_ZIGZAG is not set, so ZigZag's figures are recorded ones, from another machine.");
    console.log("Ours are of the built-in models, whose AlexNet is a little larger than its own.");
  }
  console.log(
    "\nEach pair is ours, then ZigZag's. Our cycles and energy include the biases and residuals that it leaves out.",
  );
  printTitles("Model", "Target", "Objective", "M MACs", "k cycles", "µJ", "CPU s", "Ratio", "At least", "Met");
  for (const race of races) {
    const model = checkout ? inputOf(checkout, "workload", `${race.model}.onnx`) : race.model;
    const own = Array.from({ length: repeats }, () => runTilecast(model, race));
    const ours = own.sort((a, b) => a.cpuSeconds - b.cpuSeconds)[Math.floor(repeats / 2)];
    // It takes minutes, so it runs once.
    const theirs = checkout ? runZigZag(checkout, model, race) : race.recorded;
    const pair = (figure: keyof Outcome, unit: number, digits = 0): string =>
      [ours, theirs].map((each) => (each[figure] / unit).toFixed(digits)).join(" / ");
    const ratio = theirs.cpuSeconds / ours.cpuSeconds;
    printRow(
      race.model,
      race.machine.replace("_", "-"),
      race.objective.toLowerCase(),
      pair("macs", 1e6),
      pair("cycles", 1e3),
      pair("energyPj", 1e6),
      pair("cpuSeconds", 1, 2),
      ratio.toFixed(0),
      leastRatio,
      ratio >= leastRatio ? "yes" : "NO",
    );
  }
}

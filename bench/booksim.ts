/** Runs the BookSim 2 executable that TILECAST_BOOKSIM names, set up as the `booksim` target is. */
import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

export const booksimPath = process.env.TILECAST_BOOKSIM || undefined;

/** On a square of `side` routers. */
export interface Experiment {
  readonly side: number;
  readonly offered: number;
  /** A quarter of them is the warm-up. */
  readonly cycles: number;
  readonly topology?: "mesh" | "torus";
  readonly traffic?: string;
  readonly vcs?: number;
  readonly vcDepthFlits?: number;
  readonly packetFlits?: number;
}

export interface Outcome {
  readonly packetLatency: number;
  readonly flitHops: number;
  readonly cpuSeconds: number;
}

function complete(experiment: Experiment): Required<Experiment> {
  return { topology: "mesh", traffic: "uniform", vcs: 4, vcDepthFlits: 8, packetFlits: 4, ...experiment };
}

/** The same experiment, as the words after `tilecast`. */
export function wordsOf(experiment: Experiment): string[] {
  const { side, offered, cycles, topology, traffic, vcs, vcDepthFlits, packetFlits } = complete(experiment);
  const keys = {
    "mesh.width": side,
    "mesh.height": side,
    "noc.topology": topology,
    "noc.vcs": vcs,
    "noc.vcDepthFlits": vcDepthFlits,
  };
  const flags = { traffic, rate: offered, "packet-flits": packetFlits, warmup: cycles / 4, cycles: (3 * cycles) / 4 };
  return [
    ...["noc", "--target", "booksim", "--json"],
    ...Object.entries(keys).flatMap(([key, value]) => ["--set", `${key}=${value}`]),
    ...Object.entries(flags).flatMap(([flag, value]) => [`--${flag}`, String(value)]),
  ];
}

function configurationOf(experiment: Experiment): string {
  const { side, offered, cycles, topology, traffic, vcs, vcDepthFlits, packetFlits } = complete(experiment);
  const keys = {
    topology,
    k: side,
    n: 2,
    routing_function: "dim_order",
    // Otherwise the channels of a torus take two cycles.
    use_noc_latency: 0,
    num_vcs: vcs,
    vc_buf_size: vcDepthFlits,
    wait_for_tail_credit: 0,
    traffic: traffic === "bit-reverse" ? "bitrev" : traffic,
    packet_size: packetFlits,
    injection_rate_uses_flits: 1,
    injection_rate: offered,
    sim_type: "latency",
    warmup_periods: 1,
    sample_period: cycles / 4,
    max_samples: 4,
    stopping_thres: "0.0",
    acc_stopping_thres: "0.0",
    seed: 1,
  };
  return Object.entries(keys)
    .map(([key, value]) => `${key} = ${value};\n`)
    .join("");
}

export function runBookSim(path: string, experiment: Experiment): Outcome {
  const folder = mkdtempSync(join(tmpdir(), "tilecast-bench-"));
  try {
    const file = join(folder, "booksim.cfg");
    writeFileSync(file, configurationOf(experiment));
    // Node cannot ask for a child's CPU time, but the shell's `times` ends with it. BookSim's exit status says nothing.
    const { stdout, stderr } = spawnSync("sh", ["-c", '"$0" "$1"; times', path, file], { encoding: "utf8" });
    const figure = (label: string): number => {
      const found = [...stdout.matchAll(new RegExp(`^${label} ([\\d.e+-]+)`, "gm"))].at(-1);
      if (!found)
        throw new Error(`TILECAST_BOOKSIM (${path}) did not print "${label}": ${stderr || stdout.slice(-300)}`);
      return Number(found[1]);
    };
    const times = [...stdout.matchAll(/(\d+)m([\d.]+)s/g)].slice(-2);
    const cpuSeconds = times.reduce((sum, [, minutes, seconds]) => sum + 60 * Number(minutes) + Number(seconds), 0);
    if (stdout.includes("Simulation unstable")) return { packetLatency: Infinity, flitHops: 0, cpuSeconds };
    const flits = figure("Time taken is") * experiment.side ** 2 * figure("Injected flit rate average =");
    return {
      packetLatency: figure("Packet latency average ="),
      // It counts routers, which are one more than links.
      flitHops: flits * (figure("Hops average =") - 1),
      cpuSeconds,
    };
  } finally {
    rmSync(folder, { recursive: true });
  }
}

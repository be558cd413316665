/** Runs synthetic traffic on a target's routers. */
import { TilecastError } from "../errors.js";
import { type LoadResult, type Rig, runLoad } from "../runtime/network/load-test.js";
import { type Pattern, patterns } from "../runtime/network/patterns.js";
import { findSaturation, isSaturated } from "../runtime/network/saturation.js";
import { Wiring } from "../runtime/network/wiring.js";
import { zeroLoadOf } from "../runtime/network/zero-load.js";
import { loadTarget } from "../targets/load.js";
import type { Machine } from "../targets/machine.js";
import { resolveMachine } from "../targets/resolve.js";
import { interfaceCyclesOf, routerAssumptions } from "../targets/router.js";
import { topologyOf } from "../targets/topology/index.js";
import { defaults } from "./choices.js";
import { checkOptions, invalidOption, nocChecks } from "./options.js";
import type { NocOptions, NocPoint, NocResult } from "./types.js";

const nocFormatVersion = 1;

/** A run is given up at the mean latency at which BookSim gives one up, or at so many times that of an idle network. */
const hopelessCycles = 500;
const hopelessLatency = 5;
/** The loads that are run if none is named, as shares of the saturation point. */
const curveShares = [0.1, 0.25, 0.5, 0.75, 0.9, 1, 1.2];
/** The mean latency of fewer is uncertain by several percent. */
const fewestPackets = 100;
/**
 * A load that is too high by some share makes a packet wait for that share of the time so far. For 5% to triple the latency, the
 * middle of the window must lie this many zero-load latencies from the start.
 */
const settlingLatencies = 40;
/** Below this many zero-load latencies, no queue has had anything to grow on. */
const calmLatency = 1.5;

function patternOf(
  { width, height }: Machine,
  options: NocOptions,
): { pattern: Pattern; spots?: NocResult["hotspots"] } {
  const { traffic = defaults.traffic, hotspotShare = defaults.hotspotShare } = options;
  const { hotspots = [Math.floor(height / 2) * width + Math.floor(width / 2)] } = options;
  if (traffic !== "hotspot" && (options.hotspots || options.hotspotShare !== undefined))
    throw new TilecastError(
      "OPTION_INVALID",
      `${traffic} traffic has no hotspots`,
      "Use --traffic hotspot, or leave them out",
    );
  const outside = hotspots.find((tile) => tile >= width * height);
  if (outside !== undefined)
    throw invalidOption("A hotspot", outside, `a tile from 0 to ${width * height - 1}, numbered y · width + x`);
  const pattern = patterns[traffic]({ width, height, hotspots, hotspotShare });
  return { pattern, ...(traffic === "hotspot" && { spots: { tiles: hotspots, share: hotspotShare } }) };
}

function pointOf(offered: number, run: LoadResult, zeroLoadLatency: number): NocPoint {
  if (run.stable && run.packets === 0) {
    const problem = `At a load of ${offered}, no packet was created in the cycles that are measured`;
    throw new TilecastError("OPTION_INVALID", problem, "Raise --cycles, or the load");
  }
  const { stable, accepted, packetLatency, hops, packets, flitHops, cycles } = run;
  const saturated = isSaturated(run, zeroLoadLatency);
  return { offered, accepted, packetLatency, hops, flitHops, saturated, stable, packets, simulatedCycles: cycles };
}

/** The keys that the routers alone cannot honour. */
function trafficAssumptions({ target, noc }: Machine): string[] {
  const [stated, taken] = [target.noc.interfaceCycles, interfaceCyclesOf(target)];
  const ends = `Entering and leaving the network takes ${taken} cycles here, as the routers have it, not the ${stated} of noc.interfaceCycles.`;
  const half =
    "With noc.portRouting either, this traffic has only the half of the virtual channels that goes row first.";
  return [...(stated === taken ? [] : [ends]), ...(noc.portsTurnEitherWay && noc.router.vcs > 1 ? [half] : [])];
}

/** A run that ends before its queues have grown, or before the network has filled, passes for a steady one. */
function windowWarnings({
  warmup,
  cycles,
  zeroLoadLatency,
  saturation,
  points,
}: Omit<NocResult, "warnings">): string[] {
  const needed = Math.ceil(settlingLatencies * zeroLoadLatency);
  const mayGrow = points.some((point) => !point.saturated && point.packetLatency > calmLatency * zeroLoadLatency);
  if (warmup + cycles / 2 >= needed || !(saturation || mayGrow || warmup < zeroLoadLatency)) return [];
  return [
    `The run is too short for the network to settle, so a load past saturation may pass for steady. Raise --warmup to ${needed}.`,
  ];
}

/** Latency and throughput under synthetic traffic, at each load, flit by flit. */
export async function noc(options: NocOptions = {}): Promise<NocResult> {
  const checked = checkOptions(options, nocChecks);
  const { traffic = defaults.traffic, warmup = defaults.warmup, cycles = defaults.cycles, seed = 0, rates } = checked;
  const { saturation: searches = rates === undefined, onProgress } = checked;
  if (!searches && !rates)
    throw new TilecastError(
      "OPTION_INVALID",
      "There is no load to run",
      "Give rates, or leave the search for saturation on",
    );
  const target = loadTarget(checked.target ?? defaults.target, checked.set);
  const machine = resolveMachine(target);
  const { packetFlits = machine.noc.packets.flits } = checked;
  const { pattern, spots } = patternOf(machine, checked);
  const wiring = new Wiring(topologyOf(machine));
  const tileCount = machine.width * machine.height;
  const rig: Rig = { wiring, router: machine.noc.router, tileCount, pattern, packetFlits, seed };
  const zeroLoad = zeroLoadOf(rig);
  const window = {
    warmupCycles: warmup,
    measuredCycles: cycles,
    hopelessCycles: Math.max(hopelessCycles, hopelessLatency * zeroLoad.packetLatency),
  };
  const runs = new Map<number, LoadResult>();
  const runAt = (offered: number, stage: string, total: number): LoadResult => {
    onProgress?.({ stage, done: runs.size, total: Math.max(total, runs.size + 1) });
    const run = runs.get(offered) ?? runLoad(rig, window, offered);
    runs.set(offered, run);
    return run;
  };
  const total = (rates ?? curveShares).length + (searches ? 8 : 0);
  const saturation = searches
    ? findSaturation((offered) => isSaturated(runAt(offered, "Finding saturation", total), zeroLoad.packetLatency))
    : undefined;
  const curve = curveShares.map((share) => Math.min(1, Number((share * (saturation ?? 0)).toPrecision(3))));
  const loads = rates ?? [...new Set(curve)].filter((offered) => offered > 0);
  const points = loads.map((offered) => pointOf(offered, runAt(offered, "Running", total), zeroLoad.packetLatency));
  const thin = points.filter(({ stable, packets }) => stable && packets < fewestPackets);
  const result = {
    formatVersion: nocFormatVersion,
    target,
    traffic,
    ...(spots && { hotspots: spots }),
    packetFlits,
    warmup,
    cycles,
    seed,
    zeroLoadLatency: zeroLoad.packetLatency,
    meanHops: zeroLoad.hops,
    ...(saturation !== undefined && { saturation: { offered: saturation } }),
    points,
    assumptions: [...(target.assumptions ?? []), ...routerAssumptions(target), ...trafficAssumptions(machine)],
  };
  return {
    ...result,
    warnings: [
      ...(target.warnings ?? []),
      ...windowWarnings(result),
      ...thin.map(
        ({ offered, packets }) =>
          `At a load of ${offered} the means are of too few packets (${packets}). Raise --cycles.`,
      ),
    ],
  };
}

/** States a mapping in full, as a file that pins it would. */
import { isOnOwnChannel } from "../../cost/workload.js";
import { type ByLoop, nothing, type StepMapping } from "../../schedule/mapping.js";
import type { Lanes } from "../../schedule/types.js";
import { type Machine, roles } from "../../targets/machine.js";
import type { Mapping } from "../mapper/mapper.js";
import { type Problem, streamOfRole } from "../mapper/problem.js";
import { linesOf } from "./nest-lines.js";

function lanesByLoop(axis: readonly Lanes[]): ByLoop {
  const byLoop = new Map<string, number>();
  for (const { loop, lanes } of axis) byLoop.set(loop, lanes * (byLoop.get(loop) ?? 1));
  return Object.fromEntries(byLoop);
}

export function describeMapping(
  { mesh, inTile }: Mapping,
  problem: Problem,
  machine: Machine,
): Omit<StepMapping, "layer"> {
  const { loopNames, extents, sums } = problem.workload;
  const named = (loops: readonly number[]): string[] => loops.map((loop) => loopNames[loop]);
  const byLoop = (sizes: readonly number[]): ByLoop =>
    Object.fromEntries(loopNames.map((name, loop) => [name, sizes[loop]]));
  const streams = roles.flatMap((role) => {
    const stream = streamOfRole(problem, role);
    return stream === undefined ? [] : [{ role, stream }];
  });
  const kept = streams.filter(({ role }) => role !== "outputs" || sums);
  return {
    extents: byLoop(extents),
    dram: { order: named(mesh.order) },
    mesh: {
      spread: byLoop(mesh.spread),
      axes: named(mesh.axes),
      rowTiles: mesh.rowTiles,
      ownChannels: streams.filter(({ stream }) => isOnOwnChannel(mesh, stream)).map(({ role }) => role),
      sharesHalo: mesh.sharesHalo,
      ring: mesh.rotates === true,
      streams: [...(mesh.streamsFetches ? ["fetches" as const] : []), ...(mesh.streamsSums ? ["sums" as const] : [])],
    },
    l1: {
      tile: byLoop(mesh.tile),
      resident: Object.fromEntries(
        kept.map(({ role, stream }) => [role, named(mesh.order).at(mesh.heldFrom[stream]) ?? nothing]),
      ),
      double: [
        ...(mesh.doubleOperands ? ["operands" as const] : []),
        ...(mesh.doubleOutputs ? ["outputs" as const] : []),
      ],
    },
    ...(inTile && {
      inside: { nest: linesOf(inTile, machine.memories) },
      array: {
        flatten: inTile.flatten,
        rows: lanesByLoop(inTile.rows),
        cols: lanesByLoop(inTile.cols),
        stationary: inTile.stationary ?? nothing,
      },
    }),
  };
}

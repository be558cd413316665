import { routerRowsOf } from "./grid.js";
import { macUm2 } from "./scaling.js";
import type { Level, Target } from "./schema.js";

const um2PerMm2 = 1e6;
/** Four neighbours and the tile. Routers on the edge are taken to be the same block. */
const meshRouterPorts = 5;

/** The input buffers, and a crossbar whose every crosspoint is taken to be as large as a register bit. */
function routerUm2({ noc, area }: Target, routerPorts: number): number {
  const flitBytes = noc.linkBits / 8;
  const bufferBytes = routerPorts * noc.vcs * noc.vcDepthFlits * flitBytes;
  const { multicast, reduction, barrier } = noc;
  const has = {
    multicast,
    reduction,
    barrier,
    gather: noc.gatherFlits !== null,
    activation: noc.activations.length > 0,
  };
  const extraShare = (Object.keys(has) as (keyof typeof has)[]).reduce(
    (share, ability) => share + (has[ability] ? area.routerShares[ability] : 0),
    0,
  );
  return (bufferBytes + routerPorts ** 2 * flitBytes) * area.registerUm2PerByte * (1 + extraShare);
}

export function chipAreaMm2(target: Target): number {
  const { mesh, tile, dram, area } = target;
  const pes = tile.array.rows * tile.array.cols;
  const memoryUm2 = ({ perPe, bytes, areaMm2 }: Pick<Level, "perPe" | "bytes" | "areaMm2">): number => {
    const um2PerByte = perPe ? area.registerUm2PerByte : area.sramUm2PerByte;
    return (perPe ? pes : 1) * (areaMm2 === null ? bytes * um2PerByte : areaMm2 * um2PerMm2);
  };
  const tileUm2 =
    // An adder is one row of a multiplier.
    pes * macUm2(area.macUm2, tile.array.operandBits) * (1 + (tile.array.adders?.count ?? 0) / tile.array.operandBits) +
    tile.vector.lanes * area.vectorLaneUm2 +
    [{ ...tile.l1, perPe: false }, ...tile.levels].reduce((sum, memory) => sum + memoryUm2(memory), 0);
  const tiles = mesh.width * mesh.height;
  const networkUm2 =
    target.noc.topology === "crossbar"
      ? routerUm2(target, tiles + dram.channels)
      : mesh.width * routerRowsOf(target) * routerUm2(target, meshRouterPorts);
  return tiles * (tileUm2 / um2PerMm2 + area.tileOtherMm2) + networkUm2 / um2PerMm2 + dram.channels * area.dramPortMm2;
}

import { invalidTarget } from "./describe.js";
import { routerRowsOf } from "./grid.js";
import { mixed, roles } from "./machine.js";
import { stagesOf } from "./router.js";
import type { Target } from "./schema.js";

type Contradiction = readonly [problem: string, remedy: string];

/** A level's name is a key of the result, beside these. */
const reservedNames = ["dram", "l1", "mac", "vector", "array", "noc", "static"];

function* levelContradictions({ tile }: Target): Generator<Contradiction> {
  const taken = new Set(reservedNames);
  for (const [index, level] of tile.levels.entries()) {
    const key = `tile.levels.${level.name}`;
    if (taken.has(level.name.toLowerCase())) {
      yield [`the name of ${key} is taken`, `Give each level its own name, other than ${reservedNames.join(", ")}`];
    }
    taken.add(level.name.toLowerCase());
    if (!level.perPe && tile.levels[index - 1]?.perPe) {
      yield [`${key} is shared, but follows a level in the PEs`, "List the levels from the outermost inwards"];
    }
    if (level.perPe && !level.sharesReads) {
      yield [`${key}.sharesReads is false, but the level serves only one PE`, "Set it on a shared level instead"];
    }
  }
  const shared = [tile.l1, ...tile.levels.filter((level) => !level.perPe)];
  for (const role of roles) {
    if (shared.some((memory) => memory.holds.includes(role))) continue;
    const problem = `no shared memory holds the ${role}`;
    const remedy = `Add ${role} to tile.l1.holds, or to a level that is not perPe`;
    const inPes = tile.levels.find((level) => level.holds.includes(role));
    if (role !== "weights" || !inPes) yield [problem, remedy];
    else if (inPes.holds.length > 1 || tile.array.kind !== "bus") {
      const orElse = "To send them straight into the PEs, give them a level of their own, in an array of kind bus";
      yield [problem, `${remedy}. ${orElse}`];
    }
  }
  if (tile.vector.inline && !tile.l1.holds.includes("outputs")) {
    yield [
      "tile.vector.inline is true, but the sums are not in L1, so they have to be moved there",
      "Set it to false, or add outputs to tile.l1.holds",
    ];
  }
}

function* networkContradictions({ noc, dram }: Target): Generator<Contradiction> {
  if (noc.topology !== "mesh" && noc.portRouting !== "xy") {
    yield [
      `noc.portRouting is either, but a ${noc.topology} has only one route`,
      "Set it to xy, or noc.topology to mesh",
    ];
  }
  const needMesh = {
    "noc.buses": noc.buses !== "none",
    "noc.gatherFlits": noc.gatherFlits,
    "dram.ownRouters": dram.ownRouters,
  };
  for (const [key, value] of Object.entries(needMesh)) {
    if (value && noc.topology === "crossbar")
      yield [`${key} is set, but a crossbar has no rows of routers`, "Leave it out, or set noc.topology to mesh"];
  }
  const { routeCycles, vcAllocationCycles } = stagesOf(noc);
  const headCycles = routeCycles + vcAllocationCycles;
  if (headCycles > 0 && headCycles >= noc.routerCycles) {
    yield [
      `noc.routeCycles and noc.vcAllocationCycles (${routeCycles} and ${vcAllocationCycles}) leave none of noc.routerCycles (${noc.routerCycles}) for the switch`,
      `Shorten them, or set noc.routerCycles to ${headCycles + 1} or more`,
    ];
  }
  if ((noc.packetFlits ?? 0) > noc.vcDepthFlits) {
    yield [
      `noc.packetFlits (${noc.packetFlits}) is more than noc.vcDepthFlits (${noc.vcDepthFlits}), so multicasts could deadlock`,
      "Let a packet fit a buffer, or set noc.packetFlits to null",
    ];
  }
  const lengths = { "noc.packetFlits": noc.packetFlits ?? noc.vcDepthFlits, "noc.gatherFlits": noc.gatherFlits };
  for (const [key, flits] of Object.entries(lengths)) {
    if (flits === null || flits * noc.linkBits > noc.headerBits) continue;
    yield [
      `noc.headerBits (${noc.headerBits}) leaves no room in a packet of ${flits} × ${noc.linkBits} bits`,
      `Shorten the header, or raise ${key}`,
    ];
  }
  if (noc.gatherFlits === null && noc.gatherTimeoutCycles !== null)
    yield [
      "noc.gatherTimeoutCycles is set, but there are no gather packets",
      "Set noc.gatherFlits too, or this to null",
    ];
  if (noc.buses === "none" && noc.busBits !== null)
    yield ["noc.busBits is set, but there are no buses", "Set noc.buses to one-way or two-way, or this to null"];
  if (noc.buses !== "none" && !noc.multicast)
    yield ["noc.buses reach many tiles at once, but noc.multicast is false", "Set it to true, or noc.buses to none"];
}

function* dramContradictions(target: Target): Generator<Contradiction> {
  const { dram, mesh } = target;
  const rows = routerRowsOf(target);
  if (dram.burstBytes > dram.bytes) {
    yield [`dram.burstBytes (${dram.burstBytes}) is more than dram.bytes (${dram.bytes})`, "Correct one of them"];
  }
  if (dram.channelPerRow && dram.channels !== mesh.height) {
    yield [
      `dram.channels is ${dram.channels}, but dram.channelPerRow gives each of the ${mesh.height} rows one`,
      "Set dram.channelPerRow to false, or leave dram.channels out",
    ];
  }
  if (dram.ports === null) return;
  const orDefault = "or set dram.ports to null for ports on the edges";
  if (dram.ports.length !== dram.channels) {
    yield [
      `dram.ports has ${dram.ports.length} entries, but dram.channels is ${dram.channels}`,
      `List one port for each channel, ${orDefault}`,
    ];
  }
  for (const [channel, { x, y }] of dram.ports.entries()) {
    if (x < mesh.width && y < rows) continue;
    yield [
      `dram.ports.${channel} is at (${x}, ${y}), outside the ${mesh.width} × ${rows} mesh`,
      `Count x and y from 0, ${orDefault}`,
    ];
  }
}

function* contradictions(target: Target): Generator<Contradiction> {
  const { precision, tile } = target;
  if (precision.accumulator < precision.activations) {
    yield [
      `precision.accumulator (${precision.accumulator}) is narrower than precision.activations (${precision.activations})`,
      `Make the accumulator at least ${precision.activations} bits`,
    ];
  }
  const { kind } = tile.array;
  if (kind !== "bus" && tile.array.busBits !== null) {
    yield [`tile.array.busBits is set, but a ${kind} array has no buses`, "Set it to null, or tile.array.kind to bus"];
  }
  if (kind !== "bus" && tile.array.dataflows.includes(mixed)) {
    yield [
      `tile.array.dataflows lists ${mixed}, but the wires of a ${kind} array fix what may lie on each axis`,
      "Leave it out, or set tile.array.kind to bus",
    ];
  }
  if (kind !== "bus" && tile.array.skipsZeros.length > 0) {
    yield [
      `tile.array.skipsZeros is set, but the PEs of a ${kind} array move in step`,
      "Use tile.array.gatesZeros, or set tile.array.kind to bus",
    ];
  }
  if (tile.array.multiplier !== "parallel" && tile.array.packing) {
    yield [
      `tile.array.packing is true, but a ${tile.array.multiplier} multiplier gains from narrow operands by itself`,
      "Set it to false, or tile.array.multiplier to parallel",
    ];
  }
  if (tile.array.multiplier === "fused" && tile.array.operandBits % 2 !== 0) {
    yield ["tile.array.operandBits is odd, but a fused multiplier is made of 2-bit ones", "Give an even width"];
  }
  if (kind !== "pipelined" && tile.array.stages > 1) {
    yield [`tile.array.stages is set, but the array is ${kind}`, "Set it to 1, or tile.array.kind to pipelined"];
  }
  if (kind === "pipelined" && !tile.array.overlapFolds) {
    yield [
      "tile.array.overlapFolds is false, but a pipelined array always overlaps its blocks",
      "Leave it true, or set tile.array.kind to systolic",
    ];
  }
  if (tile.array.kind === "bus" && !tile.array.overlapFolds) {
    yield [
      "tile.array.overlapFolds is false, but a bus-fed array has no fill and drain to overlap",
      "Leave it true, and see tile.array.overlapPasses, or set tile.array.kind to systolic",
    ];
  }
  if (!tile.array.overlapPasses && Object.values(tile.array.busBits ?? {}).every((bits) => bits === null)) {
    yield [
      "tile.array.overlapPasses is false, but the array has no bus of a set width to wait for",
      "Set it to true, or give an array of the kind bus its tile.array.busBits",
    ];
  }
  const weightLevels = [{ ...tile.l1, perPe: false }, ...tile.levels].filter(({ holds }) => holds.includes("weights"));
  if (!tile.array.overlapPasses && (weightLevels[0]?.perPe || !weightLevels.at(-1)?.perPe)) {
    yield [
      "tile.array.overlapPasses is false, but no weights are loaded from a shared memory into one in the PEs",
      "Set it to true, or let both a shared level and one that is perPe hold weights",
    ];
  }
  if (tile.array.spreads === "channels" && tile.array.dataflows.some((each) => each !== "ws" && each !== "nlr")) {
    yield [
      "tile.array.spreads is channels, but tile.array.dataflows lists one that lays positions across the PEs",
      "List only ws and nlr, or set tile.array.spreads to any",
    ];
  }
  yield* networkContradictions(target);
  yield* levelContradictions(target);
  yield* dramContradictions(target);
}

/** Refuses values that are each valid, but cannot hold together. */
export function checkConsistency(target: Target, origin: string): void {
  const [first] = contradictions(target);
  if (first) throw invalidTarget(origin, ...first);
}

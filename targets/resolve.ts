import { chipAreaMm2 } from "./area.js";
import { dramPortsOf, routerRowsOf, tileRoutersOf } from "./grid.js";
import { factors, type Machine, type Memory, type Role } from "./machine.js";
import { packetFormatOf } from "./packets.js";
import { routerOf } from "./router.js";
import { macPj, memoryPjPerByte } from "./scaling.js";
import type { Level, Target } from "./schema.js";

function resolveMemory(level: Level, { energy }: Target, stepCycles: number): Memory {
  const { name, perPe, bytes, holds, keeps, sharesReads } = level;
  const read = level.readPjPerByte ?? (perPe ? energy.registerPjPerByte : energy.sramPjPerByte);
  return {
    name,
    perPe,
    bytes,
    bytesPerCycle: (level.bytesPerCycle ?? Infinity) / stepCycles,
    writeBytesPerCycle: level.writeBytesPerCycle === null ? undefined : level.writeBytesPerCycle / stepCycles,
    accessBytes: level.accessBytes ?? 0,
    holds,
    keeps,
    sharesReads,
    readPjPerByte: memoryPjPerByte(read, bytes),
    writePjPerByte: memoryPjPerByte(level.writePjPerByte ?? read, bytes),
  };
}

/** The bits of an input and of a weight that each of the multiplier's parts takes. A parallel one has a single part. */
function partBitsOf({ multiplier, operandBits }: Target["tile"]["array"]): readonly [inputs: number, weights: number] {
  switch (multiplier) {
    case "parallel":
      return [operandBits, operandBits];
    case "serial-inputs":
      return [1, operandBits];
    case "serial-weights":
      return [operandBits, 1];
    case "serial":
      return [1, 1];
    case "fused":
      return [2, 2];
  }
}

/** One bit for each of the most units that a group can have. */
const maskBytes = 128;

function resolveArray({ tile, energy }: Target, stepCycles: number): Machine["array"] {
  const { rows, cols, kind, stages, overlapFolds, dataflows, busBits, operandBits, packing } = tile.array;
  const busRate = (role: Role): number => (busBits?.[role] ?? Infinity) / 8 / stepCycles;
  const { gatesZeros, skipsZeros, skipWindow } = tile.array;
  const [inputPart, weightPart] = partBitsOf(tile.array);
  const parts = operandBits ** 2 / (inputPart * weightPart);
  // An operand wider than a part goes through it a piece at a time, and each piece meets each of the other's.
  const passes = (inputBits: number, weightBits: number): number =>
    Math.ceil(inputBits / inputPart) * Math.ceil(weightBits / weightPart);
  return {
    rows,
    cols,
    kind,
    stages,
    overlapsFolds: overlapFolds,
    overlapsPasses: tile.array.overlapPasses,
    spreadsOnlyChannels: tile.array.spreads === "channels",
    dataflows,
    busBytesPerCycle: { inputs: busRate("inputs"), weights: busRate("weights"), outputs: busRate("outputs") },
    stepCycles,
    wirePjPerByte: energy.arrayWirePjPerByte,
    gatesZeros: factors.filter((role) => gatesZeros.includes(role) || skipsZeros.includes(role)),
    skipsZeros,
    skipWindow,
    adders: tile.array.adders ?? undefined,
    addPj: (bits: number): number => ((energy.addPj ?? energy.vectorOpPj) * bits) / operandBits,
    maskPj: energy.maskPj ?? 2 * memoryPjPerByte(energy.registerPjPerByte, maskBytes),
    // Cutting its carry chain makes an adder several narrow ones.
    addsPerStep: (bits: number): number => Math.floor(operandBits / bits) || 1 / Math.ceil(bits / operandBits),
    macsPerStep(inputBits: number, weightBits: number): number {
      const packed = packing ? Math.max(1, Math.floor(operandBits / Math.max(inputBits, weightBits))) : 1;
      return (packed * parts) / passes(inputBits, weightBits);
    },
    macPj(inputBits: number, weightBits: number): number {
      if (parts > 1) return (passes(inputBits, weightBits) / parts) * macPj(energy.macPj, operandBits);
      // A multiplier of a × b bits has as many cells as a square one of side √(ab).
      const squareBits = Math.sqrt(Math.min(inputBits, operandBits) * Math.min(weightBits, operandBits));
      return passes(inputBits, weightBits) * macPj(energy.macPj, squareBits);
    },
  };
}

function resolveNetwork(target: Target, tileStepCycles: number, ports: readonly number[]): Machine["noc"] {
  const { clockMHz, mesh, tile, noc, energy } = target;
  const stepCycles = clockMHz / (noc.clockMHz ?? clockMHz);
  const isCrossbar = noc.topology === "crossbar";
  const hopCycles = (noc.routerCycles + noc.linkCycles) * stepCycles;
  const router = routerOf(target);
  const packets = packetFormatOf(target, router, noc.packetFlits ?? noc.vcDepthFlits, false);
  return {
    isCrossbar,
    rows: routerRowsOf(target),
    tileRouters: tileRoutersOf(target, ports),
    router,
    packets,
    linkBytesPerCycle: packets.payloadBytes / packets.flits / packets.flitCycles,
    hopCycles: isCrossbar ? 0 : hopCycles,
    startCycles: tile.dmaStartCycles * tileStepCycles + noc.interfaceCycles * stepCycles + (isCrossbar ? hopCycles : 0),
    portsTurnEitherWay: noc.portRouting === "either",
    multicast: noc.multicast,
    masksAddresses: noc.addressing === "mask",
    reduction: noc.reduction,
    reductionInputs: noc.reductionInputs ?? Infinity,
    borrowsVector: noc.reductionUnit === "vector",
    reductionOpPj: energy.reductionOpPj ?? energy.vectorOpPj,
    barrier: noc.barrier,
    atomicCycles: noc.atomicCycles * tileStepCycles,
    relaysInSteps: noc.syncCycles !== null,
    syncCycles: (noc.syncCycles ?? 0) * stepCycles,
    streamsRelays: noc.streamRelays,
    gather:
      noc.gatherFlits === null
        ? undefined
        : {
            packets: packetFormatOf(target, router, noc.gatherFlits, true),
            timeoutCycles:
              noc.gatherTimeoutCycles === null ? (mesh.width - 1) * hopCycles : noc.gatherTimeoutCycles * stepCycles,
          },
    activations: noc.activations,
    activationPj: energy.activationPj ?? energy.vectorOpPj,
    buses:
      noc.buses === "none"
        ? undefined
        : {
            hasColumns: noc.buses === "two-way",
            bytesPerCycle: (noc.busBits ?? noc.linkBits) / 8 / stepCycles,
            pjPerByteAndTile: energy.busPjPerByte ?? energy.linkPjPerByte,
          },
    stepCycles,
    sendPjPerByte: energy.sendPjPerByte,
    receivePjPerByte: energy.receivePjPerByte,
    routerPjPerByte: energy.routerPjPerByte,
    linkPjPerByte: isCrossbar ? 0 : energy.linkPjPerByte,
  };
}

/** Works out every rate, delay, energy and area, in cycles of the target's `clockMHz`. */
export function resolveMachine(target: Target): Machine {
  const { clockMHz, mesh, tile, dram, energy } = target;
  const stepCycles = clockMHz / (tile.clockMHz ?? clockMHz);
  const areaMm2 = chipAreaMm2(target);
  const places = dramPortsOf(target);
  const levels = [{ ...tile.l1, name: "l1", perPe: false }, ...tile.levels];
  return {
    target,
    clockHz: clockMHz * 1e6,
    width: mesh.width,
    height: mesh.height,
    precision: target.precision,
    tilesOverlap: tile.overlaps,
    memories: levels.map((level) => resolveMemory(level, target, stepCycles)),
    array: resolveArray(target, stepCycles),
    vector: { ...tile.vector, stepCycles, opPj: energy.vectorOpPj },
    noc: resolveNetwork(target, stepCycles, places.ports),
    dram: {
      ...places,
      isShared: dram.shared,
      channelBytesPerCycle: (dram.channelGBps * 1000 * dram.efficiency) / clockMHz,
      latencyCycles: dram.latencyCycles,
      burstBytes: dram.burstBytes,
      burstsPer: dram.burstsPer,
      bytes: dram.bytes,
      pjPerByte: energy.dramPjPerByte,
      writePjPerByte: energy.dramWritePjPerByte ?? energy.dramPjPerByte,
    },
    staticWatts: areaMm2 * energy.staticWattsPerMm2,
    staticPjPerCycle: (areaMm2 * energy.staticWattsPerMm2 * 1e6) / target.clockMHz,
    areaMm2,
  };
}

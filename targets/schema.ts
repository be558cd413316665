import { z } from "zod";
import { compressions } from "./compression.js";
import { checkConsistency } from "./consistency.js";
import { describeIssue } from "./describe.js";
import { choice, curve, flag, real, section, size, subset, text, whole } from "./fields.js";
import { dataflows, edges, factors, mixed, multipliers, networkActivations, roles } from "./machine.js";

export const targetFormatVersion = 1;

const label = text(/^\P{Cc}{1,200}$/u, "one line of plain text, up to 200 characters");
const megahertz = real(0.001, 1e6);
const operandBits = whole(1, 64);
const delayCycles = whole(0, 1e6);
const bytesPerCycle = real(0.001, 1e9);
const wireBits = whole(1, 2 ** 20);
const figure = real(0, 1e9);
/** Tables are interpolated on logarithmic axes, which have no zero. */
const pointFigure = real(1e-9, 1e9);
const pjBySize = curve(section({ bytes: size(), pj: pointFigure }), (point) => point.bytes);

const notes = z.array(text(/\S/, "some text"), { error: "a list of sentences" }).optional();

const memoryKeys = {
  writeBytesPerCycle: bytesPerCycle.nullable().default(null),
  accessBytes: size().nullable().default(null),
  keeps: flag().default(true),
  sharesReads: flag().default(true),
  readPjPerByte: pjBySize.nullable().default(null),
  writePjPerByte: pjBySize.nullable().default(null),
  areaMm2: figure.nullable().default(null),
};

const level = section({
  name: text(/^[A-Za-z][\w-]{0,31}$/, "a letter followed by up to 31 letters, digits, - and _"),
  perPe: flag().default(false),
  bytes: size(),
  bytesPerCycle: bytesPerCycle.nullable().default(null),
  holds: subset(roles, 1).default([...roles]),
  ...memoryKeys,
});

const busBits = wireBits.nullable().default(null);

// docs/targets.md explains each key, and presets/mesh8x8.yaml holds the values of those that a file leaves out.
const schema = section({
  formatVersion: z.literal(targetFormatVersion, {
    error: `${targetFormatVersion}, the format that this version reads`,
  }),
  name: label,
  clockMHz: megahertz,
  mesh: section({ width: whole(1, 256), height: whole(1, 256) }),
  precision: section({ weights: operandBits, activations: operandBits, accumulator: whole(1, 128) }),
  tile: section({
    clockMHz: megahertz.nullable(),
    dmaStartCycles: delayCycles,
    overlaps: flag().default(true),
    array: section({
      rows: whole(1, 65536),
      cols: whole(1, 65536),
      kind: choice(["systolic", "bus", "pipelined"]),
      stages: whole(1, 64).default(1),
      overlapFolds: flag(),
      overlapPasses: flag().default(true),
      dataflows: subset([...dataflows, mixed], 1),
      spreads: choice(["any", "channels"]).default("any"),
      busBits: section({ inputs: busBits, weights: busBits, outputs: busBits }).nullable(),
      operandBits,
      packing: flag(),
      multiplier: choice(multipliers).default("parallel"),
      gatesZeros: subset(factors, 0).default([]),
      skipsZeros: subset(factors, 0).default([]),
      adders: section({ count: whole(1, 1024), lanes: whole(1, 1024) })
        .nullable()
        .default(null),
      skipWindow: whole(1, 4096).default(16),
    }),
    vector: section({ lanes: whole(1, 65536), expOps: whole(1, 1000).default(6), inline: flag().default(false) }),
    l1: section({ bytes: size(), bytesPerCycle, holds: subset(roles, 0), ...memoryKeys }),
    levels: z.array(level, { error: "a list of levels" }).max(8, { error: "a list of at most 8 levels" }),
  }),
  noc: section({
    topology: choice(["mesh", "torus", "crossbar"]),
    routing: choice(["xy"]),
    portRouting: choice(["xy", "either"]).default("xy"),
    clockMHz: megahertz.nullable(),
    linkBits: wireBits,
    vcs: whole(1, 64),
    vcDepthFlits: whole(1, 4096),
    routerCycles: delayCycles,
    linkCycles: delayCycles,
    interfaceCycles: delayCycles,
    routeCycles: delayCycles.nullable().default(null),
    vcAllocationCycles: delayCycles.nullable().default(null),
    creditCycles: delayCycles.nullable().default(null),
    allocator: choice(["islip", "random"]).default("islip"),
    packetFlits: whole(1, 4096).nullable().default(null),
    headerBits: whole(0, 2 ** 20).default(0),
    multicast: flag(),
    addressing: choice(["any", "mask"]).default("any"),
    reduction: flag(),
    reductionInputs: whole(2, 5).nullable().default(null),
    reductionUnit: choice(["router", "vector"]).default("router"),
    barrier: flag().default(true),
    atomicCycles: delayCycles.default(3),
    syncCycles: delayCycles.nullable().default(null),
    streamRelays: flag().default(true),
    gatherFlits: whole(1, 4096).nullable().default(null),
    gatherTimeoutCycles: delayCycles.nullable().default(null),
    activations: subset(networkActivations, 0).default([]),
    buses: choice(["none", "one-way", "two-way"]).default("none"),
    busBits,
  }),
  dram: section({
    channels: whole(1, 1024),
    channelPerRow: flag().default(false),
    shared: flag().default(false),
    ownRouters: flag().default(false),
    channelGBps: real(0.001, 1e9),
    latencyCycles: delayCycles,
    burstBytes: size(),
    burstsPer: choice(["run", "transfer"]).default("run"),
    featureMaps: choice(["channels-last", "planar"]).default("channels-last"),
    efficiency: real(0.001, 1),
    bytes: size(),
    compression: section({
      weights: choice(compressions),
      activations: choice(compressions),
      indexBits: whole(1, 32),
    }).default({ weights: "none", activations: "none", indexBits: 4 }),
    edges: subset(edges, 1).default(["west", "east"]),
    ports: z.array(section({ x: whole(0, 255), y: whole(0, 255) }), { error: "a list of { x, y }" }).nullable(),
  }),
  energy: section({
    basis: label,
    macPj: curve(section({ bits: operandBits, pj: pointFigure }), (point) => point.bits),
    vectorOpPj: figure,
    addPj: figure.nullable().default(null),
    maskPj: figure.nullable().default(null),
    reductionOpPj: figure.nullable().default(null),
    sramPjPerByte: pjBySize,
    registerPjPerByte: pjBySize,
    arrayWirePjPerByte: figure,
    routerPjPerByte: figure,
    linkPjPerByte: figure,
    busPjPerByte: figure.nullable().default(null),
    activationPj: figure.nullable().default(null),
    sendPjPerByte: figure.default(0),
    receivePjPerByte: figure.default(0),
    dramPjPerByte: figure,
    dramWritePjPerByte: figure.nullable().default(null),
    staticWattsPerMm2: figure,
  }),
  area: section({
    macUm2: curve(section({ bits: operandBits, um2: pointFigure }), (point) => point.bits),
    vectorLaneUm2: figure,
    sramUm2PerByte: figure,
    registerUm2PerByte: figure,
    routerShares: section({
      multicast: figure.default(0),
      reduction: figure.default(0),
      barrier: figure.default(0),
      gather: figure.default(0),
      activation: figure.default(0),
    }).prefault({}),
    tileOtherMm2: figure,
    dramPortMm2: figure,
  }),
  assumptions: notes,
  warnings: notes,
});

type DeepReadonly<Value> = { readonly [Key in keyof Value]: DeepReadonly<Value[Key]> };

/** Hardware as plain JSON, with every key present. `null` stands for "no limit" or "follows from the other keys". */
export type Target = DeepReadonly<z.output<typeof schema>>;
export type Level = Target["tile"]["levels"][number];

/** Checks each value by itself. A file that others extend may still contradict itself, since they can mend that. */
export function parseValues(data: unknown, origin: string): Target {
  const parsed = schema.safeParse(data);
  if (parsed.success) return parsed.data;
  throw describeIssue(parsed.error.issues, schema, data, origin);
}

/** Checks a complete target, such as the one in a schedule file. `origin` names its source in messages. */
export function parseTarget(data: unknown, origin: string): Target {
  const target = parseValues(data, origin);
  checkConsistency(target, origin);
  return target;
}

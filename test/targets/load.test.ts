import { describe, expect, test } from "vitest";
import { TilecastError } from "../../errors.js";
import { formatTarget } from "../../targets/format.js";
import { loadTarget } from "../../targets/load.js";
import { presetNames, presetText } from "../../targets/presets.js";
import { resolveMachine } from "../../targets/resolve.js";
import { parseTarget } from "../../targets/schema.js";
import { scratchFolder } from "../scratch.js";

const scratch = scratchFolder();

function refusal(load: () => unknown): TilecastError {
  try {
    load();
  } catch (error) {
    if (error instanceof TilecastError) return error;
    throw error;
  }
  throw new Error("The target was accepted");
}

test("the default target has the documented values, and a file of only those keys is the same machine", () => {
  const documented = `
name: mesh8x8
clockMHz: 1000
mesh: { width: 8, height: 8 }
precision: { weights: 16, activations: 16, accumulator: 32 }
tile:
  array: { rows: 16, cols: 16 }
  vector: { lanes: 32 }
  l1: { bytes: 524288, bytesPerCycle: 256 }
noc: { topology: mesh, routing: xy, linkBits: 512, vcs: 4, vcDepthFlits: 8, multicast: true, reduction: true }
dram: { channels: 8, channelGBps: 32, latencyCycles: 100, burstBytes: 32, efficiency: 1, bytes: 32 GiB }`;
  expect(loadTarget(scratch.write("documented.yaml", documented))).toEqual(loadTarget("mesh8x8"));
});

describe.each(presetNames)("%s", (name) => {
  const target = loadTarget(name);

  test("loads again from its own text, from generated YAML and from JSON", () => {
    expect(loadTarget(scratch.write("own.yaml", presetText(name)))).toEqual(target);
    expect(loadTarget(scratch.write("generated.yaml", formatTarget(target)))).toEqual(target);
    expect(parseTarget(JSON.parse(JSON.stringify(target)), "schedule")).toEqual(target);
    expect(loadTarget(target)).toEqual(target);
  });

  test("keeps energy and area following size once printed", () => {
    const printed = scratch.write("printed.yaml", formatTarget(target));
    const small = resolveMachine(loadTarget(printed));
    const large = resolveMachine(loadTarget(printed, { "tile.l1.bytes": 2 * target.tile.l1.bytes }));
    // The energies of snitch4x4 are of whole operations, with their accesses to L1.
    if (name !== "snitch4x4") expect(large.memories[0].readPjPerByte).toBeGreaterThan(small.memories[0].readPjPerByte);
    expect(large.areaMm2).toBeGreaterThan(small.areaMm2);
  });
});

describe("extends", () => {
  test("follows files relative to the one that names them, and the nearest key wins", () => {
    scratch.write("family/base.yaml", "extends: eyeriss\nclockMHz: 250\ntile: { array: { rows: 24 } }");
    const target = loadTarget(scratch.write("family/chips/fast.yaml", "extends: ../base.yaml\nclockMHz: 400"));
    expect(target).toMatchObject({ name: "fast", clockMHz: 400, tile: { array: { rows: 24, cols: 14 } } });
  });

  test("a list replaces the levels, and a mapping changes those it names", () => {
    const replaced = loadTarget({ tile: { levels: [{ name: "l0", bytes: "8 KiB" }] } });
    expect(replaced.tile.levels).toMatchObject([{ name: "l0", bytes: 8192, perPe: false }]);
    const changed = loadTarget({ extends: "eyeriss", tile: { levels: { sumPad: { bytes: 96 } } } });
    expect(changed.tile.levels.map((level) => level.bytes)).toEqual([8192, 24, 448, 96]);
  });

  test("a cycle is refused", () => {
    scratch.write("b.yaml", "extends: ./a.yaml");
    const path = scratch.write("a.yaml", "extends: b.yaml");
    expect(refusal(() => loadTarget(path)).message).toMatch(/cycle \(.*a\.yaml → .*b\.yaml → .*a\.yaml\)/);
  });

  test("a fault is blamed on the file that has it", () => {
    scratch.write("faulty.yaml", "mesh: { width: 0 }");
    const path = scratch.write("innocent.yaml", "extends: faulty.yaml");
    expect(refusal(() => loadTarget(path)).message).toContain("faulty.yaml: mesh.width is 0");
  });
});

test("settings take text as typed, in any letter case", () => {
  const target = loadTarget("MESH8X8", {
    "mesh.width": "4",
    "noc.multicast": "FALSE",
    "tile.l1.bytes": "1.5mib",
    "tile.levels.registers.bytes": 128,
    "tile.levels.0.holds": "[outputs, Weights]",
    "tile.array.kind": "Bus",
    "tile.array.dataflows": "OS,ws",
    "tile.array.busBits.inputs": "32",
  });
  expect(target).toMatchObject({
    mesh: { width: 4, height: 8 },
    noc: { multicast: false },
    tile: {
      l1: { bytes: 1572864 },
      levels: [{ bytes: 128, holds: ["weights", "outputs"] }],
      array: { kind: "bus", dataflows: ["ws", "os"], busBits: { inputs: 32, weights: null, outputs: null } },
    },
  });
  const systolic = { "tile.array.kind": "systolic", "tile.array.busBits": "null", "tile.array.overlapPasses": "true" };
  expect(loadTarget("eyeriss", systolic).tile.array.busBits).toBe(null);
});

const sample = "name: größe\nmesh:\n  width: 3\n";
const utf16 = (text: string): Buffer => Buffer.from(text, "utf16le");

test.each([
  ["a byte-order mark", Buffer.from(`\uFEFF${sample}`)],
  ["CRLF", Buffer.from(sample.replaceAll("\n", "\r\n"))],
  ["CR", Buffer.from(sample.replaceAll("\n", "\r"))],
  ["UTF-16", utf16(`\uFEFF${sample}`)],
  ["big-endian UTF-16", utf16(`\uFEFF${sample}`).swap16()],
  ["unmarked UTF-16", utf16(sample)],
  ["no-break spaces", Buffer.from(sample.replaceAll(" ", "\u00a0"))],
])("a file with %s is read", (_, bytes) => {
  expect(loadTarget(scratch.write("saved.yaml", bytes))).toMatchObject({ name: "größe", mesh: { width: 3 } });
});

test.each([
  ["mesh: { widht: 4 }", "unknown key mesh.widht. The nearest is mesh.width"],
  ["linkBits: 256", "The nearest is noc.linkBits"],
  ["extend: eyeriss", "The nearest is extends"],
  ["noc: { banana: 1 }", "The keys there are topology, routing"],
  ["__proto__: { mesh: 1 }", "unknown key __proto__"],
  ["tile: { levels: [{ name: l0, byte: 8 }] }", "The nearest is tile.levels.l0.bytes"],
  ["tile: { levels: { register: { bytes: 8 } } }", "no entry register. The nearest is registers"],
  ["tile: { l1: { bytes: -1 } }", "tile.l1.bytes is -1. It must be a positive"],
  ["tile: { l1: { bytes: 512 KB } }", "a size in KiB"],
  ["mesh: { width: 100000 }", "mesh.width is 100000. It must be a whole number from 1 to 256"],
  ["mesh: { width: 2.5 }", "mesh.width is 2.5"],
  ["mesh:", "mesh is empty"],
  ["clockMHz: .inf", "clockMHz is Infinity"],
  ["noc: { topology: ring }", 'noc.topology is "ring". It must be one of mesh, torus, crossbar'],
  ["noc: { routing: yx }", 'noc.routing is "yx". It must be xy'],
  ["noc: { multicast: 0 }", "true or false"],
  ["dram: { efficiency: 80 }", "dram.efficiency is 80"],
  ["energy: { macPj: [{ bits: 16, pj: 1 }, { bits: 8, pj: 2 }] }", "rising size"],
  ["formatVersion: 2\nnewKey: 1", "formatVersion is 2"],
  ["tile: { l1: { holds: [inputs, outputs] } }", "no shared memory holds the weights"],
  ["tile: { array: { busBits: { inputs: 16 } } }", "a systolic array has no buses"],
  ["tile: { array: { kind: bus, overlapFolds: false } }", "no fill and drain"],
  ['name: "\\e[2J"', "plain text"],
  ["tile: { levels: [{ name: a, bytes: 8, perPe: true }, { name: b, bytes: 8 }] }", "tile.levels.b is shared"],
  ["tile: { levels: [{ name: dram, bytes: 8 }] }", "is taken"],
  ["tile: { levels: { registers: { sharesReads: false } } }", "serves only one PE"],
  ["precision: { accumulator: 8 }", "narrower"],
  ["dram: { ports: [{ x: 0, y: 0 }] }", "dram.channels is 8"],
  ["dram: { channels: 1, ports: [{ x: 8, y: 0 }] }", "outside the 8 × 8 mesh"],
  ["", "it is empty"],
  ["# only a comment", "it is empty"],
  ["some prose", "not keys"],
  ["mesh: { width: 4", "not valid YAML"],
  ["clockMHz: 1\nclockMHz: 2", "line 2"],
  ["clockMHz: 1\n---\nclockMHz: 2", "several documents"],
  ["mesh: &m { width: *m }", "nested so deeply"],
])("%j is refused with its file and cause", (text, cause) => {
  const path = scratch.write("bad.yaml", text);
  const { code, message } = refusal(() => loadTarget(path));
  expect(code).toBe("TARGET_INVALID");
  expect(message).toContain(path);
  expect(message).toContain(cause);
});

test("a legacy code page is refused, not guessed", () => {
  const path = scratch.write("legacy.yaml", Buffer.from(`clockMHz: 1\n${sample}`, "latin1"));
  expect(refusal(() => loadTarget(path)).message).toContain("line 2 is not UTF-8");
});

test("a source that does not exist is told from a misspelt preset", () => {
  expect(refusal(() => loadTarget("eyeris"))).toMatchObject({
    code: "TARGET_UNKNOWN",
    remedy: "The nearest is eyeriss",
  });
  expect(refusal(() => loadTarget(scratch.path("absent.yaml"))).code).toBe("FILE_NOT_FOUND");
  expect(refusal(() => loadTarget(scratch.folder)).code).toBe("FILE_UNREADABLE");
});

test("an embedded target must be complete", () => {
  const { dram: _, ...partial } = loadTarget("mesh8x8");
  expect(refusal(() => parseTarget(partial, "run.json")).message).toContain("run.json: dram is missing");
});

import { describe, expect, it } from "vitest";
import { type CollectiveOptions, collective } from "../../api/index.js";
import { candidatesFor } from "../../compiler/collective/candidates.js";
import type { CollectiveKind, CollectiveRequest, SingleAlgorithm } from "../../compiler/collective/request.js";
import { compileCollective } from "../../compiler/collective/schedule.js";
import { barrierCycles, collectiveCycles } from "../../cost/relay.js";
import { executeSchedule } from "../../runtime/execution/execute.js";
import { equal, linearIndex } from "../../schedule/expr.js";
import { formatSchedule, parseSchedule } from "../../schedule/file.js";
import type { Schedule, Statement } from "../../schedule/types.js";
import { validateSchedule } from "../../schedule/validate.js";
import { loadTarget } from "../../targets/load.js";
import { resolveMachine } from "../../targets/resolve.js";
import { denseView } from "../../tensor/types.js";
import { tilecast, tilecastJson } from "../cli/harness.js";

const snitch = resolveMachine(loadTarget("snitch4x4"));
const tiles = (width: number, height = 1) => ({ tiles: { width, height } });
const run = (kind: CollectiveKind, options: CollectiveOptions) => collective(kind, { target: "snitch4x4", ...options });
const cycles = async (...args: Parameters<typeof run>) => (await run(...args)).cycles;
const upTo = <T>(length: number, value: (at: number) => T) => Array.from({ length }, (_, at) => value(at));

/** Executes the collective, with one more phase that stores the arrays of its first tiles. */
function arraysAfter(request: CollectiveRequest, algorithm: SingleAlgorithm, holders: number, length: number) {
  const compiled = compileCollective(snitch, request, algorithm);
  const [data] = compiled.buffers;
  const last = compiled.phases[compiled.phases.length - 1];
  const [program] = last.programs;
  const body = upTo(holders, (rank): Statement => {
    const view = { ...denseView([length]), offset: rank * length };
    const stores = upTo(data.copies, (copy): Statement => {
      const start = copy * data.elements;
      const ranges = [{ start, size: Math.min(data.elements, length - start) }];
      return { op: "store", tensor: "output", view, ranges, from: { buffer: data.name, copy } };
    });
    return { if: equal(linearIndex(program.axes), rank), body: stores };
  });
  const extended: Schedule = {
    ...compiled,
    tensors: [...compiled.tensors, { name: "output", type: "float64", shape: [holders * length], bits: data.bits }],
    values: [...compiled.values, { name: "output", tensor: "output", view: denseView([holders * length]) }],
    outputs: ["output"],
    phases: [...compiled.phases, { ...last, name: "store", programs: [{ ...program, body }] }],
  };
  const schedule = parseSchedule(formatSchedule(extended), "file");
  validateSchedule(schedule);
  const input = Uint8Array.from(upTo(request.bytes, (at) => at % 251));
  const { outputs } = executeSchedule(schedule, { inputs: new Map([["input", input]]), readModel: () => input });
  const all = Array.from(outputs.get("output")?.data ?? []);
  return upTo(holders, (rank) => all.slice(rank * length, (rank + 1) * length));
}

describe.each([tiles(4, 2), tiles(3, 3), tiles(1, 4), tiles(1)])("on $tiles.width × $tiles.height tiles", (place) => {
  // Element i of the tile of rank r starts as (r + 1)(i + 1). The length is prime, so no batch or piece divides it.
  const [length, bytes, count] = [1021, 8 * 1021, place.tiles.width * place.tiles.height];
  const sums = upTo(length, (at) => ((at + 1) * count * (count + 1)) / 2);
  const cases: [CollectiveKind, CollectiveRequest["from"], number, number[][]][] = [
    ["multicast", "tile", bytes, upTo(count, () => upTo(bytes, (at) => at + 1))],
    ["multicast", "memory", bytes, upTo(count, () => upTo(bytes, (at) => at % 251))],
    ["reduce", "tile", bytes, [sums]],
    ["allreduce", "tile", bytes, upTo(count, () => sums)],
    ["gather", "tile", 5, [upTo(5 * count, (at) => (Math.floor(at / 5) + 1) * (at + 1))]],
  ];

  it.each(cases)("every algorithm for a %s from a %s leaves the right values", (kind, from, size, expected) => {
    const request = { kind, from, bytes: size, ...place };
    const algorithms = candidatesFor(snitch, request, "auto").map(({ algorithm }) => algorithm);
    for (const algorithm of kind === "gather" ? algorithms : [...algorithms, "unicast" as const]) {
      const arrays = arraysAfter(request, algorithm, expected.length, expected[0].length);
      expect(arrays.join("\n") === expected.join("\n"), algorithm).toBe(true);
    }
  });
});

// A beat is 64 bytes. A transfer takes 17 cycles and 2 for each hop, and software then synchronises for 36.
describe("in hardware", () => {
  const hardware = { algorithm: "hardware", bytes: 64 * 100 } as const;

  it("a multicast takes α + (n + c + r − 2)·β where a hop takes a beat's time", async () => {
    const set = { "noc.routerCycles": 0 };
    for (const [c, r] of [
      [4, 1],
      [2, 2],
      [4, 4],
    ])
      expect(await cycles("multicast", { ...hardware, ...tiles(c, r), set })).toBe(17 + 100 + c + r - 2);
  });

  it("a set that no mask names takes a transaction for each aligned part", async () => {
    expect(await cycles("multicast", { ...hardware, ...tiles(3) })).toBe(2 * (17 + 100) + 2 * 2);
    expect(await cycles("multicast", { ...hardware, ...tiles(3), set: { "noc.addressing": "any" } })).toBe(
      17 + 100 + 4,
    );
    expect(await cycles("reduce", { ...hardware, ...tiles(3) })).toBe(2 * (17 + 100) + 2 * 2);
    expect(collectiveCycles(snitch, "hardware", "multicast", 3, 6400, 800)).toBe(2 * (17 + 100) + 2 * 2);
  });

  it("and is still read from memory once", async () => {
    const result = await run("multicast", { ...hardware, ...tiles(3), from: "memory", set: { "mesh.height": 1 } });
    expect(result).toMatchObject({ dramBytes: 6400, nocByteHops: 6400 * (1 + 2) });
    expect(result.cycles).toBe(30 + 2 * 2 + 100 + (17 + 2 * 2 + 100));
  });

  it("a router with three inputs halves a reduction's rate, whichever of the two limits it has", async () => {
    const overTwoRows = (set: Record<string, unknown>) => cycles("reduce", { ...hardware, ...tiles(4, 2), set });
    expect(await cycles("reduce", { ...hardware, ...tiles(4) })).toBe(17 + 100 + 3 * 2);
    expect(await overTwoRows({ "noc.reductionUnit": "router" })).toBe(17 + 200 + 4 * 2);
    expect(await overTwoRows({ "noc.reductionInputs": null })).toBe(17 + 200 + 4 * 2);
    expect(await overTwoRows({ "noc.reductionUnit": "router", "noc.reductionInputs": 3 })).toBe(17 + 100 + 4 * 2);
  });

  it("costs what Table 1 says", async () => {
    const pj = async (kind: CollectiveKind) => (await run(kind, { ...hardware, ...tiles(4) })).energyJoules * 1e12;
    expect(await pj("multicast")).toBeCloseTo(6400 * (2.4 + 3 * 1.1 + 3 * 1.8));
    expect(await pj("reduce")).toBeCloseTo(6400 * (4 * 2.4 + 3 * 1.1 + 1.8) + 3 * 800 * 19);
  });
});

describe("in software", () => {
  it("a chain from memory takes the time of Equation 2, with about the best number of batches", async () => {
    const equation = (beats: number, k: number) => 30 + beats / k + (k + 4 - 2) * (19 + 36 + beats / k);
    for (const beats of [16, 128, 512, 2048]) {
      const options = { bytes: 64 * beats, ...tiles(4), from: "memory", set: { "mesh.height": 1 } } as const;
      const least = Math.min(...upTo(beats, (at) => equation(beats, at + 1)));
      const ratio = (await cycles("multicast", { ...options, algorithm: "chain" })) / least;
      expect(ratio).toBeGreaterThanOrEqual(1);
      expect(ratio).toBeLessThan(1.02);
    }
  });

  it("a tree takes a transfer and a synchronisation for each level", async () => {
    const taken = await cycles("multicast", { bytes: 6400, ...tiles(4, 4), algorithm: "tree" });
    expect(taken).toBe(4 * (17 + 100 + 36) + 2 * 2 * (2 + 1));
  });

  it("a reduction tree combines one batch while the next arrives, as in Equation 6", async () => {
    const result = await run("reduce", { bytes: 64 * 600, ...tiles(2), algorithm: "tree" });
    // k(19 + 36 + 600/k) + 600/k is least at k = 3.
    expect(result).toMatchObject({ batches: 3, cycles: 3 * (55 + 200) + 200 });
  });

  it("a ring moves a piece in each of 2(p − 1) steps, and adds one in half of them", async () => {
    // The link that closes the ring of 2 × 2 is one hop long, like the others.
    const taken = await cycles("allreduce", { bytes: 4 * 6400, ...tiles(2, 2), algorithm: "ring" });
    expect(taken).toBe(6 * (55 + 100) + 3 * 100);
  });

  it("is the best of its algorithms, and auto the best of all", async () => {
    const options = { bytes: 32768, ...tiles(3, 3) };
    const named = (algorithm: SingleAlgorithm) => cycles("allreduce", { ...options, algorithm });
    const software = Math.min(...(await Promise.all((["chain", "tree", "ring"] as const).map(named))));
    expect(await named("software")).toBe(software);
    expect(await cycles("allreduce", options)).toBe(Math.min(software, await named("hardware")));
  });
});

describe("a barrier", () => {
  it("goes to the root and back in hardware, and is counted there in software", async () => {
    expect(await cycles("barrier", tiles(4, 4))).toBe(17 + 2 * 6 * 2);
    expect(barrierCycles(snitch, 4, 4)).toBe(17 + 2 * 6 * 2);
    expect(await cycles("barrier", { ...tiles(4, 4), algorithm: "software" })).toBe(17 + 16 * 3 + 6 * 2);
    expect(await run("barrier", { ...tiles(4, 4), set: { "noc.barrier": false } })).toMatchObject({
      algorithm: "software",
      cycles: 17 + 16 * 3 + 6 * 2,
    });
  });
});

it("the analytic engine agrees with the events on an idle network", async () => {
  for (const kind of ["multicast", "reduce", "allreduce"] as const) {
    for (const algorithm of ["hardware", "chain", "tree", "unicast"] as const) {
      const options = { bytes: 16384, algorithm };
      const ratio = (await cycles(kind, { ...options, fidelity: "analytic" })) / (await cycles(kind, options));
      expect(Math.abs(ratio - 1), `${kind} by ${algorithm}`).toBeLessThan(0.1);
    }
  }
});

describe("the command", () => {
  it("prints JSON, or the algorithms that it tried", async () => {
    const words = ["collective", "multicast", "--bytes", "16KiB", "--tiles", "8x1", "--target", "flat32"];
    expect(await tilecastJson(...words)).toMatchObject({ algorithm: "hardware", cycles: 176, latencySeconds: 176e-9 });
    expect(await tilecastJson(...words, "--algorithm", "unicast")).toMatchObject({ cycles: 1148 });
    expect((await tilecast(...words)).stdout).toMatch(/Latency +176 ns.*hardware +176.*tree.*chain/s);
  });

  it("warns that a barrier has no use for bytes", async () => {
    expect(await tilecast("collective", "barrier", "--bytes", "8")).toMatchObject({
      status: 0,
      stderr: expect.stringContaining("--bytes has no effect"),
    });
  });

  it.each([
    ["scatter --bytes 64", /one of multicast, reduce/],
    ["multicast", /bytes is missing/],
    ["multicast --bytes 1kB", /cannot be read/],
    ["multicast --bytes 64 --algorithm switch", /needs a switch/],
    ["multicast --bytes 64 --algorithm ring", /is a chain/],
    ["barrier --algorithm tree", /moves no data/],
    ["multicast --bytes 64 --tiles 9x1", /do not fit the 8 × 8 mesh/],
    ["multicast --bytes 64 --tiles 0x1", /1 or more/],
    ["multicast --bytes 1MiB", /--set tile.l1.bytes=1048576/],
    ["reduce --bytes 66", /multiple of 4/],
    ["reduce --bytes 64 --from memory", /Only a multicast/],
    ["allreduce --bytes 64 --algorithm hardware --set noc.reduction=false", /noc.reduction off/],
  ])("refuses %s", async (words, message) => {
    expect(await tilecast("collective", ...words.split(" "))).toMatchObject({
      status: 2,
      stderr: expect.stringMatching(message),
    });
  });
});

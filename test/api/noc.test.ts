import { describe, expect, it } from "vitest";
import { type NocOptions, type NocResult, noc } from "../../api/index.js";
import { tilecast, tilecastJson } from "../cli/harness.js";

const square = (side: number) => ({ "mesh.width": side, "mesh.height": side });
const run = (options: NocOptions) =>
  noc({
    target: "booksim",
    packetFlits: 4,
    warmup: 600,
    cycles: 1000,
    ...options,
    set: { ...square(4), ...options.set },
  });

describe("the zero-load latency", () => {
  // Two of 4 places in a row are 20/16 apart on average, and 1 in a ring. Tile 0 is 3 hops from the average tile.
  it.each<[NocOptions, number]>([
    [{}, 2 * 1.25],
    [{ set: { "noc.topology": "torus" } }, 2 * 1],
    [{ set: { "noc.topology": "crossbar" } }, 0],
    [{ traffic: "bitcomp" }, 2 * 2],
    [{ traffic: "neighbor" }, 2 * 1.5],
    [{ traffic: "hotspot", hotspots: [0], hotspotShare: 0.2 }, 0.2 * 3 + 0.8 * 2.5],
  ])("of %j is that of %d hops, and a light load is near it", async (options, hops) => {
    const { zeroLoadLatency, meanHops, points } = await run({ ...options, rates: [0.01], cycles: 20_000 });
    expect(meanHops).toBeCloseTo(hops, 8);
    expect(zeroLoadLatency).toBeCloseTo(5 * hops + 4 + 6, 8);
    // 800 packets are expected, with a deviation of 28.
    expect(Math.abs(points[0].packets - 800)).toBeLessThan(90);
    expect(Math.abs(points[0].hops - hops)).toBeLessThan(0.15);
    const waited = points[0].packetLatency - (5 * points[0].hops + 4 + 6);
    expect(waited).toBeGreaterThanOrEqual(0);
    expect(waited).toBeLessThan(0.2);
  });
});

it("a lone tile is a queue whose wait is known", async () => {
  // Bernoulli arrivals and a fixed service of S cycles wait ρ(S − 1) / 2(1 − ρ).
  const { points } = await run({ set: square(1), rates: [0.5], cycles: 100_000 });
  expect(points[0].accepted).toBeCloseTo(0.5, 1);
  expect(Math.abs(points[0].packetLatency - (10 + 1.5))).toBeLessThan(0.1);
});

describe("a hotspot that takes all the traffic of four tiles", () => {
  const options = { set: square(2), traffic: "hotspot", hotspotShare: 1 } as const;

  it("accepts a flit a cycle, and a run past that ends early and is marked", async () => {
    const { points } = await run({ ...options, rates: [0.1, 0.9], cycles: 10_000 });
    expect(points).toMatchObject([
      { stable: true, saturated: false },
      { stable: false, saturated: true },
    ]);
    expect(points[1].accepted).toBeCloseTo(1 / 4, 2);
    expect(points[1].simulatedCycles).toBeLessThan(2000);
  });

  it("saturates just under a quarter, and the curve is drawn around that", async () => {
    const { saturation, points, warnings } = await run({ ...options, cycles: 6000 });
    expect(saturation?.offered).toBeGreaterThan(0.22);
    expect(saturation?.offered).toBeLessThanOrEqual(0.255);
    expect(points.map(({ saturated }) => saturated)).toEqual([false, false, false, false, false, false, true]);
    expect(warnings).toEqual([]);
  });
});

it("the same seed gives the same bytes, whatever else is run, and another seed does not", async () => {
  const lastWith = async (seed: number, rates: number[]) =>
    (await run({ seed, rates, set: { ...square(2), "noc.allocator": "random" } })).points.at(-1);
  expect(await lastWith(1, [0.2])).toEqual(await lastWith(1, [0.1, 0.2]));
  expect(await lastWith(1, [0.2])).not.toEqual(await lastWith(2, [0.2]));
});

describe("says", () => {
  it("when a run is too short to show saturation, or has too few packets", async () => {
    // 40 times the zero-load latency of 22.5 cycles.
    const tooShort = [expect.stringMatching(/too short.*Raise --warmup to 900/)];
    expect((await run({ rates: [0.9], warmup: 0, cycles: 60 })).warnings).toEqual(tooShort);
    expect((await run({ rates: [0.9], warmup: 40, cycles: 60 })).warnings).toEqual(tooShort);
    expect((await run({ rates: [0.1], warmup: 100 })).warnings).toEqual([]);
    expect((await run({ rates: [0.005] })).warnings).toEqual([expect.stringContaining("too few packets")]);
  });

  it("which of the target's keys it cannot honour", async () => {
    const assumed = async (set: NocOptions["set"]) => (await run({ rates: [0.1], set })).assumptions.join();
    expect(await assumed({})).toBe("");
    expect(await assumed({ "noc.interfaceCycles": 30 })).toMatch(/takes 6 cycles.*not the 30/);
    expect(await assumed({ "noc.portRouting": "either" })).toContain("half of the virtual channels");
  });
});

describe("the command", () => {
  const words = "noc --target booksim --set mesh.width=2 --set mesh.height=1 --traffic bitcomp --cycles 800".split(" ");

  it("prints the promised keys", async () => {
    // At a load of 1 in packets of one flit, each tile sends in every cycle.
    const result = await tilecastJson<NocResult>(
      ...words,
      "--rate",
      "1",
      "--packet-flits",
      "1",
      "--warmup",
      "50",
      "--seed",
      "7",
    );
    expect(result).toMatchObject({ traffic: "bitcomp", packetFlits: 1, warmup: 50, cycles: 800, seed: 7 });
    expect(result.points).toMatchObject([{ offered: 1, accepted: 1, hops: 1, packets: 1600 }]);
    // Tiles go on sending until the last measured packet has arrived.
    const [{ packetLatency, flitHops }] = result.points;
    expect(packetLatency).toBeGreaterThanOrEqual(5 + 1 + 6);
    expect(flitHops).toBe(2 * (50 + 800 + packetLatency));
  });

  it("marks a load past saturation in its table", async () => {
    const { stdout } = await tilecast(
      ...words,
      "--rate",
      "0.1",
      "--rate",
      "1",
      "--packet-flits",
      "1",
      "--set",
      "noc.vcs=1",
    );
    expect(stdout).toMatch(/0\.100 .* steady\n.*1\.000 .*> .*saturated, stopped early/);
    expect(stdout).toContain("between 0.100 and 1.000");
  });

  it("says so if no load saturates the network", async () => {
    expect((await tilecast(...words, "--packet-flits", "1", "--warmup", "500")).stdout).toMatch(
      /Saturation +not reached/,
    );
  });
});

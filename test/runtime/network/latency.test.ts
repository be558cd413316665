import { describe, expect, it } from "vitest";
import { loadTarget } from "../../../targets/load.js";
import { cyclesPerFlit, routerOf } from "../../../targets/router.js";
import { crossbar } from "../../../targets/topology/crossbar.js";
import type { Topology } from "../../../targets/topology/graph.js";
import { torus } from "../../../targets/topology/mesh.js";
import { type BenchSettings, benchOf, booksimRouter, gridOf, meshOf, upTo } from "./bench.js";

/** From terminal 0 to each of these, one after another on one network. */
function latencies(topology: Topology, destinations: number[], flits: number, settings: BenchSettings = {}): number[] {
  const { network, drain } = benchOf(topology, settings);
  return destinations.map((destination, at) => {
    // Idle stretches are skipped, and must leave no trace.
    network.now += 7 * at;
    const start = network.now;
    network.send(0, destination, 0, flits, at);
    return drain()[at].cycle - start;
  });
}

describe("on an idle network", () => {
  it("the booksim target has BookSim's router", () => {
    expect(routerOf(loadTarget("booksim"))).toEqual(booksimRouter);
  });

  it.each([1, 2, 8, 9, 40])("a packet of %i flits takes 5 · hops + flits + 6 cycles", (flits) => {
    const tiles = upTo(15);
    const expected = tiles.map((tile) => 5 * ((tile % 5) + Math.floor(tile / 5)) + flits + 6);
    expect(latencies(meshOf(5, 3), tiles, flits)).toEqual(expected);
  });

  // The least latencies observed on 8 × 8 routers in BookSim 2 (github.com/booksim/booksim2, commit 28f4329), by hops.
  it.each([
    ["mesh", 4, 8, 4, [10, 15, 20, 25, 30, 35, 40, 45, 50, 55, 60, 65, 70, 75]],
    ["mesh", 2, 4, 4, [10, 15, 20, 25, 30, 35, 40, 45, 50, 55, 60, 65, 70, 75]],
    ["torus", 4, 8, 4, [10, 15, 20, 25, 30, 35, 40, 45, 50]],
    ["mesh", 1, 8, 16, [22, 27, 32, 37, 42, 47, 52, 57, 62, 67, 72, 77, 82, 87]],
    ["mesh", 1, 4, 16, [25, 30, 35, 40, 45, 50, 55, 60, 65, 70, 75, 80, 85, 90]],
  ])("a %s with %i VCs of %i flits takes as long as BookSim for %i flits", (kind, vcs, slots, flits, observed) => {
    const [topology, longest] = kind === "mesh" ? [meshOf(8, 8), 7] : [torus(gridOf(8, 8)), 4];
    const destinations = observed.map((_, hops) => Math.min(hops, longest) + 8 * Math.max(0, hops - longest));
    expect(latencies(topology, destinations, flits, { vcs, slots })).toEqual(observed);
  });

  it("a torus goes the shorter way round, and a crossbar has one router", () => {
    expect(latencies(torus(gridOf(5, 4)), [3, 4, 19], 1)).toEqual([2, 1, 2].map((hops) => 5 * hops + 7));
    expect(latencies(crossbar(9), [0, 8], 3)).toEqual([9, 9]);
  });

  // The way to the first router, then 4 routers with their links, then 3 flits behind the head.
  it.each([
    [{ "noc.routerCycles": 1 }, 2 + 4 * 2 + 3],
    [{ "noc.routerCycles": 3, "noc.linkCycles": 0 }, 2 + 4 * 3 + 3],
    [
      { "noc.routerCycles": 7, "noc.routeCycles": 2, "noc.vcAllocationCycles": 3, "noc.interfaceCycles": 9 },
      2 + 4 * 8 + 3,
    ],
    [{ "noc.linkCycles": 6 }, 1 + 4 * 10 + 3],
    [{ "noc.routerCycles": 0, "noc.linkCycles": 0, "noc.interfaceCycles": 0 }, 1 + 4 * 1 + 3],
  ])("with %j, 4 flits go 3 hops in %i cycles", (set, cycles) => {
    expect(latencies(meshOf(4), [3], 4, routerOf(loadTarget("mesh8x8", set)))).toEqual([cycles]);
  });

  it("a buffer of one flit lets one through for each round trip of a credit", () => {
    const quick = { slots: 1, routeCycles: 0, vcAllocationCycles: 0, forwardCycles: 3, creditCycles: 4 };
    expect(latencies(meshOf(3), [2], 6, quick)).toEqual([2 + 3 * 3 + 5 * (3 + 4)]);
  });
});

describe("cyclesPerFlit, beside a long stream over four hops,", () => {
  const stages = [
    {},
    { routeCycles: 0, vcAllocationCycles: 0, forwardCycles: 2 },
    { forwardCycles: 6, creditCycles: 5 },
  ];
  const timed = 120;

  function errorOf(settings: BenchSettings, flits: number): number {
    const { network, router, drain } = benchOf(meshOf(5), settings);
    for (let packet = 0; packet < 60 + timed + 20; packet++) network.send(0, 4, 0, flits, packet);
    const arrivals = drain();
    const measured = (arrivals[60 + timed].cycle - arrivals[60].cycle) / timed / flits;
    return Math.abs(cyclesPerFlit(router, flits, router.vcs) / measured - 1);
  }

  function worstOf(delays: BenchSettings[], counts: number[], shapes: number[][]): number {
    const cases = delays.flatMap((each) => counts.map((vcs) => ({ ...each, vcs })));
    return Math.max(...cases.flatMap((each) => shapes.map(([slots, flits]) => errorOf({ ...each, slots }, flits))));
  }

  it("is exact on one virtual channel", () => {
    const shapes = [
      [1, 1],
      [3, 2],
      [4, 3],
      [4, 4],
      [5, 2],
      [8, 1],
      [8, 3],
      [8, 5],
    ];
    expect(worstOf(stages, [1], shapes)).toBeLessThan(0.005);
  });

  it("is exact where the buffers cover a credit's round trip", () => {
    expect(
      worstOf(
        stages.slice(0, 2),
        [2, 4],
        [
          [4, 2],
          [4, 3],
          [4, 4],
          [8, 1],
          [8, 8],
        ],
      ),
    ).toBeLessThan(0.015);
  });

  it("is within 15% where several channels are all short of credits", () => {
    expect(
      worstOf(
        [{}],
        [2, 3, 4],
        [
          [1, 1],
          [2, 2],
          [3, 2],
        ],
      ),
    ).toBeLessThan(0.15);
  });

  it("is within 15% for packets that are longer than a buffer", () => {
    expect(
      worstOf(
        [{}],
        [1, 2],
        [
          [1, 3],
          [2, 3],
          [2, 8],
          [4, 5],
          [4, 16],
          [8, 16],
        ],
      ),
    ).toBeLessThan(0.15);
  });
});

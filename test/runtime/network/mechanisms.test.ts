import { describe, expect, it } from "vitest";
import { crossbar } from "../../../targets/topology/crossbar.js";
import { mesh, torus } from "../../../targets/topology/mesh.js";
import { refusal } from "../../support/refusal.js";
import { benchOf, gridOf, meshOf, upTo } from "./bench.js";

it("a multicast reaches each tile when a packet of its own would", () => {
  const { network, drain } = benchOf(meshOf(3, 3), { multicastFlits: 4 });
  network.multicast(4, network.trees.treeOf(0, 4, upTo(9)), 4, 0);
  const cycles = drain()
    .sort((a, b) => a.terminal - b.terminal)
    .map(({ cycle }) => cycle);
  expect(cycles).toEqual([2, 1, 2, 1, 0, 1, 2, 1, 2].map((hops) => 5 * hops + 4 + 6));
});

describe("a reduction", () => {
  function cyclesOf(sources: number[], reductionInputs: number, flits: number): number {
    const { network, drain } = benchOf(meshOf(3, 3), { reductionInputs });
    network.reduce(network.mergeTreeOf(sources, 4), flits, 0);
    return drain()[0].cycle;
  }

  // Tile 4 is in the middle, and the odd ones are its neighbours.
  it.each([
    [[4, 3], 2, 1],
    [[4, 3, 5], 2, 2],
    [[4, 3, 5], 3, 1],
    [[4, 1, 3, 5, 7], 2, 4],
    [[4, 1, 3, 5, 7], 3, 2],
    [[4, 1, 3, 5, 7], Infinity, 1],
  ])("of %j in routers of %d inputs delivers a beat every %i cycles", (sources, inputs, beatCycles) => {
    expect(cyclesOf(sources, inputs, 50)).toBe(5 + 1 + 6 + 49 * beatCycles);
  });

  it("takes turns with packets on a link", () => {
    const { network, drain } = benchOf(meshOf(4));
    network.reduce(network.mergeTreeOf([0, 2], 2), 800, 0);
    for (const _ of upTo(100)) network.send(1, 3, 0, 8, 1);
    const arrivals = drain();
    for (const tag of [0, 1]) {
      const cycle = arrivals.findLast((each) => each.tag === tag)?.cycle ?? 0;
      expect(Math.abs(cycle - 1600)).toBeLessThan(25);
    }
  });
});

describe("a result that needs activation", () => {
  /** Tile 1 keeps the only lane to tile 2 for 60 cycles, so what tile 0 sends there waits in the router between. */
  function behind(waitingFlits: number, results: number, resultFlits = 1) {
    const { network, drain } = benchOf(meshOf(3), { vcs: 1, activates: true });
    network.send(1, 2, 0, 60, -1);
    network.send(0, 2, 0, waitingFlits, -1);
    for (const tag of upTo(results)) network.send(0, 1, 0, resultFlits, tag, true);
    const arrivals = drain().filter(({ tag }) => tag >= 0);
    return arrivals.map(({ needsActivation, cycle }) => ({ isActivated: !needsActivation, overtook: cycle < 60 }));
  }

  it.each([
    [1, false],
    [2, false],
    [3, true],
    [6, true],
  ])("finds %i flits waiting, and takes the activation queue: %s", (flits, takes) => {
    expect(behind(flits, 1)).toEqual([{ isActivated: takes, overtook: takes }]);
  });

  it("stays in its lane if it has more than one flit", () => {
    expect(behind(3, 1, 2)).toEqual([{ isActivated: false, overtook: false }]);
  });

  it("finds room in the queue for four", () => {
    const { network, drain } = benchOf(meshOf(3), { vcs: 1, slots: 16, activates: true });
    network.send(1, 2, 0, 60, -1);
    network.send(0, 2, 0, 3, -1);
    for (const tag of upTo(6)) network.send(0, 2, 0, 1, tag, true);
    const results = drain().filter(({ tag }) => tag >= 0);
    // They go before the packet that they found waiting, whenever they ask at the same time.
    expect(results.slice(0, 1)).toMatchObject([{ tag: 0, needsActivation: false }]);
    expect(results.filter(({ tag }) => tag < 4).map(({ needsActivation }) => needsActivation)).not.toContain(true);
    expect(results.filter(({ tag }) => tag >= 4).map(({ needsActivation }) => needsActivation)).toEqual([true, true]);
  });
});

describe("a payload for a gather packet", () => {
  /** Tile 3 leads, and the payloads go to tile 0 in packets of 2 flits and 8 bytes. */
  function gathered(timeoutCycles: number, sources: number[], bytes = 2) {
    const { network, drain } = benchOf(meshOf(4), { gather: { flits: 2, payloadBytes: 8, timeoutCycles } });
    for (const source of sources) network.gather({ source, destination: 0, plan: 0, bytes, tag: source }, source === 3);
    return Object.fromEntries(drain().map(({ tag, isPassenger, cycle }) => [tag, isPassenger ? "rides" : cycle]));
  }

  it("rides in one that comes within its timeout, and costs it no time", () => {
    // The packet is routed two hops on 10 cycles after it is routed at its source.
    expect(gathered(10, [3, 1])).toEqual({ 3: 5 * 3 + 2 + 6, 1: "rides" });
    expect(gathered(9, [3, 1])[1]).not.toBe("rides");
  });

  it("starts its own once the time has run out, counted from when that would have been routed", () => {
    expect(gathered(20, [2])).toEqual({ 2: 3 + 20 + (5 * 2 + 2 + 6) });
  });

  it("starts its own as soon as it finds one full, and those after it ride in that", () => {
    // The first packet is routed at tile 1 in cycle 3 + 2 · 5.
    expect(gathered(1000, [3, 2, 1, 0], 4)).toMatchObject({ 2: "rides", 0: "rides" });
    expect(gathered(1000, [3, 2, 1, 0], 4)[1]).toBeGreaterThanOrEqual(13 + (5 + 2 + 6));
    expect(gathered(1000, [3, 2, 1, 0], 4)[1]).toBeLessThan(30);
  });

  it("does not ride to another destination", () => {
    const { network, drain } = benchOf(meshOf(4), { gather: { flits: 2, payloadBytes: 8, timeoutCycles: 50 } });
    network.gather({ source: 3, destination: 0, plan: 0, bytes: 1, tag: 0 }, true);
    network.gather({ source: 2, destination: 1, plan: 0, bytes: 1, tag: 1 }, false);
    expect(drain()).toMatchObject([{ terminal: 0 }, { terminal: 1, isPassenger: false }]);
  });
});

describe("deadlock", () => {
  /** Each tile of a ring sends a long packet two hops on, and so holds the link that the one before it needs. */
  function ring(length: number, vcs: number) {
    const bench = benchOf(torus(gridOf(length, 1)), { vcs, slots: 2 });
    for (const tile of upTo(length)) bench.network.send(tile, (tile + 2) % length, 0, 12, tile);
    bench.drain();
    return bench;
  }
  const channelsIn = (message: string) => [...message.matchAll(/\((\d+), 0\) → \((\d+), 0\) on VC 0/g)];

  it("on a torus with one virtual channel is reported with its cycle of channels", () => {
    const message = refusal(() => ring(5, 1).network.refuseDeadlock());
    const channels = channelsIn(message).map(([, from, to]) => [Number(from), Number(to)]);
    expect(message).toMatch(/^NETWORK_DEADLOCK.*noc\.vcs/);
    expect(message).not.toContain("terminal");
    expect(channels).toEqual(upTo(5).map((at) => [(channels[0][0] + at) % 5, (channels[0][0] + at + 1) % 5]));
  });

  it("names only the start of a long cycle", () => {
    const message = refusal(() => ring(20, 1).network.refuseDeadlock());
    expect(channelsIn(message)).toHaveLength(16);
    expect(message).toContain("and 4 more");
  });

  it("does not happen with two", () => {
    const { network, arrivals } = ring(5, 2);
    network.refuseDeadlock();
    expect(arrivals).toHaveLength(5);
  });

  it("does not happen where routes turn both ways round a square", () => {
    // With two senders at each corner, packets that were free to choose would take both channels of each link.
    const grid = { width: 2, height: 2, routers: [...upTo(4), ...upTo(4)] };
    const { network, drain } = benchOf(mesh(grid, true), { vcs: 2, slots: 1 });
    for (const source of upTo(8)) network.send(source, 7 - source, [0, 1, 1, 0][source % 4], 12, source);
    expect(drain()).toHaveLength(8);
  });
});

it.each(["islip", "random"] as const)("%s allocation shares an output evenly among its inputs", (allocator) => {
  const { network, drain } = benchOf(crossbar(4), { allocator });
  for (const packet of upTo(600)) network.send(packet % 3, 3, 0, 2, packet % 3);
  const firstHalf = drain().slice(0, 300);
  for (const input of upTo(3))
    expect(Math.abs(firstHalf.filter(({ tag }) => tag === input).length - 100)).toBeLessThan(
      allocator === "islip" ? 3 : 20,
    );
});

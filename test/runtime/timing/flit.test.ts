import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { type CollectiveOptions, collective, compile, type Result, simulate } from "../../../api/index.js";
import type { CollectiveKind } from "../../../compiler/collective/request.js";
import { encodeModel } from "../../../models/source.js";
import { simulateSchedule } from "../../../runtime/simulate.js";
import type { Statement } from "../../../schedule/types.js";
import { presetNames } from "../../../targets/presets.js";
import { expectConsistent } from "../../support/consistent.js";
import { testModel } from "../../support/onnx-graph.js";
import { type Dice, diceOf, forAllDice, randomConv, randomProduct } from "../../support/random-case.js";
import { randomSmallTarget } from "../../support/random-network.js";
import { rowsOf, runsOf } from "../../support/runs.js";
import { fill, load, multicast, on, reduce, row, scheduleOf, send, store } from "./hand-schedule.js";

const cycles = (body: Statement[], settings: Record<string, unknown> = {}) =>
  simulateSchedule(scheduleOf([body], settings), { fidelity: "flit", exact: true }).totals.cycles;

// A row is filled in 125 cycles, and takes 1,000 on a link and 2,000 on the channel. A start takes 10, a hop 2 and DRAM 100.
describe("alone on the routers", () => {
  it.each<[string, Statement[], number]>([
    ["a send", [fill("a"), on(0, send(2))], 125 + 1000 + 10 + 2 * 2],
    ["a load", [on(3, load("a"))], 2000 + 10 + 100 + 2 * 3 * 2],
    ["a store", [fill("a"), on(3, store("a"))], 125 + 2000 + 10 + 100 + 3 * 2],
    ["a multicast", [multicast("a")], 2000 + 10 + 100 + 2 * 3 * 2],
    ["a reduction", [fill("a"), reduce("a")], 125 + 1000 + 10 + 3 * 2],
  ])("%s takes its bytes' time, its start and its hops", (_, body, expected) => {
    expect(cycles(body)).toBe(expected);
  });

  it("a send crosses a crossbar in one hop, and follows the network's clock", () => {
    const body = [fill("a"), on(0, send(3))];
    expect(cycles(body, { "noc.topology": "crossbar" })).toBe(125 + 1000 + 10 + 2);
    // Cycle 125 falls between two of the network's.
    expect(cycles(body, { "noc.clockMHz": 500 })).toBe(126 + 6 + 2 * (1000 + 4 + 3 * 2));
    expect(cycles(body, { "noc.clockMHz": 2000 })).toBe(125 + 6 + (1000 + 4 + 3 * 2) / 2);
  });

  it("a transfer is never slowed by its window, however long its path and its packets", () => {
    forAllDice(1, runsOf(40), (dice) => {
      const [routerCycles, linkCycles, hops] = [dice.int(1, 6), dice.int(0, 9), dice.int(1, 3)];
      const set = {
        "noc.routerCycles": routerCycles,
        "noc.linkCycles": linkCycles,
        "noc.interfaceCycles": 20,
        "noc.vcs": 4,
        "noc.vcDepthFlits": 32,
        "noc.packetFlits": dice.pick([1, 2, 3, 8, 32]),
      };
      const expected = 125 + 1000 + 6 + 20 + hops * (routerCycles + linkCycles);
      const late = cycles([fill("a"), on(0, send(hops))], set) - expected;
      expect(late, JSON.stringify(set)).toBeGreaterThanOrEqual(0);
      // Heads in every cycle come to stand a cycle or two behind each other in a router, which does not lower their rate.
      expect(late, JSON.stringify(set)).toBeLessThanOrEqual(set["noc.packetFlits"] === 1 ? 2 * (hops + 1) : 0);
    });
  });

  it.each([3, 8, 64])("a channel as fast as its link keeps that rate in packets of %i flits", (flits) => {
    const set = { "dram.channelGBps": 8, "noc.vcDepthFlits": 64, "noc.packetFlits": flits };
    expect(cycles([on(3, load("a"))], set)).toBe(1000 + 10 + 100 + 2 * 3 * 2);
  });

  it("one channel of one flit carries a flit for each round trip of its credit", () => {
    const set = { "noc.vcs": 1, "noc.vcDepthFlits": 1 };
    expect(cycles([fill("a"), on(0, send(2))], set)).toBe(125 + (999 * (2 + 2) + 1) + 10 + 2 * 2);
  });
});

describe("flows", () => {
  it("that share a link take twice as long", () => {
    const taken = cycles([fill("a"), on(0, send(2)), on(1, send(3))]);
    // The link is busy from when the nearer flow reaches it, and the last flit has one or two hops to go.
    expect(taken).toBeGreaterThanOrEqual(125 + 2000 + 10 + 2);
    expect(taken).toBeLessThanOrEqual(125 + 2000 + 10 + 2 * 2);
  });

  it("that are disjoint or opposite do not meet", () => {
    expect(cycles([fill("a"), on(0, send(1)), on(2, send(3))])).toBe(125 + 1000 + 10 + 2);
    expect(cycles([fill("a"), on(0, send(3)), on(3, send(0))])).toBe(125 + 1000 + 10 + 3 * 2);
  });

  it("that share a channel take turns on it", () => {
    expect(cycles([load("a", row("x"))])).toBe(4 * 2000 + 10 + 100 + 2 * 3 * 2);
  });
});

// A beat is 64 bytes. A transfer takes 17 cycles and 2 for each hop, and software then synchronises for 36.
it.each<[CollectiveKind, CollectiveOptions["algorithm"], number, number, number]>([
  ["multicast", "hardware", 4, 4, 17 + 100 + 6 * 2],
  ["multicast", "hardware", 3, 1, 2 * (17 + 100) + 2 * 2],
  ["multicast", "tree", 4, 4, 4 * (17 + 100 + 36) + 2 * 2 * (2 + 1)],
  ["reduce", "hardware", 4, 1, 17 + 100 + 3 * 2],
  ["reduce", "hardware", 4, 2, 17 + 200 + 4 * 2],
  ["allreduce", "hardware", 4, 1, 2 * (17 + 100 + 3 * 2)],
  ["allreduce", "ring", 2, 2, 6 * (55 + 25) + 3 * 25],
  ["barrier", "hardware", 4, 4, 17 + 2 * 6 * 2],
  ["barrier", "software", 4, 1, 17 + 4 * 3 + 3 * 2],
])("%s by %s on %i × %i tiles takes %i cycles", async (kind, algorithm, width, height, expected) => {
  const options = { target: "snitch4x4", algorithm, bytes: 6400, tiles: { width, height }, fidelity: "flit" } as const;
  expect((await collective(kind, options)).cycles).toBe(expected);
});

it("a gather takes as long as all its bytes need to enter the first tile, after one to three hops", async () => {
  const options = { target: "snitch4x4", bytes: 6400, tiles: { width: 4, height: 1 }, fidelity: "flit" } as const;
  const taken = (await collective("gather", { ...options, algorithm: "hardware" })).cycles;
  expect(taken).toBeGreaterThanOrEqual(17 + 3 * 100 + 2);
  expect(taken).toBeLessThanOrEqual(17 + 3 * 100 + 3 * 2);
});

it("says where the routers are slower than the target, and which figures are not theirs", async () => {
  const assumed = async (set: Record<string, number>) =>
    (await collective("barrier", { tiles: { width: 2, height: 1 }, fidelity: "flit", set })).assumptions.join();
  expect(await assumed({})).toContain("chosen at transfer fidelity");
  expect(await assumed({ "tile.dmaStartCycles": 3, "noc.interfaceCycles": 2 })).not.toContain("entering and leaving");
  expect(await assumed({ "tile.dmaStartCycles": 2, "noc.interfaceCycles": 2 })).toContain("network takes 5 cycles");
  expect(await assumed({ "noc.routerCycles": 0, "noc.linkCycles": 0 })).toContain("a hop takes at least one cycle");
});

function randomRouters(dice: Dice) {
  const [isCrossbar, vcs] = [dice.int(0, 4) === 0, dice.int(1, 4)];
  return {
    "noc.topology": isCrossbar ? "crossbar" : "mesh",
    "noc.portRouting": !isCrossbar && vcs > 1 && dice.flip() ? "either" : "xy",
    "noc.vcs": vcs,
    "noc.vcDepthFlits": dice.pick([1, 2, 8]),
    "noc.linkBits": dice.pick([16, 64, 512]),
    "noc.headerBits": dice.pick([0, 0, 8]),
    "noc.routerCycles": dice.int(0, 4),
    "noc.linkCycles": dice.int(0, 2),
    "noc.allocator": dice.pick(["islip", "random"]),
    "noc.barrier": dice.flip(),
    "noc.syncCycles": dice.pick([null, null, 5]),
    "noc.reductionInputs": dice.pick([null, 2]),
    "noc.gatherFlits": isCrossbar ? null : dice.pick([null, null, 3]),
    "noc.activations": dice.pick(["[]", "[relu]"]),
    "noc.clockMHz": dice.pick([null, 333, 2500]),
    "tile.clockMHz": dice.pick([null, 700, 1500]),
    "dram.channelGBps": dice.pick([0.5, 32]),
  };
}

/** It ends, its parts add up, it beats no bound, and it does the work that `transfer` counts. */
async function expectSameWork(...args: Parameters<typeof compile>): Promise<Result> {
  const schedule = await compile(...args);
  const [flit, transfer] = [await simulate(schedule, { fidelity: "flit" }), await simulate(schedule)];
  // Which payloads share a gather packet is for the routers to find out.
  const gathers = flit.target.noc.gatherFlits !== null;
  const countsOf = ({ layers }: Result) =>
    layers.map(({ name, executedMacs, dramBytes, nocByteHops }) => [
      name,
      executedMacs,
      dramBytes,
      gathers || nocByteHops,
    ]);
  expectConsistent(flit);
  expect(countsOf(flit)).toEqual(countsOf(transfer));
  return flit;
}

async function forAll(seed: number, numRuns: number, check: (dice: Dice) => Promise<unknown>): Promise<void> {
  const property = fc.asyncProperty(fc.noBias(fc.gen()), async (generate) => void (await check(diceOf(generate))));
  await fc.assert(property, { seed, numRuns, endOnFailure: true });
}

describe("does the work that transfer counts, and beats no bound,", () => {
  it("for random layers on random routers", () =>
    forAll(2, runsOf(40), (dice) => {
      const model = testModel(dice.flip() ? randomConv(dice) : randomProduct(dice));
      const set = { ...randomSmallTarget(dice), ...randomRouters(dice) };
      return expectSameWork(encodeModel(model), { set, dataflow: dice.pick(["ws", "os", "rs", "is"] as const) });
    }));

  it.each([false, true])("for layers that hand results on, where pipeline is %s", (pipeline) =>
    forAll(3, runsOf(12), (dice) => {
      const [m, k, n] = [0, 1, 2].map(() => dice.int(2, 9));
      const model = testModel((g) => {
        const hidden = g.op("Relu", [g.op("MatMul", [g.input([m, k]), g.weight([k, n])])]);
        return g.op("MatMul", [hidden, g.weight([n, 3])]);
      });
      const set = { ...randomSmallTarget(dice), ...randomRouters(dice), "mesh.height": 2 };
      return expectSameWork(encodeModel(model), { set, pipeline, dataflow: "ws" });
    }),
  );

  it("with a layer on the host, on a single tile", async () => {
    const model = testModel((g) => g.op("NonZero", [g.op("MatMul", [g.input([4, 6]), g.weight([6, 4])])]));
    const { layers } = await expectSameWork(encodeModel(model), { set: { "mesh.width": 1, "mesh.height": 1 } });
    expect(layers.map(({ kind }) => kind)).toEqual(["matmul", "host"]);
  });

  it.each(rowsOf(presetNames, 3))("on %s", (target) => expectSameWork("gemm:m=6,n=8,k=12", { target, dataflow: "ws" }));
});

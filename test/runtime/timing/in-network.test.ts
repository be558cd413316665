import { describe, expect, it } from "vitest";
import { collective } from "../../../api/index.js";
import { simulateSchedule } from "../../../runtime/simulate.js";
import type { Statement } from "../../../schedule/types.js";
import { loadTarget } from "../../../targets/load.js";
import { fill, load, multicast, on, row, run, scheduleOf, send, store } from "./hand-schedule.js";

function figures(...args: Parameters<typeof run>) {
  const { totals, energyBreakdownJoules } = run(...args);
  return { cycles: totals.cycles, byteHops: totals.nocByteHops, pj: Math.round(energyBreakdownJoules.noc * 1e12) };
}

const first = (elements: number) => [row(0)[0], { start: 0, size: elements }];
/** So that a channel is never what a transfer waits for. */
const fastDram = { "dram.channelGBps": 8000, "dram.burstBytes": 2 };
/** Of a byte that crosses so many links, and one router more. */
const pjOver = (hops: number): number => 2 * hops + (hops + 1);
const [fillCycles, startCycles, dramCycles, hopCycles] = [125, 10, 100, 2];

it("a header takes its share of each packet's time, hops and energy", () => {
  // 8,000 bytes are 250 packets of one flit of header and four of payload.
  expect(figures([fill("a"), on(0, send(2))], { "noc.headerBits": 64, "noc.packetFlits": 5 })).toEqual({
    cycles: fillCycles + 1250 + startCycles + 2 * hopCycles,
    byteHops: 10_000 * 2,
    pj: 10_000 * pjOver(2),
  });
});

describe("buses", () => {
  const buses = { ...fastDram, "noc.buses": "one-way", "noc.busBits": 128, "energy.busPjPerByte": 0.5 };

  it("bring a slice to a whole row once, at their own rate and past no router", () => {
    expect(figures([multicast("a")], buses)).toEqual({
      cycles: 500 + startCycles + dramCycles,
      byteHops: 0,
      pj: 8000 * 4 * 0.5,
    });
  });

  it("bring different slices in turn, each past all the row's tiles", () => {
    expect(figures([load("a", row("x"))], buses)).toMatchObject({
      cycles: 4 * 500 + startCycles + dramCycles,
      pj: 4 * 8000 * 4 * 0.5,
    });
  });

  it.each([
    ["one-way", 2 * 500, 3],
    ["two-way", 500, 2],
  ])("%s serve a row and a column of 2 × 2 tiles in %i cycles, on %i buses", (kind, cycles, busesUsed) => {
    const body: Statement[] = [
      { if: ["<", "x", 2], body: [multicast("a")] },
      { if: ["==", ["%", "x", 2], 0], body: [multicast("b")] },
    ];
    expect(figures(body, { ...buses, "noc.buses": kind, "mesh.width": 2, "mesh.height": 2 })).toMatchObject({
      cycles: cycles + startCycles + dramCycles,
      pj: 8000 * busesUsed * 2 * 0.5,
    });
  });

  it("leave results to the routers", () => {
    expect(figures([fill("a"), on(3, store("a"))], buses).byteHops).toBe(8000 * 3);
  });
});

describe("gather packets", () => {
  // Each tile stores 4 bytes, at the west end. A packet is a flit of header and two of payload: 24 bytes.
  const gather = { ...fastDram, "noc.headerBits": 64, "noc.gatherFlits": 3 };
  const stores = (elements: number) => [fill("a", 1, "x"), store("a", [row("x")[0], first(elements)[1]])];

  it("take a row's results in the packet of its farthest tile", () => {
    expect(figures(stores(2), gather)).toEqual({
      cycles: fillCycles + 3 + startCycles + 3 * hopCycles + dramCycles,
      byteHops: 24 * 3,
      // Each passenger passes its own router.
      pj: 24 * pjOver(3) + 3 * 4,
    });
  });

  it("start anew at the first tile that finds no room", () => {
    expect(figures(stores(4), gather).byteHops).toBe(24 * (3 + 1));
  });

  it.each([
    [1, 3 + 2 + 1],
    // The third tile gives up, and its packet comes too late for the fourth.
    [2, 3 + 1],
    [6, 3],
  ])("are awaited for %i cycles, and then cross %i links in all", (timeout, hops) => {
    expect(figures(stores(2), { ...gather, "noc.gatherTimeoutCycles": timeout }).byteHops).toBe(24 * hops);
  });

  it("take only what does not fill packets of its own", () => {
    // 20 bytes: a full packet from each tile, and 4 bytes more.
    expect(figures(stores(10), gather).byteHops).toBe(24 * (3 + 2 + 1) + 24 * 3);
  });

  it.each(["transfer", "flit"] as const)(
    "cross 5 links on a row of a 6 × 6 mesh where unicasts cross 15, at %s (Tiwari et al., Figure 5)",
    async (fidelity) => {
      const byteHops = async (gatherFlits: number | null): Promise<number> => {
        const set = { "mesh.width": 6, "mesh.height": 6, "noc.gatherFlits": gatherFlits };
        const options = { target: "pe-mesh", set, bytes: 4, tiles: { width: 6, height: 1 }, fidelity };
        return (await collective("gather", { ...options, algorithm: "hardware" })).nocByteHops;
      };
      const [headerBytes, flitBytes] = [16, 16];
      expect(await byteHops(null)).toBe(15 * (headerBytes + 4));
      expect(await byteHops(3)).toBe(5 * 3 * flitBytes);
    },
  );
});

describe("memory", () => {
  it("that is shared serves a tile from the nearest port alone", () => {
    // The second port is on tile 3's router.
    expect(figures([on(2, load("a"))], { "dram.channels": 2, "dram.shared": true })).toEqual({
      cycles: 2000 + startCycles + dramCycles + 2 * hopCycles,
      byteHops: 8000,
      pj: 8000 * pjOver(1),
    });
  });

  it("on a router of its own moves the tiles after it along", () => {
    // The routers are: tile 0, the port, tiles 1 and 2; and below the first, tile 3.
    const own = { "dram.ownRouters": true, "dram.ports": [{ x: 1, y: 0 }] };
    expect([0, 1, 2, 3].map((x) => figures([on(x, load("a"))], own))).toEqual(
      [1, 1, 2, 2].map((hops) => ({
        cycles: 2000 + startCycles + dramCycles + 2 * hops * hopCycles,
        byteHops: 8000 * hops,
        pj: 8000 * pjOver(hops),
      })),
    );
    expect(figures([fill("a"), on(0, send(1))], own).byteHops).toBe(8000 * 2);
  });
});

it("an activation adds a cycle of the network to its store, and energy for each element", () => {
  const activated = { ...store("a"), activation: "relu" } as Statement;
  expect(figures([fill("a"), on(1, activated)], { "noc.activations": ["relu"], "energy.activationPj": 3 })).toEqual({
    cycles: fillCycles + 2000 + startCycles + hopCycles + dramCycles + 1,
    byteHops: 8000,
    pj: 8000 * pjOver(1) + 4000 * 3,
  });
});

it.each(["transfer", "flit"] as const)(
  "a 5 × 5 neuron's data is 4 flits on ain8x8, at %s (Zhu et al., IV-A)",
  (fidelity) => {
    // Memory and L1 are made so fast that only the flits count.
    const target = loadTarget("ain8x8", { ...fastDram, "tile.l1.bytes": "64 KiB", "tile.l1.bytesPerCycle": 1e6 });
    const cyclesFor = (words: number): number =>
      simulateSchedule({ ...scheduleOf([[on(0, load("a", first(words)))]]), target }, { fidelity, exact: true }).totals
        .cycles;
    expect(cyclesFor(25 + 25 + 1) - cyclesFor(1)).toBe(4 - 1);
  },
);

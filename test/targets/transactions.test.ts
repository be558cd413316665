import fc from "fast-check";
import { expect, it } from "vitest";
import { loadTarget } from "../../targets/load.js";
import { resolveMachine } from "../../targets/resolve.js";
import { routesOf } from "../../targets/routes.js";
import { addressableSets } from "../../targets/transactions.js";

const machine = resolveMachine(loadTarget("snitch4x4", { "mesh.width": 6, "mesh.height": 5 }));
const everyTile = [...Array(30).keys()];
const addressOf = (tile: number) => (tile % 6) + 8 * Math.floor(tile / 6);

it("splits any set of tiles into sets that are each just what one coordinate and mask name", () => {
  const property = fc.property(fc.shuffledSubarray(everyTile, { minLength: 1 }), (tiles) => {
    const sets = addressableSets(machine, tiles);
    expect(sets.flat().toSorted()).toEqual(tiles.toSorted());
    expect(sets[0]).toContain(tiles[0]);
    for (const set of sets) {
      const mask = set.reduce((bits, tile) => bits | (addressOf(tile) ^ addressOf(set[0])), 0);
      expect(set.length).toBe(2 ** mask.toString(2).replaceAll("0", "").length);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});

it("needs one for an aligned rectangle, and more for one that is not", () => {
  expect(addressableSets(machine, [2, 3, 8, 9])).toHaveLength(1);
  expect(addressableSets(machine, [1, 2, 7, 8])).toHaveLength(2);
  expect(addressableSets(machine, [0, 1, 2, 3, 4, 5])).toEqual([
    [0, 1, 2, 3],
    [4, 5],
  ]);
});

it("combines a reduction's streams in the routers where they meet", () => {
  // Tile 7 hears from its own tile, from both sides and from the row below, where 12 and 14 meet in 13.
  const { merges } = routesOf(machine).routeOf({ kind: "toTile", tiles: [7, 6, 8, 12, 14], destination: 7 });
  expect(Object.fromEntries(merges)).toEqual({ 7: 3, 13: 1 });
});

it("gives each row of snitch4x4 a memory tile, however many there are", () => {
  expect(machine.dram.ports).toEqual([0, 6, 12, 18, 24]);
  expect(() => loadTarget("snitch4x4", { "dram.channels": 2 })).toThrow(/channelPerRow/);
  expect(loadTarget("snitch4x4", { "dram.channelPerRow": false, "dram.channels": 2 }).dram.channels).toBe(2);
});

it("adds to a router's area only for what it can do", () => {
  const areaWith = (set: Record<string, unknown>) => resolveMachine(loadTarget("snitch4x4", set)).areaMm2;
  const routersMm2 = 16 * (5 * 4 * 8 + 25) * 64 * 2.64e-6;
  const plain = areaWith({ "noc.multicast": false, "noc.reduction": false, "noc.barrier": false });
  expect(areaWith({}) - plain).toBeCloseTo(0.165 * routersMm2, 6);
  expect(areaWith({ "noc.reduction": false, "noc.barrier": false }) - plain).toBeCloseTo(0.058 * routersMm2, 6);
});

import { describe, expect, it } from "vitest";
import { holdersIn, homeBytes, reachOf } from "../../schedule/homes.js";
import type { Home } from "../../schedule/types.js";
import { interleavedOver } from "../../targets/regions.js";
import { denseView, type View } from "../../tensor/types.js";
import { permuteView, range, reshapeView, sliceView } from "../../tensor/view.js";
import { type Dice, forAllDice } from "../support/random-case.js";

const mesh = { width: 8, height: 8 };
const tiles = { x: 0, y: 0, ...mesh };
const shape = [4, 6, 10];

/** Reshaped, permuted and sliced, perhaps backwards. */
function randomView(dice: Dice): View {
  const shapes = [shape, [24, 10], [4, 60], [240], [2, 2, 6, 5, 2], [8, 30], [5, 48]];
  const dense = reshapeView(denseView(shape), dice.pick(shapes)) as View;
  return dense.shape.reduce(
    (view, _, axis) => {
      const start = dice.int(0, view.shape[axis] - 1);
      const step = dice.pick([1, 1, 2, -1]);
      const most = step > 0 ? Math.ceil((view.shape[axis] - start) / step) : start + 1;
      return dice.flip() ? view : sliceView(view, axis, start, dice.int(1, most), step);
    },
    permuteView(dense, dice.shuffle(range(0, dense.shape.length))),
  );
}

function addressesOf({ strides, offset }: View, start: number[], size: number[], step: number[]): number[] {
  return strides.reduce(
    (all, stride, axis) =>
      all.flatMap((at) => range(0, size[axis]).map((i) => at + (start[axis] + i * step[axis]) * stride)),
    [offset],
  );
}

function randomBlocks(dice: Dice): { home: Home; tileOf(address: number): number } {
  const [a, b] = [
    { name: "a", size: dice.int(1, 4), stride: 60, extent: 4, block: dice.int(1, 2) },
    dice.flip()
      ? { name: "b", size: dice.int(1, 5), stride: 1, extent: 10, block: dice.int(1, 4) }
      : { name: "b", size: dice.int(1, 3), stride: 10, extent: 6, block: dice.int(1, 3) },
  ];
  const along = (axis: typeof a, address: number) =>
    Math.floor((Math.floor(address / axis.stride) % axis.extent) / axis.block) % axis.size;
  return {
    home: { tiles, offsetBytes: 0, bytes: 0, blocks: { axes: [a, b], tile: ["+", ["*", "a", 8], "b"] } },
    tileOf: (address) => 8 * along(a, address) + along(b, address),
  };
}

function countsOf(places: readonly number[]): Map<number, number> {
  const counts = new Map<number, number>();
  for (const place of places) counts.set(place, (counts.get(place) ?? 0) + 1);
  return counts;
}

describe("a tensor in blocks", () => {
  it("has each box of any view in the tiles that its elements are in, one by one", () => {
    forAllDice(1, 400, (dice) => {
      const [{ home, tileOf }, view] = [randomBlocks(dice), randomView(dice)];
      const step = view.shape.map(() => dice.pick([1, 1, 2]));
      const start = view.shape.map((size) => dice.int(0, size - 1));
      const size = view.shape.map((length, axis) => dice.int(1, Math.ceil((length - start[axis]) / step[axis])));
      const addresses = addressesOf(view, start, size, step);
      const holders = holdersIn(home, view, mesh)({ start, size, step }, 0);
      const found = holders.tiles.map((tile, at) => [tile, Math.round(holders.shares[at] * addresses.length)] as const);
      expect(new Map(found)).toEqual(countsOf(addresses.map(tileOf)));
    });
  });

  it("needs the room of its fullest tile", () => {
    forAllDice(2, 100, (dice) => {
      const { home, tileOf } = randomBlocks(dice);
      expect(homeBytes({ shape, bits: 16 }, home)).toBe(2 * Math.max(...countsOf(range(0, 240).map(tileOf)).values()));
    });
  });
});

it("bounds the rows that any view reaches", () => {
  let tight = 0;
  forAllDice(3, 300, (dice) => {
    const view = randomView(dice);
    const all = addressesOf(
      view,
      view.shape.map(() => 0),
      [...view.shape],
      view.shape.map(() => 1),
    );
    const rows = all.map((address) => Math.floor(address / 10) % 6);
    const [first, last] = reachOf(view, { stride: 10, extent: 6 });
    expect(first).toBeLessThanOrEqual(Math.min(...rows));
    expect(last).toBeGreaterThanOrEqual(Math.max(...rows));
    if (last - first < 5) tight++;
  });
  expect(tight).toBeGreaterThan(30);
});

it("takes an interleaved slice from tiles that are as far off, on average, as all those of the region", () => {
  forAllDice(4, 100, (dice) => {
    const region = { x: dice.int(0, 2), y: dice.int(0, 2), width: dice.int(1, 6), height: dice.int(1, 6) };
    const asker = dice.int(0, 63);
    const hops = (tile: number) => Math.abs((tile % 8) - (asker % 8)) + Math.abs((tile >> 3) - (asker >> 3));
    const all = range(0, region.width * region.height).map(
      (at) => (region.y + Math.floor(at / region.width)) * 8 + region.x + (at % region.width),
    );
    const { tiles: holders, shares } = interleavedOver(region, asker, mesh);
    expect(all).toEqual(expect.arrayContaining([...holders]));
    expect(holders.reduce((sum, tile, at) => sum + shares[at] * hops(tile), 0)).toBeCloseTo(
      all.reduce((sum, tile) => sum + hops(tile), 0) / all.length,
    );
  });
});

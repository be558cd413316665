/** The transactions that the network makes of a multicast or a reduction. The engines and the mapper both price these. */
import { hopsBetween } from "./grid.js";
import type { Machine } from "./machine.js";
import type { Holders } from "./regions.js";
import type { Journey } from "./routes.js";

/** A mesh is at most 256 tiles wide. */
const coordinateBits = 8;

/**
 * Splits tiles into sets that one destination can name; the first set holds the first tile. Under mask addressing that is
 * a coordinate with some of its bits left open, so sets that differ in one bit are joined, from the lowest bit up.
 */
export function addressableSets({ noc, width }: Machine, tiles: readonly number[]): (readonly number[])[] {
  if (!noc.masksAddresses || tiles.length < 2) return [tiles];
  let sets = new Map(
    tiles.map((tile) => [(tile % width) | (Math.floor(tile / width) << coordinateBits), { open: 0, tiles: [tile] }]),
  );
  const [first, ...others] = sets.keys();
  const varying = others.reduce((bits, address) => bits | (address ^ first), 0);
  for (let bit = 1; bit <= varying; bit <<= 1) {
    if (!(varying & bit)) continue;
    const joined: typeof sets = new Map();
    for (const [address, set] of sets) {
      const twin = sets.get(address ^ bit);
      if (twin?.open !== set.open) joined.set(address, set);
      else if (!joined.has(address & ~bit))
        joined.set(address & ~bit, { open: set.open | bit, tiles: [...set.tiles, ...twin.tiles] });
    }
    sets = joined;
  }
  return Array.from(sets.values(), (set) => set.tiles);
}

/** From the first tile to the others. A set may name the sender too, which ignores its own data. */
export function multicastJourneys(machine: Machine, tiles: readonly number[]): Journey[] {
  const [source] = tiles;
  return addressableSets(machine, tiles)
    .map((set) => set.filter((tile) => tile !== source))
    .flatMap((set) => (set.length > 0 ? [{ kind: "fromTile", source, tiles: set }] : []));
}

/** Where a slice lies: in some tiles, on one channel, or evenly on all of them. */
export type Whereabouts = Holders | number | undefined;

export function storeJourney(to: Whereabouts, tile: number): Journey {
  return typeof to === "object"
    ? { kind: "toHolders", holders: to, tiles: [tile] }
    : { kind: "toDram", channel: to, tiles: [tile] };
}

/** The slice is read once, for the first set. The first tile passes the data on to each of the other sets. */
export function fetchJourneys(machine: Machine, from: Whereabouts, tiles: readonly number[]): Journey[] {
  const [first, ...others] = addressableSets(machine, tiles);
  return [
    typeof from === "object"
      ? { kind: "fromHolders", holders: from, tiles: first }
      : { kind: "fromDram", channel: from, tiles: first },
    ...others.map((set): Journey => ({ kind: "fromTile", source: tiles[0], tiles: set })),
  ];
}

/** Into the first tile, which sends what it has so far to its router, to meet each set's stream there. */
export function reductionJourneys(machine: Machine, tiles: readonly number[]): Journey[] {
  const [destination] = tiles;
  return multicastJourneys(machine, tiles).map((set) => ({
    kind: "toTile",
    tiles: [destination, ...set.tiles],
    destination,
  }));
}

export function distanceBetween(machine: Machine, a: number, b: number): number {
  return hopsBetween(machine, machine.noc.tileRouters[a], machine.noc.tileRouters[b]);
}

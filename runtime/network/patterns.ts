/** Synthetic traffic: where each tile sends. The command line's help reads this file, so it imports only the errors. */
import { TilecastError } from "../../errors.js";

export const trafficNames = [
  "uniform",
  "transpose",
  "bitcomp",
  "shuffle",
  "bit-reverse",
  "tornado",
  "neighbor",
  "hotspot",
] as const;
export type TrafficName = (typeof trafficNames)[number];

/** A tile sends `share` of its packets to its partners, evenly, and the rest evenly to all tiles, itself included. */
export interface Pattern {
  readonly share: number;
  partnersOf(tile: number): readonly number[];
}

export interface PatternSettings {
  readonly width: number;
  readonly height: number;
  readonly hotspots: readonly number[];
  readonly hotspotShare: number;
}

function moving({ width, height }: PatternSettings, move: (place: number, length: number) => number): Pattern {
  return {
    share: 1,
    partnersOf: (tile) => [
      (move(Math.floor(tile / width), height) % height) * width + (move(tile % width, width) % width),
    ],
  };
}

function unsuited(name: TrafficName, needs: string, { width, height }: PatternSettings): TilecastError {
  return new TilecastError(
    "TARGET_UNSUITED",
    `${name} traffic needs ${needs}, and the mesh is ${width} × ${height}`,
    "Choose other traffic, or set mesh.width and mesh.height",
  );
}

function onBits(name: TrafficName, settings: PatternSettings, change: (bits: string) => string): Pattern {
  const length = Math.log2(settings.width * settings.height);
  if (!Number.isInteger(length)) throw unsuited(name, "a number of tiles that is a power of two", settings);
  return { share: 1, partnersOf: (tile) => [Number.parseInt(change(tile.toString(2).padStart(length, "0")), 2)] };
}

export const patterns: Readonly<Record<TrafficName, (settings: PatternSettings) => Pattern>> = {
  uniform: () => ({ share: 0, partnersOf: () => [] }),
  transpose: (settings) => {
    const { width, height } = settings;
    if (width !== height) throw unsuited("transpose", "a square", settings);
    return { share: 1, partnersOf: (tile) => [(tile % width) * width + Math.floor(tile / width)] };
  },
  bitcomp: (settings) => moving(settings, (place, length) => length - 1 - place),
  shuffle: (settings) => onBits("shuffle", settings, (bits) => bits.slice(1) + bits[0]),
  "bit-reverse": (settings) => onBits("bit-reverse", settings, (bits) => [...bits].reverse().join("")),
  tornado: (settings) => moving(settings, (place, length) => place + Math.ceil(length / 2) - 1),
  neighbor: (settings) => moving(settings, (place) => place + 1),
  hotspot: ({ hotspots, hotspotShare }) => ({ share: hotspotShare, partnersOf: () => hotspots }),
};

/** Rectangles of the mesh, and the tiles of one that serve a transfer of what is spread over it. */
import type { Machine } from "./machine.js";

export interface Region {
  /** Of its north-west tile. */
  readonly x: number;
  readonly y: number;
  readonly width: number;
  readonly height: number;
}

/** The tiles whose L1 holds a slice, and the share of it that each has. */
export interface Holders {
  readonly tiles: readonly number[];
  readonly shares: readonly number[];
}

type Mesh = Pick<Machine, "width" | "height">;

export function wholeMesh({ width, height }: Mesh): Region {
  return { x: 0, y: 0, width, height };
}

export function isWithin({ x, y, width, height }: Region, tile: number, mesh: Mesh): boolean {
  const [column, row] = [(tile % mesh.width) - x, Math.floor(tile / mesh.width) - y];
  return column >= 0 && column < width && row >= 0 && row < height;
}

export function regionsMeet(a: Region, b: Region): boolean {
  return a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height;
}

/**
 * A slice of an interleaved tensor is taken to lie evenly on one diagonal of its region, wrapped round. That has each row and
 * each column equally often, so its mean distance to any tile is that of the whole region, at a fraction of the routes. The
 * tiles that ask take the diagonals in turn, which loads them all alike.
 */
export function interleavedOver({ x, y, width, height }: Region, asker: number, mesh: Mesh): Holders {
  const shift = (asker % mesh.width) + Math.floor(asker / mesh.width);
  const tiles: number[] = [];
  do tiles.push((y + ((tiles.length + shift) % height)) * mesh.width + x + (tiles.length % width));
  while (tiles.length % width !== 0 || tiles.length % height !== 0);
  return { tiles, shares: tiles.map(() => 1 / tiles.length) };
}

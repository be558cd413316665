/** Which of the results that leave their tiles together share a gather packet, on an idle network. */
import type { Machine } from "../../targets/machine.js";
import { packetsOf } from "../../targets/packets.js";

/** What a tile has for one terminal. */
export interface Rider {
  readonly tile: number;
  /** A name for that terminal, and its router. */
  readonly destination: number;
  readonly router: number;
  readonly bytes: number;
}

/** What becomes of the bytes that do not fill a packet of their own. */
export interface Ride {
  /** Whether its tile is the farthest along its row, and so waits for no other. */
  readonly leads: boolean;
  readonly shares: boolean;
  readonly waitCycles: number;
}

const alone: Ride = { leads: true, shares: false, waitCycles: 0 };

/** In the riders' order. The target must have gather packets. */
export function ridesOf({ width, noc }: Machine, riders: readonly Rider[]): Ride[] {
  const rides = riders.map(() => alone);
  if (!noc.gather) return rides;
  const { packets, timeoutCycles } = noc.gather;
  const lines = new Map<string, { at: number; hops: number; bytes: number }[]>();
  for (const [at, { tile, destination, router, bytes }] of riders.entries()) {
    const rest = bytes - (packetsOf(packets, bytes) - 1) * packets.payloadBytes;
    if (bytes === 0 || rest >= packets.payloadBytes) continue;
    const own = noc.tileRouters[tile];
    const offset = (own % width) - (router % width);
    // A tile in the destination's column is passed from both sides. It is counted with the longer.
    const isWest = offset < 0 || (offset === 0 && 2 * (router % width) >= width);
    const key = `${destination},${Math.floor(own / width)},${isWest}`;
    lines.set(key, [...(lines.get(key) ?? []), { at, hops: Math.abs(offset), bytes: rest }]);
  }
  for (const line of lines.values()) {
    const [first, ...others] = line.sort((a, b) => b.hops - a.hops);
    let packet = { cycle: 0, hops: first.hops, room: packets.payloadBytes - first.bytes };
    for (const { at, hops, bytes } of others) {
      const passes = packet.cycle + (packet.hops - hops) * noc.hopCycles;
      const shares = passes <= timeoutCycles && bytes <= packet.room;
      const waitCycles = Math.min(passes, timeoutCycles);
      rides[at] = { leads: false, shares, waitCycles };
      packet = shares
        ? { ...packet, room: packet.room - bytes }
        : { cycle: waitCycles, hops, room: packets.payloadBytes - bytes };
    }
  }
  return rides;
}

/** A number for each kind of ride, to key a cache by. */
export function rideNumber({ leads, shares, waitCycles }: Ride): number {
  return leads ? -1 : 2 * Math.round(1024 * waitCycles) + Number(shares);
}

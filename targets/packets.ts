/** How the bytes of a transfer are cut into packets. */
import { cyclesPerFlit, type Router } from "./router.js";
import type { Target } from "./schema.js";

export interface PacketFormat {
  /** Of a full packet. */
  readonly flits: number;
  readonly payloadBytes: number;
  readonly flitBytes: number;
  readonly headerBytes: number;
  /** Whether a packet has all its flits however little it carries, as one that others may fill up does. */
  readonly isFixed: boolean;
  /** For how long each flit of a stream occupies a link, in cycles of the target's `clockMHz`. */
  readonly flitCycles: number;
}

/** Shares of a transfer are a hair off, which must not round up to a flit more. */
const slack = 1e-9;

export function packetFormatOf(
  { clockMHz, noc }: Target,
  router: Router,
  flits: number,
  isFixed: boolean,
): PacketFormat {
  const [flitBytes, headerBytes] = [noc.linkBits / 8, noc.headerBits / 8];
  // Routes that turn both ways, and those round a ring, each have half the channels, or they could deadlock.
  const vcs = noc.portRouting === "either" || noc.topology === "torus" ? Math.max(1, noc.vcs >> 1) : noc.vcs;
  const flitCycles = (cyclesPerFlit(router, flits, vcs) * clockMHz) / (noc.clockMHz ?? clockMHz);
  return { flits, payloadBytes: flits * flitBytes - headerBytes, flitBytes, headerBytes, isFixed, flitCycles };
}

export function packetsOf({ payloadBytes }: PacketFormat, bytes: number): number {
  return Math.max(0, Math.ceil(bytes / payloadBytes - slack));
}

/** With the headers. */
export function wireBytesOf(format: PacketFormat, bytes: number): number {
  const packets = packetsOf(format, bytes);
  return format.isFixed ? packets * format.flits * format.flitBytes : bytes + packets * format.headerBytes;
}

export function flitsOf(format: PacketFormat, bytes: number): number {
  return Math.max(0, Math.ceil(wireBytesOf(format, bytes) / format.flitBytes - slack));
}

/** Which algorithms can do a collective on a target, and why the others cannot. */
import { TilecastError } from "../../errors.js";
import type { Machine } from "../../targets/machine.js";
import { elementBitsOf, elementsOf } from "./plans.js";
import type { Algorithm, CollectiveKind, CollectiveRequest, SingleAlgorithm } from "./request.js";

/** Its steps grow with the square of its tiles, and this many take half a minute to simulate. */
const longestRing = 1024;

const inSoftware: Readonly<Record<CollectiveKind, readonly SingleAlgorithm[]>> = {
  multicast: ["tree", "chain"],
  reduce: ["tree", "chain"],
  allreduce: ["tree", "chain", "ring"],
  gather: ["tree"],
  barrier: ["software"],
};

const abilities: Readonly<Record<CollectiveKind, readonly ("multicast" | "reduction" | "barrier")[]>> = {
  multicast: ["multicast"],
  reduce: ["reduction"],
  allreduce: ["reduction", "multicast"],
  gather: [],
  barrier: ["barrier"],
};

const whyNot: Readonly<Record<CollectiveKind, string>> = {
  multicast: "a ring that starts at one tile is a chain",
  reduce: "a ring that ends at one tile is a chain",
  allreduce: "it is not among its algorithms",
  gather: "every part has to cross the root's link, so passing them on one by one only adds to that",
  barrier: "it moves no data",
};

function algorithmsOf(kind: CollectiveKind): Algorithm[] {
  const relayed = kind === "gather" || kind === "barrier" ? [] : (["unicast"] as const);
  return [...new Set<Algorithm>(["auto", "hardware", "software", ...inSoftware[kind], ...relayed])];
}

function checkRequest(machine: Machine, request: CollectiveRequest): void {
  const { kind, bytes, tiles } = request;
  if (tiles.width > machine.width || tiles.height > machine.height) {
    throw new TilecastError(
      "TARGET_UNSUITED",
      `${tiles.width} × ${tiles.height} tiles do not fit the ${machine.width} × ${machine.height} mesh of ${machine.target.name}`,
      "Ask for fewer with --tiles, or enlarge the mesh with --set mesh.width and --set mesh.height",
    );
  }
  const elements = elementsOf(machine, request);
  if (Number.isInteger(elements)) return;
  const bits = elementBitsOf(machine, kind);
  throw new TilecastError(
    "OPTION_INVALID",
    `${bytes} bytes are not a whole number of the ${bits}-bit values that ${machine.target.name} sums`,
    `Give a multiple of ${bits % 8 === 0 ? bits / 8 : bits}, or change precision.accumulator`,
  );
}

function obstacleTo(
  machine: Machine,
  request: CollectiveRequest,
  algorithm: SingleAlgorithm,
): TilecastError | undefined {
  const { kind, tiles } = request;
  const missing = algorithm === "hardware" ? abilities[kind].find((ability) => !machine.noc[ability]) : undefined;
  if (missing) {
    const problem = `${machine.target.name} has noc.${missing} off, so its network cannot do this ${kind}`;
    return new TilecastError("TARGET_UNSUITED", problem, `Use --algorithm software, or --set noc.${missing}=true`);
  }
  const count = tiles.width * tiles.height;
  if (algorithm !== "ring" || count <= longestRing) return undefined;
  const problem = `A ring of ${count} tiles is too long to simulate`;
  return new TilecastError("LIMIT_EXCEEDED", problem, `Use at most ${longestRing}, or another algorithm`);
}

/** The algorithms that this one stands for. Those that the target or a limit rules out come as the error that says so. */
export function candidatesFor(
  machine: Machine,
  request: CollectiveRequest,
  algorithm: Algorithm,
): { readonly algorithm: SingleAlgorithm; readonly obstacle: TilecastError | undefined }[] {
  const { kind } = request;
  const remedy = `Use one of ${algorithmsOf(kind).join(", ")}`;
  if (algorithm === "switch") {
    const problem = `The algorithm switch needs a switch between chips, and ${machine.target.name} is one mesh`;
    throw new TilecastError("TARGET_UNSUITED", problem, remedy);
  }
  if (!algorithmsOf(kind).includes(algorithm))
    throw new TilecastError(
      "OPTION_INVALID",
      `The algorithm ${algorithm} does not apply to a ${kind}: ${whyNot[kind]}`,
      remedy,
    );
  checkRequest(machine, request);
  const names: readonly SingleAlgorithm[] =
    algorithm === "auto"
      ? ["hardware", ...inSoftware[kind]]
      : algorithm === "software"
        ? inSoftware[kind]
        : [algorithm];
  return names.map((name) => ({ algorithm: name, obstacle: obstacleTo(machine, request, name) }));
}

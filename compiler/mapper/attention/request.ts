/** What the options on attention leave to the search, and which of them a target cannot meet. */
import { TilecastError } from "../../../errors.js";
import type { Machine } from "../../../targets/machine.js";
import { groupsOf } from "./space.js";
import { groupMeans } from "./tiling.js";
import { type AttentionRequest, type FusedVariant, fusedVariants, type Group, takesOption } from "./variants.js";

const smallMeshTiles = 64;
const alone: Group = { width: 1, height: 1 };

export function checkRequest({ noc, width, height, target }: Machine, request: AttentionRequest): void {
  const { attention = "auto", group } = request;
  for (const option of ["group", "slice", "projection"] as const) {
    if (request[option] === undefined || takesOption(attention, option)) continue;
    if (option === "projection" && request.projection !== "fused") continue;
    const reason = attention === "unfused" ? "runs as three ordinary layers" : "gives each block to one tile";
    throw new TilecastError(
      "OPTION_INVALID",
      `--${option} has no effect with --attention ${attention}, which ${reason}`,
      "Drop it, or name a variant such as flat-async",
    );
  }
  if (group && (group.width > width || group.height > height)) {
    throw new TilecastError(
      "TARGET_UNSUITED",
      `A group of ${group.width} × ${group.height} tiles does not fit the ${width} × ${height} mesh of ${target.name}`,
      `Give a --group of at most ${width}x${height}, or leave it to the search`,
    );
  }
  if (attention === "auto" || !takesOption(attention, "group") || groupMeans(attention as FusedVariant) !== "hardware")
    return;
  const missing = (["multicast", "reduction"] as const).filter((key) => !noc[key]).map((key) => `noc.${key}`);
  if (missing.length === 0) return;
  throw new TilecastError(
    "TARGET_UNSUITED",
    `--attention ${attention} needs hardware collectives, and ${target.name} has ${missing.join(" and ")} off`,
    `Set ${missing.length > 1 ? "them" : "it"} to true, or use flat or flat-relay, whose collectives are in software`,
  );
}

/** The request must have been checked. */
export function fusedChoices(
  machine: Machine,
  { attention = "auto", group }: AttentionRequest,
): { variant: FusedVariant; groups: Group[] }[] {
  const { multicast, reduction, masksAddresses, borrowsVector } = machine.noc;
  // Software hardly ever beats hardware that has no limits, and on a large mesh it takes seconds to find that out.
  const isUnlimited = multicast && reduction && !masksAddresses && !borrowsVector;
  const triesSoftware = attention !== "auto" || !isUnlimited || machine.width * machine.height <= smallMeshTiles;
  const every = groupsOf(machine);
  const shared = group ? [group] : every.length > 1 ? every.slice(1) : every;
  const groupsFor = (variant: FusedVariant): Group[] => {
    if (!takesOption(variant, "group")) return group && group.width * group.height > 1 ? [] : [alone];
    if (groupMeans(variant) !== "hardware") return triesSoftware ? shared : [];
    // A single column has nothing to reduce.
    return shared.filter(({ width }) => multicast && (reduction || width === 1));
  };
  const variants =
    attention === "auto" ? (Object.keys(fusedVariants) as FusedVariant[]) : attention === "unfused" ? [] : [attention];
  return variants.map((variant) => ({ variant, groups: groupsFor(variant) }));
}

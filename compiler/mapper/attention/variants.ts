/** The named ways to run an attention block. The command line's help reads this file, so it imports nothing. */

export interface Variant {
  /** How the tiles of a group exchange data. Without it each tile works alone. */
  readonly means?: "unicast" | "software" | "hardware";
  /** Two heads are in flight, so that the array works on one while the other is fetched and normalised. */
  readonly overlaps: boolean;
}

export const fusedVariants = {
  flash2: { overlaps: false },
  flash3: { overlaps: true },
  flat: { means: "unicast", overlaps: false },
  "flat-coll": { means: "hardware", overlaps: false },
  "flat-async": { means: "hardware", overlaps: true },
  "flat-relay": { means: "software", overlaps: true },
} as const satisfies Record<string, Variant>;

export type FusedVariant = keyof typeof fusedVariants;
export type AttentionVariant = "unfused" | FusedVariant;
export const attentionVariants = ["unfused", ...Object.keys(fusedVariants)] as readonly AttentionVariant[];

export const projections = ["separate", "fused", "auto"] as const;

export interface Group {
  /** The tiles that split the keys, and those that split the queries. */
  readonly width: number;
  readonly height: number;
}

/** What the user fixed. The search decides the rest. */
export interface AttentionRequest {
  readonly attention?: AttentionVariant | "auto";
  readonly group?: Group;
  readonly slice?: number;
  readonly projection?: (typeof projections)[number];
}

export function takesOption(variant: AttentionVariant | "auto", option: "group" | "slice" | "projection"): boolean {
  if (variant === "auto") return true;
  return variant !== "unfused" && (option !== "group" || "means" in fusedVariants[variant]);
}

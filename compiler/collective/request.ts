/** What can be asked of the `collective` command. The command line's help reads this file, so it imports nothing. */

export const collectiveKinds = ["multicast", "reduce", "allreduce", "gather", "barrier"] as const;
export type CollectiveKind = (typeof collectiveKinds)[number];

export const algorithms = ["auto", "hardware", "chain", "tree", "ring", "software", "unicast", "switch"] as const;
export type Algorithm = (typeof algorithms)[number];

/** One that is not a choice among others. Only a barrier has just one way to be done in `software`. */
export type SingleAlgorithm = Exclude<Algorithm, "auto" | "switch">;

/** Where a multicast's data starts. */
export const sources = ["tile", "memory"] as const;

export interface CollectiveRequest {
  readonly kind: CollectiveKind;
  /** What each tile has, or gets. */
  readonly bytes: number;
  /** A rectangle in the north-west corner of the mesh, whose first tile is the root. */
  readonly tiles: { readonly width: number; readonly height: number };
  readonly from: (typeof sources)[number];
}

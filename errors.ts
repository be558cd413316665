/** Stable codes of bad input. Programs may switch on them, so a code is never renamed. */
export type ErrorCode =
  // Files and options
  | "FILE_NOT_FOUND"
  | "FILE_UNREADABLE"
  | "FILE_UNWRITABLE"
  | "OPTION_INVALID"
  | "LIMIT_EXCEEDED"
  | "PACKAGE_MISSING"
  // Models
  | "MODEL_UNKNOWN"
  | "MODEL_INVALID"
  | "OPERATOR_UNSUPPORTED"
  | "SHAPE_MISMATCH"
  | "SHAPE_UNBOUND"
  // Targets
  | "TARGET_UNKNOWN"
  | "TARGET_INVALID"
  // Mapping
  | "LAYER_DOES_NOT_FIT"
  | "TARGET_UNSUITED"
  | "MAPPING_INVALID"
  | "MAPPING_UNMET"
  // Schedules
  | "SCHEDULE_INVALID"
  | "SCHEDULE_VERSION"
  | "SCHEDULE_DEADLOCK"
  // The flit-level network
  | "NETWORK_DEADLOCK";

/** Bad input: anything the user can mend. Every other exception is a fault of ours. */
export class TilecastError extends Error {
  override readonly name = "TilecastError";
  readonly code: ErrorCode;
  /** What is wrong, and where. */
  readonly problem: string;
  /** What to do about it. */
  readonly remedy: string;

  constructor(code: ErrorCode, problem: string, remedy: string) {
    super(`${problem}. ${remedy}.`);
    this.code = code;
    this.problem = problem;
    this.remedy = remedy;
  }
}

/** Insertions, deletions, substitutions and swaps of neighbours that turn one word into the other. */
function editDistance(from: string, to: string): number {
  let twoRowsUp: number[] = [];
  let rowUp = Array.from({ length: to.length + 1 }, (_, column) => column);
  for (let i = 1; i <= from.length; i++) {
    const row = [i];
    for (let j = 1; j <= to.length; j++) {
      const substitution = rowUp[j - 1] + (from[i - 1] === to[j - 1] ? 0 : 1);
      const swapped = i > 1 && j > 1 && from[i - 1] === to[j - 2] && from[i - 2] === to[j - 1];
      row[j] = Math.min(rowUp[j] + 1, row[j - 1] + 1, substitution, swapped ? twoRowsUp[j - 2] + 1 : Infinity);
    }
    [twoRowsUp, rowUp] = [rowUp, row];
  }
  return rowUp[to.length];
}

/**
 * The candidate that a misspelt name most likely meant, ignoring case. There is none if the best would need more than a
 * third of its letters changed and neither name holds the other, since a far-fetched suggestion only misleads.
 */
export function nearest(name: string, candidates: Iterable<string>): string | undefined {
  const typed = name.toLowerCase();
  let best: string | undefined;
  let bestDistance = Infinity;
  for (const candidate of candidates) {
    const meant = candidate.toLowerCase();
    const overlaps = Math.min(typed.length, meant.length) >= 3 && (meant.includes(typed) || typed.includes(meant));
    const allowed = overlaps ? Infinity : Math.ceil(meant.length / 3);
    const lengthGap = Math.abs(typed.length - meant.length);
    if (lengthGap > allowed) continue;
    const distance = overlaps ? lengthGap : editDistance(typed, meant);
    if (distance <= allowed && distance < bestDistance) [best, bestDistance] = [candidate, distance];
  }
  return best;
}

/** A study sets a paper's figures beside ours. It gets ours from the public API alone. */

export interface Row {
  /** What is measured, with its unit and the paper's section. */
  readonly figure: string;
  readonly paper: string;
  readonly ours: string;
  readonly tolerance: string;
  readonly verdict: "holds" | "misses" | "reported" | "not reproducible";
  /** How it was run, or why it misses. */
  readonly note?: string;
}

export interface Study {
  readonly title: string;
  /** The paper, and how it is run here. */
  readonly method: string;
  run(): Promise<Row[]>;
}

interface Claim {
  readonly figure: string;
  readonly paper: string;
  readonly note?: string;
  /** Shown only if the row misses. */
  readonly cause?: string;
}

function judged({ figure, paper, note, cause }: Claim, ours: string, tolerance: string, holds: boolean): Row {
  const notes = [note, holds ? undefined : cause].filter((text) => text !== undefined).join(" ");
  return { figure, paper, ours, tolerance, verdict: holds ? "holds" : "misses", ...(notes && { note: notes }) };
}

/** Three significant figures, or a whole number. */
export function rounded(value: number): string {
  return Math.abs(value) >= 1000 ? Math.round(value).toLocaleString("en-US") : String(Number(value.toPrecision(3)));
}

/** The limits that lie this share of `value` below it and above it. */
export function around(value: number, share: number): [number, number] {
  return [(1 - share) * value, (1 + share) * value];
}

/** Holds if `value` lies between the two limits. `unit` follows each number, as in `×` or `%`. */
export function within(claim: Claim, value: number, [least, most]: readonly [number, number], unit = ""): Row {
  const tolerance = `${rounded(least)} to ${rounded(most)}${unit}`;
  return judged(claim, rounded(value) + unit, tolerance, value >= least && value <= most);
}

/** For an order or a trend: `holds` says whether what `ours` shows meets `tolerance`. */
export function checked(claim: Claim, ours: string, tolerance: string, holds: boolean): Row {
  return judged(claim, ours, tolerance, holds);
}

/** For a figure that has no tolerance. */
export function reported({ figure, paper, note }: Claim, ours: string): Row {
  return { figure, paper, ours, tolerance: "none", verdict: "reported", ...(note && { note }) };
}

export function notReproducible(figure: string, paper: string, reason: string): Row {
  return { figure, paper, ours: "none", tolerance: "none", verdict: "not reproducible", note: reason };
}

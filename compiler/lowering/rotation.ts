/** How the inputs reach the tiles of a ring. */
import { add, all, type Expr, equal, less, modulo, substitute, subtract } from "../../schedule/expr.js";
import type { Load, Statement } from "../../schedule/types.js";
import { guarded, hasWork, type MappedLoop } from "./frame.js";

/**
 * Each tile fetches a slice of its own in the first round. In the others, what it worked on last goes to the tile before it,
 * into the other copy, so that a slice travels while it is used.
 */
export function rotate(turning: MappedLoop, load: Load): readonly Statement[] {
  if (!turning.ring) return [load];
  const { axis, size, round } = turning.ring;
  const earlier = (expr: Expr): Expr => substitute(expr, round, subtract(round, 1));
  const { to, ranges } = load;
  return [
    ...guarded(all([equal(round, 0), hasWork(turning)]), [load]),
    ...guarded(all([less(0, round), earlier(hasWork(turning))]), [
      {
        op: "send",
        ranges: ranges.map((range) => ({ ...range, start: earlier(range.start), size: earlier(range.size) })),
        from: { ...to, copy: earlier(to.copy ?? 0) },
        to,
        destination: [{ axis, at: modulo(add(axis, size - 1), size) }],
      },
    ]),
  ];
}

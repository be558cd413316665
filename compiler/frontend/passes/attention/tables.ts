/** Bounds a constant whose values have been read, over a part of the scores. */
import type { Shape, TensorData } from "../../../../tensor/types.js";
import { range } from "../../../../tensor/view.js";
import type { AttentionLoops } from "../../../attention.js";
import { type Bound, between } from "./bounds.js";
import type { Region } from "./region.js";
import { type Affine, movingLoops } from "./substitution.js";

export function boundOfTable(
  table: TensorData,
  address: Affine,
  extents: Shape,
  loops: AttentionLoops,
  { queries, keys, diagonals }: Region,
): Bound {
  const [down, across] = [loops.query, loops.key].map((loop) => address.strides[loop] ?? 0);
  const origins = movingLoops(address, extents)
    .filter((loop) => loop < loops.query)
    .reduce(
      (outer, loop) =>
        outer.flatMap((origin) => range(0, extents[loop]).map((trip) => origin + trip * address.strides[loop])),
      [address.offset],
    );
  /** Of the elements less `perQuery · query + perKey · key`. */
  const scan = (perQuery: number, perKey: number): Bound => {
    let [low, high] = [Infinity, -Infinity];
    for (const origin of origins) {
      for (let query = queries[0]; query <= (down === 0 ? queries[0] : queries[1]); query++) {
        const first = down === 0 ? keys[0] : Math.max(keys[0], query + diagonals[0]);
        const last = down === 0 ? keys[1] : Math.min(keys[1], query + diagonals[1]);
        for (let key = first; key <= (across === 0 ? first : last); key++) {
          const rest = table[origin + query * down + key * across] - perQuery * query - perKey * key;
          low = Math.min(low, rest);
          high = Math.max(high, rest);
        }
      }
    }
    return { ...between(low, high), perQuery, perKey };
  };

  // A stored list of positions counts up by one, and is then as good as the loop itself.
  const [first, last] = down === 0 ? keys : queries;
  const isList = (down === 0) !== (across === 0) && first < last;
  const counted = isList ? scan(Number(down !== 0), Number(across !== 0)) : undefined;
  return counted && counted.low === counted.high && Number.isSafeInteger(counted.low) ? counted : scan(0, 0);
}

/**
 * Attention as MatMul, Softmax, MatMul. Queries are [batch, heads, seq, size], and keys and values
 * [batch, kvHeads, tokens, size].
 */
import type { Activation, NetworkWriter } from "../builtins/writer.js";

/** Far enough below any score that softmax gives exactly 0, and still within a 16-bit float. */
const shutOut = -60_000;

/** How many keys before and after its own a query sees. The first query's own is the one after the `past`. */
export interface Sight {
  readonly before: number;
  readonly after: number;
}

export const causalSight: Sight = { before: Infinity, after: 0 };

/** What to add to the scores so that no query sees further. There is none if all see everything, as one new token does. */
export function positionMask(
  net: NetworkWriter,
  seq: number,
  past: number,
  { before, after }: Sight,
): Activation | undefined {
  const [hidesEarlier, hidesLater] = [before < past + seq - 1, after < seq - 1];
  if (!hidesEarlier && !hidesLater) return undefined;
  const keys = net.range("mask.keys", 0, past + seq);
  const beyond = (side: string, op: string, distance: number): Activation => {
    const edges = net.reshape(net.range(`mask.${side}.edges`, past + distance, seq), [seq, 1]);
    return net.node(`mask.${side}`, op, [keys, edges], {}, [seq, past + seq]);
  };
  const sides = [
    ...(hidesEarlier ? [beyond("earlier", "Less", -before)] : []),
    ...(hidesLater ? [beyond("later", "Greater", after)] : []),
  ];
  const isHidden = sides.length > 1 ? net.node("mask.hidden", "Or", sides) : sides[0];
  return net.node("mask", "Where", [isHidden, net.scalar("mask.shut", shutOut), net.scalar("mask.open", 0)]);
}

export interface Masks {
  /** From `positionMask`. */
  readonly positions?: Activation;
  /** [heads, seq, tokens], added to the scores. */
  readonly bias?: Activation;
  /** [batch, tokens], false for a key that is padding. */
  readonly padding?: Activation;
}

function withBiasAndPadding(
  net: NetworkWriter,
  name: string,
  scores: Activation,
  { bias, padding }: Masks,
): Activation {
  const { shape } = scores;
  const biased = bias ? net.node(`${name}.biased`, "Add", [scores, net.reshape(bias, shape.slice(1))]) : scores;
  if (!padding) return biased;
  const isKept = net.reshape(
    padding,
    shape.map((size, axis) => (axis === 0 || axis === shape.length - 1 ? size : 1)),
  );
  return net.node(`${name}.padded`, "Where", [isKept, biased, net.scalar(`${name}.shut`, shutOut)], {}, shape);
}

/** The keys and values may each come in consecutive parts, which are read where they are. */
export function attend(
  net: NetworkWriter,
  name: string,
  queries: Activation,
  parts: readonly { readonly keys: Activation; readonly values: Activation }[],
  masks: Masks = {},
): Activation {
  const [batch, heads, seq, size] = queries.shape;
  const mask = masks.positions;
  const kvHeads = parts[0].keys.shape[1];
  // MatMul broadcasts a shared head over an axis of its own, so it is never repeated in memory.
  const grouped = (x: Activation): Activation =>
    kvHeads === heads ? x : net.reshape(x, [batch, kvHeads, x.shape[1] / kvHeads, ...x.shape.slice(2)]);
  const partName = (what: string, at: number): string => `${name}.${what}${at < parts.length - 1 ? ".past" : ""}`;
  const rows = grouped(queries);
  const lastAxis = rows.shape.length - 1;

  let start = 0;
  const spans = parts.map(({ keys }) => {
    start += keys.shape[2];
    return { start: start - keys.shape[2], count: keys.shape[2] };
  });
  const scale = net.scalar(`${name}.scale`, 1 / Math.sqrt(size));
  const scores = parts.map(({ keys }, at) => {
    const product = net.matMul(partName("scores", at), rows, grouped(net.transpose(keys, [0, 1, 3, 2])));
    const scaled = net.node(`${product.name}.scaled`, "Mul", [product, scale]);
    if (!mask) return scaled;
    const own = parts.length === 1 ? mask : net.slice(`${product.name}.mask`, mask, 1, spans[at]);
    return net.node(`${product.name}.masked`, "Add", [scaled, own]);
  });
  const joined = parts.length === 1 ? scores[0] : net.concat(`${name}.scores.all`, scores, lastAxis);
  const weights = net.node(`${name}.softmax`, "Softmax", [withBiasAndPadding(net, name, joined, masks)], { axis: -1 });
  const context = parts
    .map(({ values }, at) => {
      const own = parts.length === 1 ? weights : net.slice(partName("weights", at), weights, lastAxis, spans[at]);
      return net.matMul(partName("context", at), own, grouped(values));
    })
    .reduce((sum, term) => net.node(`${term.name}.sum`, "Add", [sum, term]));
  return kvHeads === heads ? context : net.reshape(context, [batch, heads, seq, parts[0].values.shape[3]]);
}

/** Returns the function that turns the pairs (i, i + size / 2) of [batch, seq, heads, size] by their token's angle. */
export function rotaryEmbedding(
  net: NetworkWriter,
  base: number,
  { seq, past, size }: { readonly seq: number; readonly past: number; readonly size: number },
): (x: Activation) => Activation {
  const half = size / 2;
  const exponents = [net.range("rotary.pairs", 0, half), net.scalar("rotary.step", -1 / half)];
  const powers = [net.scalar("rotary.base", base), net.node("rotary.exponents", "Mul", exponents)];
  const frequencies = net.node("rotary.frequencies", "Pow", powers, {}, [half]);
  const positions = net.reshape(net.range("rotary.positions", past, seq), [seq, 1, 1, 1]);
  const angles = net.node("rotary.angles", "Mul", [positions, frequencies], {}, [seq, 1, 1, half]);
  const cosines = net.node("rotary.cos", "Cos", [angles]);
  const signs = net.reshape(net.range("rotary.signs", -1, 2, 2), [2, 1]);
  const sines = net.node("rotary.signedSin", "Mul", [net.node("rotary.sin", "Sin", [angles]), signs]);
  return (x) => {
    const name = `${x.name.replace(/\.reshape$/, "")}.rotary`;
    const halves = net.reshape(x, [...x.shape.slice(0, 3), 2, half]);
    // Reversing an axis of two swaps the halves as a view, where the usual Concat would copy them.
    const swapped = net.slice(`${name}.swapped`, halves, 3, { start: 1, count: 2, step: -1 });
    const terms = [net.node(name, "Mul", [halves, cosines]), net.node(`${name}.sin`, "Mul", [swapped, sines])];
    return net.reshape(net.node(`${name}.sum`, "Add", terms), x.shape);
  };
}

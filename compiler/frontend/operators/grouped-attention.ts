/** GroupQueryAttention: causal, with a cache whose sequences have lengths of their own. */
import { permuteView, sliceView } from "../../../tensor/view.js";
import { concatenate, elementwise, filled } from "../emit.js";
import { add, apply, type Expression, sub } from "../expression.js";
import type { Value } from "../nest.js";
import type { NodeContext, Rules } from "../node.js";
import { appendTokens, attend, joinHeads, onlyIfOrdered, type ScorePoint, splitHeads } from "./attention-core.js";
import { modelled, shaped, unsupported } from "./compose.js";
import { anglesAt, positionsFrom, rotate } from "./rotary.js";

/** Without keys and values, the first input holds the heads of all three. */
function projectedHeads(node: NodeContext): Value[] {
  const [heads, shared] = [node.int("num_heads"), node.int("kv_num_heads")];
  const counts = [heads, shared, shared];
  if (node.optionalInput(1))
    return ["query", "key", "value"].map((role, at) => splitHeads(node, role, node.input(at), counts[at]));
  if (Math.min(heads, shared) < 1) throw node.error("MODEL_INVALID", "num_heads and kv_num_heads must be positive");
  const packed = splitHeads(node, "the packed input", node.input(0), heads + 2 * shared);
  return [0, heads, heads + shared].map((start, at) => sliceView(packed, 1, start, counts[at]));
}

/** How many tokens of the cache are in use. It may be a buffer with room for the new ones, or more. */
function cachedTokens(node: NodeContext, length: number): number {
  const room = node.optionalInput(3)
    ? shaped(node, "past_key", node.input(3), [undefined, undefined, undefined, undefined]).shape[2]
    : 0;
  const [total] = node.integers(6);
  if (total >= length && total - length <= room) return total - length;
  const problem = `the total length is ${total}, but there are ${length} new tokens and room for ${room} past ones`;
  throw node.error(
    "SHAPE_MISMATCH",
    problem,
    "Make the attention mask as long as the past and the new tokens together",
  );
}

/** The present is never shorter than the past: what is not in use is zeros. */
function presentOf(node: NodeContext, tokens: Value, past: Value | undefined): Value {
  const spare = (past?.shape[2] ?? 0) - tokens.shape[2];
  return spare > 0 ? concatenate(node, [tokens, filled(node, tokens.type, tokens.shape.with(2, spare), 0)], 2) : tokens;
}

function groupedAttention(node: NodeContext): Value[] {
  if (node.flag("sliding_window_cache")) throw unsupported(node, "sliding_window_cache");
  if (["k_quant_type", "v_quant_type"].some((name) => (node.text(name) || "NONE") !== "NONE")) {
    throw unsupported(node, "a quantised cache");
  }
  const projected = projectedHeads(node);
  const [batch, heads, length] = projected[0].shape;
  const cached = cachedTokens(node, length);
  const lastTokens = node.input(5);
  // Each sequence's own count of past tokens. A first prompt has none, and is padded at its end.
  const starts = cached > 0 ? elementwise(node, [lastTokens], (last) => sub(last, length - 1)) : undefined;

  const positions = (): Value =>
    node.optionalInput(9) ?? positionsFrom(node, starts ?? filled(node, "int32", [1], 0), length);
  const angles = node.flag("do_rotary") ? anglesAt(node, 7, positions()) : undefined;
  const byToken = (value: Value): Value => permuteView(value, [0, 2, 1, 3]);
  const [queries, ...fresh] = projected.map((value, at) =>
    angles && at < 2 ? byToken(rotate(node, byToken(value), angles, node.flag("rotary_interleaved"))) : value,
  );
  const pasts = [node.optionalInput(3), node.optionalInput(4)];
  const [keys, values] = pasts.map((past, at) => {
    if (past) shaped(node, "the past", past, [batch, undefined, pasts[0]?.shape[2], undefined]);
    return appendTokens(node, past && sliceView(past, 2, 0, cached), fresh[at]);
  });

  const window = node.int("local_window_size", -1);
  const bias = node.optionalInput(10);
  const mask = (score: Expression, point: ScorePoint): Expression => {
    const { query, key } = point;
    const causal = onlyIfOrdered(add(score, bias ? point.read(bias) : 0), key, add(query, cached));
    const inWindow = (masked: Expression, place: Expression): Expression =>
      window >= 0 ? onlyIfOrdered(masked, sub(query, window - 1), place) : masked;
    if (!starts) return inWindow(onlyIfOrdered(causal, key, point.perSequence(lastTokens)), key);
    // The new tokens follow the longest past, so a shorter sequence has a gap before them. Places count from the first.
    const start = point.perSequence(starts);
    const isNew = apply("lessOrEqual", cached, key);
    const masked = apply("select", apply("or", isNew, apply("less", key, start)), causal, -Infinity);
    return inWindow(masked, sub(key, apply("select", isNew, cached, start)));
  };
  const sink =
    node.optionalInput(11) ??
    (node.int("smooth_softmax", 0) === 1 ? filled(node, queries.type, [heads], 0) : undefined);
  const scoring = { scale: node.float("scale", 0), softcap: node.float("softcap", 0), mask, sink };
  const { output } = attend(node, { queries, keys, values }, scoring);
  return [joinHeads(node, output), presentOf(node, keys, pasts[0]), presentOf(node, values, pasts[1])];
}

/** `qk_output` describes a fourth output, which is refused if it is used. The widths are for a quantised cache. */
const attributes = `num_heads kv_num_heads scale softcap local_window_size do_rotary rotary_interleaved smooth_softmax
  qk_output sliding_window_cache k_quant_type v_quant_type kv_cache_bit_width`;

export const groupedAttentionRules: Rules = { GroupQueryAttention: modelled(12, attributes, groupedAttention) };

import type { LayerResult } from "../api/index.js";
import { bullets } from "./text.js";
import { plural } from "./units.js";

export function describeAttention({
  variant,
  group,
  slice,
  projection,
}: NonNullable<LayerResult["attention"]>): string {
  const where = group && group.width * group.height > 1 ? ` in groups of ${group.width}x${group.height} tiles` : "";
  const slices = slice ? `, in slices of ${slice.queries} × ${slice.keys} (queries × keys)` : "";
  return `${variant}${where}${slices}${projection === undefined ? "" : ", with its output projection"}`;
}

/** How the attention layers were mapped, with those that are alike on one line. */
export function attentionSummary(layers: readonly LayerResult[]): string[] {
  const rows = new Map<string, number[]>();
  for (const [at, { attention }] of layers.entries()) {
    if (!attention) continue;
    const text = describeAttention(attention);
    rows.set(text, [...(rows.get(text) ?? []), at + 1]);
  }
  const which = ([first, ...others]: readonly number[]): string =>
    `#${first}${others.length > 0 ? ` and ${plural(others.length, "other")}` : ""}`;
  return bullets(
    "Attention",
    [...rows].map(([text, numbers]) => `${which(numbers)}: ${text}`),
  );
}

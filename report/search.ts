import type { LayerResult } from "../api/index.js";
import { count, quantity } from "./units.js";

/** Rounded up, since it is a guarantee. */
export function gapOf({ search }: LayerResult): string {
  if (!search) return "-";
  return search.optimal ? "none" : `${Math.ceil(100 * search.gap)}%`;
}

export function describeSearch(layer: LayerResult): (readonly [string, string])[] {
  const { search, attention } = layer;
  if (!search) return [];
  const measure = attention && attention.variant !== "unfused" ? "run alone" : "by the closed form";
  const verdict = search.optimal
    ? `optimal in ${search.objective}`
    : `no mapping saves more than ${gapOf(layer)} of its ${search.objective}`;
  return [
    [
      "Search",
      `${verdict}; ${count(Math.round(search.cycles))} cycles and ${quantity(search.energyJoules, "J")} ${measure}`,
    ],
  ];
}

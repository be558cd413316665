/** What a user should know of a schedule that was made all the same. */
import { tensorNamesOf } from "../schedule/ops.js";
import type { Phase } from "../schedule/types.js";
import type { Machine } from "../targets/machine.js";
import { elementCount } from "../tensor/types.js";
import type { Draft } from "./compile-layers.js";
import type { AttentionRequest } from "./mapper/attention/variants.js";

/** Constants and inputs are in DRAM throughout; no layer can run without its own operands beside them. */
export function capacityWarnings({ phases, tensors }: Pick<Draft, "phases" | "tensors">, machine: Machine): string[] {
  const bytesOf = (names: Iterable<string>, constant: boolean): number =>
    [...new Set(names)]
      .flatMap((name) => tensors.get(name) ?? [])
      .filter(({ recipe, home }) => !home && (recipe !== undefined) === constant)
      .reduce((sum, { shape, bits }) => sum + (elementCount(shape) * bits) / 8, 0);
  const used = phases.map(({ programs }) => programs.flatMap(tensorNamesOf));
  const neededBytes =
    bytesOf(used.flat(), true) + used.reduce((most, names) => Math.max(most, bytesOf(names, false)), 0);
  if (neededBytes <= machine.dram.bytes) return [];
  return [
    `The weights and the largest layer's tensors take ${Math.ceil(neededBytes)} bytes, but the target's DRAM has ${machine.dram.bytes}. The figures assume that they fit; raise dram.bytes.`,
  ];
}

/** Says where an option on attention had no effect. */
export function requestWarnings(phases: readonly Phase[], request: AttentionRequest): string[] {
  const { attention = "auto", group, slice, projection = "auto" } = request;
  const blocks = phases.filter((phase) => phase.attention);
  const some = (found: readonly Phase[]): string =>
    `"${found[0].name}"${found.length > 1 ? ` and ${found.length - 1} more` : ""}`;
  const asksFusion = (attention !== "auto" && attention !== "unfused") || group !== undefined || slice !== undefined;
  if (blocks.length === 0) {
    const isAsked = asksFusion || attention !== "auto" || projection !== "auto";
    return isAsked
      ? [
          "No attention block was found, so the options on attention have no effect. A block is a product, a softmax and a product whose queries, keys and values all depend on the inputs.",
        ]
      : [];
  }
  const unfused = asksFusion ? blocks.filter((phase) => phase.attention?.variant === "unfused") : [];
  const separate = projection === "fused" ? blocks.filter((phase) => !phase.attention?.projection) : [];
  return [
    ...(unfused.length > 0 ? [`Attention runs unfused in ${some(unfused)}, whose scores must reach DRAM.`] : []),
    ...(separate.length > 0
      ? [
          `No projection is fused in ${some(separate)}: no single product over all heads follows, or its sums do not fit.`,
        ]
      : []),
  ];
}

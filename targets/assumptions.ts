import type { Target } from "./schema.js";

/** What a reader needs to know to quote an energy: published DRAM figures alone span a factor of two. */
export function targetAssumptions({ energy, assumptions = [] }: Target): string[] {
  const perBit = (pjPerByte: number): number => Number((pjPerByte / 8).toPrecision(3));
  const writing = energy.dramWritePjPerByte === null ? "" : `, and ${perBit(energy.dramWritePjPerByte)} to write`;
  return [
    ...assumptions,
    `Energy and area come from the target's figures (${energy.basis}; DRAM at ${perBit(energy.dramPjPerByte)} pJ/bit${writing}), not from measurement.`,
    ...(energy.staticWattsPerMm2 === 0 ? ["The target has no static power."] : []),
  ];
}

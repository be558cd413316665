import { expect } from "vitest";
import type { Result } from "../../api/index.js";

const sum = (values: readonly number[]) => values.reduce((total, value) => total + value, 0);

/** What holds of every result: no span beats its lower bound, and the parts add up. */
export function expectConsistent({ totals, layers, energyBreakdownJoules }: Result): void {
  expect(totals.cycles).toBeGreaterThanOrEqual(totals.lowerBoundCycles);
  expect(totals.cycles).toBe(Math.max(...layers.map(({ endCycle }) => endCycle)));
  expect(totals.utilization).toBeLessThanOrEqual(1);
  for (const figure of ["cycles", "macs", "executedMacs", "dramBytes", "nocByteHops"] as const) {
    expect(sum(layers.map((layer) => layer[figure]))).toBe(totals[figure]);
  }
  expect(sum(layers.map(({ energyJoules }) => energyJoules)) / totals.energyJoules).toBeCloseTo(1, 9);
  expect(sum(Object.values(energyBreakdownJoules)) / totals.energyJoules).toBeCloseTo(1, 9);
  for (const layer of layers) {
    expect(layer.endCycle - layer.startCycle, layer.name).toBeGreaterThanOrEqual(layer.lowerBoundCycles);
    expect(layer.activeCycles, layer.name).toBeGreaterThanOrEqual(layer.lowerBoundCycles);
    expect(layer.energyJoules, layer.name).toBeGreaterThan(0);
    // A gap of 1 means that the layer's own mapping contradicts its floor.
    expect(layer.search?.gap ?? 0, layer.name).toBeLessThan(1);
    expect(layer.utilization, layer.name).toBeLessThanOrEqual(1);
    expect(sum(Object.values(layer.stallCycles)), layer.name).toBeLessThanOrEqual(layer.cycles);
  }
}

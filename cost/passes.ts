/**
 * A bus-fed array that cannot load weights while it computes works in passes, one for each block of weights that its PEs hold,
 * and stands still between them (Chen et al., "Eyeriss", JSSC 52(1), 2017, on its processing passes).
 */
import type { Role } from "../targets/machine.js";

/** One operand's time on its bus. */
class BusTime {
  /** Over the whole box. */
  allCycles = 0;
  /** For the most that the PEs hold of it at one time. */
  blockCycles = 0;

  /** The part that no step can hide: one block in each pass. */
  exposedCycles(passes: number): number {
    return Math.min(this.allCycles, passes * this.blockCycles);
  }
}

export class Passes {
  private readonly buses: Readonly<Record<Role, BusTime>> = {
    inputs: new BusTime(),
    weights: new BusTime(),
    outputs: new BusTime(),
  };

  setBus(role: Role, allCycles: number, blockCycles: number): void {
    this.buses[role].allCycles = allCycles;
    this.buses[role].blockCycles = blockCycles;
  }

  /**
   * Before a pass its weights and its first inputs come in, side by side on their own buses, and after it the last sums go out.
   * The other inputs and sums move while the PEs step. The result is never less than the steps, or than any bus's whole time.
   */
  cycles(passes: number, steppingCycles: number): number {
    const { inputs, weights, outputs } = this.buses;
    const firstInputs = inputs.exposedCycles(passes);
    const lastSums = outputs.exposedCycles(passes);
    const working = Math.max(steppingCycles, inputs.allCycles - firstInputs, outputs.allCycles - lastSums);
    return Math.max(weights.allCycles, firstInputs) + working + lastSums;
  }
}

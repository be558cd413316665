/** The Polymorphic Accelerator's offline search (its section 5). It chooses designs, and gives no figure of a study. */
import { type Convolution, macsOf, type Network } from "./polymorphic-networks.js";

/** A cell updates `outputs` channels (Tm) from `inputs` channels (Tn) in each cycle. */
export interface Cell {
  readonly outputs: number;
  readonly inputs: number;
}

/** A logical accelerator: cells that run some consecutive layers, one at a time. */
export interface Accelerator {
  readonly cells: number;
  readonly layers: Network;
}

export interface Design {
  readonly cell: Cell;
  readonly accelerators: readonly Accelerator[];
}

/** `cycles` are those of the slowest accelerator. */
interface Plan {
  readonly cycles: number;
  readonly accelerators: readonly Accelerator[];
}

const noPlan: Plan = { cycles: Infinity, accelerators: [] };

/**
 * ceil(M/TM) · ceil(N/TN) · ceil(R/TR) · C · K² · p, for the best split of the cells into TR groups of p. The paper prints it
 * without R and TN, and in that form it does not conserve MACs.
 */
function formulaCycles({ outputs, inputs, side, kernel }: Convolution, cell: Cell, cells: number): number {
  let least = Infinity;
  for (let ring = 1; ring <= cells; ring++) {
    if (cells % ring !== 0) continue;
    const passes = Math.ceil(outputs / (ring * cell.outputs)) * Math.ceil(inputs / (ring * cell.inputs));
    least = Math.min(least, passes * Math.ceil(side / (cells / ring)) * side * kernel ** 2 * ring);
  }
  return least;
}

function together(layers: Network, cell: Cell, mostCells: number): Plan {
  let best = noPlan;
  for (let cells = 1; cells <= mostCells; cells++) {
    const cycles = layers.reduce((sum, layer) => sum + formulaCycles(layer, cell, cells), 0);
    if (cycles < best.cycles) best = { cycles, accelerators: [{ cells, layers }] };
  }
  return best;
}

function partitioned(layers: Network, cell: Cell, mostCells: number): Plan {
  // By the number of leading layers, then by the number of cells that they may use.
  const plans: Plan[][] = [new Array<Plan>(mostCells + 1).fill({ cycles: 0, accelerators: [] })];
  for (let end = 1; end <= layers.length; end++) {
    const best = new Array<Plan>(mostCells + 1).fill(noPlan);
    for (let cells = 1; cells <= mostCells; cells++) {
      let ownCycles = 0;
      for (let first = end - 1; first >= 0; first--) {
        ownCycles += formulaCycles(layers[first], cell, cells);
        for (let all = cells; all <= mostCells; all++) {
          const before = plans[first][all - cells];
          const cycles = Math.max(before.cycles, ownCycles);
          if (cycles >= best[all].cycles) continue;
          best[all] = { cycles, accelerators: [...before.accelerators, { cells, layers: layers.slice(first, end) }] };
        }
      }
    }
    plans.push(best);
  }
  return plans[layers.length][mostCells];
}

function search(network: Network, macUnits: number, mostCells: number, planOf: typeof together): Design {
  const macs = macsOf(network);
  const mostOutputs = Math.max(...network.map(({ outputs }) => outputs));
  const mostInputs = Math.max(...network.map(({ inputs }) => inputs));
  let best = { cell: { outputs: 1, inputs: 1 }, ...noPlan };
  for (let inputs = 1; inputs <= mostInputs; inputs++) {
    for (let outputs = 1; outputs <= mostOutputs && outputs * inputs <= macUnits; outputs++) {
      const cells = Math.min(mostCells, Math.floor(macUnits / (outputs * inputs)));
      if (macs / (cells * outputs * inputs) >= best.cycles) continue;
      const cell = { outputs, inputs };
      const plan = planOf(network, cell, cells);
      if (plan.cycles < best.cycles) best = { cell, ...plan };
    }
  }
  return { cell: best.cell, accelerators: best.accelerators };
}

/** The fastest design with one logical accelerator. With one cell it is the paper's baseline. */
export function bestSingle(network: Network, macUnits: number, mostCells: number): Design {
  return search(network, macUnits, mostCells, together);
}

/** The design with the shortest interval between results, with any number of logical accelerators. */
export function bestPipelined(network: Network, macUnits: number, mostCells: number): Design {
  return search(network, macUnits, mostCells, partitioned);
}

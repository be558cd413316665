/** Times a design of the Polymorphic Accelerator with `estimate`, a convolution at a time. */
import { type EstimateOptions, estimate } from "../api/index.js";
import type { Convolution } from "./polymorphic-networks.js";
import type { Accelerator, Cell, Design } from "./polymorphic-search.js";

type Settings = NonNullable<EstimateOptions["set"]>;

/** As in the preset. A cell has two banks for each of its inputs and outputs. */
const bankBytes = 6 * 1024;

/** The paper gives no bandwidth, and its own formula counts only the arrays' cycles. */
const ampleBandwidth: Settings = {
  "dram.channelGBps": 10_000,
  "dram.latencyCycles": 0,
  "noc.linkBits": 65_536,
  "tile.l1.bytesPerCycle": 65_536,
};

function modelOf({ outputs, inputs, side, kernel, stride }: Convolution): string {
  return `conv:c=${inputs},k=${outputs},size=${(side - 1) * stride + kernel},kernel=${kernel},stride=${stride},pad=0`;
}

async function acceleratorCycles({ cells, layers }: Accelerator, cell: Cell, memory: Settings): Promise<number> {
  const set = {
    "mesh.width": cells,
    "tile.array.rows": cell.inputs,
    "tile.array.cols": cell.outputs,
    "tile.vector.lanes": cell.outputs,
    "tile.l1.bytes": 2 * (cell.inputs + cell.outputs) * bankBytes,
    ...memory,
  };
  const models = layers.map(modelOf);
  let cycles = 0;
  for (const model of new Set(models)) {
    const { totals } = await estimate(model, { target: "polymorphic", set, dataflow: "ring", objective: "latency" });
    cycles += totals.cycles * models.filter((other) => other === model).length;
  }
  return cycles;
}

/** From one result to the next, which is what the paper calls latency. With a `memory` of `{}` it is the preset's. */
export async function intervalCycles({ cell, accelerators }: Design, memory = ampleBandwidth): Promise<number> {
  return Math.max(...(await Promise.all(accelerators.map((each) => acceleratorCycles(each, cell, memory)))));
}

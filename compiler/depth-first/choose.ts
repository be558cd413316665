/** Picks the chains that save the most traffic between them, and makes each one layer that runs strip by strip. */
import type { TensorDeclaration } from "../../schedule/types.js";
import type { Machine } from "../../targets/machine.js";
import { latencyCyclesOf } from "../../targets/routes.js";
import { operandsOf } from "../../tensor/operands.js";
import { elementCount } from "../../tensor/types.js";
import type { Layer, Network } from "../network.js";
import { tensorsBoundToDram } from "../residency/lifetimes.js";
import { type Chain, chainsFrom } from "./chains.js";
import { axisUnder, Strips, type Window } from "./strips.js";

interface Cut {
  readonly chain: Chain;
  readonly strips: Strips;
  readonly windows: ReadonlyMap<string, Window>;
  /** Of DRAM traffic, less what the extra programs' start-up would let the channels move. */
  readonly savedBytes: number;
}

/** Each strip is a program for each step. */
const stripCounts = [2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64];
/** Of all L1s together. The rest is for the buffers, and for the tensors that outlive the chain. */
const windowShare = 0.5;

class Chooser {
  /** By tensor that could stay on the tiles: the first and the last layer that touch it, and how many steps do. */
  private readonly spans = new Map<string, { first: number; last: number; uses: number }>();

  constructor(
    private readonly network: Network,
    private readonly machine: Machine,
    private readonly declared: ReadonlyMap<string, TensorDeclaration>,
    private readonly spilled: ReadonlySet<string>,
  ) {
    const bound = tensorsBoundToDram(network);
    for (const [at, { steps }] of network.layers.entries()) {
      for (const { tensor } of steps.flatMap((step) => [...operandsOf(step), step.output])) {
        const { first = at, uses = 0 } = this.spans.get(tensor) ?? {};
        if (!bound.has(tensor)) this.spans.set(tensor, { first, last: at, uses: uses + 1 });
      }
    }
  }

  /** Working back from the last layer: the best from each one on is to leave it alone, or to start a chain with it. */
  choose(): Cut[] {
    const { layers } = this.network;
    const best = Array.from({ length: layers.length + 1 }, (): { savedBytes: number; cut?: Cut } => ({
      savedBytes: 0,
    }));
    for (let first = layers.length - 1; first >= 0; first--) {
      best[first] = { savedBytes: best[first + 1].savedBytes };
      for (const chain of chainsFrom(this.network, first)) {
        const cut = this.cutOf(chain);
        const savedBytes = (cut?.savedBytes ?? 0) + best[chain.end].savedBytes;
        if (cut && savedBytes > best[first].savedBytes) best[first] = { savedBytes, cut };
      }
    }
    const cuts: Cut[] = [];
    for (let at = 0; at < layers.length; at = best[at].cut?.chain.end ?? at + 1) {
      const { cut } = best[at];
      if (cut) cuts.push(cut);
    }
    return cuts;
  }

  private bytesOf(name: string, elements?: number): number {
    const tensor = this.declared.get(name);
    return tensor ? ((elements ?? elementCount(tensor.shape)) * tensor.bits) / 8 : 0;
  }

  /** Into the fewest strips whose windows fit, if that saves anything. */
  private cutOf(chain: Chain): Cut | undefined {
    const { machine, spans } = this;
    const inner = [...chain.rulers].filter(([tensor]) => {
      const span = spans.get(tensor);
      return span && span.first >= chain.first && span.last < chain.end;
    });
    const keptBytes = inner
      .filter(([tensor]) => this.spilled.has(tensor))
      .reduce((sum, [tensor]) => sum + this.bytesOf(tensor) * (spans.get(tensor)?.uses ?? 0), 0);
    const roomBytes = windowShare * machine.memories[0].bytes * machine.width * machine.height;
    const allBytes = inner.reduce((sum, [tensor]) => sum + this.bytesOf(tensor), 0);
    const stripBytes = this.bytesPerStrip(chain);
    for (const count of stripCounts.filter((each) => allBytes / each <= roomBytes)) {
      const savedBytes = keptBytes - (count - 1) * stripBytes;
      if (savedBytes <= 0) break;
      const strips = new Strips(chain.links, count);
      const windows = new Map(
        inner.map(([name, ruler]) => [name, { ...ruler, size: strips.windowSizes.get(name) ?? 1 }]),
      );
      const heldBytes = [...windows].reduce(
        (sum, [name, { size, extent }]) => sum + (this.bytesOf(name) * size) / extent,
        0,
      );
      if (heldBytes <= roomBytes) return { chain, strips, windows, savedBytes };
    }
    return undefined;
  }

  /** What one more strip costs: the weights once more, and each program's first fetch and last store. */
  private bytesPerStrip({ links }: Chain): number {
    const { machine } = this;
    const hops = machine.width + machine.height - 2;
    const startCycles = latencyCyclesOf(machine, hops, "pull") + latencyCyclesOf(machine, hops, "none");
    const startBytes = startCycles * machine.dram.channelBytesPerCycle * machine.dram.ports.length;
    return links
      .flatMap(({ step, loop }) => operandsOf(step).filter((operand) => axisUnder(operand, loop) < 0))
      .reduce(
        (sum, { tensor, view }) => sum + this.bytesOf(tensor, elementCount(view.shape)),
        links.length * startBytes,
      );
  }
}

function layerOf(layers: readonly Layer[], strips: Strips): Layer {
  const [first] = layers;
  return {
    name: layers.length > 1 ? `${first.name} to ${layers[layers.length - 1].name}` : first.name,
    kind: (layers.find(({ macs }) => macs > 0) ?? first).kind,
    nodes: [...new Set(layers.flatMap(({ nodes }) => nodes))],
    macs: layers.reduce((sum, { macs }) => sum + macs, 0),
    steps: strips.steps(),
    strips: strips.count,
  };
}

/** Undefined if no chain would save anything. `spilled` are the tensors that found no room on the tiles. */
export function depthFirst(
  network: Network,
  machine: Machine,
  declared: ReadonlyMap<string, TensorDeclaration>,
  spilled: ReadonlySet<string>,
): Network | undefined {
  const cuts = spilled.size > 0 ? new Chooser(network, machine, declared, spilled).choose() : [];
  if (cuts.length === 0) return undefined;
  const layers = [...network.layers];
  for (const { chain, strips } of cuts.toReversed())
    layers.splice(chain.first, chain.end - chain.first, layerOf(layers.slice(chain.first, chain.end), strips));
  return { ...network, layers, windows: new Map(cuts.flatMap(({ windows }) => [...windows])) };
}

/** The bytes that a layer must move to and from DRAM, whatever its mapping. */
import { touchedAlong } from "../cost/compulsory.js";
import type { Stream } from "../cost/workload.js";
import type { Phase, TensorDeclaration } from "../schedule/types.js";
import { operandsOf } from "../tensor/operands.js";
import type { TensorRef } from "../tensor/step.js";
import { elementCount } from "../tensor/types.js";
import { type AttentionProblem, bandShare } from "./mapper/attention/problem.js";
import type { StatedStep } from "./mapper/problem.js";
import type { Layer, Network } from "./network.js";

/** Elements by tensor. Uses of one view count as the largest of them, and no tensor counts as more than its size. */
class Touched {
  private readonly byTensor = new Map<string, Map<string, number>>();

  add({ tensor, view }: TensorRef, elements: number): void {
    const byView = this.byTensor.get(tensor) ?? new Map<string, number>();
    const key = JSON.stringify(view);
    this.byTensor.set(tensor, byView.set(key, Math.max(elements, byView.get(key) ?? 0)));
  }

  has(tensor: string): boolean {
    return this.byTensor.has(tensor);
  }

  bytes(tensorNamed: (name: string) => TensorDeclaration, counts: (tensor: string) => boolean): number {
    let bytes = 0;
    for (const [tensor, byView] of this.byTensor) {
      const { shape, bits, storedBits = bits, home } = tensorNamed(tensor);
      const elements = [...byView.values()].reduce((sum, count) => sum + count, 0);
      if (!home && counts(tensor)) bytes += (Math.min(elements, elementCount(shape)) * storedBits) / 8;
    }
    return bytes;
  }
}

/** What one of a layer's steps only hands to another is not compulsory: a fused schedule would keep it on the chip. */
export function compulsoryBytesIn(
  network: Network,
  tensorNamed: (name: string) => TensorDeclaration,
): (layer: Layer, steps: readonly StatedStep[]) => number {
  const lastReaders = new Map<string, Layer | undefined>();
  for (const layer of network.layers) {
    for (const { tensor } of [...layer.steps.flatMap(operandsOf), ...(layer.host?.reads ?? [])])
      lastReaders.set(tensor, layer);
  }
  for (const name of network.outputs) lastReaders.set(network.values.get(name)?.tensor ?? name, undefined);

  return (layer, steps) => {
    const [read, written] = [new Touched(), new Touched()];
    for (const ref of layer.host?.reads ?? []) read.add(ref, elementCount(ref.view.shape));
    for (const ref of layer.host?.writes ?? []) written.add(ref, elementCount(ref.view.shape));
    for (const { step, sources, problem } of steps) {
      const { fetched, output, extents } = problem.workload;
      for (const [at, { index, shape }] of fetched.entries()) {
        const { operand } = sources[at];
        const elements = elementCount(index.map((axis, number) => touchedAlong(axis, shape[number], extents)));
        if (!written.has(operand.tensor)) read.add(operand, elements);
      }
      written.add(step.output, elementCount(output.shape));
    }
    return (
      read.bytes(tensorNamed, () => true) + written.bytes(tensorNamed, (tensor) => lastReaders.get(tensor) !== layer)
    );
  };
}

/** What lies outside a block's band need not be fetched. */
export function attentionBytes({ feeds, output, block, loop, extents }: AttentionProblem): number {
  const { band, runs, queryCount } = block;
  const [firstKey, endKey] = band ? [Math.max(0, -band.before), queryCount + band.after] : [0, Infinity];
  const bytesOf = ({ index, shape, order }: Stream, keys: number): number =>
    index.reduce(
      (bytes, { terms }, axis) => {
        const wanted = terms.length === 0 ? 1 : terms[0].loop === loop.key ? keys : extents[terms[0].loop];
        return bytes * Math.min(shape[axis], wanted);
      },
      order.resident ? 0 : order.bits / 8,
    );
  const keysOf = (run: number, loops: number): number => {
    const { count } = runs[run];
    // The band's share of a mask is known only over all the runs together.
    if (band && loops & (1 << loop.query)) return runs.length === 1 ? count * bandShare(block) : 0;
    const start = runs.slice(0, run).reduce((keys, each) => keys + each.count, 0);
    return Math.max(0, Math.min(endKey, start + count) - Math.max(firstKey, start));
  };
  // Queries, keys and values may be parts of one tensor, or all the same part.
  const byPart = new Map<string, number>();
  for (const { operand, stream, run = 0, loops } of feeds) {
    const part = `${operand.view.offset} ${operand.tensor}`;
    byPart.set(part, Math.max(byPart.get(part) ?? 0, bytesOf(stream, keysOf(run, loops))));
  }
  return [...byPart.values()].reduce((sum, bytes) => sum + bytes, bytesOf(output, 0));
}

/** Of an attention layer, or of that and the projection that joins it. */
export function attentionMacs({ macs, attention }: Layer, projection?: Layer): Pick<Phase, "macs" | "requiredMacs"> {
  const projected = projection?.macs ?? 0;
  const required = attention?.band && { requiredMacs: Math.round(macs * bandShare(attention)) + projected };
  return { macs: macs + projected, ...required };
}

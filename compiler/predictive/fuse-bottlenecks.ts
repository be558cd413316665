/** Replaces the three layers of each bottleneck by one, which predicts its masks and then runs the fused product. */
import type { DeclinedBlock } from "../../schedule/types.js";
import { evaluateConstant, type ModelTensorReader, type TensorReader } from "../../tensor/evaluate.js";
import { loopsOf } from "../../tensor/operands.js";
import type { TensorInfo } from "../../tensor/step.js";
import type { TensorData } from "../../tensor/types.js";
import type { Layer, Network } from "../network.js";
import { factorsOf } from "./factors.js";
import { type Block, findBlocks } from "./find.js";
import { fusedOf } from "./fused.js";
import { predictionOf } from "./prediction.js";
import { type Widths, Workshop } from "./workshop.js";

export interface Values {
  readonly readModel: ModelTensorReader;
  /** The share of a tensor's elements that are not zero, if that is known. */
  densityOf(tensor: string): number | undefined;
  /** The names of the Round nodes. In a step they look like a quantiser's rounding, which alone may be left out. */
  readonly roundingNodes: ReadonlySet<string>;
}

/** Olyaiy et al. size their adders for a quarter of the entries to pass both masks. */
const usualDensity = 0.5;

class Fuser {
  readonly tensors: Map<string, TensorInfo>;
  readonly widths: Widths = new Map();
  /** By the name of each layer that is replaced; the last of the three has the fused one. */
  readonly replacements = new Map<string, Layer[]>();
  readonly inner = new Set<string>();
  guessesDensity = false;

  constructor(
    private readonly network: Network,
    private readonly values: Values,
  ) {
    this.tensors = new Map(network.tensors);
  }

  /** It remembers what it has read, for as long as it is kept. */
  reader(): TensorReader {
    const known = new Map<string, TensorData>();
    return (name) => evaluateConstant(name, this.tensors, this.values.readModel, known).data;
  }

  /** Gives the reason, if the block cannot be fused after all. */
  fuse(block: Block): string | undefined {
    const { expand, filter, project } = block;
    const layers = [expand.layer, filter.layer, project.layer];
    if (layers.some(({ name }) => this.replacements.has(name)))
      return "the pointwise convolution before it ends another fused block";
    if ([expand, filter].some(({ layer }) => layer.nodes.some((node) => this.values.roundingNodes.has(node))))
      return "a Round node comes before it or after it, and is not piecewise linear in the way of a ReLU";
    const { zeroPoint, scale } = expand.step.inputs;
    if ([zeroPoint, scale].some((part) => part && loopsOf(part).some((loop) => expand.positions.includes(loop))))
      return "its input is quantised position by position";
    const workshop = new Workshop(this.tensors, this.widths, filter.layer.name);
    const read = this.reader();
    const factors = factorsOf(block, workshop);
    if ([factors.first.low, factors.second.low].some((low) => low && read(low.tensor).some((value) => value !== 0)))
      return "one of its clips has a lower bound other than 0";
    const inner = [expand, filter].map(({ step }) => step.output.tensor);
    const densities = inner.map((tensor) => this.values.densityOf(tensor));
    this.guessesDensity ||= densities.includes(undefined);
    const prediction = predictionOf(factors, workshop);
    const { step, counts } = fusedOf(
      block,
      factors,
      prediction,
      workshop,
      read,
      densities.map((share) => share ?? usualDensity),
    );
    const summary = {
      layers: layers.map(({ name }) => name),
      innerValues: [...this.network.values].flatMap(([name, { tensor }]) => (inner.includes(tensor) ? name : [])),
      groups: expand.groups,
      ...counts,
    };
    const fused: Layer = {
      name: filter.layer.name,
      kind: "bottleneck",
      nodes: layers.flatMap(({ nodes }) => nodes),
      macs: layers.reduce((sum, { macs }) => sum + macs, 0),
      steps: [...prediction.steps, step],
      bottleneck: { summary, oracle: prediction.oracle },
    };
    for (const layer of layers) this.replacements.set(layer.name, layer === project.layer ? [fused] : []);
    for (const tensor of inner) this.inner.add(tensor);
    return undefined;
  }
}

export function fuseBottlenecks(network: Network, values: Values): Network {
  const fuser = new Fuser(network, values);
  const declined = findBlocks(network, fuser.reader()).flatMap((found): DeclinedBlock[] => {
    if ("reason" in found) return [found];
    const reason = fuser.fuse(found);
    return reason === undefined ? [] : [{ layer: found.filter.layer.name, reason }];
  });
  const { tensors, widths, replacements, inner } = fuser;
  const predictive = { unfused: network, declined };
  if (inner.size === 0) {
    const warning = "No bottleneck was fused, so --fuse predictive does no more than --fuse exact.";
    return { ...network, predictive, warnings: [...network.warnings, warning] };
  }
  for (const tensor of inner) tensors.delete(tensor);
  return {
    ...network,
    tensors,
    widths,
    predictive,
    layers: network.layers.flatMap((layer) => replacements.get(layer.name) ?? layer),
    values: new Map([...network.values].filter(([, { tensor }]) => !inner.has(tensor))),
    assumptions: [
      ...network.assumptions,
      "Bottlenecks run under predicted masks, which changes the model's results; verify --masks predicted says by how much.",
      "Each segment of fused weights is priced, and given room, as the mean one of its block.",
      ...(fuser.guessesDensity
        ? ["Half the units inside a bottleneck are taken to be on; --density or --data says otherwise."]
        : []),
    ],
  };
}

/** A model's network as the mapper is to see it: pruned, with its densities, and with its bottlenecks fused. */
import { flatModel } from "../compiler/frontend/flatten.js";
import type { Network } from "../compiler/network.js";
import { fuseBottlenecks } from "../compiler/predictive/fuse-bottlenecks.js";
import type { LoadedModel } from "../models/model.js";
import { nodesWithin } from "../models/onnx/graphs.js";
import { type Pruning, prunedKinds } from "../schedule/types.js";
import { exploitsZeros } from "../targets/compression.js";
import type { Target } from "../targets/schema.js";
import { isAsked, withDensities } from "./density.js";
import { type ModelValues, modelValues } from "./model-values.js";
import { networkOf } from "./network.js";
import type { CompileOptions } from "./types.js";

function pruningOf({ prune = {} }: CompileOptions): Pruning | undefined {
  const shares = prunedKinds.flatMap((kind) => {
    const share = typeof prune === "number" ? prune : prune[kind];
    return share === undefined ? [] : [[kind, share] as const];
  });
  return shares.length > 0 ? Object.fromEntries(shares) : undefined;
}

function noted(network: Network, assumptions: readonly string[], warnings: readonly string[] = []): Network {
  return {
    ...network,
    assumptions: [...network.assumptions, ...assumptions],
    warnings: [...network.warnings, ...warnings],
  };
}

function withPruning(network: Network, pruning: Pruning, { pruned }: ModelValues): Network {
  const shares = Object.entries(pruning).map(([kind, share]) => `${Number((100 * share).toPrecision(4))}% of ${kind}`);
  return noted(
    { ...network, pruning },
    [`The smallest weights of each layer are pruned, without retraining: ${shares.join(", ")}.`],
    pruned.warnings,
  );
}

function withBottlenecks(
  network: Network,
  model: LoadedModel,
  values: ModelValues,
  { density = {}, data = {} }: CompileOptions,
): Network {
  const nodes = [...nodesWithin(model.onnx.graph)];
  const roundingNodes = new Set(nodes.flatMap(({ opType, name = "" }) => (opType === "Round" ? name : [])));
  const knowsAll = typeof density === "number" || density.activations !== undefined || Object.keys(data).length > 0;
  const named = new Set(Object.keys(density).map((name) => network.values.get(name)?.tensor ?? name));
  let isSeeded = false;
  const fused = fuseBottlenecks(network, {
    readModel: (name, shape) => {
      isSeeded ||= ["missing", "placeholder"].includes(values.supplied.get(name)?.origin ?? "");
      return values.readModel(name, shape);
    },
    densityOf: (tensor) => (knowsAll || named.has(tensor) ? network.densities?.get(tensor) : undefined),
    roundingNodes,
  });
  const isPassedOver = named.has("weights") && fused.layers.some(({ bottleneck }) => bottleneck);
  return noted(
    fused,
    isSeeded ? ["The model has no values for its weights, so the fused ones are counted from seeded values."] : [],
    isPassedOver
      ? ["--density weights has no effect on fused weights, which are counted from values; use --prune."]
      : [],
  );
}

/** No value is read unless the options or the target call for it. Pruning always has an effect where it `changesResults`. */
export function networksFor(
  model: LoadedModel,
  options: CompileOptions,
  changesResults = false,
): (target: Target) => Network {
  const pruning = pruningOf(options);
  const isPredictive = options.fuse === "predictive";
  const values = pruning || isPredictive ? modelValues(flatModel(model), 0, pruning) : undefined;
  const read = networkOf(model, options);
  const plain = pruning && values ? withPruning(read, pruning, values) : read;
  const networks = new Map<boolean, Network>();
  const prepare = (isSparse: boolean): Network => {
    const network = isSparse ? withDensities(model, plain, options, pruning && values) : plain;
    return isPredictive && values ? withBottlenecks(network, flatModel(model), values, options) : network;
  };
  return (target) => {
    const isSparse = exploitsZeros(target) || (isPredictive && isAsked(options));
    const network = networks.get(isSparse) ?? prepare(isSparse);
    networks.set(isSparse, network);
    const idle = [
      ...(isAsked(options) ? ["densities have"] : []),
      ...(pruning && !isPredictive && !changesResults ? ["pruning has"] : []),
    ];
    const warnings = idle.map(
      (what) => `${target.name} neither gates, skips nor compresses zeros, so ${what} no effect on it.`,
    );
    return isSparse ? network : noted(network, [], warnings);
  };
}

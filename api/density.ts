/** Gives a network the share of non-zeros in each tensor: as the user states it, as it is measured, or else all. */
import type { Network } from "../compiler/network.js";
import { nearest, TilecastError } from "../errors.js";
import type { LoadedModel } from "../models/model.js";
import { exploitsZeros } from "../targets/compression.js";
import type { Target } from "../targets/schema.js";
import { Measurer } from "./density/measure.js";
import type { CompileOptions } from "./types.js";

type DensityOptions = Pick<CompileOptions, "density" | "data">;

function tensorOf({ values, tensors }: Network, name: string): string {
  const tensor = values.get(name)?.tensor ?? tensors.get(name)?.name;
  if (tensor !== undefined) return tensor;
  const meant = nearest(name, ["activations", "weights", ...values.keys()]);
  throw new TilecastError(
    "OPTION_INVALID",
    `--density ${name}: the model stores no such tensor`,
    meant ? `The nearest is ${meant}` : "Name activations, weights, or an input or output of a layer",
  );
}

function percent(density: number): string {
  return `${Number((100 * density).toPrecision(3))}%`;
}

function weightAssumptions(given: number | undefined, unknown: number, all: number): string[] {
  if (given !== undefined) return [`Weights are ${percent(given)} non-zero, as given.`];
  if (unknown === 0) return ["The density of each tensor of weights is measured from the model."];
  return [
    `The model has no values for ${unknown} of its ${all} tensors of weights, so those are taken to have no zeros.`,
  ];
}

function measured(model: LoadedModel, network: Network, { density = {}, data = {} }: DensityOptions): Network {
  const { activations, weights, ...byName } = typeof density === "number" ? { activations: density } : density;
  const named = Object.entries<number>(byName).map(([name, share]) => [tensorOf(network, name), share] as const);
  const hasData = Object.keys(data).length > 0;
  if (hasData && activations !== undefined) {
    throw new TilecastError(
      "OPTION_INVALID",
      "--data and --density both set the activations' density",
      "Drop one of the two",
    );
  }
  const measurer = new Measurer(model, network);
  const ofWeights = measurer.weights.map((name) => [name, weights ?? measurer.densityOfWeight(name)] as const);
  const variables = [...network.tensors.values()].filter(({ recipe }) => !recipe);
  const ofActivations = hasData
    ? measurer.densitiesOn(data)
    : variables.map(({ name }) => [name, activations ?? 1] as const);
  const unknown = ofWeights.filter(([, share]) => share === undefined).length;
  const aboutActivations = hasData
    ? "The density of each activation is measured on the given data."
    : activations === undefined
      ? "Activations are taken to have no zeros; --density or --data says otherwise."
      : `Activations are ${percent(activations)} non-zero, as given.`;
  return {
    ...network,
    densities: new Map([...ofActivations, ...ofWeights.map(([name, share = 1]) => [name, share] as const), ...named]),
    assumptions: [
      ...network.assumptions,
      ...(ofWeights.length > 0 ? weightAssumptions(weights, unknown, ofWeights.length) : []),
      aboutActivations,
      ...(named.length > 0 ? [`These have a density of their own, as given: ${Object.keys(byName).join(", ")}.`] : []),
      "Zeros are taken to be scattered at random within each tensor.",
    ],
  };
}

/** Returns the network as each target sees it. No value is read for a target that treats zeros like any other. */
export function withDensities(
  model: LoadedModel,
  network: Network,
  options: DensityOptions,
): (target: Target) => Network {
  const { density = {}, data = {} } = options;
  const isAsked = typeof density === "number" || Object.keys({ ...density, ...data }).length > 0;
  let sparse: Network | undefined;
  return (target) => {
    if (exploitsZeros(target)) {
      sparse ??= measured(model, network, options);
      return sparse;
    }
    const warning = `${target.name} neither gates, skips nor compresses zeros, so densities have no effect on it.`;
    return isAsked ? { ...network, warnings: [...network.warnings, warning] } : network;
  };
}

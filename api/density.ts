/** Gives a network the share of non-zeros in each tensor: as the user states it, as it is measured, or else all. */
import type { Network } from "../compiler/network.js";
import { nearest, TilecastError } from "../errors.js";
import type { LoadedModel } from "../models/model.js";
import { Measurer } from "./density/measure.js";
import type { ModelValues } from "./model-values.js";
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

function weightAssumptions(given: number | undefined, unknown: number, all: number, isPruned: boolean): string[] {
  if (given !== undefined) return [`Weights are ${percent(given)} non-zero, as given.`];
  if (unknown === 0)
    return [
      `The density of each tensor of weights is measured from the model${isPruned ? ", or follows from the pruning" : ""}.`,
    ];
  return [
    `The model has no values for ${unknown} of its ${all} tensors of weights, so those are taken to have no zeros.`,
  ];
}

/** `pruned` are the values to count, if they are not the file's. */
export function withDensities(
  model: LoadedModel,
  network: Network,
  { density = {}, data = {} }: DensityOptions,
  pruned?: ModelValues,
): Network {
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
  if (pruned && weights !== undefined)
    throw new TilecastError(
      "OPTION_INVALID",
      "--prune and --density both set the weights' density",
      "Drop one of the two",
    );
  const measurer = new Measurer(model, network, pruned);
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
      ...(ofWeights.length > 0 ? weightAssumptions(weights, unknown, ofWeights.length, pruned !== undefined) : []),
      aboutActivations,
      ...(named.length > 0 ? [`These have a density of their own, as given: ${Object.keys(byName).join(", ")}.`] : []),
      "Zeros are taken to be scattered at random within each tensor.",
    ],
  };
}

export function isAsked({ density = {}, data = {} }: DensityOptions): boolean {
  return typeof density === "number" || Object.keys({ ...density, ...data }).length > 0;
}

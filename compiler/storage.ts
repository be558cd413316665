/** Gives each tensor its width, its compression and its layout in DRAM. */
import { storedStrides } from "../schedule/layout.js";
import type { TensorDeclaration } from "../schedule/types.js";
import { storedBitsOf } from "../targets/compression.js";
import type { Machine } from "../targets/machine.js";
import { operandsOf } from "../tensor/operands.js";
import type { Operand, Step, TensorInfo, TensorRef } from "../tensor/step.js";
import { elementBits, isFloat } from "../tensor/types.js";
import type { Layer, Network } from "./network.js";

function bitsOf(tensor: TensorInfo, machine: Machine): number {
  if (!isFloat(tensor.type)) return elementBits[tensor.type];
  return tensor.recipe ? machine.precision.weights : machine.precision.activations;
}

function sparsityOf(
  tensor: TensorInfo,
  density: number,
  machine: Machine,
): Pick<TensorDeclaration, "density" | "storedBits"> {
  if (density === 1) return {};
  const bits = bitsOf(tensor, machine);
  const storedBits = storedBitsOf(machine.target, tensor.recipe ? "weights" : "activations", bits, density);
  return { density, ...(storedBits < bits && { storedBits }) };
}

function touchedBy(step: Step): Operand[] {
  return [...operandsOf(step), step.output];
}

function hostRefsOf({ host }: Layer): TensorRef[] {
  return host ? [...host.reads, ...host.writes] : [];
}

function channelsLast(rank: number): number[] {
  return [0, ...Array.from({ length: rank - 2 }, (_, axis) => axis + 2), 1];
}

/**
 * Feature maps are usually stored channels last: a tile takes a patch of a few channels, whose rows are short, while its channels
 * fill whole bursts. They are what convolutions read and write, and whatever meets those in a step at the same rank.
 */
function featureMaps(network: Network): Set<string> {
  const rankOf = (name: string): number => {
    const tensor = network.tensors.get(name);
    return tensor && !tensor.recipe ? tensor.shape.length : 0;
  };
  const neighbours = new Map<string, string[][]>();
  const found = new Set<string>();
  for (const layer of network.layers) {
    for (const step of layer.steps) {
      if (step.kind === "matrix" && layer.kind !== "conv" && layer.kind !== "bottleneck") continue;
      const operands = step.kind === "matrix" ? [step.inputs, ...step.epilogue.operands, step.output] : touchedBy(step);
      const names = operands.map(({ tensor }) => tensor).filter((name) => rankOf(name) >= 3);
      for (const name of names) {
        if (step.kind === "matrix") found.add(name);
        if (!neighbours.has(name)) neighbours.set(name, []);
        neighbours.get(name)?.push(names);
      }
    }
  }
  // A set's iterator also visits what is added on the way.
  for (const name of found) {
    for (const other of neighbours.get(name)?.flat() ?? []) if (rankOf(other) === rankOf(name)) found.add(other);
  }
  return found;
}

/** The model's inputs and outputs that only one product touches. The host can lay them out as suits that product. */
function placeableTensors({ layers, values, inputs, outputs }: Network): Set<string> {
  const touches = new Map<string, number>();
  const ends = [...inputs, ...outputs].flatMap((name) => values.get(name) ?? []);
  for (const { tensor } of layers.flatMap((layer) => [...layer.steps.flatMap(touchedBy), ...hostRefsOf(layer)])) {
    touches.set(tensor, (touches.get(tensor) ?? 0) + 1);
  }
  const inProducts = layers
    .flatMap(({ steps }) => steps)
    .flatMap((step) => (step.kind === "matrix" ? [step.inputs.tensor, step.weights.tensor, step.output.tensor] : []));
  return new Set(
    ends.map(({ tensor }) => tensor).filter((name) => touches.get(name) === 1 && inProducts.includes(name)),
  );
}

export function declareTensors(network: Network, machine: Machine): Map<string, TensorDeclaration> {
  const turned = machine.target.dram.featureMaps === "planar" ? new Set<string>() : featureMaps(network);
  const placeable = placeableTensors(network);
  const lookedUp = new Set<string>();
  for (const layer of network.layers) {
    for (const operand of [...layer.steps.flatMap(touchedBy), ...hostRefsOf(layer)]) {
      if ("lookup" in operand && operand.lookup) lookedUp.add(operand.tensor);
      const shape = network.tensors.get(operand.tensor)?.shape;
      if (shape && turned.has(operand.tensor) && !storedStrides(operand.view, shape, channelsLast(shape.length))) {
        turned.delete(operand.tensor);
      }
    }
  }
  const declarations = new Map<string, TensorDeclaration>();
  for (const [name, tensor] of network.tensors) {
    const { bits = bitsOf(tensor, machine), weights = 0 } = network.widths?.get(name) ?? {};
    const declaration = {
      ...tensor,
      bits: Math.ceil(bits + weights * machine.precision.weights),
      ...sparsityOf(tensor, network.densities?.get(name) ?? 1, machine),
      ...(placeable.has(name) && { placeable: true }),
    };
    // Rows that are chosen at run time cannot be packed ahead of it.
    if (tensor.recipe && !lookedUp.has(name)) declarations.set(name, { ...declaration, layout: "packed" });
    else if (turned.has(name)) declarations.set(name, { ...declaration, layout: channelsLast(tensor.shape.length) });
    else declarations.set(name, declaration);
  }
  return declarations;
}

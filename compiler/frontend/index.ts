/** The frontend: from a decoded model to the network that the mapper takes. */
import { TilecastError } from "../../errors.js";
import type { LoadedModel } from "../../models/model.js";
import { nodesWithin } from "../../models/onnx/graphs.js";
import type { ModelProto, ValueInfoProto } from "../../models/onnx/types.js";
import { ingredientsOf } from "../../tensor/evaluate.js";
import type { TensorInfo, TensorRef } from "../../tensor/step.js";
import { elementCount } from "../../tensor/types.js";
import { formatShape } from "../../tensor/view.js";
import type { Network } from "../network.js";
import { listingAllControls } from "./control-inputs.js";
import { type Draft, refsRead, refsWritten, tensorInfo } from "./draft.js";
import { finishDraft, tensorOutputs } from "./finish.js";
import { flatModel } from "./flatten.js";
import { hostAssumptions, hostWarnings } from "./host-notes.js";
import { type BindingOptions, type Bindings, bindInputs, declaredAxis } from "./inputs.js";
import { formLayers } from "./layers.js";
import { newestOpset } from "./operators/index.js";
import { repeatedConstants } from "./order.js";
import { findAttention } from "./passes/attention/find.js";
import { bypassCopies } from "./passes/bypass-copies.js";
import { absorbDequantisation } from "./passes/dequantise.js";
import { foldAffineRuns } from "./passes/fold-affine.js";
import { foldZeroPadding } from "./passes/fold-padding.js";
import { fuseTasks } from "./passes/fuse.js";
import { fuseIntoParts } from "./passes/fuse-parts.js";
import { joinHostTasks } from "./passes/join-host.js";
import { placeTensors } from "./passes/place.js";
import { removeDeadTasks } from "./passes/remove-dead.js";
import { hoistQuantisation } from "./passes/requantise.js";
import { verifyDraft } from "./passes/verify.js";
import type { OpenSize } from "./store.js";
import { opsetOf, translateMainGraph } from "./translate.js";
import { type Decision, Translation } from "./translation.js";

export type { BindingOptions };

export interface HostValue {
  /** In the flat model. */
  readonly name: string;
  readonly openSize?: OpenSize["size"];
}

/** A network, with what verification must know of how it came from its model. */
export interface ModelNetwork extends Network {
  readonly decisions: readonly Decision[];
  /** By tensor. */
  readonly hostValues: ReadonlyMap<string, HostValue>;
}

const passes: readonly ((draft: Draft) => Draft)[] = [
  foldZeroPadding,
  removeDeadTasks,
  joinHostTasks,
  absorbDequantisation,
  hoistQuantisation,
  fuseTasks,
  fuseIntoParts,
  foldAffineRuns,
  bypassCopies,
  placeTensors,
];

/** The tensors that the tasks touch, with the constants behind their recipes. */
function usedTensors(draft: Draft): Map<string, TensorInfo> {
  const touched = draft.tasks.flatMap((task) =>
    [...refsRead(task), ...refsWritten(task)].map((operand) => operand.tensor),
  );
  const names = new Set([...draft.inputTensors, ...touched, ...draft.outputTensors]);
  for (const name of names)
    for (const ingredient of ingredientsOf(tensorInfo(draft.tensors, name))) names.add(ingredient);
  return new Map([...names].map((name) => [name, tensorInfo(draft.tensors, name)]));
}

function storedValues(draft: Draft, tensors: ReadonlyMap<string, TensorInfo>): Map<string, TensorRef> {
  const isStored = (name: string, { tensor }: TensorRef): boolean =>
    draft.inputTensors.has(name) || (tensors.has(tensor) && !tensorInfo(tensors, tensor).recipe);
  return new Map([...draft.values].filter(([name, ref]) => isStored(name, ref)));
}

/** Elements of the model's own tensors that the layers use. 64-bit integers and booleans are indices and masks. */
function countParameters(tensors: ReadonlyMap<string, TensorInfo>): number {
  const stored = [...tensors.values()].filter(
    ({ recipe, type }) => recipe?.kind === "model" && type !== "int64" && type !== "bool",
  );
  return stored.reduce((sum, { shape }) => sum + elementCount(shape), 0);
}

/** The file's own word on its output shapes is a free check of ours. */
function outputWarnings(outputs: readonly ValueInfoProto[], values: ReadonlyMap<string, TensorRef>): string[] {
  return outputs.flatMap(({ name = "", type }) => {
    const declared = type?.tensorType?.shape?.dim.map(declaredAxis) ?? [];
    const shape = values.get(name)?.view.shape ?? [];
    const agrees =
      declared.length === shape.length &&
      declared.every((size, axis) => typeof size !== "number" || size === shape[axis]);
    if (agrees || declared.length === 0) return [];
    const stated = declared.map((size) => size ?? "?").join(", ");
    return `Output "${name}" works out as ${formatShape(shape)}, but the file declares [${stated}]`;
  });
}

function fileWarnings(model: ModelProto): string[] {
  const opset = opsetOf(model, "ai.onnx") ?? 0;
  const [repeated, ...rest] = repeatedConstants(model.graph);
  const others = rest.length > 0 ? `, as are ${rest.length} others` : "";
  return [
    ...(opset > newestOpset
      ? [`The model uses opset ${opset}; its operators are read as in opset ${newestOpset}`]
      : []),
    ...(repeated === undefined
      ? []
      : [`Constant "${repeated}" is defined more than once${others}; the last definition is used`]),
  ];
}

/** A result of no work at all is more often a slip in the options than what was meant. */
function emptinessWarnings({ inputs }: Bindings, network: Pick<Network, "layers" | "values" | "outputs">): string[] {
  const empty = network.outputs.filter((name) => network.values.get(name)?.view.shape.includes(0));
  const causes = inputs
    .filter(({ shape }) => shape.includes(0))
    .map(({ name, shape }) => `"${name}" is ${formatShape(shape)}`);
  const cause = causes.length > 0 ? ` (input ${causes.join(", ")})` : "";
  if (empty.length > 0) {
    const names = empty.map((name) => `"${name}"`).join(", ");
    return [
      `${empty.length > 1 ? `Outputs ${names} have` : `Output ${names} has`} no elements, so nothing is computed for ${empty.length > 1 ? "them" : "it"}${cause}`,
    ];
  }
  return network.layers.length === 0 ? ["The model has no layers: its outputs are its inputs"] : [];
}

function translateModel(model: LoadedModel, options: BindingOptions): Translation {
  return listingAllControls((guesses) => {
    const bindings = bindInputs(model.onnx.graph, { ...options, values: { ...options.values, ...guesses } });
    const translation = new Translation(model, bindings);
    translateMainGraph(translation);
    return translation;
  });
}

export function buildNetwork(source: LoadedModel, options: BindingOptions = {}): ModelNetwork {
  const model = flatModel(source);
  const { graph } = model.onnx;
  if (graph.output.length === 0)
    throw new TilecastError("MODEL_INVALID", `${model.name} has no outputs`, "Export the model again");
  const translation = translateModel(model, options);
  const { bindings, store, renamed, decisions } = translation;

  let draft = verifyDraft(finishDraft(translation), "translation");
  for (const pass of passes) draft = verifyDraft(pass(draft), pass.name, draft);
  const found = findAttention(draft, store);
  draft = verifyDraft(found.draft, findAttention.name, draft);

  const outputs = tensorOutputs(translation).map(({ name }) => name);
  const last = [...translation.outputs].flatMap((name) => translation.makers.get(translation.item(name)) ?? []);
  const layers = formLayers(draft, translation.visits, last);
  const covered = new Set(layers.flatMap((layer) => layer.nodes));
  const tensors = usedTensors(draft);
  const values = storedValues(draft, tensors);
  const hostValues = new Map<string, HostValue>();
  for (const [tensor, name] of store.hosted) {
    const stored = renamed.get(tensor) ?? tensor;
    if (tensors.has(stored)) hostValues.set(stored, { name, openSize: store.openSizes.get(tensor)?.size });
  }
  const openSizeOf = (name: string): HostValue["openSize"] => hostValues.get(values.get(name)?.tensor ?? "")?.openSize;
  // Shapes given by the user are expected to differ from those that the file was saved with.
  const isReshaped = Object.keys(options.inputs ?? {}).length > 0;
  const checked = graph.output.filter(({ name = "" }) => !isReshaped && values.has(name) && !openSizeOf(name));
  const guessed = outputs.filter((name) => openSizeOf(name) === "guess");
  return {
    name: model.name,
    tensors,
    layers,
    values,
    inputs: bindings.inputs.map((input) => input.name),
    outputs,
    foldedNodes: nodesWithin(graph).flatMap(({ name = "" }) => (covered.has(name) ? [] : name)),
    parameters: countParameters(tensors),
    assumptions: [
      ...bindings.assumptions,
      ...new Set(decisions.flatMap(({ assumed }) => assumed?.note ?? [])),
      ...hostAssumptions(draft),
      ...found.assumptions,
    ],
    warnings: [
      ...bindings.warnings,
      ...emptinessWarnings(bindings, { layers, values, outputs }),
      ...hostWarnings(draft),
      ...guessed.map(
        (name) =>
          `Output "${name}" has a size that depends on the data and has no known bound. It is priced at the file's shape, with 1 for any open axis`,
      ),
      ...fileWarnings(model.onnx),
      ...outputWarnings(checked, values),
    ],
    decisions,
    hostValues,
  };
}

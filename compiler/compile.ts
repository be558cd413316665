/** From a network to its schedule: a phase for each layer, or for an attention block together with its projection. */
import { opsOf } from "../schedule/ops.js";
import { type Phase, type Schedule, scheduleFormatVersion } from "../schedule/types.js";
import type { Machine } from "../targets/machine.js";
import { elementCount } from "../tensor/types.js";
import { AttentionCompiler } from "./compile-attention.js";
import { type SearchOptions, StepCompiler } from "./compile-steps.js";
import { attentionBytes, attentionMacs, compulsoryBytesIn } from "./compulsory.js";
import { lowerHost } from "./lowering/host.js";
import { stateAttention } from "./mapper/attention/problem.js";
import { checkRequest } from "./mapper/attention/request.js";
import type { AttentionRequest } from "./mapper/attention/variants.js";
import type { Layer, Network } from "./network.js";
import { ProgramList } from "./program-list.js";
import { declareTensors } from "./storage.js";

export interface CompileOptions extends SearchOptions {
  readonly attention?: AttentionRequest;
  readonly onProgress?: (done: number, total: number) => void;
}

class Compilation {
  readonly list: ProgramList;
  /** Those that a fused projection keeps out of DRAM. */
  readonly unstored = new Set<string>();
  computesShutScores = false;
  private readonly steps: StepCompiler;
  private readonly attention: AttentionCompiler;
  private readonly compulsoryBytesOf: ReturnType<typeof compulsoryBytesIn>;
  /** By the name of a projection. Its block runs in its place, where the operands of both exist. */
  private readonly postponed = new Map<string, () => Phase>();

  constructor(
    private readonly network: Network,
    machine: Machine,
    options: CompileOptions,
  ) {
    this.list = new ProgramList(machine, declareTensors(network, machine));
    this.steps = new StepCompiler(this.list, options);
    this.attention = new AttentionCompiler(this.list, this.steps, { ...options, request: options.attention ?? {} });
    this.compulsoryBytesOf = compulsoryBytesIn(network, this.list.tensorNamed);
  }

  phasesOf(layer: Layer): Phase[] {
    const block = layer.attention;
    if (!block) return [this.postponed.get(layer.name)?.() ?? this.stepByStep(layer)];
    const projection = this.network.layers.find(({ name }) => name === block.projection?.layer);
    const fusion = this.attention.fusionOf(layer, block, projection);
    this.computesShutScores ||= !fusion && block.band !== undefined;
    if (!fusion) return [this.stepByStep(layer)];
    if (!fusion.hasProjection || !projection) return [this.attention.phaseOf(layer, block, fusion.mapping, undefined)];
    this.unstored.add(block.output.tensor);
    this.postponed.set(projection.name, () => this.attention.phaseOf(layer, block, fusion.mapping, projection));
    return [];
  }

  private stepByStep(layer: Layer): Phase {
    const { machine, tensorNamed } = this.list;
    const steps = layer.steps.map((step) => this.steps.state(step));
    const { programs, dataflow } = this.steps.compile(layer, steps);
    return {
      name: layer.name,
      kind: layer.kind,
      nodes: layer.nodes,
      dataflow,
      ...(layer.kind === "attention" && { attention: { variant: "unfused" } }),
      ...(layer.attention ? attentionMacs(layer) : { macs: layer.macs }),
      compulsoryBytes: layer.attention
        ? attentionBytes(stateAttention(layer.attention, false, machine, tensorNamed))
        : this.compulsoryBytesOf(layer, steps),
      programs: layer.host ? [lowerHost(layer.host), ...programs] : programs,
    };
  }
}

/** Constants and inputs are in DRAM throughout; no layer can run without its own operands beside them. */
function capacityWarnings(phases: readonly Phase[], { tensorNamed, machine }: ProgramList): string[] {
  const bytesOf = (names: Iterable<string>, constant: boolean): number =>
    [...new Set(names)]
      .map(tensorNamed)
      .filter(({ recipe }) => (recipe !== undefined) === constant)
      .reduce((sum, { shape, bits }) => sum + (elementCount(shape) * bits) / 8, 0);
  const used = phases.map(({ programs }) =>
    programs.flatMap(({ body }) => opsOf(body)).flatMap((op) => ("tensor" in op ? op.tensor : [])),
  );
  const neededBytes =
    bytesOf(used.flat(), true) + used.reduce((most, names) => Math.max(most, bytesOf(names, false)), 0);
  if (neededBytes <= machine.dram.bytes) return [];
  return [
    `The weights and the largest layer's tensors take ${Math.ceil(neededBytes)} bytes, but the target's DRAM has ${machine.dram.bytes}. The figures assume that they fit; raise dram.bytes.`,
  ];
}

/** Says where an option on attention had no effect. */
function requestWarnings(phases: readonly Phase[], request: AttentionRequest): string[] {
  const { attention = "auto", group, slice, projection = "auto" } = request;
  const blocks = phases.filter((phase) => phase.attention);
  const some = (found: readonly Phase[]): string =>
    `"${found[0].name}"${found.length > 1 ? ` and ${found.length - 1} more` : ""}`;
  const asksFusion = (attention !== "auto" && attention !== "unfused") || group !== undefined || slice !== undefined;
  if (blocks.length === 0) {
    const isAsked = asksFusion || attention !== "auto" || projection !== "auto";
    return isAsked
      ? [
          "No attention block was found, so the options on attention have no effect. A block is a product, a softmax and a product whose queries, keys and values all depend on the inputs.",
        ]
      : [];
  }
  const unfused = asksFusion ? blocks.filter((phase) => phase.attention?.variant === "unfused") : [];
  const separate = projection === "fused" ? blocks.filter((phase) => !phase.attention?.projection) : [];
  return [
    ...(unfused.length > 0 ? [`Attention runs unfused in ${some(unfused)}, whose scores must reach DRAM.`] : []),
    ...(separate.length > 0
      ? [
          `No projection is fused in ${some(separate)}: no single product over all heads follows, or its sums do not fit.`,
        ]
      : []),
  ];
}

export function compileNetwork(network: Network, machine: Machine, options: CompileOptions): Schedule {
  const { attention: request = {} } = options;
  checkRequest(machine, request);
  const compilation = new Compilation(network, machine, options);
  const { list, unstored } = compilation;
  const phases = network.layers.flatMap((layer, at) => {
    options.onProgress?.(at, network.layers.length);
    return compilation.phasesOf(layer);
  });
  const { weights, activations } = machine.precision;
  return {
    formatVersion: scheduleFormatVersion,
    model: network.name,
    target: machine.target,
    tensors: [...list.tensors.values()],
    values: [...network.values]
      .filter(([, { tensor }]) => !unstored.has(tensor))
      .map(([name, { tensor, view }]) => ({ name, tensor, view })),
    inputs: network.inputs,
    outputs: network.outputs,
    buffers: list.buffers,
    phases,
    assumptions: [
      ...network.assumptions,
      ...(compilation.computesShutScores
        ? ["Unfused attention also computes the scores that its mask shuts out."]
        : []),
      `Floating-point weights are ${weights} bits wide and activations ${activations}, as the target says.`,
    ],
    warnings: [
      ...network.warnings,
      ...list.warnings,
      ...requestWarnings(phases, request),
      ...capacityWarnings(phases, list),
    ],
  };
}

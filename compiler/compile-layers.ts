/** One pass over a network's layers: a phase for each, or for an attention block together with its projection. */
import type { Phase, TensorDeclaration } from "../schedule/types.js";
import type { Machine } from "../targets/machine.js";
import { AttentionCompiler, type Choice } from "./compile-attention.js";
import { type SearchOptions, StepCompiler } from "./compile-steps.js";
import { attentionBytes, attentionMacs, compulsoryBytesIn } from "./compulsory.js";
import { lowerHost } from "./lowering/host.js";
import { stateAttention } from "./mapper/attention/problem.js";
import type { AttentionRequest } from "./mapper/attention/variants.js";
import type { Chosen } from "./mapper/choose.js";
import type { SearchJob } from "./mapper/search-job.js";
import type { Layer, Network } from "./network.js";
import { unmet } from "./pins/assign.js";
import { type Entry, ProgramList } from "./program-list.js";
import type { Turn } from "./residency/lifetimes.js";
import type { Residency } from "./residency/planner.js";
import { Scout } from "./residency/scout.js";
import { Solutions } from "./solutions.js";

export interface LayerOptions extends SearchOptions {
  readonly attention?: AttentionRequest;
  readonly onProgress?: (done: number, total: number) => void;
}

/** The part of a schedule that a pass makes. */
export interface Draft {
  readonly phases: readonly Phase[];
  readonly tensors: ReadonlyMap<string, TensorDeclaration>;
  /** One for each program that tiles run. */
  readonly entries: readonly Entry[];
  /** The tensors that a fused projection never stores. */
  readonly unstored: ReadonlySet<string>;
  readonly assumptions: readonly string[];
  readonly warnings: readonly string[];
  /** It can be used only if there are none. */
  readonly cramped: ReadonlySet<Turn>;
}

/** Its passes share what the mapper has found. */
export class LayerCompiler {
  readonly stepSolutions: Solutions<Chosen>;
  readonly attentionSolutions: Solutions<Choice>;
  readonly scout: Scout;

  constructor(
    readonly machine: Machine,
    readonly declared: ReadonlyMap<string, TensorDeclaration>,
    readonly options: LayerOptions,
    /** One for the same machine and options, whose findings are shared. */
    sibling?: LayerCompiler,
  ) {
    this.scout = new Scout(machine, declared, options);
    this.stepSolutions = sibling?.stepSolutions ?? new Solutions(machine.memories[0].bytes);
    this.attentionSolutions = sibling?.attentionSolutions ?? new Solutions(machine.memories[0].bytes);
  }

  /** Without a residency, every layer starts and ends in DRAM. */
  compile(network: Network, residency?: Residency, firstNumber = 0): Draft {
    const list = new ProgramList(this.machine, this.declared, residency, firstNumber);
    const pass = new Pass(network, list, this);
    this.options.searcher.expect(this.machine, () => pass.jobs());
    const phases = network.layers.flatMap((layer, at) => {
      this.options.onProgress?.(at, network.layers.length);
      return pass.phasesOf(layer);
    });
    const { tensors, entries, cramped } = list;
    const assumptions = pass.computesShutScores
      ? ["Unfused attention also computes the scores that its mask shuts out."]
      : [];
    return { phases, tensors, entries, unstored: pass.unstored, assumptions, warnings: [...list.warnings], cramped };
  }
}

/** A fused block has no steps for constraints to apply to. */
function refuseFusionOfPinned(block: Layer, projection: Layer | undefined, request: AttentionRequest): void {
  const { attention = "auto", group, slice } = request;
  const isProjectionFused = request.projection === "fused";
  const isFused = !["auto", "unfused"].includes(attention) || isProjectionFused || (group ?? slice) !== undefined;
  const own = [
    ...((isFused && block.constraints) || []),
    ...((isProjectionFused && projection?.constraints) || []),
  ].find(Boolean);
  if (own)
    throw unmet(own, "it has constraints, but the options ask for it to be fused as attention", "Drop one of the two");
}

class Pass {
  readonly unstored = new Set<string>();
  computesShutScores = false;
  private readonly request: AttentionRequest;
  private readonly steps: StepCompiler;
  private readonly attention: AttentionCompiler;
  private readonly compulsoryBytesOf: ReturnType<typeof compulsoryBytesIn>;
  /** By the name of a projection. Its block runs in its place, where the operands of both exist. */
  private readonly postponed = new Map<string, () => Phase>();

  constructor(
    private readonly network: Network,
    private readonly list: ProgramList,
    { options, stepSolutions, attentionSolutions }: LayerCompiler,
  ) {
    const request = options.attention ?? {};
    this.request = request;
    this.steps = new StepCompiler(list, options, stepSolutions);
    this.attention = new AttentionCompiler(list, this.steps, { ...options, request }, attentionSolutions);
    this.compulsoryBytesOf = compulsoryBytesIn(network, list.tensorNamed);
  }

  /** Attention may well be fused, and a layer with constraints is stated only in its turn, since that can fail. */
  jobs(): SearchJob[] {
    return this.network.layers.flatMap((layer) =>
      layer.attention || layer.constraints ? [] : this.steps.jobsOf(layer),
    );
  }

  phasesOf(layer: Layer): Phase[] {
    const block = layer.attention;
    if (!block) return [this.postponed.get(layer.name)?.() ?? this.stepByStep(layer)];
    const next = this.network.layers.find(({ name }) => name === block.projection?.layer);
    refuseFusionOfPinned(layer, next, this.request);
    const projection = next?.constraints ? undefined : next;
    const fusion = layer.constraints ? undefined : this.attention.fusionOf(layer, block, projection);
    this.computesShutScores ||= !fusion && block.band !== undefined;
    if (!fusion) return [this.stepByStep(layer)];
    if (!fusion.hasProjection || !projection) return [this.attention.phaseOf(layer, block, fusion, undefined)];
    this.unstored.add(block.output.tensor);
    this.postponed.set(projection.name, () => this.attention.phaseOf(layer, block, fusion, projection));
    return [];
  }

  private stepByStep(layer: Layer): Phase {
    const { machine, tensorNamed } = this.list;
    const steps = this.steps.statedSteps(layer);
    const { programs, dataflow, mappings, search } = this.steps.compile(layer, steps);
    return {
      name: layer.name,
      kind: layer.kind,
      nodes: layer.nodes,
      dataflow,
      ...(layer.kind === "attention" && { attention: { variant: "unfused" } }),
      ...(layer.bottleneck && { bottleneck: layer.bottleneck.summary }),
      ...(layer.strips && { strips: layer.strips }),
      ...(mappings.length > 0 && { mappings }),
      ...(search && { search }),
      ...(layer.attention ? attentionMacs(layer) : { macs: layer.macs }),
      compulsoryBytes: layer.attention
        ? attentionBytes(stateAttention(layer.attention, false, machine, tensorNamed))
        : this.compulsoryBytesOf(layer, steps),
      programs: layer.host ? [lowerHost(layer.host), ...programs] : programs,
    };
  }
}

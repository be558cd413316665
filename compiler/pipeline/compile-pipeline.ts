/** Compiles each stage of a pipeline for its own tiles, and puts them together. */
import { TilecastError } from "../../errors.js";
import { tensorNamesOf } from "../../schedule/ops.js";
import type { Home, TensorDeclaration } from "../../schedule/types.js";
import type { Machine } from "../../targets/machine.js";
import type { Parts } from "../assemble.js";
import { LayerCompiler, type LayerOptions } from "../compile-layers.js";
import { depthFirst } from "../depth-first/choose.js";
import type { Fusion } from "../fusion.js";
import { checkRequest } from "../mapper/attention/request.js";
import type { Network } from "../network.js";
import { arrange } from "../residency/arrange.js";
import { type Residency, ResidencyPlanner } from "../residency/planner.js";
import { settle } from "../residency/settle.js";
import { bandCount, bandsFrom, machineOf, onMesh } from "./bands.js";
import { type Handover, handoverOf, type StagePlan } from "./handover.js";
import { keepWeights } from "./keep.js";
import { partition, type Share, slowestOf, stageCyclesOf } from "./partition.js";

export interface PipelineOptions extends LayerOptions {
  readonly fuse: Fusion;
  /** Searched if absent. */
  readonly stages?: number;
}

/** Of each L1, for what a stage is handed. If a layer then does not fit, everything goes by way of DRAM. */
const handoverShares = [0.5, 0];
/** One more stage adds to the latency, so it must gain this much. */
export const leastGain = 0.99;

type Declared = ReadonlyMap<string, TensorDeclaration>;

function stageCounts({ layers }: Network, machine: Machine, stages: number | undefined): number[] {
  const [bands, wanted] = [bandCount(machine), stages ?? 2];
  if (wanted > bands) {
    throw new TilecastError(
      "TARGET_UNSUITED",
      `A pipeline of ${wanted} stages needs a row or a column of tiles for each, and the mesh is ${machine.width} × ${machine.height}`,
      bands > 1 ? `Give --stages ${bands} or fewer` : "Leave out --pipeline, or use a target with more tiles",
    );
  }
  if (wanted > layers.length) {
    throw new TilecastError(
      "OPTION_INVALID",
      `A pipeline of ${wanted} stages needs a layer for each, and the model has ${layers.length}`,
      layers.length > 1 ? `Give --stages ${layers.length} or fewer` : "Leave out --pipeline",
    );
  }
  return stages ? [stages] : Array.from({ length: Math.min(bands, layers.length) - 1 }, (_, at) => at + 2);
}

/** The closed form's best, and then ever fewer stages, as it knows nothing of what a hand-over costs. */
function partitionsOf(network: Network, machine: Machine, declared: Declared, options: PipelineOptions): Share[][] {
  const counts = stageCounts(network, machine, options.stages);
  const cyclesOf = stageCyclesOf(network, machine, declared, options);
  const all = counts.map((stages) => partition(network.layers.length, bandCount(machine), stages, cyclesOf));
  const best = all.reduce((best, next) =>
    slowestOf(next, cyclesOf).cycles < leastGain * slowestOf(best, cyclesOf).cycles ? next : best,
  );
  const halvings = [best.length];
  for (let stages = best.length; stages > 2; halvings.push(stages)) stages = Math.ceil(stages / 2);
  return all.filter(({ length }) => halvings.includes(length)).reverse();
}

function planStages(network: Network, machine: Machine, shares: readonly Share[]): StagePlan[] {
  let firstBand = 0;
  return shares.map(({ end, bands }, stage) => {
    firstBand += bands;
    return {
      layers: network.layers.slice(shares[stage - 1]?.end ?? 0, end),
      tiles: bandsFrom(machine, firstBand - bands, bands),
    };
  });
}

class Stitching {
  private readonly parts: Parts[] = [];
  private programs = 0;

  constructor(
    private readonly network: Network,
    private readonly machine: Machine,
    private readonly declared: Declared,
    private readonly options: PipelineOptions,
    private readonly handover: Handover,
  ) {}

  /** Says whether the stage fits beside what it is handed. */
  add({ layers, tiles }: StagePlan, compiler: LayerCompiler): boolean {
    const { declared, handover, options } = this;
    const { machine } = compiler;
    const reserve = { shared: handover.shared, bytes: handover.reservedBytes[this.parts.length] };
    const plain = {
      ...this.network,
      layers,
      shared: options.fuse === "none" ? new Set(declared.keys()) : handover.shared,
    };
    const plannerOf = (network: Network): ResidencyPlanner =>
      new ResidencyPlanner(machine, network, declared, options.objective, reserve.bytes);
    const first = plannerOf(plain);
    first.plan();
    const network = depthFirst(plain, machine, declared, first.spilled) ?? plain;
    const extend = (plan: Residency): Residency => ({ ...plan, homes: new Map([...plan.homes, ...handover.homes]) });
    const settled = settle(compiler, network, plannerOf(network), this.programs, extend);
    if (settled.cramped.size > 0) return false;
    const draft = keepWeights(settled, machine, reserve);
    const { tensors, buffers } = arrange(draft, machine, options.objective, reserve);
    const moved = ({ blocks, ...home }: Home): Home => ({
      ...home,
      tiles,
      ...(blocks && { blocks: { ...blocks, tile: onMesh(blocks.tile, tiles, this.machine) } }),
    });
    const used = new Set(draft.phases.flatMap(({ programs }) => programs.flatMap(tensorNamesOf)));
    const own = [...tensors.values()].filter(({ name }) => used.has(name));
    this.programs += draft.entries.length;
    this.parts.push({
      ...draft,
      buffers,
      tensors: new Map(
        own.map((each) => [
          each.name,
          each.home && !reserve.shared.has(each.name) ? { ...each, home: moved(each.home) } : each,
        ]),
      ),
      phases: draft.phases.map((phase) => ({
        ...phase,
        programs: phase.programs.map((program) => ({ ...program, tile: onMesh(program.tile, tiles, this.machine) })),
      })),
    });
    return true;
  }

  finish(stages: readonly StagePlan[]): Parts {
    const { parts } = this;
    const all = <Item>(of: (part: Parts) => Iterable<Item>): Item[] => parts.flatMap((part) => [...of(part)]);
    return {
      phases: all(({ phases }) => phases),
      stages: stages.map(({ tiles }, stage) => ({ tiles, phases: parts[stage].phases.length })),
      tensors: new Map([...this.declared, ...all(({ tensors }) => tensors)]),
      buffers: all(({ buffers }) => buffers),
      unstored: new Set(all(({ unstored }) => unstored)),
      assumptions: [
        ...new Set(all(({ assumptions }) => assumptions)),
        "The stages move in step, each on an input of its own. The latency and the energy are of one input alone.",
      ],
      warnings: [...new Set(all(({ warnings }) => warnings))],
    };
  }
}

function compileStages(
  network: Network,
  machine: Machine,
  declared: Declared,
  options: PipelineOptions,
  stages: readonly StagePlan[],
): Parts {
  const compilers = stages.map(({ tiles }) => new LayerCompiler(machineOf(machine, tiles), declared, options));
  for (const compiler of compilers) checkRequest(compiler.machine, options.attention ?? {});
  for (const share of handoverShares) {
    const handover = handoverOf(network, stages, declared, share * machine.memories[0].bytes);
    const stitching = new Stitching(network, machine, declared, options, handover);
    if (stages.every((stage, at) => stitching.add(stage, compilers[at]))) return stitching.finish(stages);
  }
  throw new Error("A stage that is handed nothing is cramped all the same");
}

/** Each has fewer stages than the one before, and is compiled only when it is asked for. */
export function pipelinesOf(
  network: Network,
  machine: Machine,
  declared: Declared,
  options: PipelineOptions,
): (() => Parts)[] {
  return partitionsOf(network, machine, declared, options).map(
    (shares) => () => compileStages(network, machine, declared, options, planStages(network, machine, shares)),
  );
}

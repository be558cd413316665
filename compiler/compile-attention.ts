/** Decides how each attention block runs: as its steps, as one program, or as one program with its output projection. */
import { costOf, scoreOf } from "../cost/objective.js";
import type { Figures } from "../cost/timer.js";
import { TilecastError } from "../errors.js";
import type { Phase } from "../schedule/types.js";
import type { Attention } from "./attention.js";
import { doesNotFit, type SearchOptions, type StepCompiler } from "./compile-steps.js";
import { attentionBytes, attentionMacs } from "./compulsory.js";
import { lowerAttention } from "./lowering/attention/lower-attention.js";
import type { Lowered } from "./lowering/lower-step.js";
import { attentionFloor } from "./mapper/attention/floor.js";
import { likenessOf, stateAttention } from "./mapper/attention/problem.js";
import { AttentionSearch, type TimedAttention } from "./mapper/attention/search.js";
import type { AttentionMapping } from "./mapper/attention/tiling.js";
import type { AttentionRequest } from "./mapper/attention/variants.js";
import { summaryOf } from "./mapper/standing.js";
import type { Layer } from "./network.js";
import { l1BytesOf, type ProgramList } from "./program-list.js";
import type { Solution, Solutions } from "./solutions.js";

/** A block that runs as one program. */
export interface FusedBlock {
  readonly mapping: AttentionMapping;
  readonly hasProjection: boolean;
  /** Of a run by itself. */
  readonly figures: Figures;
}

/** A block without a fusion runs as its steps. */
export interface Choice {
  readonly fusion?: FusedBlock;
}

export class AttentionCompiler {
  constructor(
    private readonly list: ProgramList,
    private readonly steps: StepCompiler,
    private readonly options: SearchOptions & { readonly request: AttentionRequest },
    private readonly solutions: Solutions<Choice>,
  ) {}

  /** `projection` is the layer that the block's projection names. */
  fusionOf(layer: Layer, block: Attention, projection: Layer | undefined): FusedBlock | undefined {
    const { list } = this;
    if (this.options.request.attention === "unfused") return undefined;
    const turns = [layer, ...(projection?.steps ?? [])];
    const takenBytes = Math.max(...turns.map((turn) => list.takenIn(turn)));
    const search = (taken: number): Solution<Choice> | undefined => {
      const found = this.choose(layer, block, projection, taken);
      // As its steps, each makes do with the room that there is.
      if (!found?.fusion) return found && { found, neededBytes: 0 };
      const problem = stateAttention(block, found.fusion.hasProjection, list.machine, list.tensorNamed);
      return { found, neededBytes: l1BytesOf([lowerAttention(list.machine, problem, found.fusion.mapping, 0)]) };
    };
    const key = likenessOf(block, list.tensorNamed);
    const fitting = this.solutions.solve(key, takenBytes, search);
    for (const turn of fitting ? [] : turns) list.cramped.add(turn);
    return (fitting ?? this.solutions.solve(key, 0, search))?.found.fusion;
  }

  phaseOf(layer: Layer, block: Attention, { mapping, figures }: FusedBlock, projection: Layer | undefined): Phase {
    const { list } = this;
    const problem = stateAttention(block, projection !== undefined, list.machine, list.tensorNamed);
    const { variant, group, tile, inTile, dataflow } = mapping;
    const slice = { queries: tile[problem.loop.query], keys: tile[problem.loop.key] };
    const { objective } = this.options;
    const work = attentionMacs(layer, projection);
    const floor = attentionFloor(list.machine, problem, work.requiredMacs ?? work.macs);
    return {
      name: layer.name,
      kind: layer.kind,
      nodes: [...layer.nodes, ...(projection?.nodes ?? [])],
      dataflow,
      attention: {
        variant,
        group: { width: group.width, height: group.height },
        slice,
        ...(projection && { projection: projection.name }),
      },
      search: summaryOf(objective, [{ ...figures, bound: costOf(objective, floor.cycles, floor.energyPj) }]),
      ...work,
      compulsoryBytes: attentionBytes(problem),
      programs: [list.add((number) => lowerAttention(list.machine, problem, mapping, number), Object.values(inTile))],
    };
  }

  /** Undefined if what was asked for does not fit beside the bytes that are taken. */
  private choose(
    layer: Layer,
    block: Attention,
    projection: Layer | undefined,
    takenBytes: number,
  ): Choice | undefined {
    const { request } = this.options;
    const { attention = "auto", projection: wanted = attention === "auto" ? "auto" : "separate" } = request;
    const withProjection = (ceiling: number): Choice | undefined => {
      const found = this.best(layer, this.searchOf(block, true, takenBytes), ceiling);
      return found && { fusion: { mapping: found.mapping, hasProjection: true, figures: found } };
    };
    const forced = projection && wanted === "fused" ? withProjection(Infinity) : undefined;
    if (forced) return forced;
    const search = this.searchOf(block, false, takenBytes);
    const fused = this.best(layer, search, Infinity);
    const isAsked = attention !== "auto" || request.group !== undefined || request.slice !== undefined;
    if (isAsked && !fused) {
      if (takenBytes === 0) throw this.refusal(layer, search);
      return undefined;
    }
    const mapping = fused && (isAsked || this.beatsSteps(layer, search, fused)) ? fused.mapping : undefined;
    const alone = { fusion: mapping && fused && { mapping, hasProjection: false, figures: fused } };
    if (!projection || wanted !== "auto") return alone;
    // Run in turn, the projection fetches its weights while the block ends.
    const first = mapping
      ? [lowerAttention(this.list.machine, search.problem, mapping, 0)]
      : this.steps.trial(layer, 0, takenBytes);
    const separate = this.time(layer, [...first, ...this.steps.trial(projection, first.length, takenBytes)]);
    return withProjection(this.scoreOf(separate)) ?? alone;
  }

  private beatsSteps(layer: Layer, { closedForm, problem }: AttentionSearch, { score }: TimedAttention): boolean {
    if (score <= this.scoreOf(closedForm.unfusedBound())) return true;
    return score <= this.scoreOf(this.time(layer, this.steps.trial(layer, 0, problem.takenBytes ?? 0)));
  }

  private time({ name }: Layer, lowered: readonly Lowered[]): Figures {
    return this.list.time(this.options.timer, name, lowered);
  }

  private scoreOf({ cycles, energyPj }: Figures): number {
    return scoreOf(this.options.objective, cycles, energyPj);
  }

  private searchOf(block: Attention, hasProjection: boolean, takenBytes: number): AttentionSearch {
    const { machine, tensorNamed } = this.list;
    const problem = { ...stateAttention(block, hasProjection, machine, tensorNamed), takenBytes };
    return new AttentionSearch(machine, problem, this.options);
  }

  private best(layer: Layer, search: AttentionSearch, ceiling: number): TimedAttention | undefined {
    return search.best(
      (mapping) => this.time(layer, [lowerAttention(this.list.machine, search.problem, mapping, 0)]),
      ceiling,
    );
  }

  private refusal(layer: Layer, { space, problem }: AttentionSearch): TilecastError {
    const { slice } = this.options.request;
    const overflow = space.smallestOverflow;
    const { weighting } = problem.block;
    const unfused = "use --attention unfused";
    if (!overflow) {
      return new TilecastError(
        "LAYER_DOES_NOT_FIT",
        `Layer "${layer.name}" changes the softmax's result, so a row of a group must hold all its ${problem.extents[problem.loop.key]} keys at once`,
        `Give a larger --slice or a wider --group, or ${unfused}`,
      );
    }
    const what = slice ? `a slice of ${slice}` : weighting ? "a whole row of its softmax" : "its smallest slice";
    const orElse = slice ? ", or give a smaller --slice" : `, or ${unfused}`;
    return doesNotFit(this.list.machine, layer, what, overflow.memory, overflow.bytes, orElse);
  }
}

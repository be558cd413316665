/** Decides how each attention block runs: as its steps, as one program, or as one program with its output projection. */
import { scoreOf } from "../cost/objective.js";
import type { Figures } from "../cost/timer.js";
import { TilecastError } from "../errors.js";
import type { Phase } from "../schedule/types.js";
import type { Attention } from "./attention.js";
import { doesNotFit, type SearchOptions, type StepCompiler } from "./compile-steps.js";
import { attentionBytes, attentionMacs } from "./compulsory.js";
import { lowerAttention } from "./lowering/attention/lower-attention.js";
import type { Lowered } from "./lowering/lower-step.js";
import { likenessOf, stateAttention } from "./mapper/attention/problem.js";
import { AttentionSearch, type TimedAttention } from "./mapper/attention/search.js";
import type { AttentionMapping } from "./mapper/attention/tiling.js";
import type { AttentionRequest } from "./mapper/attention/variants.js";
import type { Layer } from "./network.js";
import type { ProgramList } from "./program-list.js";

/** A block that runs as one program. */
export interface Fusion {
  readonly mapping: AttentionMapping;
  readonly hasProjection: boolean;
}

export class AttentionCompiler {
  private readonly chosen = new Map<string, Fusion | undefined>();

  constructor(
    private readonly list: ProgramList,
    private readonly steps: StepCompiler,
    private readonly options: SearchOptions & { readonly request: AttentionRequest },
  ) {}

  /** `projection` is the layer that the block's projection names. */
  fusionOf(layer: Layer, block: Attention, projection: Layer | undefined): Fusion | undefined {
    if (this.options.request.attention === "unfused") return undefined;
    const key = likenessOf(block, this.list.tensorNamed);
    if (!this.chosen.has(key)) this.chosen.set(key, this.choose(layer, block, projection));
    return this.chosen.get(key);
  }

  phaseOf(layer: Layer, block: Attention, mapping: AttentionMapping, projection: Layer | undefined): Phase {
    const { list } = this;
    const problem = stateAttention(block, projection !== undefined, list.machine, list.tensorNamed);
    const { variant, group, tile, inTile, dataflow } = mapping;
    const slice = { queries: tile[problem.loop.query], keys: tile[problem.loop.key] };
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
      ...attentionMacs(layer, projection),
      compulsoryBytes: attentionBytes(problem),
      programs: [list.add((number) => lowerAttention(list.machine, problem, mapping, number), Object.values(inTile))],
    };
  }

  private choose(layer: Layer, block: Attention, projection: Layer | undefined): Fusion | undefined {
    const { attention = "auto", projection: wanted = attention === "auto" ? "auto" : "separate" } =
      this.options.request;
    const forced =
      projection && wanted === "fused" ? this.best(layer, this.searchOf(block, true), Infinity) : undefined;
    if (forced) return { mapping: forced.mapping, hasProjection: true };
    const search = this.searchOf(block, false);
    const mapping = this.chooseAlone(layer, search);
    const alone = mapping && { mapping, hasProjection: false };
    if (!projection || wanted !== "auto") return alone;
    // Run in turn, the projection fetches its weights while the block ends.
    const first = mapping
      ? [lowerAttention(this.list.machine, search.problem, mapping, 0)]
      : this.steps.trial(layer, 0);
    const separate = this.scoreOf(this.time(layer, [...first, ...this.steps.trial(projection, first.length)]));
    const fused = this.best(layer, this.searchOf(block, true), separate);
    return fused ? { mapping: fused.mapping, hasProjection: true } : alone;
  }

  /** Undefined if the block is best run as its steps. */
  private chooseAlone(layer: Layer, search: AttentionSearch): AttentionMapping | undefined {
    const { attention = "auto", group, slice } = this.options.request;
    const fused = this.best(layer, search, Infinity);
    if (attention !== "auto" || group || slice) {
      if (!fused) throw this.refusal(layer, search);
      return fused.mapping;
    }
    if (!fused || fused.score <= this.scoreOf(search.closedForm.unfusedBound())) return fused?.mapping;
    return fused.score <= this.scoreOf(this.time(layer, this.steps.trial(layer, 0))) ? fused.mapping : undefined;
  }

  private time({ name }: Layer, lowered: readonly Lowered[]): Figures {
    return this.list.time(this.options.timer, name, lowered);
  }

  private scoreOf({ cycles, energyPj }: Figures): number {
    return scoreOf(this.options.objective, cycles, energyPj);
  }

  private searchOf(block: Attention, hasProjection: boolean): AttentionSearch {
    const { machine, tensorNamed } = this.list;
    return new AttentionSearch(machine, stateAttention(block, hasProjection, machine, tensorNamed), this.options);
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

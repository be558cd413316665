/** Chooses how a tile walks a box: the loops across its array, the blocks that each inner level holds, and any bypass. */
import { ComputeCost } from "../../cost/compute-cost.js";
import { pointsOf } from "../../cost/loops.js";
import { MatrixModel, type MatrixOperands } from "../../cost/matrix-model.js";
import type { TileMapping } from "../../schedule/types.js";
import type { Machine, Role } from "../../targets/machine.js";
import { type ArrayRules, type AxisLanes, mergedExtents, type Unrolling } from "./dataflows.js";
import type { ArrayPins } from "./pins.js";

export interface ArrayPlan {
  readonly rules: ArrayRules;
  readonly unrolling: Unrolling;
  /** By tier and loop: how many of the next tier's pieces, or of the array's, make one of this tier's. */
  readonly blocks: readonly (readonly number[])[];
  /** Those of the search's stops that the operands make. */
  readonly stops: readonly Stop[];
  /** It takes the place of the blocks and the stops. */
  readonly nest?: ArrayPins["nest"];
}

/** An inner level that an operand may pass through. Levels of one tier cut the nest at the same place. */
interface Stop {
  readonly role: Role;
  readonly memory: number;
  readonly tier: number;
}

interface Knob {
  readonly tier: number;
  readonly loop: number;
}

/** How many ways of laying loops over the array have their blocks tuned. */
const climbs = 2;

export interface Scored {
  readonly plan: ArrayPlan;
  readonly score: number;
}

/** The score of a whole layer, given the cycles and energy of one MAC inside a tile. */
export type TileScore = (cyclesPerMac: number, pjPerMac: number) => number;

export function stopsOf(machine: Machine, operands: MatrixOperands): Stop[] {
  const stops: Stop[] = [];
  for (const [memory, { holds, perPe }] of machine.memories.entries()) {
    const passing = holds.filter((role) => operands[role].memory < memory);
    const outside = stops.filter(
      (stop) => passing.includes(stop.role) || machine.memories[stop.memory].perPe !== perPe,
    );
    const tier = 1 + Math.max(-1, ...outside.map((stop) => stop.tier));
    stops.push(...passing.map((role) => ({ role, memory, tier })));
  }
  return stops;
}

/** PEs along each loop. */
export function lanesOf({ rows, cols }: Unrolling, loopCount: number): number[] {
  const lanes = new Array<number>(loopCount).fill(1);
  for (const [loop, count] of [...rows, ...cols]) lanes[loop] *= count;
  return lanes;
}

function pieceSize(blocks: ArrayPlan["blocks"], lanes: readonly number[], tier: number, loop: number): number {
  let size = lanes[loop];
  for (let inner = tier; inner < blocks.length; inner++) size *= blocks[inner][loop];
  return size;
}

/**
 * The plan as the schedule states it, for boxes up to this size. Loops that would make one trip are left out, unless
 * `walked` lists those that every tier is to have.
 */
export function tileMappingOf(
  plan: ArrayPlan,
  machine: Machine,
  names: readonly string[],
  tile: readonly number[],
  walked?: readonly number[],
): TileMapping {
  const { rules, unrolling, blocks, nest } = plan;
  const pieces = mergedExtents(unrolling, tile);
  const lanes = lanesOf(unrolling, names.length);
  const loops: { loop: string; size: number }[] = [];
  const cuts: number[] = [];
  for (let tier = 0; tier <= blocks.length; tier++) {
    for (const loop of walked ?? rules.order) {
      if (nest?.loops.some((each) => each.loop === names[loop])) continue;
      const size = pieceSize(blocks, lanes, tier, loop);
      if (!walked && size >= pieces[loop]) continue;
      loops.push({ loop: names[loop], size });
      pieces[loop] = size;
    }
    cuts.push(loops.length);
  }
  const named = (axis: AxisLanes): TileMapping["rows"] =>
    axis.map(([loop, count]) => ({ loop: names[loop], lanes: count }));
  const levelsOf = (role: Role): TileMapping["levels"][Role] =>
    nest?.levels[role].map(({ memory, outerLoops }) => ({ memory, outerLoops: loops.length + outerLoops })) ??
    plan.stops
      .filter((stop) => stop.role === role)
      .map(({ memory, tier }) => ({ memory: machine.memories[memory].name, outerLoops: cuts[tier] }));
  return {
    flatten: unrolling.flatten.map((group) => group.map((loop) => names[loop])),
    rows: named(unrolling.rows),
    cols: named(unrolling.cols),
    loops: nest ? [...loops, ...nest.loops] : loops,
    levels: { inputs: levelsOf("inputs"), weights: levelsOf("weights"), outputs: levelsOf("outputs") },
    ...(rules.stationary && { stationary: rules.stationary }),
  };
}

/** A plan whose blocks are tuned in place, for boxes of one size. It must fit the inner levels for the largest box too. */
class Tuning implements Scored {
  score = Infinity;
  readonly plan: ArrayPlan & { readonly blocks: number[][] };
  private readonly model: MatrixModel;
  private readonly lanes: readonly number[];
  private readonly extents: readonly number[];
  private readonly walked: readonly number[];
  private readonly box: Float64Array;
  private readonly largestBox: Float64Array;

  constructor(
    private readonly search: ArraySearch,
    plan: ArrayPlan,
    tile: readonly number[],
  ) {
    const { machine, operands, largest } = search;
    this.plan = { ...plan, blocks: plan.blocks.map((blocks) => [...blocks]) };
    this.lanes = lanesOf(plan.unrolling, tile.length);
    this.extents = mergedExtents(plan.unrolling, tile);
    const longest = mergedExtents(plan.unrolling, largest);
    this.walked = plan.rules.order.filter((loop) => longest[loop] > this.lanes[loop]);
    this.model = new MatrixModel(
      machine,
      operands,
      tileMappingOf(plan, machine, operands.loopNames, tile, this.walked),
    );
    this.box = new Float64Array(tile);
    this.largestBox = new Float64Array(largest);
    this.score = this.evaluate();
  }

  /** Sets a block, unless that would not fit. */
  force(tier: number, loop: number, block: number): void {
    const before = this.plan.blocks[tier][loop];
    this.plan.blocks[tier][loop] = block;
    const score = this.evaluate();
    if (score === Infinity) this.plan.blocks[tier][loop] = before;
    else this.score = score;
  }

  /** Makes the best single change until none helps. A `thorough` climb also trades one block against another. */
  climb(thorough: boolean): this {
    const { rules, stops, blocks } = this.plan;
    const tiers = [...new Set(stops.map(({ tier }) => tier))];
    const knobs = tiers.flatMap((tier) => this.walked.map((loop) => ({ tier, loop })));
    const shrinks = knobs.filter(({ tier, loop }) => tier < blocks.length - 1 || !rules.whole.includes(loop));
    const trade = ({ tier, loop }: Knob): boolean => {
      const block = blocks[tier][loop];
      if (block === 1) return false;
      blocks[tier][loop] = Math.floor(block / 2);
      if (this.growBest(knobs, 2)) return true;
      blocks[tier][loop] = block;
      return false;
    };
    while (this.growBest(knobs, 2) || this.growBest(knobs, 1.25) || (thorough && shrinks.some(trade)));
    return this;
  }

  /** Returns whether growing some block by this factor beats the score. */
  private growBest(knobs: readonly Knob[], factor: number): boolean {
    const { blocks } = this.plan;
    let best = -1;
    let bestBlock = 0;
    for (let at = 0; at < knobs.length; at++) {
      const { tier, loop } = knobs[at];
      const block = blocks[tier][loop];
      const most = Math.ceil((this.extents[loop] * block) / pieceSize(blocks, this.lanes, 0, loop));
      if (block >= most) continue;
      blocks[tier][loop] = Math.min(most, Math.ceil(block * factor));
      const score = this.evaluate();
      if (score < this.score) {
        this.score = score;
        best = at;
        bestBlock = blocks[tier][loop];
      }
      blocks[tier][loop] = block;
    }
    if (best >= 0) blocks[knobs[best].tier][knobs[best].loop] = bestBlock;
    return best >= 0;
  }

  /** Sets the pinned blocks, from the innermost out, and says whether each is made of whole pieces of the next. */
  private obey(): boolean {
    const { blocks } = this.plan;
    return this.search.pinnedPieces(this.lanes).every(({ tier, loop, size }) => {
      const count = size / pieceSize(blocks, this.lanes, tier + 1, loop);
      if (Number.isInteger(count)) blocks[tier][loop] = count;
      return Number.isInteger(count);
    });
  }

  private evaluate(): number {
    const { model, walked, plan } = this;
    const { cost, scoreTile, pins } = this.search;
    if (pins && !this.obey()) return Infinity;
    for (let tier = 0; tier < plan.blocks.length; tier++) {
      for (let at = 0; at < walked.length; at++) {
        model.nest.resize(tier * walked.length + at, pieceSize(plan.blocks, this.lanes, tier, walked[at]));
      }
    }
    // What a pinned nest holds may depend on the tile, which is then chosen to fit.
    if (!plan.nest && model.misfit(this.largestBox)) return Infinity;
    model.price(this.box, true, cost);
    const macs = pointsOf(-1, this.box);
    return scoreTile(cost.cycles / macs, cost.energyPj() / macs);
  }
}

function byScore(a: Scored, b: Scored): number {
  return a.score - b.score;
}

/** The best few whose lanes differ. Two orders under the same lanes would lead to the same tiles. */
function unlikeBest(tunings: readonly Tuning[]): Tuning[] {
  const byLanes = new Map<string, Tuning>();
  for (const tuning of tunings.toSorted(byScore)) {
    const key = JSON.stringify(tuning.plan.unrolling);
    if (!byLanes.has(key)) byLanes.set(key, tuning);
  }
  return [...byLanes.values()].slice(0, climbs);
}

export class ArraySearch {
  readonly cost: ComputeCost;
  private readonly stops: readonly Stop[];
  private readonly pinnedStops: readonly Stop[];
  private readonly tiers: number;

  /** `largest` is the whole nest. */
  constructor(
    readonly machine: Machine,
    readonly operands: MatrixOperands,
    readonly largest: readonly number[],
    readonly scoreTile: TileScore,
    readonly pins?: ArrayPins,
  ) {
    this.cost = new ComputeCost(machine);
    const heldBy = ({ memory }: Stop): readonly Role[] | undefined =>
      pins?.levels.find((level) => level.memory === memory)?.holds;
    this.stops = pins?.nest
      ? []
      : stopsOf(machine, operands).filter((stop) => heldBy(stop)?.includes(stop.role) !== false);
    this.pinnedStops = this.stops.filter(heldBy);
    this.tiers = 1 + Math.max(-1, ...this.stops.map(({ tier }) => tier));
  }

  /** The pinned blocks, each as what all instances of its tier hold together. The innermost come first. */
  pinnedPieces(lanes: readonly number[]): (Knob & { readonly size: number })[] {
    return (this.pins?.blocks ?? [])
      .map(({ memory, loop, size }) => ({
        tier: this.stops.find((stop) => stop.memory === memory)?.tier ?? 0,
        loop,
        size: size * (this.machine.memories[memory].perPe ? lanes[loop] : 1),
      }))
      .sort((a, b) => b.tier - a.tier);
  }

  /** Whether a tile of these sizes suits a plan under the pins: it fits the levels, and holds each pinned block whole. */
  fitterOf(plan: ArrayPlan, model: MatrixModel): (tile: Float64Array) => boolean {
    const lanes = lanesOf(plan.unrolling, this.largest.length);
    const pieces = this.pinnedPieces(lanes);
    const isPinned = pieces.every(({ tier, loop, size }) => pieceSize(plan.blocks, lanes, tier, loop) === size);
    return (tile) => {
      const extents = mergedExtents(plan.unrolling, [...tile]);
      return isPinned && pieces.every(({ loop, size }) => extents[loop] > size - lanes[loop]) && !model.misfit(tile);
    };
  }

  modelOf(plan: ArrayPlan): MatrixModel {
    const { machine, operands } = this;
    return new MatrixModel(machine, operands, tileMappingOf(plan, machine, operands.loopNames, this.largest));
  }

  /** The best few plans for a box, best first. */
  search(rules: ArrayRules, tile: readonly number[], thorough: boolean): Scored[] {
    const climbed = [rules, ...(rules.others ?? [])].flatMap(({ order, unrollings }) =>
      unrollings
        .map((unrolling) => this.start({ ...rules, order }, unrolling, tile))
        .sort(byScore)
        .slice(0, climbs)
        .map((start) => start.climb(thorough && !rules.others)),
    );
    const sharedStops = this.stops.filter(({ memory }) => !this.machine.memories[memory].perPe);
    return (rules.others ? unlikeBest(climbed).map((each) => each.climb(thorough)) : climbed)
      .map((start) => {
        let best = start;
        // A shared level pays only once it holds a large block, so each is tried with a climb of its own.
        for (const stop of sharedStops) {
          const stops = this.stops.filter((other) => other === stop || best.plan.stops.includes(other));
          const tried = new Tuning(this, { ...best.plan, stops }, tile).climb(thorough);
          if (tried.score < best.score) best = tried;
        }
        return best;
      })
      .sort(byScore);
  }

  /** One element of each operand in each PE, or a filter row where the dataflow wants one, as far as registers allow. */
  private start(rules: ArrayRules, unrolling: Unrolling, tile: readonly number[]): Tuning {
    const { memories } = this.machine;
    const blocks = Array.from({ length: this.tiers }, () => tile.map(() => 1));
    const inPes = rules.stationary || rules.others ? this.stops.filter(({ memory }) => memories[memory].perPe) : [];
    const usedBytes = memories.map(() => 0);
    const isStationary = ({ role }: Stop): number => (role === rules.stationary ? 1 : 0);
    const fitting = inPes
      .toSorted((a, b) => isStationary(b) - isStationary(a))
      .filter(({ role, memory }) => {
        const bytes = usedBytes[memory] + Math.ceil(this.operands[role].bits / 8);
        if (bytes <= memories[memory].bytes) usedBytes[memory] = bytes;
        return usedBytes[memory] === bytes;
      });
    const tuning = new Tuning(
      this,
      {
        rules,
        unrolling,
        blocks,
        nest: this.pins?.nest,
        stops: this.stops.filter((stop) => fitting.includes(stop) || this.pinnedStops.includes(stop)),
      },
      tile,
    );
    for (const loop of fitting.length > 0 ? rules.whole : []) tuning.force(this.tiers - 1, loop, this.largest[loop]);
    return tuning;
  }
}

/** Scores a tiling in every distinct loop order, residency and buffering, and remembers the best mapping that fits. */
import { maskOf, pointsOf } from "../../cost/loops.js";
import { MeshModel } from "../../cost/mesh-model.js";
import type { TileWork } from "../../cost/mesh-traffic.js";
import { type Objective, scoreOf } from "../../cost/objective.js";
import type { StreamCount } from "../../cost/stream-count.js";
import type { Figures } from "../../cost/timer.js";
import type { Placement, Streaming, Tiling, Traversal } from "../../cost/workload.js";
import type { Machine, Role } from "../../targets/machine.js";
import type { MeshRules } from "./dataflows.js";
import { inOrder, type MeshPins, pinTiling } from "./pins.js";
import { Placements, threeWayOrders } from "./placements.js";
import { filterLoops, type Problem } from "./problem.js";
import type { Grain } from "./splits.js";

export interface MeshMapping extends Tiling, Traversal, Streaming, Placement {
  readonly spread: readonly number[];
  readonly tile: readonly number[];
  readonly order: readonly number[];
  readonly heldFrom: readonly number[];
}

export interface Found {
  readonly mapping: MeshMapping;
  readonly score: number;
  readonly figures: Figures;
}

/** What is searched, and how it is costed inside a tile. */
export interface Space {
  readonly rules: MeshRules;
  readonly work: TileWork;
  readonly grain: Grain;
  /** Whether the work can run a tile of these sizes. Only pins make that depend on them. */
  readonly fits?: (tile: Float64Array) => boolean;
}

type Buffering = Pick<Traversal, "doubleOperands" | "doubleOutputs">;

/** Doubling never costs anything but space, so the first of these that fits is the best. */
const allBufferings: readonly Buffering[] = [
  { doubleOperands: true, doubleOutputs: true },
  { doubleOperands: true, doubleOutputs: false },
  { doubleOperands: false, doubleOutputs: false },
];

/** Those that the target leaves to choose from, the plain one first. */
export function streamingsOf({ noc }: Machine): Streaming[] {
  const choices = (inHardware: boolean): boolean[] => (inHardware || !noc.streamsRelays ? [false] : [false, true]);
  return choices(noc.multicast).flatMap((streamsFetches) =>
    choices(noc.reduction).map((streamsSums) => ({ streamsFetches, streamsSums })),
  );
}

/**
 * Ever smaller tiles shave ever less off the start-up, and each one is more ops to issue and to simulate. So twice as many
 * steps must gain at least this share of the score.
 */
const leastGainPerDoubling = 0.004;

const reductionClass = 2;

export class Judge {
  readonly model: MeshModel;
  /** The tiling to be scored. The search changes it in place. */
  readonly tiling: {
    readonly spread: Float64Array;
    readonly tile: Float64Array;
    sharesHalo: boolean;
    rotates: boolean;
  };
  /** Infinity until something fits. */
  bestScore = Infinity;
  private readonly best: {
    spread: Float64Array;
    tile: Float64Array;
    heldFrom: Int32Array;
    order: number;
    buffering: number;
    streaming: number;
    cycles: number;
    energyPj: number;
  };
  /** Those that are free, those on a grid by the mask of its rows, those in rings, and whichever the present contest uses. */
  private readonly freePlacements: Placements;
  private readonly gridPlacements = new Map<number, Placements>();
  private ringPlacements: Placements | undefined = undefined;
  private placements: Placements;
  private bufferings = allBufferings;
  private readonly pins: MeshPins | undefined;
  private readonly classes: Int32Array;
  /** In a ring, the loop that turns is the innermost of its class. */
  private readonly plainOrders: readonly Int32Array[];
  private readonly ringOrders: readonly Int32Array[];
  private orders: readonly Int32Array[];
  /** The streams whose tiles may stay resident, and where each is in `heldFrom`. */
  private readonly holders: readonly { readonly count: StreamCount; readonly at: number; readonly role: Role }[];
  private readonly heldFrom: Int32Array;
  private readonly holdPositions: Int32Array;
  private readonly streamings: readonly Streaming[];
  /** The best of those for the buffering that was scored last. */
  private streaming = 0;
  private handicap = 1;

  constructor(
    machine: Machine,
    private readonly problem: Problem,
    private readonly objective: Objective,
  ) {
    const { workload, classes } = problem;
    this.model = new MeshModel(machine, workload);
    this.freePlacements = new Placements(machine, problem, objective);
    this.placements = this.freePlacements;
    const pins = problem.pins?.mesh;
    this.pins = pins;
    this.streamings = pins?.streaming ? [pins.streaming] : streamingsOf(machine);
    const movable = [classes.positions, classes.channels, classes.reduction];
    this.classes = Int32Array.from(movable, maskOf);
    const ordersOf = (lists: readonly (readonly number[])[]): Int32Array[] =>
      threeWayOrders.map((order) => Int32Array.from([...classes.batch, ...order.flatMap((at) => lists[at])]));
    const isTurning = (loop: number): number => Number(loop === this.model.ring?.turning);
    // A mask is large, and stays put only if the taps lie outside the channels.
    const isMasked = problem.main.unit === "matrix" && problem.main.masked !== undefined;
    const taps = isMasked ? filterLoops(workload.fetched) : 0;
    const isTap = (loop: number): number => (taps >> loop) & 1;
    this.plainOrders = this.orders = ordersOf(
      movable.map((loops) => loops.toSorted((a, b) => isTap(b) - isTap(a))),
    ).map((order) => (pins?.order ? Int32Array.from(inOrder([...order], pins.order)) : order));
    this.ringOrders = ordersOf(movable.map((loops) => loops.toSorted((a, b) => isTurning(a) - isTurning(b))));
    const factors = this.model.fetched
      .slice(0, 2)
      .map((count, at) => ({ count, at, role: at === 0 ? "inputs" : "weights" }) as const);
    const sums = { count: this.model.output, at: workload.fetched.length, role: "outputs" } as const;
    this.holders = workload.sums ? [...factors, sums] : factors;
    this.heldFrom = new Int32Array(workload.fetched.length + 1);
    this.holdPositions = new Int32Array(this.holders.length);
    const ones = (): Float64Array => new Float64Array(workload.extents.length).fill(1);
    this.tiling = { spread: ones(), tile: ones(), sharesHalo: false, rotates: false };
    this.best = {
      spread: ones(),
      tile: ones(),
      heldFrom: this.heldFrom.slice(),
      order: 0,
      buffering: 0,
      streaming: 0,
      cycles: 0,
      energyPj: 0,
    };
  }

  /** Starts a new contest under these rules. */
  reset({ rules }: Space): void {
    this.bestScore = Infinity;
    this.tiling.sharesHalo = this.pins?.sharesHalo ?? rules.sharesHalo;
    const allowed = rules.doublesOperands ? allBufferings.slice(0, -1) : allBufferings;
    // A tile that does one thing at a time has no use for a second copy.
    const useful = this.model.machine.tilesOverlap ? allowed : allowed.slice(-1);
    this.bufferings = this.pins?.buffering ? [this.pins.buffering] : useful;
    this.tiling.rotates = rules.rotates === true;
    this.orders = rules.rotates ? this.ringOrders : this.plainOrders;
    const { machine, ring } = this.model;
    const { grid } = rules;
    if (grid && !this.gridPlacements.has(grid.rows))
      this.gridPlacements.set(grid.rows, new Placements(machine, this.problem, this.objective, grid));
    if (rules.rotates)
      this.ringPlacements ??= new Placements(machine, this.problem, this.objective, undefined, ring?.across);
    this.placements =
      (grid && this.gridPlacements.get(grid.rows)) ?? ((rules.rotates && this.ringPlacements) || this.freePlacements);
  }

  setTiling({ spread, tile }: Pick<Tiling, "spread" | "tile">): void {
    this.tiling.spread.set(spread);
    this.tiling.tile.set(tile);
  }

  returnToBest(): void {
    this.setTiling(this.best);
  }

  winner(): Found | undefined {
    if (this.bestScore === Infinity) return undefined;
    const { spread, tile, heldFrom, order, buffering, streaming, cycles, energyPj } = this.best;
    const lists = { spread: [...spread], tile: [...tile], order: [...this.orders[order]], heldFrom: [...heldFrom] };
    const { sharesHalo, rotates } = this.tiling;
    return {
      mapping: {
        ...lists,
        sharesHalo,
        rotates,
        ...this.bufferings[buffering],
        ...this.streamings[streaming],
        ...this.placements.placementOf(spread),
      },
      score: this.bestScore,
      figures: { cycles, energyPj },
    };
  }

  /** What the tiling would score with endless buffers, perfect overlap and an ideal placement. */
  bound(work: TileWork): number {
    const { model } = this;
    if (this.pins && !this.obey(this.pins)) return Infinity;
    model.setTiling(this.tiling);
    model.setWork(work);
    model.setNetwork(undefined);
    for (let at = 0; at < this.heldFrom.length; at++) this.heldFrom[at] = 0;
    model.setOrder(this.orders[0]);
    model.setHolds(this.heldFrom);
    model.bound();
    return scoreOf(this.objective, model.cycles, model.energyPj);
  }

  /**
   * Returns a guide for a descent, or `ceiling` if that is lower: the tiling's best score, where double buffers that do not
   * fit count as if they did, times the factor by which they overflow.
   */
  evaluate({ rules, work, fits }: Space, ceiling: number): number {
    const { model, holders, heldFrom, holdPositions, pins } = this;
    if (pins && !(this.obey(pins) && fits?.(this.tiling.tile) !== false)) return ceiling;
    if (ceiling < Infinity && !this.placements.knows(this.tiling.spread)) {
      // Placing a new split is dear, so it has to show promise first.
      if (this.bound(work) >= ceiling) return ceiling;
    } else {
      model.setTiling(this.tiling);
      model.setWork(work);
    }
    const { rotates } = model.nest;
    model.setNetwork(this.placements.loadOf(this.tiling.spread));
    this.handicap = 1 + leastGainPerDoubling * Math.log2(model.steps);
    let guide = ceiling;
    for (let choice = 0; choice < this.orders.length; choice++) {
      const order = this.orders[choice];
      if (rotates && threeWayOrders[choice][2] !== reductionClass) continue;
      if (pins ? !this.isInOrder(order, pins) : !this.isDistinct(threeWayOrders[choice])) continue;
      model.setOrder(order);
      let reloaded = 0;
      let required = 0;
      for (let i = 0; i < holders.length; i++) {
        const { count, role } = holders[i];
        const from = pins?.resident[role];
        if (from !== undefined) {
          holdPositions[i] = from < 0 ? order.length : order.indexOf(from);
          reloaded |= 1 << i;
          required |= 1 << i;
          continue;
        }
        count.place(order.length);
        // The inputs of a ring move on in every step, so none can stay.
        if (count.rounds === 1 || (rotates && role === "inputs")) continue;
        reloaded |= 1 << i;
        if (rules.once.includes(role)) required |= 1 << i;
        let position = 0;
        while (count.relevant & (1 << order[position]) || model.nest.trips[order[position]] === 1) position++;
        holdPositions[i] = position;
      }
      // Holding everything moves the least, so if even that is hopeless, so is the rest.
      for (let holds = reloaded; holds >= required; holds--) {
        if (holds & ~reloaded || required & ~holds) continue;
        for (let at = 0; at < heldFrom.length; at++) heldFrom[at] = order.length;
        for (let i = 0; i < holders.length; i++) if (holds & (1 << i)) heldFrom[holders[i].at] = holdPositions[i];
        model.setHolds(heldFrom);
        if (pins && !this.movesOnce(rules.once)) continue;
        model.bound();
        const bound = this.score();
        if (bound < Math.max(guide, this.bestScore)) guide = Math.min(guide, this.tryBuffers(choice, bound, guide));
        else if (holds === reloaded) break;
      }
    }
    return guide;
  }

  /** Brings the tiling into line, and says whether the mesh has the tiles for it. */
  private obey(pins: MeshPins): boolean {
    const { width, height } = this.model.machine;
    const { spread, tile } = this.tiling;
    pinTiling(pins, this.problem.workload.extents, spread, tile);
    return pointsOf(-1, spread) <= (pins.rowTiles ?? width) * height;
  }

  private movesOnce(roles: readonly Role[]): boolean {
    return this.holders.every(({ count, role }) => count.rounds === 1 || !roles.includes(role));
  }

  /** The orders of a ring cannot be rearranged. */
  private isInOrder(order: Int32Array, pins: MeshPins): boolean {
    return inOrder([...order], pins.order).every((loop, at) => loop === order[at]);
  }

  private score(): number {
    return this.handicap * scoreOf(this.objective, this.model.cycles, this.model.energyPj);
  }

  /** Where a class of loops makes one trip its place in the order is of no account, so it is kept outermost. */
  private isDistinct(order: readonly number[]): boolean {
    for (let i = 1; i < order.length; i++) {
      if (!this.moves(order[i]) && (this.moves(order[i - 1]) || order[i - 1] > order[i])) return false;
    }
    return true;
  }

  private moves(loopClass: number): boolean {
    return pointsOf(this.classes[loopClass], this.model.nest.trips) > 1;
  }

  private tryBuffers(order: number, bound: number, guide: number): number {
    const { model, best } = this;
    const { bufferings } = this;
    const last = bufferings.length - 1;
    const overflow = this.fullnessWith(0);
    let buffering = overflow <= 1 ? 0 : 1;
    while (buffering > 0 && buffering <= last && this.fullnessWith(buffering) > 1) buffering++;
    const score = buffering <= last ? this.scoreWith(buffering) : Infinity;
    if (score < this.bestScore) {
      this.bestScore = score;
      best.spread.set(this.tiling.spread);
      best.tile.set(this.tiling.tile);
      best.heldFrom.set(this.heldFrom);
      best.order = order;
      best.buffering = buffering;
      best.streaming = this.streaming;
      if (this.streamings.length > 1) model.addWaits(bufferings[buffering], this.streamings[this.streaming]);
      best.cycles = model.cycles;
      best.energyPj = model.energyPj;
    }
    if (overflow <= 1 || bound * overflow >= Math.min(guide, score)) return score;
    return Math.min(score, overflow * this.scoreWith(0));
  }

  private fullnessWith(buffering: number): number {
    const { doubleOperands, doubleOutputs } = this.bufferings[buffering];
    return this.model.fullness(doubleOperands, doubleOutputs);
  }

  private scoreWith(buffering: number): number {
    const { model, streamings, bufferings } = this;
    let least = Infinity;
    for (let at = 0; at < streamings.length; at++) {
      if (streamings[at].streamsSums && !model.relaysSums) continue;
      model.addWaits(bufferings[buffering], streamings[at]);
      const score = this.score();
      if (score >= least) continue;
      least = score;
      this.streaming = at;
    }
    return least;
  }
}

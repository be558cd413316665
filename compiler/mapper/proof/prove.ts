/**
 * Branch and bound over all the mappings of a step that a mapping file may ask for, lowest bound first: regions of tilings,
 * then one tiling's traversals and placements, then the lanes of its array, and last the nests inside its tile. When the
 * effort runs out, the lowest bound that is still open holds for every mapping.
 */
import { ComputeCost } from "../../../cost/compute-cost.js";
import { MatrixModel, type MatrixOperands } from "../../../cost/matrix-model.js";
import type { TileWork } from "../../../cost/mesh-traffic.js";
import type { NetworkLoad } from "../../../cost/network-load.js";
import { costOf, type Objective } from "../../../cost/objective.js";
import { VectorModel } from "../../../cost/vector-model.js";
import type { TileMapping } from "../../../schedule/types.js";
import type { Machine } from "../../../targets/machine.js";
import { lanesOf } from "../array-search.js";
import { ClosedForm } from "../closed-form.js";
import { mergedExtents, type Unrolling } from "../dataflows.js";
import type { MeshMapping } from "../judge.js";
import { loadOfPlacement } from "../placements.js";
import type { Problem } from "../problem.js";
import { Frontier } from "./frontier.js";
import { bareMappingOf, insidesOf, unrollingsOf } from "./insides.js";
import { ends, leastSpread, leastTile, type Region, Regions, regionOf } from "./region.js";
import { RegionFloor, withoutSmallestAccesses } from "./region-floor.js";
import { TileFloor } from "./tile-floor.js";
import { placementsOf, walksOf } from "./traversals.js";

export interface Discovery {
  readonly mesh: MeshMapping;
  readonly inTile?: TileMapping;
  readonly unrolling?: Unrolling;
}

export interface Proof {
  /** No mapping costs less, in the objective's own units. */
  readonly bound: number;
  /** The cheapest that was met and admitted, if it beats the one that the search started from. */
  readonly discovery?: Discovery;
}

export interface Quest {
  readonly objective: Objective;
  /** Some mapping, and its cost. */
  readonly known: { readonly mesh: MeshMapping; readonly cost: number };
  /** How many bounds may be worked out. */
  readonly steps: number;
  /** Which halves of a mapping the caller could use, if any. The others count only towards the bound. */
  readonly admits?: {
    mesh(mesh: MeshMapping, inTile: TileMapping | undefined): boolean;
    inside(unrolling: Unrolling, inTile: TileMapping): boolean;
  };
}

/** Costs that are this close count as equal: they differ by rounding. */
export const tolerance = 1e-9;

/** What the dearer moves spend of the effort, in bounds of a region. */
const placementSteps = 10;
const insideSteps = 4;

interface Node {
  readonly bound: number;
  /** Adds its parts to the frontier, or settles them. */
  readonly open: () => void;
}

/** A mapping over DRAM and the mesh that a good enough tile could make the best. */
interface Survivor {
  readonly mesh: MeshMapping;
  readonly load: NetworkLoad;
  readonly bound: number;
}

/** All that the closed form knows of a way to walk a box. It never costs less when one of them grows. */
function marksOf(cost: ComputeCost): number[] {
  return [cost.cycles, cost.drainCycles, cost.mainPortCycles(0), cost.writePortCycles(0), cost.energyPj()];
}

function leastBoundOf(survivors: readonly Survivor[]): number {
  return survivors.reduce((least, { bound }) => Math.min(least, bound), Infinity);
}

class Prover {
  private readonly frontier = new Frontier<Node>();
  private readonly regions: Regions;
  private readonly floor: RegionFloor;
  private readonly closedForm: ClosedForm;
  private readonly floorForm: ClosedForm;
  private readonly floorWork: TileWork;
  private readonly cost: ComputeCost;
  private discovery: Discovery | undefined = undefined;
  /** The cost to beat, and the least that was met, which may not have been admitted. */
  private best: number;
  private least: number;
  private steps: number;

  constructor(
    private readonly machine: Machine,
    private readonly problem: Problem,
    private readonly quest: Quest,
  ) {
    this.best = this.least = quest.known.cost;
    this.steps = quest.steps;
    this.floorForm = new ClosedForm(withoutSmallestAccesses(machine), problem);
    this.regions = new Regions(machine, problem);
    this.floor = new RegionFloor(machine, problem);
    this.closedForm = new ClosedForm(machine, problem);
    this.cost = new ComputeCost(machine);
    this.floorWork = {
      main: this.floor.main,
      epilogue: problem.epilogue && new VectorModel(machine, problem.epilogue),
    };
  }

  run(): Proof {
    const { frontier } = this;
    // A floor that is wrong would pass for a proof, so one that the known mapping contradicts gives no bound at all.
    if (this.floorOf(regionOf(this.quest.known.mesh)) > this.best * (1 + tolerance)) return { bound: 0 };
    for (const region of this.regions.all()) this.addRegion(region, 0);
    let reached = frontier.leastBound;
    // A node that the effort runs out in may have lost parts, so its own bound is the last that is known to hold.
    while (this.steps > 0 && this.beats(reached)) {
      frontier.take().open();
      if (this.steps > 0) reached = frontier.leastBound;
    }
    return { bound: reached < this.least * (1 - tolerance) ? reached : this.least, discovery: this.discovery };
  }

  private beats(cost: number): boolean {
    return cost < this.best * (1 - tolerance);
  }

  /** Whether there is effort left for so many steps, and anything left to find in a node with this bound. */
  private affords(steps: number, bound: number): boolean {
    this.steps -= steps;
    return this.steps > 0 && this.beats(bound);
  }

  private costOf(form: ClosedForm, mesh: MeshMapping, work: TileWork, load: NetworkLoad): number {
    const figures = form.figuresOf(mesh, work, load);
    return figures ? costOf(this.quest.objective, figures.cycles, figures.energyPj) : Infinity;
  }

  private floorOf(region: Region): number {
    const { floor } = this;
    floor.price(region);
    return costOf(this.quest.objective, floor.cycles, floor.energyPj);
  }

  private addRegion(region: Region, inherited: number): void {
    this.steps--;
    const bound = Math.max(inherited, this.floorOf(region));
    if (this.beats(bound)) this.frontier.add({ bound, open: () => this.openRegion(region, bound) });
  }

  private openRegion(region: Region, bound: number): void {
    const halves = this.regions.halves(region);
    for (const half of halves ?? []) this.addRegion(half, bound);
    if (halves) return;
    const survivors = this.survivorsOf(region, bound);
    const { main } = this.problem;
    if (main.unit === "vector") {
      for (const survivor of survivors) this.offer(survivor, this.floorWork, {}, true);
    } else if (survivors.length > 0) {
      const least = leastBoundOf(survivors);
      this.frontier.add({ bound: least, open: () => this.openTiling(main, survivors, least) });
    }
  }

  private survivorsOf({ ranges, rotates }: Region, floor: number): Survivor[] {
    const { machine, problem } = this;
    const [spread, tile] = [leastSpread, leastTile].map((end) => ranges.filter((_, at) => at % ends === end));
    const survivors: Survivor[] = [];
    const seen = new Set<string>();
    for (const placement of placementsOf(machine, problem, spread)) {
      if (!this.affords(placementSteps, floor)) break;
      const load = loadOfPlacement(machine, problem, spread, placement, rotates);
      const key = [load.distance, load.cyclesPerByte, load.pjPerByte, load.channelShare].join(";");
      if (seen.has(key)) continue;
      seen.add(key);
      for (const walk of walksOf(this.closedForm.model, problem, { spread, tile, rotates })) {
        if (!this.affords(1, floor)) break;
        const mesh = { spread, tile, rotates, ...walk, ...placement };
        const bound = Math.max(floor, this.costOf(this.floorForm, mesh, this.floorWork, load));
        if (this.beats(bound)) survivors.push({ mesh, load, bound });
      }
    }
    return survivors;
  }

  /** Lanes fix the array's steps. */
  private openTiling(operands: MatrixOperands, survivors: readonly Survivor[], floor: number): void {
    const { machine } = this;
    const { main } = this.floor;
    if (!(main instanceof TileFloor)) return;
    const box = survivors[0].mesh.tile.map((size, loop) => (main.walkedLoops & (1 << loop) ? size : 1));
    const bySteps = new Map<number, Survivor[]>();
    for (const unrolling of unrollingsOf(machine, operands, box)) {
      if (!this.affords(insideSteps, floor)) return;
      const bare = bareMappingOf(machine, operands, unrolling);
      if (!bare) continue;
      const lanes = lanesOf(unrolling, box.length);
      const extents = mergedExtents(unrolling, box);
      const steps = extents.reduce((product, extent, loop) => product * Math.ceil(extent / lanes[loop]), 1);
      const left = bySteps.get(steps) ?? this.rebound(survivors, { ...this.floorWork, main: main.inSteps(steps) });
      bySteps.set(steps, left);
      const bound = leastBoundOf(left);
      const insides = (): Iterable<TileMapping> => insidesOf(machine, operands, bare, extents, lanes);
      if (this.beats(bound))
        this.frontier.add({ bound, open: () => this.openLanes(operands, unrolling, insides(), left, bound) });
    }
  }

  private rebound(survivors: readonly Survivor[], work: TileWork): Survivor[] {
    const open = survivors.filter(({ bound }) => this.beats(bound));
    this.steps -= open.length;
    return open
      .map(({ mesh, load, bound }) => ({
        mesh,
        load,
        bound: Math.max(bound, this.costOf(this.floorForm, mesh, work, load)),
      }))
      .filter(({ bound }) => this.beats(bound));
  }

  /** A way to walk the box is passed over if an earlier one is as good in every respect. */
  private openLanes(
    operands: MatrixOperands,
    unrolling: Unrolling,
    insides: Iterable<TileMapping>,
    survivors: readonly Survivor[],
    floor: number,
  ): void {
    const { cost, closedForm } = this;
    const tile = Float64Array.from(survivors[0].mesh.tile);
    closedForm.model.setTiling(survivors[0].mesh);
    const accumulates = this.problem.classes.reduction.some((loop) => closedForm.model.nest.trips[loop] > 1);
    const undominated: { readonly marks: readonly number[]; readonly isAdmitted: boolean }[] = [];
    for (const inTile of insides) {
      if (!this.affords(insideSteps, floor)) return;
      const main = new MatrixModel(this.machine, operands, inTile);
      if (main.misfit(tile)) continue;
      main.price(tile, accumulates, cost);
      const marks = marksOf(cost);
      const betters = undominated.filter((other) => other.marks.every((mark, at) => mark <= marks[at]));
      if (betters.some((other) => other.isAdmitted)) continue;
      const isAdmitted = this.quest.admits?.inside(unrolling, inTile) ?? true;
      if (betters.length > 0 && !isAdmitted) continue;
      undominated.push({ marks, isAdmitted });
      for (const survivor of survivors)
        this.offer(survivor, { ...this.floorWork, main }, { inTile, unrolling }, isAdmitted);
    }
  }

  private offer(
    { mesh, load, bound }: Survivor,
    work: TileWork,
    inside: Omit<Discovery, "mesh">,
    isAdmitted: boolean,
  ): void {
    if (!this.beats(bound)) return;
    this.steps--;
    const { admits } = this.quest;
    const cost = this.costOf(this.closedForm, mesh, work, load);
    this.least = Math.min(this.least, cost);
    if (!this.beats(cost) || !isAdmitted || admits?.mesh(mesh, inside.inTile) === false) return;
    this.best = cost;
    if (admits) this.discovery = { mesh, ...inside };
  }
}

export function prove(machine: Machine, problem: Problem, quest: Quest): Proof {
  return new Prover(machine, problem, quest).run();
}

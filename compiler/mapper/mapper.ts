/** Finds the few best mappings of a step under the closed form. */
import { touchedAlong } from "../../cost/compulsory.js";
import type { MatrixOperands } from "../../cost/matrix-model.js";
import { type Objective, scoreOf } from "../../cost/objective.js";
import { VectorModel, type VectorOperands } from "../../cost/vector-model.js";
import type { Workload } from "../../cost/workload.js";
import { greatestCommonDivisor } from "../../schedule/expr.js";
import type { TileMapping } from "../../schedule/types.js";
import {
  type ArrayDataflow,
  type Dataflow,
  dataflows,
  isMeshDataflow,
  type Machine,
  type MeshDataflow,
} from "../../targets/machine.js";
import { elementCount } from "../../tensor/types.js";
import { type ArrayPlan, ArraySearch, lanesOf, type Scored, type TileScore, tileMappingOf } from "./array-search.js";
import { arrayDataflowsOf, arrayRules, meshDataflowsOf, meshRules, type Unrolling } from "./dataflows.js";
import { type Found, Judge, type MeshMapping, type Space } from "./judge.js";
import { MeshSearch } from "./mesh-search.js";
import { meets, meshDataflowOf } from "./naming.js";
import { allows, underPins } from "./pinned-array.js";
import type { Pins } from "./pins.js";
import type { Problem } from "./problem.js";
import { Grain } from "./splits.js";

export interface Mapping {
  readonly mesh: MeshMapping;
  /** Absent for a vector step. */
  readonly inTile?: TileMapping;
  /** A dataflow whose constraints it meets, `mixed` if there is none, or `none` for a vector step. */
  readonly dataflow: string;
  /** One whose constraints it meets, however it was found. */
  readonly meshDataflow?: MeshDataflow;
}

export interface Aim {
  readonly dataflow: Dataflow | "auto";
  readonly objective: Objective;
  /** As a multiple of the usual. */
  readonly effort: number;
}

export interface Finalist {
  readonly mapping: Mapping;
  /** By the closed form. */
  readonly score: number;
}

// Each stage gives up what is further behind the best than the stages after it are likely to make good.
/** A dataflow's second way of using the array, against its first. */
const runnerUpMargin = 1.25;
/** One dataflow against another: by the work inside a tile alone, then before polishing, then by the closed form. */
const arrayMargin = 1.6;
const polishingMargin = 1.15;
/** Where the buffers are what limits the tile, halving is too coarse a step, and polishing gains more. */
const crampedPolishingMargin = 1.5;
const timingMargin = 1.15;

function grainOf(machine: Machine, workload: Workload, unrolling?: Unrolling): Grain {
  const { extents } = workload;
  const lanes = unrolling ? lanesOf(unrolling, extents.length) : extents.map(() => 1);
  const fine = [...lanes];
  for (const [leader, ...others] of unrolling?.flatten ?? []) {
    fine[leader] =
      lanes[leader] / greatestCommonDivisor(lanes[leader], elementCount(others.map((loop) => extents[loop])));
    lanes[leader] = others.every((loop) => extents[loop] === 1) ? lanes[leader] : 1;
  }
  const coarse = [...fine];
  for (const { index, order, bits } of [...workload.fetched, workload.output]) {
    const terms = order.axes.length > 0 ? index[order.axes[0]].terms : [];
    if (terms.length !== 1 || machine.dram.burstsPer === "transfer") continue;
    const { loop } = terms[0];
    const burst = Math.ceil((machine.dram.burstBytes * 8) / bits);
    coarse[loop] *= burst / greatestCommonDivisor(coarse[loop], burst);
  }
  return new Grain(
    new Float64Array(extents),
    new Float64Array(lanes),
    new Float64Array(fine),
    new Float64Array(coarse),
  );
}

/** Weighs a tile's own time and energy against what the layer spends on DRAM whatever the mapping. */
function tileScoreOf(machine: Machine, workload: Workload, macs: number, objective: Objective): TileScore {
  const dramBytes = [...workload.fetched, workload.output].reduce((sum, { index, shape, bits, order }) => {
    if (order.resident) return sum;
    return sum + (elementCount(index.map((axis, at) => touchedAlong(axis, shape[at], workload.extents))) * bits) / 8;
  }, 0);
  const dramCycles = dramBytes / machine.dram.channelBytesPerCycle / machine.dram.ports.length;
  return (cyclesPerMac, pjPerMac) => {
    const cycles = dramCycles + (cyclesPerMac * macs) / (machine.width * machine.height);
    const staticPj = machine.staticPjPerCycle * cycles;
    return scoreOf(objective, cycles, pjPerMac * macs + dramBytes * machine.dram.pjPerByte + staticPj);
  };
}

interface Planned extends Found {
  readonly plan: ArrayPlan;
  /** Whose constraints the array was planned under, and whose the mesh was. */
  readonly dataflow: ArrayDataflow;
  readonly onMesh: Dataflow | "any";
}

/** A dataflow's ways to use the array, and the score of the best. */
interface Plans {
  readonly dataflow: ArrayDataflow;
  readonly plans: readonly Scored[];
  readonly score: number;
}

/** Those within this factor of the best, best first. */
function within<T extends { readonly score: number }>(margin: number, all: readonly T[]): T[] {
  const sorted = all.toSorted((a, b) => a.score - b.score);
  return sorted.filter(({ score }) => score <= margin * sorted[0].score);
}

class MatrixSearch {
  private readonly judge: Judge;
  private readonly mesh: MeshSearch;
  private readonly array: ArraySearch;
  private readonly epilogue: VectorModel | undefined;

  constructor(
    private readonly machine: Machine,
    private readonly problem: Problem,
    private readonly operands: MatrixOperands,
    { objective, effort }: Aim,
  ) {
    this.judge = new Judge(machine, problem, objective);
    this.mesh = new MeshSearch(this.judge, problem, effort);
    const extents = this.walkedOf(problem.workload.extents);
    const tileScore = tileScoreOf(machine, problem.workload, elementCount(extents), objective);
    this.array = new ArraySearch(machine, operands, extents, tileScore, problem.pins?.array);
    this.epilogue = problem.epilogue && new VectorModel(machine, problem.epilogue);
  }

  /**
   * The polished mappings of the array's dataflows, best first, without those far behind each other or `rival`. The mesh
   * follows each one's own constraints, unless it is given those of a mesh dataflow.
   */
  contest(planned: readonly Plans[], onMesh: MeshDataflow | "any" | undefined, rival: number): Planned[] {
    const rough: Planned[] = [];
    for (const each of planned) {
      const ceiling = Math.min(rival, polishingMargin * Math.min(...rough.map(({ score }) => score)));
      const found = this.rough(each, onMesh ?? each.dataflow, ceiling);
      if (found) rough.push(found);
    }
    const margin = rough.some((each) => this.isCramped(each)) ? crampedPolishingMargin : polishingMargin;
    return within(
      timingMargin,
      within(margin, rough).map((each) => this.polish(each)),
    );
  }

  /** The best mapping with any of these plans before polishing, unless its bounds put it above `ceiling`. */
  private rough({ dataflow, plans }: Plans, onMesh: Dataflow | "any", ceiling: number): Planned | undefined {
    let best: Planned | undefined;
    for (const { plan } of within(runnerUpMargin, plans)) {
      const found = this.mesh.rough(this.spaceOf(plan, onMesh), Math.min(ceiling, best?.score ?? Infinity));
      if (found && found.score < (best?.score ?? Infinity)) best = { ...found, plan, dataflow, onMesh };
    }
    return best;
  }

  private isCramped({ mapping }: Planned): boolean {
    this.judge.model.setMapping(mapping);
    return this.judge.model.fullness(true, true) > 0.5;
  }

  /** Plans the array afresh, now that the tile is known, and polishes with the better of the two plans. */
  private polish(rough: Planned): Planned {
    const { judge } = this;
    const { dataflow, onMesh, mapping } = rough;
    const [{ plan: fresh }] = this.plansOf(dataflow, mapping.tile, true);
    const space = this.spaceOf(fresh, onMesh);
    judge.reset(space);
    judge.setTiling(mapping);
    judge.evaluate(space, rough.score);
    const plan = judge.bestScore < rough.score ? fresh : rough.plan;
    return { ...rough, plan, ...this.mesh.polish(plan === fresh ? space : this.spaceOf(plan, onMesh), mapping) };
  }

  /** The same use of the array, with the mesh free of the dataflow's constraints. */
  freed(best: Planned): Planned {
    const space = this.spaceOf(best.plan, "any");
    const rough = this.mesh.rough(space, best.score);
    return { ...best, ...this.mesh.polish(space, rough && rough.score < best.score ? rough.mapping : best.mapping) };
  }

  /** With the best use of the array alone, and without polishing. */
  sketch({ plans }: Plans, onMesh: Dataflow | "any"): Found | undefined {
    return this.mesh.rough(this.spaceOf(plans[0].plan, onMesh), Infinity);
  }

  /** Those of the array's dataflows that are not far behind, best first. */
  contenders(dataflow: Dataflow | "auto"): Plans[] {
    const all = this.dataflowsFor(dataflow).map((each) => {
      const plans = this.plansOf(each, this.problem.workload.extents, false);
      return { dataflow: each, plans, score: plans[0].score };
    });
    // Under pins, a plan that scores best alone may suit no tile that they allow.
    return within(this.problem.pins ? Infinity : arrayMargin, all);
  }

  private plansOf(dataflow: ArrayDataflow, tile: readonly number[], thorough: boolean): Scored[] {
    const walked = this.walkedOf(tile);
    const rules = arrayRules(dataflow, this.problem, this.machine, walked);
    const { pins } = this.problem;
    return this.array.search(pins ? underPins(rules, pins.array) : rules, walked, thorough);
  }

  /** Whether the pins leave the array to this dataflow. */
  private isAllowed(dataflow: ArrayDataflow): boolean {
    const { problem, machine } = this;
    return (
      !problem.pins ||
      allows(arrayRules(dataflow, problem, machine, problem.workload.extents), problem.pins.array, machine)
    );
  }

  /** Pins that suit none of the target's dataflows override them, as naming a dataflow does. */
  private dataflowsFor(asked: Dataflow | "auto"): readonly ArrayDataflow[] {
    const listed = arrayDataflowsOf(this.machine, asked);
    const allowed = listed.filter((each) => this.isAllowed(each));
    if (allowed.length > 0 || (asked !== "auto" && !isMeshDataflow(asked))) return allowed;
    const foreign = dataflows.filter((each) => this.isAllowed(each));
    return foreign.length > 0 ? foreign : dataflows;
  }

  /** Whether it meets those pins that the search cannot see to, and the dataflow that the mesh was searched under. */
  obeys({ mapping, onMesh }: Planned, { mesh }: Pins): boolean {
    const { model } = this.judge;
    model.setMapping(mapping);
    const sharesHalo = model.fetched.some((count) => count.sharesHalo);
    const { rotates } = model.nest;
    if ((mesh.sharesHalo ?? sharesHalo) !== sharesHalo || (mesh.rotates ?? rotates) !== rotates) return false;
    if (rotates && model.fetched[0].residentTiles > 1) return false;
    return (
      onMesh === "any" ||
      (onMesh === "ring" && !rotates) ||
      meets(model, this.problem, { ...mapping, sharesHalo, rotates }, onMesh)
    );
  }

  /** A PE takes all the units of a segment at once. */
  private walkedOf(tile: readonly number[]): number[] {
    return tile.map((size, loop) => ((this.operands.masked?.unitLoops ?? 0) & (1 << loop) ? 1 : size));
  }

  /** It goes by the name of the dataflow that was asked for, or under `auto` by its array's. */
  mappingOf({ mapping, plan, dataflow }: Planned, asked: Dataflow | "auto"): Mapping {
    const inTile = tileMappingOf(plan, this.machine, this.problem.workload.loopNames, this.walkedOf(mapping.tile));
    const { model } = this.judge;
    model.setMapping(mapping);
    // Where there is no halo to share, mappings that differ only in the leave to do so are one, and are timed once.
    const sharesHalo = model.fetched.some((count) => count.sharesHalo);
    const mesh = { ...mapping, sharesHalo, rotates: model.nest.rotates };
    const name = asked === "auto" ? dataflow : asked;
    const meshDataflow = meshDataflowOf(model, this.problem, mesh, asked);
    const isNamed = name === asked || (this.isAllowed(dataflow) && meets(model, this.problem, mesh, name));
    return { mesh, inTile, dataflow: isNamed ? name : "mixed", meshDataflow };
  }

  private spaceOf(plan: ArrayPlan, onMesh: Dataflow | "any"): Space {
    const { workload } = this.problem;
    const grain = grainOf(this.machine, workload, plan.unrolling);
    const { pins } = this.problem;
    const work = { main: this.array.modelOf(plan), epilogue: this.epilogue };
    const rules = meshRules(onMesh, this.problem, this.machine);
    if (!pins) return { rules, work, grain };
    return { rules, work, grain: grain.withTiles(pins.mesh.tile), fits: this.array.fitterOf(plan, work.main) };
  }
}

function vectorMapping(
  machine: Machine,
  problem: Problem,
  operands: VectorOperands,
  { objective, effort }: Aim,
): Found | undefined {
  const grain = grainOf(machine, problem.workload);
  const epilogue = problem.epilogue && new VectorModel(machine, problem.epilogue);
  const space = {
    rules: meshRules("any", problem, machine),
    work: { main: new VectorModel(machine, operands), epilogue },
    grain: problem.pins ? grain.withTiles(problem.pins.mesh.tile) : grain,
  };
  const search = new MeshSearch(new Judge(machine, problem, objective), problem, effort);
  const rough = search.rough(space, Infinity);
  return rough && search.polish(space, rough.mapping);
}

/** A fair mapping by the closed form alone, at a fraction of the search: enough to say what some room in L1 is worth. */
export function sketchOf(machine: Machine, problem: Problem, aim: Aim): Found | undefined {
  const { dataflow } = aim;
  if (problem.main.unit === "vector") return vectorMapping(machine, problem, problem.main, aim);
  const search = new MatrixSearch(machine, problem, problem.main, aim);
  return search.sketch(search.contenders(dataflow)[0], dataflow === "auto" ? "any" : dataflow);
}

/**
 * Best first; empty if not even the smallest tile fits. Under `auto` each dataflow is searched just as it is when named, so
 * its mapping is among the finalists unless it is clearly beaten. `asked` only sets what the mappings are called.
 */
export function finalistsOf(machine: Machine, problem: Problem, aim: Aim, asked = aim.dataflow): Finalist[] {
  const { dataflow } = aim;
  if (problem.main.unit === "vector") {
    const found = vectorMapping(machine, problem, problem.main, aim);
    return found ? [{ mapping: { mesh: found.mapping, dataflow: "none" }, score: found.score }] : [];
  }
  const search = new MatrixSearch(machine, problem, problem.main, aim);
  const planned = search.contenders(dataflow);
  const { pins } = problem;
  // Pins take the place of the constraints that the array's dataflow would put on the mesh, unless that is named.
  const onMesh = pins?.mesh.rotates ? "ring" : pins ? "any" : undefined;
  const polished = search
    .contest(planned, isMeshDataflow(dataflow) ? dataflow : dataflow === "auto" ? onMesh : undefined, Infinity)
    .filter((each) => !pins || search.obeys(each, pins));
  if (dataflow === "auto" && polished.length > 0 && !pins) {
    const [best] = polished;
    polished.push(search.freed(best));
    for (const each of meshDataflowsOf(machine))
      polished.push(...search.contest(planned, each, best.score).slice(0, 1));
  }
  return within(timingMargin, polished).map((each) => ({ mapping: search.mappingOf(each, asked), score: each.score }));
}

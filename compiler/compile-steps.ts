/** Compiles a layer step by step: maps each, chooses among the finalists by timing them, and lowers the winner. */
import type { Figures, Timer } from "../cost/timer.js";
import { TilecastError } from "../errors.js";
import type { StepMapping } from "../schedule/mapping.js";
import type { Phase, Program } from "../schedule/types.js";
import type { Machine } from "../targets/machine.js";
import type { Step } from "../tensor/step.js";
import { type Lowered, lowerStep } from "./lowering/lower-step.js";
import { type Chosen, chooseMapping } from "./mapper/choose.js";
import type { Aim, Mapping } from "./mapper/mapper.js";
import { beside, type Problem, type StatedStep, stateProblem } from "./mapper/problem.js";
import type { Searcher, SearchJob } from "./mapper/search-job.js";
import { type Standing, summaryOf } from "./mapper/standing.js";
import type { Layer } from "./network.js";
import { describeMapping } from "./pins/describe.js";
import { pinned, whyUnmet } from "./pins/pin-step.js";
import { l1BytesOf, type ProgramList } from "./program-list.js";
import { reductionPasses } from "./reduction-passes.js";
import type { Turn } from "./residency/lifetimes.js";
import type { Solution, Solutions } from "./solutions.js";
import { simplifyStep } from "./steps.js";

export interface SearchOptions extends Aim {
  readonly timer: Timer;
  readonly searcher: Searcher;
}

/** `what` needs so many bytes of a memory. */
export function doesNotFit(
  machine: Machine,
  layer: Layer,
  what: string,
  memory: number,
  neededBytes: number,
  orElse = "",
): TilecastError {
  const { name, bytes } = machine.memories[memory];
  return new TilecastError(
    "LAYER_DOES_NOT_FIT",
    `Layer "${layer.name}" does not fit ${memory === 0 ? "L1" : name}: ${what} needs ${Math.max(neededBytes, bytes + 1)} bytes there, and the target has ${bytes}`,
    `Raise ${memory === 0 ? "tile.l1" : `tile.levels.${name}`}.bytes${orElse}`,
  );
}

interface Mapped extends Chosen {
  readonly stated: StatedStep;
}

export class StepCompiler {
  constructor(
    private readonly list: ProgramList,
    private readonly options: SearchOptions,
    private readonly solutions: Solutions<Chosen>,
  ) {}

  state(step: Step, accumulates = false): StatedStep {
    return stateProblem(simplifyStep(step), this.list.machine, this.list.tensorNamed, accumulates);
  }

  /** Under whatever constraints it has. */
  statedSteps({ steps, constraints }: Layer): StatedStep[] {
    return steps.map((step, at) => {
      const own = constraints?.[at];
      return own ? pinned(this.state(step), step, own, this.list.machine) : this.state(step);
    });
  }

  /** `steps` are the layer's, stated. */
  compile(
    layer: Layer,
    steps: readonly StatedStep[],
  ): Pick<Phase, "dataflow" | "search"> & { programs: Program[]; mappings: StepMapping[] } {
    const { list } = this;
    const mappings: StepMapping[] = [];
    const standings: Standing[] = [];
    const dataflows = new Set<string>();
    const programs = steps.flatMap((step, at) => {
      const turn = layer.attention ? layer : layer.steps[at];
      const takenBytes = list.takenIn(turn);
      // The other half is left to the programs on either side.
      const halves = list.machine.memories.map(({ bytes }, memory) => (bytes - (memory === 0 ? takenBytes : 0)) / 2);
      return this.mapped(layer, step, takenBytes, turn).map(({ stated, mapping, standing }) => {
        standings.push(standing);
        if (mapping.inTile) dataflows.add(mapping.dataflow);
        // A file cannot name the strips of a chain, or the passes that a long reduction is cut into.
        if (stated === step && !layer.strips) {
          const which = { layer: layer.name, ...(steps.length > 1 && { step: at + 1 }) };
          mappings.push({ ...which, ...describeMapping(mapping, stated.problem, list.machine) });
        }
        const setting = { spillName: list.freeName(layer.name), ...(list.prefetches && { prefetchBytes: halves }) };
        return list.add(
          (programNumber, constants) =>
            lowerStep(list.machine, stated, mapping, { ...setting, ...constants, programNumber }),
          // Segments stream past the PEs by design.
          mapping.inTile && !("masks" in stated.step) ? [mapping.inTile] : [],
        );
      });
    });
    const [dataflow = "none"] = dataflows.size > 1 ? ["mixed"] : dataflows;
    const search = standings.length > 0 ? summaryOf(this.options.objective, standings) : undefined;
    return { programs, dataflow, mappings, search };
  }

  /** The searches that `compile` would begin with, as far as they are new. */
  jobsOf(layer: Layer): SearchJob[] {
    return this.statedSteps(layer).flatMap(({ problem }, at) => {
      const takenBytes = this.solutions.firstUnknown(JSON.stringify(problem), this.list.takenIn(layer.steps[at]));
      return takenBytes === undefined ? [] : [this.jobOf(problem, takenBytes)];
    });
  }

  private jobOf(problem: Problem, takenBytes: number): SearchJob {
    const { dataflow, objective, effort } = this.options;
    return { problem: beside(problem, takenBytes), dataflow, objective, effort };
  }

  /** The layer's programs, numbered from `firstNumber`, to be timed rather than kept. */
  trial(layer: Layer, firstNumber: number, takenBytes: number): Lowered[] {
    const { list } = this;
    return layer.steps
      .flatMap((step) => this.mapped(layer, this.state(step), takenBytes))
      .map(({ stated, mapping }, at) =>
        lowerStep(list.machine, stated, mapping, {
          programNumber: firstNumber + at,
          spillName: list.freeName(`${layer.name}/${at}`),
        }),
      );
  }

  /** The step itself, unless it has to hold more of a reduction than L1 can. */
  private mapped(layer: Layer, whole: StatedStep, takenBytes: number, turn?: Turn): Mapped[] {
    const solve = (stated: StatedStep): Mapped | undefined => {
      const solutionFor = (taken: number): Solution<Chosen> | undefined =>
        this.solutions.solve(JSON.stringify(stated.problem), taken, (each) => this.search(layer, stated, each));
      const fitting = solutionFor(takenBytes);
      const solution = fitting ?? solutionFor(0);
      if (turn && solution && !fitting) this.list.cramped.add(turn);
      return solution && { stated, ...solution.found };
    };
    const atOnce = solve(whole);
    if (atOnce) return [atOnce];
    const { problem, constraints } = whole;
    if (problem.pins && constraints)
      throw whyUnmet(this.list.machine, problem, problem.pins, constraints, this.options);
    return this.passesOf(layer, whole).map((stated) => {
      const pass = solve(stated);
      if (!pass) throw this.refusal(layer, stated);
      return pass;
    });
  }

  private passesOf(layer: Layer, stated: StatedStep): StatedStep[] {
    const { list } = this;
    const { step } = stated;
    if (step.kind === "matrix" || step.reduced.length === 0) return [stated];
    const passes = reductionPasses(step, (info) => {
      const name = list.freeName(layer.name);
      list.tensors.set(name, { name, ...info, bits: list.machine.precision.accumulator });
      return name;
    });
    return passes.map((pass, at) => this.state(pass, at < passes.length - 1));
  }

  private search({ name }: Layer, stated: StatedStep, takenBytes: number): Solution<Chosen> | undefined {
    const { list } = this;
    const { timer, searcher } = this.options;
    const lower = (mapping: Mapping): Lowered[] => [
      lowerStep(list.machine, stated, mapping, { programNumber: 0, spillName: list.freeName(name) }),
    ];
    const time = (mapping: Mapping): Figures => list.time(timer, name, lower(mapping));
    const job = this.jobOf(stated.problem, takenBytes);
    const found = chooseMapping(list.machine, job, searcher.findingsOf(list.machine, job), time);
    return found && { found, neededBytes: l1BytesOf(lower(found.mapping)) };
  }

  private refusal(layer: Layer, { problem }: StatedStep): TilecastError {
    const { machine } = this.list;
    const { fetched, output, sums } = problem.workload;
    const neededBytes = machine.memories.map(() => 0);
    for (const { memory, bits } of [...fetched, output, ...(sums ? [sums] : [])])
      neededBytes[memory] += Math.ceil(bits / 8);
    const short = Math.max(
      0,
      neededBytes.findIndex((bytes, memory) => bytes > machine.memories[memory].bytes),
    );
    return doesNotFit(machine, layer, "its smallest tile", short, neededBytes[short]);
  }
}

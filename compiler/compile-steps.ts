/** Compiles a layer step by step: maps each, chooses among the finalists by timing them, and lowers the winner. */
import type { Objective } from "../cost/objective.js";
import type { Figures, Timer } from "../cost/timer.js";
import { TilecastError } from "../errors.js";
import type { StepMapping } from "../schedule/mapping.js";
import type { Program } from "../schedule/types.js";
import type { Dataflow, Machine } from "../targets/machine.js";
import type { Step } from "../tensor/step.js";
import { type Lowered, lowerStep } from "./lowering/lower-step.js";
import { chooseMapping } from "./mapper/choose.js";
import type { Mapping } from "./mapper/mapper.js";
import { beside, type StatedStep, stateProblem } from "./mapper/problem.js";
import type { Layer } from "./network.js";
import { describeMapping } from "./pins/describe.js";
import { pinned, whyUnmet } from "./pins/pin-step.js";
import { l1BytesOf, type ProgramList } from "./program-list.js";
import { reductionPasses } from "./reduction-passes.js";
import type { Turn } from "./residency/lifetimes.js";
import type { Solution, Solutions } from "./solutions.js";
import { simplifyStep } from "./steps.js";

export interface SearchOptions {
  readonly dataflow: Dataflow | "auto";
  readonly objective: Objective;
  readonly timer: Timer;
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

interface Mapped {
  readonly stated: StatedStep;
  readonly mapping: Mapping;
}

export class StepCompiler {
  constructor(
    private readonly list: ProgramList,
    private readonly options: SearchOptions,
    private readonly solutions: Solutions<Mapping>,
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
  ): { programs: Program[]; dataflow: string; mappings: StepMapping[] } {
    const { list } = this;
    const mappings: StepMapping[] = [];
    const dataflows = new Set<string>();
    const programs = steps.flatMap((step, at) => {
      const turn = layer.attention ? layer : layer.steps[at];
      const takenBytes = list.takenIn(turn);
      // The other half is left to the programs on either side.
      const halves = list.machine.memories.map(({ bytes }, memory) => (bytes - (memory === 0 ? takenBytes : 0)) / 2);
      return this.mapped(layer, step, takenBytes, turn).map(({ stated, mapping }) => {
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
    return { programs, dataflow, mappings };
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
      const solutionFor = (taken: number): Solution<Mapping> | undefined =>
        this.solutions.solve(JSON.stringify(stated.problem), taken, (each) => this.search(layer, stated, each));
      const fitting = solutionFor(takenBytes);
      const solution = fitting ?? solutionFor(0);
      if (turn && solution && !fitting) this.list.cramped.add(turn);
      return solution && { stated, mapping: solution.found };
    };
    const atOnce = solve(whole);
    if (atOnce) return [atOnce];
    const { problem, constraints } = whole;
    if (problem.pins && constraints)
      throw whyUnmet(this.list.machine, problem, problem.pins, constraints, this.options.dataflow);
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

  private search({ name }: Layer, stated: StatedStep, takenBytes: number): Solution<Mapping> | undefined {
    const { list } = this;
    const { dataflow, objective, timer } = this.options;
    const lower = (mapping: Mapping): Lowered[] => [
      lowerStep(list.machine, stated, mapping, { programNumber: 0, spillName: list.freeName(name) }),
    ];
    const time = (mapping: Mapping): Figures => list.time(timer, name, lower(mapping));
    const found = chooseMapping(list.machine, beside(stated.problem, takenBytes), dataflow, objective, time);
    return found && { found, neededBytes: l1BytesOf(lower(found)) };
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

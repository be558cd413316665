/** Compiles a layer step by step: maps each, chooses among the finalists by timing them, and lowers the winner. */
import type { Objective } from "../cost/objective.js";
import type { Figures, Timer } from "../cost/timer.js";
import { TilecastError } from "../errors.js";
import type { Program } from "../schedule/types.js";
import type { Dataflow, Machine } from "../targets/machine.js";
import type { Step } from "../tensor/step.js";
import { type Lowered, lowerStep } from "./lowering/lower-step.js";
import { chooseMapping } from "./mapper/choose.js";
import type { Mapping } from "./mapper/mapper.js";
import { type StatedStep, stateProblem } from "./mapper/problem.js";
import type { Layer } from "./network.js";
import type { ProgramList } from "./program-list.js";
import { reductionPasses } from "./reduction-passes.js";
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

export class StepCompiler {
  /** Steps with equal problems are solved once. */
  private readonly solved = new Map<string, Mapping | undefined>();

  constructor(
    private readonly list: ProgramList,
    private readonly options: SearchOptions,
  ) {}

  state(step: Step, accumulates = false): StatedStep {
    return stateProblem(simplifyStep(step), this.list.machine, this.list.tensorNamed, accumulates);
  }

  compile(layer: Layer, steps: readonly StatedStep[]): { programs: Program[]; dataflow: string } {
    const { list } = this;
    const dataflows = new Set<string>();
    const programs = this.mapped(layer, steps).map(({ stated, mapping }) => {
      if (mapping.inTile) dataflows.add(mapping.dataflow);
      const spillName = list.freeName(layer.name);
      return list.add(
        (number) => lowerStep(list.machine, stated, mapping, number, spillName),
        mapping.inTile ? [mapping.inTile] : [],
      );
    });
    const [dataflow = "none"] = dataflows.size > 1 ? ["mixed"] : dataflows;
    return { programs, dataflow };
  }

  /** The layer's programs, numbered from `firstNumber`, to be timed rather than kept. */
  trial(layer: Layer, firstNumber: number): Lowered[] {
    const { machine } = this.list;
    const steps = layer.steps.map((step) => this.state(step));
    return this.mapped(layer, steps).map(({ stated, mapping }, at) =>
      lowerStep(machine, stated, mapping, firstNumber + at, this.list.freeName(`${layer.name}/${at}`)),
    );
  }

  private mapped(layer: Layer, steps: readonly StatedStep[]): { stated: StatedStep; mapping: Mapping }[] {
    return steps
      .flatMap((step) => this.fittingParts(layer, step))
      .map((stated) => {
        const mapping = this.mappingOf(layer, stated);
        if (!mapping) throw this.refusal(layer, stated);
        return { stated, mapping };
      });
  }

  /** The step itself, unless it has to hold more of a reduction than L1 can. */
  private fittingParts(layer: Layer, stated: StatedStep): StatedStep[] {
    const { list } = this;
    const { step } = stated;
    if (step.kind === "matrix" || step.reduced.length === 0 || this.mappingOf(layer, stated)) return [stated];
    const passes = reductionPasses(step, (info) => {
      const name = list.freeName(layer.name);
      list.tensors.set(name, { name, ...info, bits: list.machine.precision.accumulator });
      return name;
    });
    return passes.map((pass, at) => this.state(pass, at < passes.length - 1));
  }

  private mappingOf(layer: Layer, stated: StatedStep): Mapping | undefined {
    const { dataflow, objective } = this.options;
    const key = JSON.stringify(stated.problem);
    if (!this.solved.has(key)) {
      const time = (mapping: Mapping): Figures => this.time(layer, stated, mapping);
      this.solved.set(key, chooseMapping(this.list.machine, stated.problem, dataflow, objective, time));
    }
    return this.solved.get(key);
  }

  private time({ name }: Layer, stated: StatedStep, mapping: Mapping): Figures {
    const { list } = this;
    return list.time(this.options.timer, name, [lowerStep(list.machine, stated, mapping, 0, list.freeName(name))]);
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

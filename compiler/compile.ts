/** From a network to its schedule: maps each step, chooses among the finalists by timing them, and lowers the winner. */
import type { Objective } from "../cost/objective.js";
import type { Timer } from "../cost/timer.js";
import { TilecastError } from "../errors.js";
import {
  type BufferDeclaration,
  type Phase,
  type Program,
  type Schedule,
  scheduleFormatVersion,
  type TensorDeclaration,
  type TileMapping,
} from "../schedule/types.js";
import type { Dataflow, Machine } from "../targets/machine.js";
import { operandsOf } from "../tensor/operands.js";
import type { Step } from "../tensor/step.js";
import { elementCount } from "../tensor/types.js";
import { compulsoryBytesIn } from "./compulsory.js";
import { lowerHost } from "./lowering/host.js";
import { lowerStep } from "./lowering/lower-step.js";
import type { AttentionRequest } from "./mapper/attention-variants.js";
import { chooseMapping } from "./mapper/choose.js";
import type { Mapping } from "./mapper/mapper.js";
import { type StatedStep, stateProblem } from "./mapper/problem.js";
import type { Layer, Network } from "./network.js";
import { reductionPasses } from "./reduction-passes.js";
import { simplifyStep } from "./steps.js";
import { declareTensors } from "./storage.js";

export interface CompileOptions {
  readonly dataflow: Dataflow | "auto";
  readonly attention?: AttentionRequest;
  readonly objective: Objective;
  readonly timer: Timer;
  readonly onProgress?: (done: number, total: number) => void;
}

class Compilation {
  readonly tensors: Map<string, TensorDeclaration>;
  readonly buffers: BufferDeclaration[] = [];
  readonly warnings = new Set<string>();
  /** Steps with equal problems are solved once. */
  private readonly solved = new Map<string, Mapping | undefined>();
  private readonly compulsoryBytesOf: ReturnType<typeof compulsoryBytesIn>;
  private programCount = 0;

  constructor(
    network: Network,
    private readonly machine: Machine,
    private readonly options: CompileOptions,
  ) {
    this.tensors = declareTensors(network, machine);
    this.compulsoryBytesOf = compulsoryBytesIn(network, this.tensorNamed);
  }

  phaseOf(layer: Layer): Phase {
    const programs: Program[] = layer.host ? [lowerHost(layer.host)] : [];
    const dataflows = new Set<string>();
    const steps = layer.steps.map((step) => this.state(step, false));
    for (const stated of steps) {
      for (const part of this.fittingParts(layer, stated)) {
        const mapping = this.mappingOf(layer, part);
        if (!mapping) throw this.doesNotFit(layer, part);
        const lowered = lowerStep(this.machine, part, mapping, this.programCount++, this.freeName(layer));
        for (const tensor of lowered.tensors) this.tensors.set(tensor.name, tensor);
        this.buffers.push(...lowered.buffers);
        programs.push(lowered.program);
        if (!mapping.inTile) continue;
        dataflows.add(mapping.dataflow);
        this.checkStationary(mapping.inTile);
      }
    }
    const [dataflow = "none"] = dataflows.size > 1 ? ["mixed"] : dataflows;
    return {
      name: layer.name,
      kind: layer.kind,
      nodes: layer.nodes,
      dataflow,
      macs: layer.macs,
      compulsoryBytes: this.compulsoryBytesOf(layer, steps),
      programs,
    };
  }

  private checkStationary({ stationary, levels }: TileMapping): void {
    const isInPe = (memory: string): boolean =>
      this.machine.memories.some(({ name, perPe }) => perPe && name === memory);
    if (!stationary || levels[stationary].some(({ memory }) => isInPe(memory))) return;
    this.warnings.add(
      `No level in a PE can hold one of the ${stationary}, so they cannot stay there as the dataflow intends, and move in every step. Add or enlarge one in tile.levels.`,
    );
  }

  private readonly tensorNamed = (name: string): TensorDeclaration => {
    const tensor = this.tensors.get(name);
    if (!tensor) throw new Error(`A step uses the undeclared tensor ${name}`);
    return tensor;
  };

  private state(step: Step, accumulates: boolean): StatedStep {
    return stateProblem(simplifyStep(step), this.machine, this.tensorNamed, accumulates);
  }

  private freeName(layer: Layer): string {
    let name = `${layer.name}/partial`;
    for (let count = 2; this.tensors.has(name); count++) name = `${layer.name}/partial${count}`;
    return name;
  }

  /** The step itself, unless it has to hold more of a reduction than L1 can. */
  private fittingParts(layer: Layer, stated: StatedStep): StatedStep[] {
    const { step } = stated;
    if (step.kind === "matrix" || step.reduced.length === 0 || this.mappingOf(layer, stated)) return [stated];
    const passes = reductionPasses(step, (info) => {
      const name = this.freeName(layer);
      this.tensors.set(name, { name, ...info, bits: this.machine.precision.accumulator });
      return name;
    });
    return passes.map((pass, at) => this.state(pass, at < passes.length - 1));
  }

  private mappingOf(layer: Layer, stated: StatedStep): Mapping | undefined {
    const key = JSON.stringify(stated.problem);
    if (!this.solved.has(key)) this.solved.set(key, this.solve(layer, stated));
    return this.solved.get(key);
  }

  private solve(layer: Layer, stated: StatedStep): Mapping | undefined {
    const { machine } = this;
    const { dataflow, objective, timer } = this.options;
    const used = [...operandsOf(stated.step), stated.step.output].map(({ tensor }) => this.tensorNamed(tensor));
    return chooseMapping(machine, stated.problem, dataflow, objective, (mapping) => {
      const { program, buffers, tensors } = lowerStep(machine, stated, mapping, 0, this.freeName(layer));
      return timer(machine, { name: layer.name, program, buffers, tensors: [...used, ...tensors] });
    });
  }

  private doesNotFit(layer: Layer, { problem }: StatedStep): TilecastError {
    const { fetched, output, sums } = problem.workload;
    const { memories } = this.machine;
    const neededBytes = memories.map(() => 0);
    for (const { memory, bits } of [...fetched, output, ...(sums ? [sums] : [])])
      neededBytes[memory] += Math.ceil(bits / 8);
    const short = Math.max(
      0,
      neededBytes.findIndex((bytes, memory) => bytes > memories[memory].bytes),
    );
    const { name, bytes } = memories[short];
    return new TilecastError(
      "LAYER_DOES_NOT_FIT",
      `Layer "${layer.name}" does not fit ${short === 0 ? "L1" : name}: its smallest tile needs ${Math.max(neededBytes[short], bytes + 1)} bytes there, and the target has ${bytes}`,
      `Raise ${short === 0 ? "tile.l1" : `tile.levels.${name}`}.bytes`,
    );
  }
}

/** Constants and inputs are in DRAM throughout; no layer can run without its own operands beside them. */
function capacityWarnings(
  network: Network,
  tensors: ReadonlyMap<string, TensorDeclaration>,
  machine: Machine,
): string[] {
  const bytesOf = (names: Iterable<string>, constant: boolean): number =>
    [...new Set(names)].reduce((sum, name) => {
      const tensor = tensors.get(name);
      return tensor && (tensor.recipe !== undefined) === constant
        ? sum + (elementCount(tensor.shape) * tensor.bits) / 8
        : sum;
    }, 0);
  const used = network.layers.map(({ steps }) =>
    steps.flatMap((step) => [...operandsOf(step), step.output].map(({ tensor }) => tensor)),
  );
  const neededBytes =
    bytesOf(used.flat(), true) + used.reduce((most, names) => Math.max(most, bytesOf(names, false)), 0);
  if (neededBytes <= machine.dram.bytes) return [];
  return [
    `The weights and the largest layer's tensors take ${Math.ceil(neededBytes)} bytes, but the target's DRAM has ${machine.dram.bytes}. The figures assume that they fit; raise dram.bytes.`,
  ];
}

export function compileNetwork(network: Network, machine: Machine, options: CompileOptions): Schedule {
  const compilation = new Compilation(network, machine, options);
  const phases = network.layers.map((layer, at) => {
    options.onProgress?.(at, network.layers.length);
    return compilation.phaseOf(layer);
  });
  const { weights, activations } = machine.precision;
  return {
    formatVersion: scheduleFormatVersion,
    model: network.name,
    target: machine.target,
    tensors: [...compilation.tensors.values()],
    values: [...network.values].map(([name, { tensor, view }]) => ({ name, tensor, view })),
    inputs: network.inputs,
    outputs: network.outputs,
    buffers: compilation.buffers,
    phases,
    assumptions: [
      ...network.assumptions,
      `Floating-point weights are ${weights} bits wide and activations ${activations}, as the target says.`,
    ],
    warnings: [
      ...network.warnings,
      ...compilation.warnings,
      ...capacityWarnings(network, compilation.tensors, machine),
    ],
  };
}

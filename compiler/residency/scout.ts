/** Says by the closed form what a turn takes, and what it needs of L1, without mapping it in earnest. */
import { MeshModel } from "../../cost/mesh-model.js";
import type { Figures } from "../../cost/timer.js";
import type { TensorDeclaration } from "../../schedule/types.js";
import type { Machine } from "../../targets/machine.js";
import type { Step } from "../../tensor/step.js";
import type { Attention } from "../attention.js";
import type { LayerOptions } from "../compile-layers.js";
import { lowerAttention } from "../lowering/attention/lower-attention.js";
import { likenessOf, stateAttention } from "../mapper/attention/problem.js";
import { AttentionSearch } from "../mapper/attention/search.js";
import { sketchOf } from "../mapper/mapper.js";
import { beside, stateProblem, type Tensors } from "../mapper/problem.js";
import { l1BytesOf } from "../program-list.js";
import { isSlight, type Solution, Solutions } from "../solutions.js";
import { simplifyStep } from "../steps.js";
import type { Turn } from "./lifetimes.js";
import type { Residency, Squeeze } from "./planner.js";

export class Scout {
  private readonly solutions: Solutions<Figures>;

  constructor(
    private readonly machine: Machine,
    private readonly declared: ReadonlyMap<string, TensorDeclaration>,
    private readonly options: LayerOptions,
  ) {
    this.solutions = new Solutions(machine.memories[0].bytes);
  }

  squeezesOf({ homes, takenBytes }: Residency): Squeeze[] {
    const l1Bytes = this.machine.memories[0].bytes;
    return [...takenBytes].flatMap(([turn, taken]) => {
      const free = isSlight(taken, l1Bytes) ? undefined : this.sketch(turn, homes, 0);
      if (!free || free.neededBytes + taken <= l1Bytes) return [];
      return {
        turn,
        neededBytes: free.neededBytes,
        free: free.found,
        squeezed: this.sketch(turn, homes, taken)?.found,
      };
    });
  }

  /** Undefined if nothing fits. */
  sketch(turn: Turn, homes: Residency["homes"], takenBytes: number): Solution<Figures> | undefined {
    const tensors: Tensors = (name) => {
      const tensor = this.declared.get(name);
      if (!tensor) throw new Error(`A step uses the undeclared tensor ${name}`);
      return { ...tensor, home: homes.get(name) };
    };
    if (!("steps" in turn)) return this.sketchStep(turn, tensors, takenBytes);
    if (turn.attention && this.options.attention?.attention !== "unfused")
      return this.sketchAttention(turn.attention, tensors, takenBytes);
    const steps = turn.steps.flatMap((step) => this.sketchStep(step, tensors, takenBytes) ?? []);
    if (steps.length < turn.steps.length) return undefined;
    const total = (key: keyof Figures): number => steps.reduce((sum, { found }) => sum + found[key], 0);
    return {
      found: { cycles: total("cycles"), energyPj: total("energyPj") },
      neededBytes: Math.max(...steps.map(({ neededBytes }) => neededBytes)),
    };
  }

  private sketchStep(step: Step, tensors: Tensors, takenBytes: number): Solution<Figures> | undefined {
    const { machine, options } = this;
    const { problem } = stateProblem(simplifyStep(step), machine, tensors);
    return this.solutions.solve(JSON.stringify(problem), takenBytes, (taken) => {
      const sketch = sketchOf(machine, beside(problem, taken), options);
      if (!sketch) return undefined;
      const { mapping, figures } = sketch;
      const model = new MeshModel(machine, problem.workload);
      model.setMapping(mapping);
      return { found: figures, neededBytes: model.bytesByMemory(mapping.doubleOperands, mapping.doubleOutputs)[0] };
    });
  }

  private sketchAttention(block: Attention, tensors: Tensors, takenBytes: number): Solution<Figures> | undefined {
    const { machine, options } = this;
    return this.solutions.solve(likenessOf(block, tensors), takenBytes, (taken) => {
      const problem = { ...stateAttention(block, false, machine, tensors), takenBytes: taken };
      const search = new AttentionSearch(machine, problem, { ...options, request: options.attention ?? {} });
      const best = search.best((mapping) => search.closedForm.figuresOf(mapping));
      return best && { found: best, neededBytes: l1BytesOf([lowerAttention(machine, problem, best.mapping, 0)]) };
    });
  }
}

import { buildNetwork } from "../../compiler/frontend/index.js";
import { type Problem, stateProblem } from "../../compiler/mapper/problem.js";
import { simplifyStep } from "../../compiler/steps.js";
import { declareTensors } from "../../compiler/storage.js";
import type { Machine } from "../../targets/machine.js";
import type { testModel } from "./onnx-graph.js";

/** Of each step of the model, with all tensors in DRAM. */
export function problemsOf(model: ReturnType<typeof testModel>, machine: Machine): Problem[] {
  const network = buildNetwork(model, {});
  const tensors = declareTensors(network, machine);
  const tensorNamed = (name: string) => tensors.get(name) ?? tensors.values().next().value;
  return network.layers
    .flatMap(({ steps }) => steps)
    .map((step) => stateProblem(simplifyStep(step), machine, tensorNamed).problem);
}

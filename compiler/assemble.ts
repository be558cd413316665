/** Makes a schedule of a draft and its arrangement. */
import { opsOf } from "../schedule/ops.js";
import { type Phase, type Schedule, scheduleFormatVersion } from "../schedule/types.js";
import type { Machine } from "../targets/machine.js";
import type { Draft } from "./compile-layers.js";
import type { AttentionRequest } from "./mapper/attention/variants.js";
import type { Network } from "./network.js";
import type { Arrangement } from "./residency/arrange.js";
import { capacityWarnings, requestWarnings } from "./warnings.js";

export type Parts = Pick<Draft, "phases" | "unstored" | "assumptions" | "warnings"> &
  Arrangement &
  Pick<Schedule, "stages">;

export interface AssemblyOptions {
  readonly attention?: AttentionRequest;
  /** They follow the compiler's own. */
  readonly notes?: Pick<Schedule, "assumptions" | "warnings">;
}

function activationAssumptions(phases: readonly Phase[], { noc }: Machine): string[] {
  const isUsed = ({ programs }: Phase): boolean =>
    programs.some(({ body }) => opsOf(body).some((op) => op.op === "store" && op.activation));
  if (noc.activations.length === 0 || phases.some(isUsed)) return [];
  return [
    `No layer uses noc.activations: none ends in ${noc.activations.join(" or ")} and sends floating-point results to DRAM. Under --fuse none all results go there.`,
  ];
}

export function assemble(parts: Parts, network: Network, machine: Machine, options: AssemblyOptions): Schedule {
  const { attention: request = {}, notes } = options;
  const { unstored } = parts;
  const oracles = new Map(network.layers.map(({ name, bottleneck }) => [name, bottleneck?.oracle]));
  const phases = parts.phases.map((phase) => {
    const [oracle, last] = [oracles.get(phase.name), phase.programs.at(-1)];
    return oracle && last ? { ...phase, programs: phase.programs.with(-1, { ...last, oracle }) } : phase;
  });
  const { weights, activations } = machine.precision;
  return {
    formatVersion: scheduleFormatVersion,
    model: network.name,
    target: machine.target,
    ...(network.pruning && { pruning: network.pruning }),
    tensors: [...parts.tensors.values()],
    values: [...network.values]
      .filter(([, { tensor }]) => !unstored.has(tensor))
      .map(([name, { tensor, view }]) => ({ name, tensor, view })),
    inputs: network.inputs,
    outputs: network.outputs,
    buffers: parts.buffers,
    phases,
    ...(parts.stages && { stages: parts.stages }),
    ...(network.predictive && { declined: network.predictive.declined }),
    assumptions: [
      ...network.assumptions,
      ...parts.assumptions,
      ...activationAssumptions(phases, machine),
      `Floating-point weights are ${weights} bits wide and activations ${activations}, as the target says.`,
      ...(notes?.assumptions ?? []),
    ],
    warnings: [
      ...network.warnings,
      ...parts.warnings,
      ...requestWarnings(phases, request),
      ...capacityWarnings(parts, machine),
      ...(notes?.warnings ?? []),
    ],
  };
}

/** One collective as an ordinary schedule: a phase that gives the tiles their values, and then the collective's own. */
import { operandKinds } from "../../cost/compute-cost.js";
import { TilecastError } from "../../errors.js";
import { bufferBytes } from "../../schedule/ops.js";
import {
  type BufferDeclaration,
  type Phase,
  type Range,
  type Schedule,
  type Slot,
  type Statement,
  scheduleFormatVersion,
} from "../../schedule/types.js";
import type { Machine } from "../../targets/machine.js";
import { denseView } from "../../tensor/types.js";
import { Buffers } from "../lowering/buffers.js";
import { inTurn } from "../lowering/in-turn.js";
import { elementBitsOf, type Plan, planCollective, sourceTensor } from "./plans.js";
import type { CollectiveRequest, SingleAlgorithm } from "./request.js";

/** Gives element `i` on the tile of rank `r` the value `(r + 1) · (i + 1)`, without touching the network. */
function fill({ rank, length }: Plan, slot: Slot, range: Range): Statement {
  return {
    op: "compute",
    unit: "vector",
    loops: [
      { name: "R", start: rank, size: 1 },
      { name: "I", ...range },
    ],
    reduced: [0],
    operands: [],
    kernel: [
      { kind: "constant", value: 1 },
      { kind: "position", loop: 0 },
      { kind: "position", loop: 1 },
      { kind: "apply", fn: "add", args: [1, 0] },
      { kind: "apply", fn: "add", args: [2, 0] },
      { kind: "apply", fn: "mul", args: [3, 4] },
      { kind: "reduce", reducer: "sum", arg: 5 },
    ],
    output: { ...slot, shape: [length], index: [{ terms: [{ loop: 1, stride: 1 }], offset: 0 }] },
  };
}

function checkFits(machine: Machine, buffers: readonly BufferDeclaration[], what: string): void {
  const needed = buffers.reduce((bytes, buffer) => bytes + bufferBytes(buffer), 0);
  const { bytes } = machine.memories[0];
  if (needed <= bytes) return;
  throw new TilecastError(
    "LAYER_DOES_NOT_FIT",
    `${what} needs ${needed} bytes of L1${buffers.length > 1 ? ", with room for what arrives" : ""}, and ${machine.target.name} has ${bytes}`,
    `Give fewer --bytes, or --set tile.l1.bytes=${needed}`,
  );
}

/** The last phase is the collective. Any before it ends at the same time on all the tiles that it gives values. */
export function compileCollective(machine: Machine, request: CollectiveRequest, algorithm: SingleAlgorithm): Schedule {
  const { kind, bytes, tiles, from } = request;
  const bits = elementBitsOf(machine, kind);
  const buffers = new Buffers(machine, 0);
  const holding = { memory: 0, operand: operandKinds.indexOf("other"), bits, index: [] };
  const plan = planCollective(machine, request, algorithm, (label, elements, copies) =>
    buffers.declare(label, holding, elements, copies, 0),
  );
  const model = `${kind}${kind === "barrier" ? "" : ` of ${bytes} bytes`} on ${tiles.width} × ${tiles.height} tiles`;
  checkFits(machine, buffers.declared, `By ${algorithm}, the ${model}`);
  const phaseOf = (name: string, body: readonly Statement[]): Phase => ({
    name,
    kind: "collective",
    nodes: [],
    dataflow: "none",
    macs: 0,
    compulsoryBytes: from === "memory" ? bytes : 0,
    programs: [{ axes: plan.axes, tile: plan.tile, body }],
  });
  const filling = plan.given((slot, range) => fill(plan, slot, range));
  const inputs = from === "memory" ? [sourceTensor] : [];
  return {
    formatVersion: scheduleFormatVersion,
    model,
    target: machine.target,
    tensors: inputs.map((name) => ({ name, type: "uint8", shape: [bytes], bits })),
    values: inputs.map((name) => ({ name, tensor: name, view: denseView([bytes]) })),
    inputs,
    outputs: [],
    buffers: buffers.declared,
    phases: [
      ...(filling.length > 0 ? [phaseOf("fill", [...filling, { op: "barrier", group: [] }])] : []),
      phaseOf(kind, inTurn(machine, plan.body)),
    ],
    assumptions: [],
    warnings: machine.target.warnings ?? [],
  };
}

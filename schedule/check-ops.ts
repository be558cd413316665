/** What can be checked of a program without running it: names, ranks, widths, kernels and mappings. */
import { type Machine, roles } from "../targets/machine.js";
import { kernelProblem, refProblem } from "../tensor/check.js";
import { checkTileMapping } from "./check-mapping.js";
import { memberCount } from "./columns.js";
import { type Expr, variablesOf } from "./expr.js";
import { fault } from "./fault.js";
import { storedStrides } from "./layout.js";
import { keepsRest, rangesOf, slotsOf, slotWritten, writesTensor } from "./ops.js";
import type {
  Access,
  BufferDeclaration,
  MatrixCompute,
  Op,
  Program,
  Slice,
  Statement,
  TensorDeclaration,
  VectorCompute,
} from "./types.js";
import { memberTiles } from "./walk.js";

export interface Declarations {
  readonly machine: Machine;
  readonly tensors: ReadonlyMap<string, TensorDeclaration>;
  readonly buffers: ReadonlyMap<string, BufferDeclaration>;
}

/** Sets of loops are bit masks, in the cost models as in the mapper. */
export const mostLoops = 30;

type Check = (holds: boolean, problem: () => string) => void;

function checkSlice(op: Op & Slice, { tensors, buffers }: Declarations, check: Check): void {
  const tensor = tensors.get(op.tensor);
  check(tensor !== undefined, () => `there is no tensor "${op.tensor}"`);
  if (!tensor) return;
  check(refProblem(op, tensors) === undefined, () => `the view does not lie within "${tensor.name}"`);
  check(
    op.ranges.length === op.view.shape.length,
    () => `it has ${op.ranges.length} ranges for a view of ${op.view.shape.length} axes`,
  );
  check(
    tensor.layout === "packed" || storedStrides(op.view, tensor.shape, tensor.layout) !== undefined,
    () => `the view is not evenly strided in the layout of "${tensor.name}"`,
  );
  const slot = op.op === "store" ? op.from : slotWritten(op);
  check(
    !slot || buffers.get(slot.buffer)?.bits === tensor.bits,
    () => `"${tensor.name}" and buffer "${slot?.buffer}" have elements of different widths`,
  );
  check(!writesTensor(op) || !tensor.recipe, () => `"${tensor.name}" is a constant`);
  check(
    !("channel" in op) || tensor.layout === "packed" || tensor.placeable === true,
    () => `only a packed constant or a placeable tensor can name its channel, and "${tensor.name}" is neither`,
  );
  check(op.op !== "host" || !tensor.home, () => `the host reaches only DRAM, and "${tensor.name}" is not there`);
  if (op.op !== "load") return;
  check(!op.rows || !tensor.home?.blocks, () => "rows named by an index cannot be found in blocks");
  check(!op.keep || keepsRest(op) === 0, () => "it cannot be both partial and kept");
  if (!op.rows) return;
  check(op.rows.axis < op.ranges.length, () => "the axis of its rows is not one of the view's");
  check(tensor.layout !== "packed" && !op.keep, () => "rows named by an index can be neither packed nor kept");
}

function checkAccess(access: Access, loopCount: number, isOutput: boolean, check: Check): void {
  const what = (): string => `the index into "${access.buffer}"`;
  const loops = access.index.flatMap(({ terms }) => terms.map(({ loop }) => loop));
  check(access.index.length === access.shape.length, () => `${what()} does not have one entry per axis of its shape`);
  check(
    loops.every((loop) => loop < loopCount) && new Set(loops).size === loops.length,
    () => `${what()} names a loop twice, or one that the op lacks`,
  );
  check(
    access.index.every(({ terms }) => terms.length <= (isOutput ? 1 : 2)),
    () => `${what()} has too many terms on one axis`,
  );
}

function checkKernel({ kernel, operands, loops, reduced }: VectorCompute, check: Check): void {
  check(
    reduced.every((loop) => loop < loops.length),
    () => "it reduces a loop that it lacks",
  );
  const problem = kernelProblem(kernel, operands.length, loops.length);
  check(problem === undefined, () => problem ?? "");
}

function checkMapping(op: MatrixCompute, { machine, buffers }: Declarations, check: Check): void {
  const [inputs, weights, outputs] = roles.map((role) => ({
    index: op[role].index,
    memory: machine.memories.findIndex(({ name }) => name === buffers.get(op[role].buffer)?.memory),
  }));
  const names = op.loops.map(({ name }) => name);
  checkTileMapping(op.mapping, names, { inputs, weights, outputs }, machine, check);
}

function checkOp(op: Op, program: Program, declarations: Declarations, check: Check): void {
  const { machine, buffers } = declarations;
  for (const { buffer } of slotsOf(op)) check(buffers.has(buffer), () => `there is no buffer "${buffer}"`);
  const axes = op.op === "send" ? op.destination.map(({ axis }) => axis) : "group" in op ? op.group : [];
  check(
    axes.every((axis) => program.axes.some(({ name }) => name === axis)) && new Set(axes).size === axes.length,
    () => "it names an axis twice, or one that the program lacks",
  );
  if (op.op === "multicast") check(machine.noc.multicast, () => "the target has noc.multicast off");
  if (op.op === "reduce") check(machine.noc.reduction, () => "the target has noc.reduction off");
  if (op.op === "store" && op.activation) {
    check(machine.noc.activations.includes(op.activation), () => `the target's noc.activations lacks ${op.activation}`);
    check(
      !declarations.tensors.get(op.tensor)?.home,
      () => `only what goes to DRAM can be activated on its way, and "${op.tensor}" stays on the tiles`,
    );
  }
  if (op.op === "send")
    check(
      buffers.get(op.from.buffer)?.bits === buffers.get(op.to.buffer)?.bits,
      () => "its two buffers have elements of different widths",
    );
  if ("tensor" in op) checkSlice(op, declarations, check);
  if (op.op !== "compute") return;
  for (const access of slotsOf(op)) {
    const isInPes = machine.memories.some(({ name, perPe }) => perPe && name === buffers.get(access.buffer)?.memory);
    check(
      !isInPes || (op.unit === "matrix" && access.buffer === op.weights.buffer),
      () => `buffer "${access.buffer}" is in the PEs, where only a product's weights can be`,
    );
  }
  check(op.loops.length <= mostLoops, () => `it has more than ${mostLoops} loops`);
  const output = op.unit === "matrix" ? op.outputs : op.output;
  for (const access of slotsOf(op) as readonly Access[]) checkAccess(access, op.loops.length, false, check);
  checkAccess(output, op.loops.length, true, check);
  if (op.unit === "vector") {
    checkKernel(op, check);
    return;
  }
  checkMapping(op, declarations, check);
  if (!op.masks) return;
  const segments = declarations.tensors.get(op.masks.tensor);
  check(
    segments?.recipe?.kind === "segments" && segments.bits === buffers.get(op.weights.buffer)?.bits,
    () => `"${op.masks?.tensor}" is not a tensor of segments as wide as those of "${op.weights.buffer}"`,
  );
  check(
    !op.ternary && op.masks.lengths.some((count) => count > 0),
    () => "a masked product must have segments, and cannot be ternary",
  );
}

function expressionsOf(op: Op): Expr[] {
  const own = op.op === "send" ? op.destination.map(({ at }) => at) : "channel" in op ? [op.channel ?? 0] : [];
  return [
    ...own,
    keepsRest(op),
    ...rangesOf(op).flatMap(({ start, size }) => [start, size]),
    ...slotsOf(op).map(({ copy = 0 }) => copy),
  ];
}

export function checkProgram(program: Program, place: string, declarations: Declarations): void {
  const checkAt =
    (where: string): Check =>
    (holds, problem) => {
      if (!holds) throw fault(where, problem());
    };
  const checkNames = (exprs: readonly Expr[], known: readonly string[], check: Check): void => {
    for (const name of exprs.flatMap(variablesOf))
      check(known.includes(name), () => `"${name}" is not a variable that can be used here`);
  };
  const axes = program.axes.map(({ name }) => name);
  const checkBody = (body: readonly Statement[], variables: readonly string[], path: string): void => {
    for (const [at, statement] of body.entries()) {
      const here = `${path}.body[${at}]`;
      if ("op" in statement) {
        const check = checkAt(`${here} (${statement.op})`);
        checkNames(expressionsOf(statement), [...axes, ...variables], check);
        checkOp(statement, program, declarations, check);
      } else if ("if" in statement) {
        checkNames([statement.if], [...axes, ...variables], checkAt(here));
        checkBody(statement.body, variables, here);
      } else {
        checkNames([statement.count], variables, checkAt(here));
        checkAt(here)(![...axes, ...variables].includes(statement.for), () => `the name "${statement.for}" is taken`);
        checkBody(statement.body, [...variables, statement.for], here);
      }
    }
  };
  const check = checkAt(place);
  const tileCount = declarations.machine.width * declarations.machine.height;
  check(new Set(axes).size === axes.length, () => "two of its axes have one name");
  check(
    memberCount(program.axes) <= tileCount,
    () => `it needs ${memberCount(program.axes)} tiles, and the mesh has ${tileCount}`,
  );
  checkNames([program.tile], axes, check);
  const tiles = memberTiles(program);
  check(
    tiles.every((tile) => tile >= 0 && tile < tileCount) && new Set(tiles).size === tiles.length,
    () => "its members are not on distinct tiles of the mesh",
  );
  checkBody(program.body, [], place);
}

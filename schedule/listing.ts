/** A valid schedule as text for people. docs/schedule.md explains the notation. */
import type { Region } from "../targets/regions.js";
import { memberCount } from "./columns.js";
import { type Expr, formatExpr } from "./expr.js";
import { commaList, indented, type Line, line, wrap } from "./listing/lines.js";
import { NameScope } from "./listing/names.js";
import { listOp } from "./listing/ops.js";
import { bufferBytes, bufferNamesOf, opsOf } from "./ops.js";
import type {
  BufferDeclaration,
  Home,
  Phase,
  Program,
  Ruler,
  Schedule,
  Statement,
  TensorDeclaration,
} from "./types.js";

/** Listing takes two passes, since an expression is named only once all its uses are known. This is the second. */
type Pending = () => Line[];

function counted(count: number, noun: string): string {
  return `${count.toLocaleString("en-US")} ${noun}${count === 1 ? "" : "s"}`;
}

function withDefinitions(scope: NameScope, body: readonly Line[]): Line[] {
  return [...scope.definitions.map((definition) => line(`let ${definition}`)), ...body];
}

function isCondition(expr: Expr): boolean {
  if (typeof expr !== "object") return false;
  return expr[0] === "min" ? isCondition(expr[1]) && isCondition(expr[2]) : expr[0] === "<" || expr[0] === "==";
}

/** The least of several comparisons holds when all of them do. */
function conjuncts(expr: Expr): Expr[] {
  const isConjunction = typeof expr === "object" && expr[0] === "min" && isCondition(expr);
  return isConjunction ? [...conjuncts(expr[1]), ...conjuncts(expr[2])] : [expr];
}

function prepareBody(body: readonly Statement[], scope: NameScope): Pending {
  const show = (expr: Expr): string => formatExpr(scope.shorten(expr));
  const pending = body.map((statement): Pending => {
    if ("op" in statement) {
      listOp(statement, (expr, hint) => {
        // A loop's name says more than an axis's number does, whichever comes first.
        scope.count(expr, hint, statement.op === "compute");
        return "";
      });
      return () => listOp(statement, show);
    }
    if ("if" in statement) {
      scope.count(statement.if);
      const guarded = prepareBody(statement.body, scope);
      return () => [
        line(
          `if ${conjuncts(scope.shorten(statement.if))
            .map((part) => formatExpr(part))
            .join(" and ")}:`,
        ),
        ...indented(guarded()),
      ];
    }
    scope.count(statement.count);
    const inner = scope.withLoop(statement.for);
    const repeated = prepareBody(statement.body, inner);
    return () => [
      line(`for ${statement.for} < ${show(statement.count)}:`),
      ...indented(withDefinitions(inner, repeated())),
    ];
  });
  return () => pending.flatMap((list) => list());
}

function listBuffer(buffer: BufferDeclaration): Line {
  const { name, operand, copies, elements, bits, memory, offsetBytes } = buffer;
  return line(
    `buffer ${name} (${operand}${buffer.kept ? ", kept" : ""}):`,
    `${copies} x ${counted(elements, "element")} of ${bits} bits,`,
    `${counted(bufferBytes(buffer), "byte")} at ${memory} + ${offsetBytes}`,
  );
}

function listProgram(program: Program, buffers: readonly BufferDeclaration[]): Line[] {
  const { axes, tile, body } = program;
  const scope = new NameScope(new Set(axes.map(({ name }) => name)));
  const used = new Set(bufferNamesOf(program));
  const shownAxes = axes.map(({ name, size }) => `${name} < ${size}`);
  return [
    line(`on ${counted(memberCount(axes), "tile")}`, ...commaList("{", shownAxes, "}"), `at tile ${formatExpr(tile)}:`),
    ...indented([
      ...buffers.filter(({ name }) => used.has(name)).map(listBuffer),
      ...withDefinitions(scope, prepareBody(body, scope)()),
    ]),
  ];
}

function describeRegion({ x, y, width, height }: Region): string {
  return `${width} x ${height} tiles from (${x}, ${y})`;
}

function describeHome({ tiles, offsetBytes, bytes, blocks, window }: Home): string[] {
  const ruler = ({ stride, extent }: Ruler): string => `element/${stride}%${extent}`;
  const places = blocks?.axes.map((axis) => `${axis.name} = ${ruler(axis)}/${axis.block}%${axis.size}`) ?? [];
  return [
    `${counted(bytes, "byte")} at l1 + ${offsetBytes} of ${describeRegion(tiles)}`,
    blocks ? `in tile ${formatExpr(blocks.tile)}` : "interleaved",
    ...places,
    ...(window ? [`only the last ${window.size} of ${ruler(window)}`] : []),
  ];
}

function listTensor({ name, type, shape, bits, layout, recipe, home }: TensorDeclaration): Line {
  const order = typeof layout === "object" ? `axes stored in the order ${layout.join(" ")}` : layout;
  const facts = [
    `${type}<${shape.join("x")}> in ${bits} bits`,
    recipe && "constant",
    ...(home ? describeHome(home) : [order]),
  ];
  return line(
    `tensor ${name}:`,
    ...commaList(
      "",
      facts.filter((fact) => fact !== undefined),
    ),
  );
}

/** One layer: the tensors that it moves, and its loop nest from the mesh down to the array. */
export function listPhase(schedule: Schedule, phase: Phase): string[] {
  const { name, kind, dataflow, macs, nodes, programs } = phase;
  const moved = new Set(
    programs.flatMap(({ body }) => opsOf(body)).map((op) => ("tensor" in op ? op.tensor : undefined)),
  );
  return [
    line(`layer ${name}:`, `${kind},`, `dataflow ${dataflow},`, counted(macs, "MAC")),
    ...indented([
      ...(nodes.length > 0 ? [line(...commaList("nodes ", nodes))] : []),
      ...schedule.tensors.filter((tensor) => moved.has(tensor.name)).map(listTensor),
      ...programs.flatMap((program) => listProgram(program, schedule.buffers)),
    ]),
  ].flatMap(wrap);
}

export function listSchedule(schedule: Schedule): string[] {
  const { model, target, inputs, outputs, phases, stages = [] } = schedule;
  const header = [
    line(`schedule of ${model}`, `for ${target.name}`, `(${target.mesh.width} x ${target.mesh.height} tiles)`),
    ...indented([line(...commaList("inputs ", inputs)), line(...commaList("outputs ", outputs))]),
    ...indented(
      stages.map(({ tiles, phases }, at) =>
        line(`stage ${at}:`, counted(phases, "layer"), `on ${describeRegion(tiles)}`),
      ),
    ),
  ];
  return [...header.flatMap(wrap), ...phases.flatMap((phase) => ["", ...listPhase(schedule, phase)])];
}

/** The lines of one op. */

import { roles } from "../../targets/machine.js";
import type { Instruction, Kernel } from "../../tensor/kernel.js";
import type { AxisIndex } from "../../tensor/step.js";
import { add, type Expr, formatExpr, multiply } from "../expr.js";
import { argumentsOf } from "../kernels.js";
import { maskAccesses } from "../ops.js";
import type {
  Access,
  Exchange,
  Lanes,
  LoopRange,
  MatrixCompute,
  Op,
  Range,
  Slice,
  Slot,
  TileMapping,
  VectorCompute,
} from "../types.js";
import { commaList, indented, type Line, line } from "./lines.js";

/** Formats an expression. `hint` is a good name for it, should it need one. */
export type Show = (expr: Expr, hint?: string) => string;

/** A kernel's value is written in place up to this length, and otherwise on a line of its own. */
const inlineColumns = 48;

function showSlot({ buffer, copy }: Slot, show: Show): string {
  if (copy === undefined) return buffer;
  const text = show(copy, "copy");
  return text.includes(" ") ? `${buffer}#(${text})` : `${buffer}#${text}`;
}

function showRange({ start, size, step = 1 }: Range, show: Show, hint: (part: string) => string): string {
  const first = show(start, hint("start"));
  if (size === 1) return first;
  return `${first} :+ ${show(size, hint("size"))}${step === 1 ? "" : ` by ${step}`}`;
}

function showBox(name: string, ranges: readonly Range[], show: Show): string[] {
  const shown = ranges.map((range, axis) => showRange(range, show, (part) => `${part}${axis}`));
  return commaList(`${name}[`, shown, "]");
}

function showSlice({ tensor, view, ranges }: Slice, show: Show): string[] {
  const offset = view.offset === 0 ? "" : ` from ${view.offset}`;
  return showBox(`${tensor}<${view.shape.join("x")}${offset}>`, ranges, show);
}

function showAccess(access: Access, loops: readonly LoopRange[], show: Show): string[] {
  const showIndex = ({ terms, offset }: AxisIndex): string =>
    formatExpr([...terms.map(({ loop, stride }) => multiply(loops[loop].name, stride)), offset].reduce(add));
  return commaList(`${showSlot(access, show)}[`, access.index.map(showIndex), "]");
}

/** `word` if the condition always holds, and nothing if it never does. */
function showFlag(word: string, condition: Expr | undefined, show: Show): string {
  if (condition === undefined || condition === 0) return "";
  return typeof condition === "number" ? word : `${word} if ${show(condition)}`;
}

function showLoops(unit: string, loops: readonly LoopRange[], show: Show): Line {
  const shown = loops.map((loop) => `${loop.name} = ${showRange(loop, show, (part) => `${loop.name}.${part}`)}`);
  return line(`compute ${unit}`, ...commaList("", shown));
}

function listMapping({ flatten, rows, cols, loops, levels, stationary }: TileMapping): Line[] {
  const nameOf = (loop: string): string => flatten.find(([first]) => first === loop)?.join("·") ?? loop;
  const cutsAt = (outerLoops: number): Line[] => {
    const cuts = roles.flatMap((role) =>
      levels[role].filter((level) => level.outerLoops === outerLoops).map(({ memory }) => `${role} in ${memory}`),
    );
    return cuts.length === 0 ? [] : [line(...commaList("hold ", cuts))];
  };
  const showLanes = (lanes: readonly Lanes[]): string =>
    lanes.map((spread) => `${spread.lanes} of ${nameOf(spread.loop)}`).join(" x ") || "1";
  const array = line(
    `array rows: ${showLanes(rows)};`,
    `columns: ${showLanes(cols)}${stationary ? ";" : ""}`,
    stationary ? `${stationary} stationary` : "",
  );
  return [
    ...loops.flatMap(({ loop, size }, depth) =>
      indented([...cutsAt(depth), line(`for ${nameOf(loop)} in steps of ${size}:`)], depth),
    ),
    ...indented([...cutsAt(loops.length), array], loops.length),
  ];
}

function listMatrix(op: MatrixCompute, show: Show): Line[] {
  const header = showLoops(op.ternary ? "ternary matrix" : "matrix", op.loops, show);
  const access = (operand: Access): string[] => showAccess(operand, op.loops, show);
  const factors = (["inputs", "weights"] as const).map((role) => {
    const { zeroPoint, scale } = op[role];
    const corrections = [
      ...(zeroPoint ? ["less", ...access(zeroPoint)] : []),
      ...(scale ? ["times", ...access(scale)] : []),
    ];
    return line(role.padEnd(7), ...access(op[role]), ...corrections);
  });
  const outputs = line("outputs", ...access(op.outputs), showFlag("accumulate", op.accumulate, show));
  return [
    header,
    ...indented([
      ...factors,
      ...maskAccesses(op).map((mask) => line("mask   ", ...access(mask))),
      outputs,
      ...listMapping(op.mapping),
    ]),
  ];
}

function showInstruction(instruction: Instruction, args: string, op: VectorCompute): string {
  switch (instruction.kind) {
    case "operand":
      return `x${instruction.operand}`;
    case "inside":
      return `inside(x${instruction.operand})`;
    case "constant":
      return String(
        typeof instruction.value === "number" ? Number(instruction.value.toPrecision(7)) : instruction.value,
      );
    case "position":
      return op.loops[instruction.loop].name;
    case "apply":
      return `${instruction.fn}(${args})`;
    case "cast":
      return `${instruction.to}(${args})`;
    case "reduce": {
      const within = instruction.within === undefined ? "" : ` within x${instruction.within}`;
      return `${instruction.reducer}{${op.reduced.map((loop) => op.loops[loop].name).join(", ")}${within}}(${args})`;
    }
  }
}

function listKernel(kernel: Kernel, op: VectorCompute): { definitions: Line[]; result: string } {
  const uses = kernel.map(() => 0);
  for (const arg of kernel.flatMap(argumentsOf)) uses[arg]++;
  const definitions: Line[] = [];
  const texts: string[] = [];
  for (const [at, instruction] of kernel.entries()) {
    const args = argumentsOf(instruction).map((arg) => texts[arg]);
    const text = showInstruction(instruction, args.join(", "), op);
    const named = args.length > 0 && at < kernel.length - 1 && (uses[at] > 1 || text.length > inlineColumns);
    if (named) definitions.push(line(`v${at} = ${text}`));
    texts.push(named ? `v${at}` : text);
  }
  return { definitions, result: texts[kernel.length - 1] };
}

function listVector(op: VectorCompute, show: Show): Line[] {
  const header = showLoops("vector", op.loops, show);
  const operands = op.operands.map((operand, at) => line(`x${at} =`, ...showAccess(operand, op.loops, show)));
  const { definitions, result } = listKernel(op.kernel, op);
  const output = line(...showAccess(op.output, op.loops, show), `= ${result}`, showFlag("partial", op.partial, show));
  return [header, ...indented([...operands, ...definitions, output])];
}

function showChannel(channel: Expr | undefined, show: Show): string {
  return channel === undefined ? "" : `on channel ${show(channel, "channel")}`;
}

function showGroup(group: readonly string[]): string {
  return `over {${group.join(", ")}}`;
}

function listExchange(op: Exchange, show: Show): Line {
  const reducer = op.op === "reduce" && op.reducer === "max" ? "by max" : "";
  return line(op.op, ...showBox(showSlot(op.slot, show), op.ranges, show), showGroup(op.group), reducer);
}

export function listOp(op: Op, show: Show): Line[] {
  if ("slot" in op) return [listExchange(op, show)];
  switch (op.op) {
    case "load":
    case "multicast":
      return [
        line(
          op.op,
          ...showSlice(op, show),
          `-> ${showSlot(op.to, show)}`,
          op.op === "multicast" ? showGroup(op.group) : "",
          op.op === "load" && op.rows ? `with axis ${op.rows.axis} named by ${showSlot(op.rows, show)}` : "",
          showChannel(op.channel, show),
          op.keep ? "keep" : "",
          op.op === "load" ? showFlag("partial", op.partial, show) : "",
        ),
      ];
    case "store":
      return [
        line(
          `store ${showSlot(op.from, show)} ->`,
          ...showSlice(op, show),
          showChannel(op.channel, show),
          op.activation ? `through ${op.activation}` : "",
        ),
      ];
    case "host":
      return [line(`host ${op.access}s`, ...showSlice(op, show))];
    case "send":
      return [
        line(
          "send",
          ...showBox(showSlot(op.from, show), op.ranges, show),
          `-> ${showSlot(op.to, show)}`,
          ...commaList(
            "at {",
            op.destination.map(({ axis, at }) => `${axis} = ${show(at)}`),
            "}",
          ),
          showFlag("partial", op.partial, show),
          op.blocking ? "blocking" : "",
        ),
      ];
    case "barrier":
      return [
        line(
          "barrier",
          op.group.length > 0 ? showGroup(op.group) : "within each tile",
          op.software ? "in software" : "",
        ),
      ];
    case "compute":
      return op.unit === "matrix" ? listMatrix(op, show) : listVector(op, show);
  }
}

import { describe, expect, it } from "vitest";
import { broadcast, fetchShared, type Line, type Means, reduceInto } from "../../compiler/lowering/collectives.js";
import { collectiveCycles } from "../../cost/relay.js";
import { executeSchedule } from "../../runtime/execution/execute.js";
import { simulateSchedule } from "../../runtime/simulate.js";
import { type Expr, less } from "../../schedule/expr.js";
import { formatSchedule, parseSchedule } from "../../schedule/file.js";
import { opsOf } from "../../schedule/ops.js";
import { type Schedule, type Statement, scheduleFormatVersion } from "../../schedule/types.js";
import { validateSchedule } from "../../schedule/validate.js";
import { loadTarget } from "../../targets/load.js";
import type { Machine } from "../../targets/machine.js";
import { resolveMachine } from "../../targets/resolve.js";

const everyMeans: Means[] = ["hardware", "software", "chain", "tree", "stream", "unicast"];

/** A row of `length` 16-bit elements for each of `width × height` tiles, in and out. */
function bench(width: number, height: number, length: number, settings: Record<string, unknown> = {}) {
  const target = loadTarget("mesh8x8", { "mesh.width": width, "mesh.height": height, ...settings });
  const shape = [width * height, length];
  const member: Expr = ["+", ["*", "y", width], "x"];
  const ranges = [{ start: 0, size: length }];
  const rowOf = (tensor: string, row: Expr) => ({
    tensor,
    view: { shape: [width * height * length], strides: [1], offset: 0 },
    ranges: [{ start: ["*", row, length] as Expr, size: length }],
  });
  // Every tile knows its row by the same coordinates, so each gets a view of its own.
  const eachRow = (op: (view: { shape: number[]; strides: number[]; offset: number }) => Statement): Statement[] =>
    Array.from({ length: width * height }, (_, row) => ({
      if: ["==", member, row],
      body: [op({ shape: [length], strides: [1], offset: row * length })],
    }));
  const slot = { buffer: "data" };
  const axes = [
    { name: "y", size: height },
    { name: "x", size: width },
  ];
  const scheduleOf = (...bodies: Statement[][]): Schedule => ({
    formatVersion: scheduleFormatVersion,
    model: "by hand",
    target,
    tensors: ["in", "out"].map((name) => ({ name, type: "float32", shape, bits: 16 })),
    values: ["in", "out"].map((name) => ({ name, tensor: name, view: { shape, strides: [length, 1], offset: 0 } })),
    inputs: ["in"],
    outputs: ["out"],
    buffers: ["data", "inbox"].map((name, at) => ({
      name,
      memory: "l1",
      offsetBytes: 2 * at * length,
      copies: 1,
      elements: length,
      bits: 16,
      operand: "other",
    })),
    phases: bodies.map((body, at) => ({
      name: `phase${at}`,
      kind: "collective",
      nodes: [],
      dataflow: "none",
      macs: 0,
      compulsoryBytes: 0,
      programs: [{ axes, tile: member, body }],
    })),
    assumptions: [],
    warnings: [],
  });
  const barrier: Statement = { op: "barrier", group: ["y", "x"] };
  const around = (body: Statement[]): Schedule =>
    scheduleOf([...eachRow((view) => ({ op: "load", tensor: "in", view, ranges, to: slot })), barrier], body, [
      barrier,
      ...eachRow((view) => ({ op: "store", tensor: "out", view, ranges, from: slot })),
    ]);
  const input = (row: number, column: number): number => ((row * 7 + column * 3) % 11) - 8;
  return {
    machine: resolveMachine(target),
    parcel: { slot, ranges, sizes: [length], bits: 16 },
    firstRow: { ...rowOf("in", 0), to: slot },
    input,
    cycles: (body: Statement[]) =>
      simulateSchedule(around(body), { fidelity: "transfer", exact: false }).layers[1].cycles,
    /** What each tile holds afterwards, from the schedule as its file reads back. */
    rows(body: Statement[]): number[][] {
      const schedule = parseSchedule(formatSchedule(around(body)), "file");
      validateSchedule(schedule);
      const data = Float32Array.from({ length: shape[0] * length }, (_, at) =>
        input(Math.floor(at / length), at % length),
      );
      const { outputs } = executeSchedule(schedule, { inputs: new Map([["in", data]]), readModel: () => data });
      const all = Array.from(outputs.get("out")?.data ?? []);
      return Array.from({ length: shape[0] }, (_, row) => all.slice(row * length, (row + 1) * length));
    },
  };
}

const inbox = () => ({ buffer: "inbox" });

describe.each(everyMeans)("by %s", (means) => {
  // Narrow links make batches worth while. The last two columns of tiles stay out.
  const [width, height, length, present] = [7, 3, 400, 5];
  const { machine, parcel, firstRow, input, rows } = bench(width, height, length, { "noc.linkBits": 16 });
  const lines: Line[] = [
    { axis: "x", size: width, takesPart: (ahead) => less("x", present - ahead) },
    { axis: "y", size: height },
  ];
  const among = (body: Statement[]): Statement[] => [{ if: less("x", present), body }];
  const members = [...Array(width * height).keys()];
  const rowOf = (value: (column: number) => number) => Array.from({ length }, (_, column) => value(column));
  const spread = members.map((member) => rowOf((column) => input(member % width < present ? 0 : member, column)));

  it("a broadcast reaches the tiles that take part, and no others", () => {
    expect(rows(among(broadcast(machine, means, lines, parcel)))).toEqual(spread);
  });

  it("so does a shared fetch", () => {
    expect(rows(among(fetchShared(machine, means, lines, firstRow, parcel)))).toEqual(spread);
  });

  it("a reduction leaves their sum or maximum in the first", () => {
    const column = (at: number) =>
      members.filter((member) => member % width < present).map((member) => input(member, at));
    const first = (reducer: "sum" | "max") =>
      rows(among(reduceInto(machine, means, lines, parcel, reducer, [length], inbox)))[0];
    expect(first("sum")).toEqual(rowOf((at) => column(at).reduce((a, b) => a + b)));
    expect(first("max")).toEqual(rowOf((at) => Math.max(...column(at))));
  });
});

describe("FlatAttention's example of 16 KiB to 7 tiles", () => {
  const { machine, parcel, cycles } = bench(8, 1, 8192, {
    "noc.linkBits": 1024,
    "noc.routerCycles": 3,
    "noc.interfaceCycles": 20,
    "tile.dmaStartCycles": 0,
  });
  const lines = [{ axis: "x", size: 8 }];

  it.each([
    ["hardware", 128 + 20 + 7 * 4],
    ["unicast", 7 * (128 + 20 + 4 * 4)],
  ] as const)("takes %s %i cycles", (means, expected) => {
    expect(cycles(broadcast(machine, means, lines, parcel))).toBe(expected);
    expect(collectiveCycles(machine, means, "multicast", 8, 16384, 8192)).toBe(expected);
  });

  it.each(everyMeans)("is reduced by %s in about the time of the closed form", (means) => {
    const run = cycles(reduceInto(machine, means, lines, parcel, "sum", [8192], inbox));
    expect(collectiveCycles(machine, means, "reduce", 8, 16384, 8192) / run).toBeCloseTo(1, 0.7);
  });
});

it("keeps a collective's size logarithmic in its tiles", () => {
  const { machine, parcel }: { machine: Machine; parcel: Parameters<typeof broadcast>[3] } = bench(256, 1, 8192);
  for (const means of everyMeans) {
    const body = reduceInto(machine, means, [{ axis: "x", size: 256 }], parcel, "sum", [8192], inbox);
    expect(opsOf(body).length).toBeLessThanOrEqual(2 * 8);
  }
});

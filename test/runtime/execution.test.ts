import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { executeSchedule } from "../../runtime/execution/execute.js";
import type { Region } from "../../runtime/execution/region.js";
import { burstMeter, distinctElements } from "../../runtime/execution/traffic.js";
import type { Expr } from "../../schedule/expr.js";
import { parseSchedule } from "../../schedule/file.js";
import type { MatrixCompute, Range, Send, Statement } from "../../schedule/types.js";
import { denseView } from "../../tensor/types.js";
import { exampleText } from "../schedule/example.js";
import { along, load, run, type Sketch, span, store, sumOfThree } from "./hand-written.js";

const [a, b, c] = [{ buffer: "a" }, { buffer: "b" }, { buffer: "c" }];
const twice = (variable: string): Expr => ["*", variable, 2];
const onTile = (tile: number, ...body: Statement[]): Statement => ({ if: ["==", "t", tile], body });
const sendTo = (at: Expr, range: Range, partial?: Expr): Send => ({
  op: "send",
  ranges: [range],
  from: a,
  to: a,
  destination: [{ axis: "t", at }],
  partial,
});

test("the manual's example computes its product, and counts what it moved", () => {
  const inputs = new Map([["input", Float32Array.of(1, 2, 3, 4, 5, 6, 7, 8)]]);
  const weights = Float32Array.of(1, 0, 1, 0, 1, 1, 2, 0, 1, 0, 2, 1);
  const { outputs, phases } = executeSchedule(parseSchedule(exampleText, "example"), {
    inputs,
    readModel: () => weights,
  });
  expect([...(outputs.get("output")?.data ?? [])]).toEqual([7, 10, 10, 19, 22, 26]);
  // Four loads, two multicasts and two stores, each within one burst of 32 bytes.
  expect(phases).toMatchObject([
    { macs: 24, dramReads: { inputs: 8, weights: 12 }, dramWrites: { outputs: 6 }, dramBytes: 8 * 32 },
  ]);
});

describe("keep", () => {
  const copy = { buffer: "a", copy: ["%", "i", 2] } as const;
  const fetch = { ...load([8], [span(twice("i"), 4)], copy), keep: true };
  const finish = [sumOfThree(copy, 8, span(twice("i"), 2)), store([6], [span(twice("i"), 2)], b)];
  const sliding = (...body: Statement[]): Sketch => ({ x: [8], y: [6], body: [{ for: "i", count: 3, body }] });

  test("fetches each element of a sliding window once", () => {
    expect(run(sliding(fetch, ...finish))).toMatchObject({ y: [6, 9, 12, 15, 18, 21], dramReads: { inputs: 8 } });
    expect(run(sliding({ ...fetch, keep: false }, ...finish)).dramReads.inputs).toBe(12);
  });

  test("keeps nothing on a tile that sat the last time out", () => {
    const window = { ...load([8], [span(0, 4)]), keep: true };
    // Tile 1 runs it at i = 0 and 2 only, so it fetches twice where tile 0 fetches once.
    const body = [{ for: "i", count: 3, body: [{ if: ["<", ["*", "t", ["%", "i", 2]], 1] as const, body: [window] }] }];
    expect(run({ x: [8], y: [4], tiles: 2, body: [...body, store([4], [span(0, 4)])] }).dramReads.inputs).toBe(12);
  });

  test("cannot keep from a copy that another op has written since", () => {
    expect(() => run(sliding(fetch, ...finish, load([8], [span(0, 8)], copy)))).toThrow(
      /\[2\.\.3\] is to be kept from copy 0 of buffer "a", which has since been overwritten/,
    );
  });
});

test("a multicast fetches the union of its members' slices, and gives each only its own", () => {
  const halos = { ...load([8], [span(twice("t"), 4)]), op: "multicast", group: ["t"] } as const;
  const finish = (start: Expr): Statement[] => [sumOfThree(a, 8, span(start, 2)), store([6], [span(twice("t"), 2)], b)];
  expect(run({ x: [8], y: [6], tiles: 3, body: [halos, ...finish(twice("t"))] })).toMatchObject({
    y: [6, 9, 12, 15, 18, 21],
    dramReads: { inputs: 8 },
    // Four pairs of elements, each for its own set of tiles, and then three stores.
    dramBytes: (4 + 3) * 32,
  });
  expect(() => run({ x: [8], y: [6], tiles: 3, body: [halos, ...finish(0)] })).toThrow(
    /^Layer "only", compute at phases\[0\].programs\[0\].body\[1\], tile \(1, 0\): index 0 on axis 0 of "a"/,
  );
});

test("padding reads as 0 and needs no delivery", () => {
  const body = [load([3], [span(0, 3)]), sumOfThree(a, 3, span(0, 3), -1), store([3], [span(0, 3)], b)];
  expect(run({ x: [3], y: [3], body }).y).toEqual([3, 6, 5]);
  expect(run({ x: [3], y: [3], body: [sumOfThree(a, 3, span(0, 3), -9), body[2]] }).y).toEqual([0, 0, 0]);
});

describe("send", () => {
  const source = onTile(0, load([6], [span(0, 6)]));

  test("tiles send in order, so a chain passes chunks all the way along", () => {
    const chunk = sendTo(["+", "t", 1], span(twice("i"), 2), ["<", 0, "i"]);
    const chain = { if: ["<", "t", 3] as const, body: [{ for: "i", count: 3, body: [chunk] }] };
    const body = [source, chain, onTile(3, store([6], [span(0, 6)]))];
    expect(run({ x: [6], y: [6], tiles: 4, body })).toMatchObject({ y: [1, 2, 3, 4, 5, 6], dramReads: { inputs: 6 } });
  });

  test("without partial, a chunk replaces the one before", () => {
    const body = [source, onTile(0, sendTo(1, span(0, 3)), sendTo(1, span(3, 3))), onTile(1, store([6], [span(0, 6)]))];
    expect(() => run({ x: [6], y: [6], tiles: 2, body })).toThrow(
      /\[0\.\.5\] is read from buffer "a", which holds \[3\.\.5\]/,
    );
  });

  test.each([
    [store([6], [span(0, 6)]), /element \[2\] is read from buffer "a", but was never delivered/],
    [sumOfThree(a, 6, span(0, 1)), /part of it was never delivered/],
  ])("a gap between partial writes cannot be read", (reader, message) => {
    const body = [
      source,
      onTile(0, sendTo(1, span(0, 2)), sendTo(1, span(4, 2), 1)),
      onTile(1, reader, store([6], [span(0, 1)])),
    ];
    expect(() => run({ x: [6], y: [6], tiles: 2, body })).toThrow(message);
  });
});

describe("a sum split over tiles", () => {
  /** Each tile squares and sums its half of `x`. */
  const squares = (accumulate: Expr, range = span(twice("t"), 2)): MatrixCompute => ({
    op: "compute",
    unit: "matrix",
    loops: [
      { name: "M", start: 0, size: 1 },
      { name: "K", ...range },
    ],
    inputs: along(a, 4, [1]),
    weights: along(a, 4, [1]),
    outputs: along(b, 1, [0]),
    accumulate,
    mapping: { flatten: [], rows: [], cols: [], loops: [], levels: { inputs: [], weights: [], outputs: [] } },
  });
  const reduce = { op: "reduce", group: ["t"], ranges: [span(0, 1)], slot: b } as const;
  const sketch = (...middle: Statement[]): Sketch => ({
    x: [4],
    y: [1],
    tiles: 2,
    body: [load([4], [span(twice("t"), 2)]), ...middle, onTile(0, store([1], [span(0, 1)], b))],
  });

  test("is whole only after the reduction", () => {
    expect(run(sketch(squares(0), reduce))).toMatchObject({ y: [1 + 4 + 9 + 16], macs: 4 });
    expect(run(sketch(squares(0))).y).toEqual([1 + 4]);
    expect(run(sketch(squares(0), squares(1), reduce))).toMatchObject({ y: [60], macs: 8 });
  });

  test("subtracts a zero point before it scales", () => {
    const [zeroPoint, scale] = [along(a, 4, [], 0), along(a, 4, [], 1)];
    const quantised = { ...squares(0), inputs: { ...along(a, 4, [1]), zeroPoint, scale } };
    expect(run(sketch(onTile(0, quantised))).y).toEqual([(1 - 1) * 2 * 1 + (2 - 1) * 2 * 2]);
  });

  test.each([
    ["accumulates onto nothing", [squares(1)], /buffer "b" is read, but nothing was delivered to it/],
    ["reduces without its root", [squares(0), onTile(1, reduce)], /sums into takes no part/],
    ["reduces what an empty compute left", [squares(0), squares(0, span(0, 0)), reduce], /which holds nothing/],
    [
      "reduces different boxes",
      [squares(0), { ...reduce, ranges: [span("t", 1)] }],
      /adds \[1\], but its group sums \[0\]/,
    ],
    ["has a loop without end", [squares(0, span(0, 2 ** 50))], /spans 1125899906842624 points at once/],
  ] as const)("fails if it %s", (_, middle, message) => {
    expect(() => run(sketch(...middle))).toThrow(message);
  });
});

describe("rows from an index buffer", () => {
  const lookUp = (...values: number[]): Sketch => ({
    x: [4, 2],
    y: [3, 2],
    constants: [{ name: "ids", type: "int64", shape: [3], bits: 16, recipe: { kind: "values", values } }],
    body: [
      { ...load([3], [span(0, 3)], c), tensor: "ids" },
      { ...load([4, 2], [span(0, 3), span(0, 2)]), rows: { ...c, axis: 0 } },
      store([3, 2], [span(0, 3), span(0, 2)]),
    ],
  });

  test("are fetched one by one, from the end if negative", () => {
    expect(run(lookUp(2, -1, 2))).toMatchObject({
      y: [5, 6, 7, 8, 5, 6],
      dramReads: { inputs: 6, other: 3 },
      dramBytes: (1 + 3 + 1) * 32,
    });
  });

  test("must exist", () => {
    expect(() => run(lookUp(0, 4, 0))).toThrow(/names row 4, but tensor "x" has 4/);
  });
});

describe("a fault names the layer, the op and the tile", () => {
  const [fetch, save] = [load([4], [span(0, 4)]), store([4], [span(0, 4)])];
  const overlapping = { b: { offsetBytes: 126 } };

  test.each<[string, Partial<Sketch>, RegExp]>([
    [
      "overflow",
      { buffers: { a: { elements: 3 } } },
      /load at .*body\[0\], tile \(0, 0\): .* has 4 elements, .* holds 3/,
    ],
    [
      "another tile's data",
      { tiles: 2, body: [onTile(0, fetch), save] },
      /store .* tile \(1, 0\): .*nothing was delivered/,
    ],
    ["the other copy", { body: [fetch, { ...save, from: { buffer: "a", copy: 1 } }] }, /copy 1 of buffer "a" is read/],
    ["no such copy", { body: [{ ...fetch, to: { buffer: "a", copy: 2 } }, save] }, /there is no copy 2/],
    ["replaced elements", { body: [fetch, load([4], [span(2, 2)]), save] }, /which holds \[2\.\.3\]/],
    ["skipped elements", { body: [load([4], [span(0, 2, 2)]), save] }, /which holds \[0\.\.2 by 2\]/],
    ["lost addresses", { buffers: overlapping, body: [fetch, { ...fetch, to: b }, save] }, /"b" has since overwritten/],
    ["a slice off the view", { body: [load([4], [span(1, 4)]), save] }, /\[1\.\.4\] reaches outside/],
    ["a division by 0", { body: [load([4], [span(["/", 1, 0], 4)]), save] }, /comes to Infinity/],
    ["a lost receiver", { body: [fetch, sendTo(1, span(0, 4)), save] }, /send .*destination is outside/],
    [
      "unstored DRAM",
      { body: [fetch, store([4], [span(0, 3)]), { ...fetch, tensor: "y" }] },
      /element \[3\] of tensor "y" is read, but nothing has stored it/,
    ],
  ])("%s", (_, changes, message) => {
    const attempt = (): unknown => run({ x: [4], y: [4], body: [fetch, save], ...changes });
    expect(attempt).toThrow(/^Layer "only", \w+ at phases\[0\]\.programs\[0\]\.body\[\d\], tile \(\d, 0\): /);
    expect(attempt).toThrow(message);
  });

  test("buffers that only touch do not overwrite each other", () => {
    const buffers = { b: { offsetBytes: 128 } };
    expect(run({ x: [4], y: [4], buffers, body: [fetch, { ...fetch, to: b }, save] }).y).toEqual([1, 2, 3, 4]);
  });

  test("an output must be stored whole", () => {
    expect(() => run({ x: [4], y: [4], body: [fetch, store([4], [span(0, 3)])] })).toThrow(
      /Layer "only" .* leaves element \[3\] of "y" unwritten/,
    );
    expect(() => run({ x: [4], y: [4], body: [fetch] })).toThrow(/No layer stores element \[0\] of "y"/);
  });
});

describe("bursts", () => {
  const bytesOfLoad = (ranges: Range[], layout?: Sketch["layout"]): number =>
    run({ x: [4, 20], y: [0], layout, buffers: { a: { elements: 80 } }, body: [load([4, 20], ranges)] }).dramBytes;

  test("each run of consecutive addresses takes whole bursts of 16 elements", () => {
    expect(bytesOfLoad([span(0, 4), span(0, 20)])).toBe(5 * 32);
    expect(bytesOfLoad([span(0, 4), span(0, 17)])).toBe(4 * 2 * 32);
    expect(bytesOfLoad([span(0, 1), span(0, 10, 2)])).toBe(10 * 32);
    expect(bytesOfLoad([span(0, 4), span(0, 17)], [1, 0])).toBe(5 * 32);
    expect(bytesOfLoad([span(0, 4), span(0, 4)], "packed")).toBe(32);
  });

  test("equal a walk over every address, for overlapping strided regions in any layout", () => {
    // Even sizes, so that a strided row never ends next to the start of another.
    const shape = [6, 4, 8];
    const start = fc.tuple(fc.nat(2), fc.nat(2), fc.nat(2));
    const counts = fc.array(fc.integer({ min: 1, max: 7 }), { minLength: 3, maxLength: 3 });
    const steps = fc.array(fc.integer({ min: 1, max: 2 }), { minLength: 3, maxLength: 3 });
    const layouts = fc.shuffledSubarray([0, 1, 2], { minLength: 3 });
    const boxes = fc.array(fc.tuple(start, counts), { minLength: 1, maxLength: 4 });
    const property = fc.property(boxes, steps, layouts, (drawn, step, layout) => {
      const regions = drawn.map(([start, size]): Region => {
        const room = (axis: number): number => Math.ceil((shape[axis] - start[axis]) / step[axis]);
        return { start, step, size: size.map((count, axis) => Math.min(count, room(axis))) };
      });
      const runsOf = (some: readonly Region[]): string[] => {
        const touched = new Array<string>(6 * 4 * 8).fill(" ");
        for (const { start, size } of some) {
          for (let i = 0; i < size[0] * size[1] * size[2]; i++) {
            const position = [Math.floor(i / size[2] / size[1]), Math.floor(i / size[2]) % size[1], i % size[2]];
            touched[layout.reduce((at, axis) => at * shape[axis] + start[axis] + position[axis] * step[axis], 0)] = "x";
          }
        }
        return touched.join("").match(/x+/g) ?? [];
      };
      expect(distinctElements(regions)).toBe(runsOf(regions).join("").length);
      const meter = burstMeter({ name: "x", type: "float32", shape, bits: 16, layout }, denseView(shape), {
        burstBytes: 8,
        burstsPer: "run",
      });
      expect(meter(regions[0].size, step)).toBe(
        runsOf([regions[0]]).reduce((bytes, { length }) => bytes + 8 * Math.ceil(length / 4), 0),
      );
    });
    fc.assert(property, { seed: 1, numRuns: 300 });
  });
});

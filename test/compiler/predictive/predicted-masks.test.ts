import { expect, it } from "vitest";
import { verify } from "../../../api/index.js";
import { range } from "../../../tensor/view.js";
import { scratchFolder } from "../../scratch.js";
import { seededValues } from "../../support/onnx-graph.js";
import { bytesOf, onArchon, relu6 } from "./blocks.js";

type Matrix = readonly (readonly number[])[];

const scratch = scratchFolder();
const [inputs, units, outputs, width, taps] = [5, 8, 3, 12, 3];
const [off, linear, saturated] = [0, 1, 2];

const drawn = (rows: number, columns: number, reach: number): Matrix =>
  range(0, rows).map((row) => [...seededValues(columns, 1000 * reach + 37 * row + columns, -reach, reach)]);
const [x, expand, filter, project] = [
  drawn(inputs, width, 2),
  drawn(units, inputs, 4),
  drawn(units, taps, 1.5),
  drawn(outputs, units, 1),
];
const [firstBias, secondBias] = drawn(2, units, 3);

const sum = (values: readonly number[]) => values.reduce((total, value) => total + value, 0);
const each = (rows: Matrix, change: (value: number, row: number, column: number) => number): Matrix =>
  rows.map((values, row) => values.map((value, column) => change(value, row, column)));
const pointwise = (weights: Matrix, map: Matrix): Matrix =>
  weights.map((row) => range(0, width).map((at) => sum(row.map((weight, channel) => weight * map[channel][at]))));
const depthwise = (weights: Matrix, map: Matrix): Matrix =>
  each(map, (_, unit, at) => sum(weights[unit].map((weight, tap) => weight * (map[unit][at + tap - 1] ?? 0))));
const biased = (map: Matrix, bias: readonly number[]) => each(map, (value, unit) => value + bias[unit]);
const statesOf = (map: Matrix) => each(map, (value) => (value <= 0 ? off : value < 6 ? linear : saturated));
const masked = (map: Matrix, mask: Matrix) => each(map, (value, unit, at) => [0, value, 6][mask[unit][at]]);

/** Li et al., equations 6 and 7, filter by filter. */
function ternary(weights: Matrix): Matrix {
  return weights.map((row) => {
    const threshold = (0.7 * sum(row.map(Math.abs))) / row.length;
    const kept = row.map(Math.abs).filter((magnitude) => magnitude > threshold);
    return row.map((weight) => (Math.abs(weight) > threshold ? (Math.sign(weight) * sum(kept)) / kept.length : 0));
  });
}

function predictedMasks(): Matrix[] {
  const reach = 3 * Math.sqrt(sum(x.flat().map((value) => value ** 2)) / (inputs * width));
  const coded = each(x, (value) => (Math.max(-7, Math.min(7, Math.round((7 * value) / reach))) * reach) / 7);
  const first = biased(pointwise(ternary(expand), coded), firstBias);
  // Every unit here can reach 6, so that is where each one's code rounds to 15.
  const step = 6 / 14.5;
  const held = each(first, (value) => (value > 0 ? step * Math.max(1, Math.min(15, Math.round(value / step))) : 0));
  return [first, biased(depthwise(ternary(filter), held), secondBias)].map(statesOf);
}

function run(masks?: Matrix[]): { masks: Matrix[]; output: number[] } {
  const first = biased(pointwise(expand, x), firstBias);
  const firstMask = masks?.[0] ?? statesOf(first);
  const second = biased(depthwise(filter, masked(first, firstMask)), secondBias);
  const secondMask = masks?.[1] ?? statesOf(second);
  return { masks: [firstMask, secondMask], output: pointwise(project, masked(second, secondMask)).flat() };
}

function inputFile(): string {
  const header = `{'descr': '<f4', 'fortran_order': False, 'shape': (1, ${inputs}, ${width}), }`.padEnd(117);
  const start = Buffer.from(`\x93NUMPY\x01\x00\x76\x00${header}\n`, "latin1");
  return scratch.write("x.npy", Buffer.concat([start, new Uint8Array(Float32Array.from(x.flat()).buffer)]));
}

it("predicted masks are as often right, and move the output as far, as those worked out in plain loops", async () => {
  const model = bytesOf((g) => {
    const stored = (shape: number[], values: Matrix) => g.constant("float32", shape, values.flat());
    const first = [stored([units, inputs, 1], expand), stored([units], [firstBias])];
    const second = [stored([units, 1, taps], filter), stored([units], [secondBias])];
    const expanded = relu6(g, g.op("Conv", [g.input([1, inputs, width]), ...first]));
    const filtered = relu6(g, g.op("Conv", [expanded, ...second], { group: units, pads: [1, 1] }));
    return g.op("Conv", [filtered, stored([outputs, units, 1], project)]);
  });
  const [truth, guess] = [run(), run(predictedMasks())];
  for (const mask of [...truth.masks, ...guess.masks]) expect(new Set(mask.flat()).size).toBe(3);
  const right = truth.masks.map((mask, which) =>
    sum(each(mask, (state, unit, at) => Number(state === guess.masks[which][unit][at])).flat()),
  );
  expect(Math.max(...right)).toBeLessThan(units * width);
  const largest = (values: number[]) => Math.max(...values.map(Math.abs));
  const error = largest(truth.output.map((value, at) => value - guess.output[at])) / largest(truth.output);

  const verification = await verify(model, { ...onArchon, masks: "predicted", data: { x0: inputFile() } });
  expect(verification).toMatchObject({ passed: true, masks: "predicted" });
  expect(verification.layers[0].maskAccuracy).toEqual(right.map((count) => count / (units * width)));
  expect(verification.maxRelativeError).toBeCloseTo(error, 5);
});

/** Writes small bottlenecks, and checks them through the public API. */
import { expect } from "vitest";
import { type CompileOptions, compile, simulate, type Verification, verify } from "../../../api/index.js";
import { encodeOnnx } from "../../../models/onnx/codec.js";
import { expectConsistent } from "../../support/consistent.js";
import { type GraphRecipe, seededValues, type TestGraph, testModel } from "../../support/onnx-graph.js";

export const onArchon = { target: "archon", fuse: "predictive" } as const;

export function bytesOf(recipe: GraphRecipe, opset?: number): Uint8Array {
  return encodeOnnx(testModel(recipe, opset).onnx);
}

export type Activation = (g: TestGraph, x: string) => string;
export const relu: Activation = (g, x) => g.op("Relu", [x]);
export const relu6: Activation = (g, x) => g.op("Clip", [x, g.scalar(0), g.scalar(6)]);

export interface BlockShape {
  readonly batch?: number;
  readonly size?: readonly number[];
  /** At the input, in the middle and at the output. */
  readonly channels?: readonly [number, number, number];
  readonly groups?: number;
  readonly kernel?: readonly number[];
  readonly window?: { readonly strides?: number[]; readonly dilations?: number[]; readonly pads?: number[] };
  readonly offset?: "bias" | "norm" | "none";
  readonly first?: Activation;
  readonly second?: Activation;
  readonly shortcut?: boolean;
}

/** The weights are large enough for many units to pass 6. */
export function block(g: TestGraph, shape: BlockShape = {}, source?: string): string {
  const { batch = 1, size = [4, 5], channels: [inputs, mid, outputs] = [4, 6, 4], groups = 1 } = shape;
  const { kernel = size.map(() => 3), offset = "bias", first = relu, second = first } = shape;
  const { window = { pads: [...kernel, ...kernel].map((taps) => taps >> 1) } } = shape;
  const conv = (x: string, [filters, ...rest]: number[], reach: number, attributes: object): string => {
    const bias = offset === "bias" ? [g.weight([filters], -2, 2)] : [];
    const y = g.op("Conv", [x, g.weight([filters, ...rest], -reach, reach), ...bias], { ...attributes });
    return offset === "norm" ? g.batchNorm(y, filters) : y;
  };
  const x = source ?? g.input([batch, inputs, ...size]);
  const ones = size.map(() => 1);
  const expanded = first(g, conv(x, [mid, inputs / groups, ...ones], 8, { group: groups }));
  const filtered = second(g, conv(expanded, [mid, 1, ...kernel], 1.5, { group: mid, ...window }));
  const y = conv(filtered, [outputs, mid / groups, ...ones], 1, { group: groups });
  return shape.shortcut ? g.op("Add", [y, x]) : y;
}

export interface Quantisation {
  readonly form: "QDQ" | "QLinearConv";
  readonly type: "uint8" | "int8";
  /** Of the two inner tensors. The least value of the type, by default, which makes the quantiser a ReLU6. */
  readonly innerZero?: number;
  /** Comes before each inner quantiser, in the form QDQ. */
  readonly activation?: Activation;
  readonly perChannel?: boolean;
}

/** 4 → 6 → 4 channels, with floats at both ends. */
export function quantisedBlock(g: TestGraph, quantisation: Quantisation): string {
  const { form, type, perChannel, activation = (_, x) => x } = quantisation;
  const least = type === "int8" ? -128 : 0;
  const { innerZero = least } = quantisation;
  const grids = [
    [1 / 32, least + 120],
    [6 / 255, innerZero],
    [6 / 255, innerZero],
    [1 / 8, least + 131],
  ].map(([scale, zero]) => ({ scale, names: [g.scalar(scale), g.scalar(zero, type)] }));
  const layers = [
    { shape: [6, 4, 1, 1], step: 1 / 24, attributes: {} },
    { shape: [6, 1, 3, 3], step: 1 / 100, attributes: { group: 6, pads: [1, 1, 1, 1] } },
    { shape: [4, 6, 1, 1], step: 1 / 200, attributes: {} },
  ];
  let x = g.op("QuantizeLinear", [g.input([1, 4, 4, 5]), ...grids[0].names]);
  for (const [at, { shape, step, attributes }] of layers.entries()) {
    const [from, to] = [grids[at], grids[at + 1]];
    const integers = (count: number, reach: number): Float32Array =>
      seededValues(count, at + count, -reach, reach).map(Math.round);
    const along = perChannel ? [shape[0]] : [];
    const steps = Array.from({ length: along[0] ?? 1 }, (_, filter) => step * (1 + filter / 8));
    const weights = [
      g.constant("int8", shape, integers(shape[0] * shape[1] * shape[2] * shape[3], 60)),
      g.constant(
        "float32",
        along,
        steps.map((each) => 2 * each),
      ),
      g.constant(
        "int8",
        along,
        steps.map(() => (perChannel ? 0 : 3)),
      ),
    ];
    const bias = g.constant("int32", [shape[0]], integers(shape[0], 900));
    if (form === "QLinearConv") {
      x = g.op("QLinearConv", [x, ...from.names, ...weights, ...to.names, bias], { ...attributes });
      continue;
    }
    const biasSteps = steps.map((each) => 2 * each * from.scale);
    const inputs = [
      g.op("DequantizeLinear", [x, ...from.names]),
      g.op("DequantizeLinear", weights, { axis: 0 }),
      g.op("DequantizeLinear", [bias, g.constant("float32", along, biasSteps)], { axis: 0 }),
    ];
    const y = g.op("Conv", inputs, { ...attributes });
    x = g.op("QuantizeLinear", [at < 2 ? activation(g, y) : y, ...to.names]);
  }
  return g.op("DequantizeLinear", [x, ...grids[3].names]);
}

/** How far the outputs of a `quantisedBlock` move without its inner rounding, in their own steps. One is the least above 0. */
export function stepsFromOriginal({ differenceFromOriginal = Number.NaN, tensors }: Verification): number {
  return 8 * differenceFromOriginal * (tensors.at(-1)?.scale ?? Number.NaN);
}

/** So many blocks fuse, the schedule as a file would hold it computes the model, and timing charges for what it did. */
export async function expectFusedAndVerified(
  model: Uint8Array,
  options: CompileOptions = {},
  blocks = 1,
): Promise<Verification> {
  const schedule = JSON.parse(JSON.stringify(await compile(model, { ...onArchon, ...options })));
  const result = await simulate(schedule);
  expect(result.declined).toEqual([]);
  expect(result.layers.filter(({ kind }) => kind === "bottleneck")).toHaveLength(blocks);
  if (!result.pipeline) expectConsistent(result);
  const verification = await verify(model, { schedule });
  expect(verification.failure).toBeUndefined();
  expect(verification.tensors.at(-1)).toMatchObject({ passed: true, informative: true });
  expect(result.layers.map(({ executedMacs, dramBytes }) => [executedMacs, dramBytes])).toEqual(
    verification.layers.map(({ macs, dramBytes }) => [macs, dramBytes]),
  );
  return verification;
}

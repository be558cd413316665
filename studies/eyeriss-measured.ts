/** What the Eyeriss chip was measured to do: Chen et al., JSSC 52(1), 2017, Tables III, V and VI. */

/** All for a whole batch. The power is the chip's, without DRAM. */
export interface Figures {
  /** With the stalls for DRAM, and without. */
  readonly totalMs: number;
  readonly processingMs: number;
  readonly bufferMb: number;
  readonly dramMb: number;
  readonly energyMj: number;
}

export interface Layer {
  readonly name: string;
  /** The built-in model. Its input includes the padding, as the paper's sizes do. */
  readonly model: string;
  readonly inputDensity: number;
  /** Not published, so it is that of the next layer's input, and in the last layer that of its own. */
  readonly outputDensity: number;
  readonly measured: Figures;
}

type Line = readonly [
  name: string,
  shape: readonly [inputs: number, outputs: number, paddedSize: number, kernel: number, stride: number, groups: number],
  zeroInputsPercent: number,
  powerMw: number,
  totalMs: number,
  processingMs: number,
  bufferMb: number,
  dramMb: number,
];

function layersOf(batch: number, lines: readonly Line[]): Layer[] {
  return lines.map(([name, shape, zeros, powerMw, totalMs, processingMs, bufferMb, dramMb], at) => {
    const [c, k, size, kernel, stride, groups] = shape;
    return {
      name,
      model: `conv:c=${c},k=${k},size=${size},kernel=${kernel},stride=${stride},pad=0,groups=${groups},batch=${batch}`,
      inputDensity: 1 - zeros / 100,
      outputDensity: 1 - (lines[at + 1]?.[2] ?? zeros) / 100,
      measured: { totalMs, processingMs, bufferMb, dramMb, energyMj: (powerMw * totalMs) / 1000 },
    };
  });
}

export const alexnet: readonly Layer[] = layersOf(4, [
  ["conv1", [3, 96, 227, 11, 4, 1], 0.01, 332, 20.9, 16.5, 18.5, 5.0],
  ["conv2", [96, 256, 31, 5, 1, 2], 38.7, 288, 41.9, 39.2, 77.6, 4.0],
  ["conv3", [256, 384, 15, 3, 1, 1], 72.5, 266, 23.6, 21.8, 50.2, 3.0],
  ["conv4", [384, 384, 15, 3, 1, 2], 79.3, 235, 18.4, 16.0, 37.4, 2.1],
  ["conv5", [384, 256, 15, 3, 1, 2], 77.6, 236, 10.5, 10.0, 24.9, 1.3],
]);

/** Table III: the KiB of the global buffer that each of those layers' mappings gives to inputs, and to sums. */
export const alexnetBufferKib: readonly (readonly [inputs: number, sums: number])[] = [
  [15.5, 72.2],
  [3.8, 91.1],
  [7.0, 84.5],
  [10.5, 84.5],
  [10.5, 84.5],
];

export const vgg16: readonly Layer[] = layersOf(3, [
  ["conv1-1", [3, 64, 226, 3, 1, 1], 1.6, 247, 76.2, 38.0, 112.6, 15.4],
  ["conv1-2", [64, 64, 226, 3, 1, 1], 47.7, 218, 910.3, 810.6, 2402.8, 54.0],
  ["conv2-1", [64, 128, 114, 3, 1, 1], 24.8, 242, 470.3, 405.3, 1201.4, 33.4],
  ["conv2-2", [128, 128, 114, 3, 1, 1], 38.7, 231, 894.3, 810.8, 2402.8, 48.5],
  ["conv3-1", [128, 256, 58, 3, 1, 1], 39.7, 254, 241.1, 204.0, 607.4, 20.2],
  ["conv3-2", [256, 256, 58, 3, 1, 1], 58.1, 235, 460.9, 408.1, 1214.8, 32.2],
  ["conv3-3", [256, 256, 58, 3, 1, 1], 58.7, 233, 457.7, 408.1, 1214.8, 30.8],
  ["conv4-1", [256, 512, 30, 3, 1, 1], 64.3, 278, 135.8, 105.1, 321.8, 17.8],
  ["conv4-2", [512, 512, 30, 3, 1, 1], 74.7, 261, 254.8, 210.0, 643.7, 28.6],
  ["conv4-3", [512, 512, 30, 3, 1, 1], 85.4, 240, 246.3, 210.0, 643.7, 22.8],
  ["conv5-1", [512, 512, 16, 3, 1, 1], 79.4, 258, 54.3, 48.3, 90.0, 6.3],
  ["conv5-2", [512, 512, 16, 3, 1, 1], 87.4, 236, 53.7, 48.5, 90.0, 5.7],
  ["conv5-3", [512, 512, 16, 3, 1, 1], 88.5, 230, 53.7, 48.5, 90.0, 5.6],
]);

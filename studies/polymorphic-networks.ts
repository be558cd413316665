/** The convolutions of the networks on which the Polymorphic Accelerator is measured. */

/** In the paper's letters: M outputs, N inputs, an R × R output map and a K × K filter. */
export interface Convolution {
  readonly outputs: number;
  readonly inputs: number;
  readonly side: number;
  readonly kernel: number;
  readonly stride: number;
}

export type Network = readonly Convolution[];

function repeated(count: number, outputs: number, inputs: number, side: number, kernel = 3, stride = 1): Network {
  return new Array<Convolution>(count).fill({ outputs, inputs, side, kernel, stride });
}

/** Each layer as its two halves. */
export const alexnet: Network = [
  repeated(2, 48, 3, 55, 11, 4),
  repeated(2, 128, 48, 27, 5),
  repeated(2, 192, 256, 13),
  repeated(2, 192, 192, 13),
  repeated(2, 128, 192, 13),
].flat();

export const vggD: Network = [
  repeated(1, 64, 3, 224),
  repeated(1, 64, 64, 224),
  repeated(1, 128, 64, 112),
  repeated(1, 128, 128, 112),
  repeated(1, 256, 128, 56),
  repeated(2, 256, 256, 56),
  repeated(1, 512, 256, 28),
  repeated(2, 512, 512, 28),
  repeated(3, 512, 512, 14),
].flat();

/** Without the convolutions on its shortcuts. */
export const resnet34: Network = [
  repeated(1, 64, 3, 112, 7, 2),
  repeated(6, 64, 64, 56),
  repeated(1, 128, 64, 28, 3, 2),
  repeated(7, 128, 128, 28),
  repeated(1, 256, 128, 14, 3, 2),
  repeated(11, 256, 256, 14),
  repeated(1, 512, 256, 7, 3, 2),
  repeated(5, 512, 512, 7),
].flat();

export function macsOf(network: Network): number {
  return network.reduce((sum, { outputs, inputs, side, kernel }) => sum + outputs * inputs * (side * kernel) ** 2, 0);
}

/** The classic image classifiers. Each ends at its logits. */
import type { ModelProto } from "../onnx/types.js";
import { type Activation, type Convolution, NetworkWriter } from "./writer.js";

const imageNetClasses = 1000;

function convRelu(net: NetworkWriter, name: string, x: Activation, conv: Convolution): Activation {
  return net.relu(net.conv(name, x, { ...conv, bias: true }));
}

/** A convolution padded to keep the size at stride 1, and its batch norm. */
export function convNorm(net: NetworkWriter, name: string, x: Activation, conv: Convolution): Activation {
  return net.batchNorm(net.conv(name, x, { ...conv, pad: (conv.kernel - 1) / 2 }));
}

/** The three dense layers that AlexNet and VGG share. */
function denseClassifier(net: NetworkWriter, features: Activation): Activation {
  const fc6 = net.relu(net.dense("fc6", net.flatten(features), 4096));
  return net.dense("fc8", net.relu(net.dense("fc7", fc6, 4096)), imageNetClasses);
}

/** In its usual modern form: ReLU, max pooling, and every map of `conv2` connected to all six before it. */
export function lenet5(batch: number): ModelProto {
  const net = new NetworkWriter();
  const halve = { kernel: 2, stride: 2 };
  let x = net.input("input", [batch, 1, 32, 32]);
  x = net.maxPool("pool1", convRelu(net, "conv1", x, { channels: 6, kernel: 5 }), halve);
  x = net.maxPool("pool2", convRelu(net, "conv2", x, { channels: 16, kernel: 5 }), halve);
  x = net.relu(net.dense("fc1", net.flatten(x), 120));
  x = net.relu(net.dense("fc2", x, 84));
  return net.finish("lenet5", net.dense("fc3", x, 10));
}

export function alexnet(batch: number): ModelProto {
  const net = new NetworkWriter();
  const overlapping = { kernel: 3, stride: 2 };
  // ONNX divides alpha by the size and the paper does not, so its 1e-4 is 5e-4 here.
  const response = { size: 5, alpha: { float: 5e-4 }, beta: { float: 0.75 }, bias: { float: 2 } };
  let x = net.input("input", [batch, 3, 227, 227]);
  x = convRelu(net, "conv1", x, { channels: 96, kernel: 11, stride: 4 });
  x = net.maxPool("pool1", net.node("norm1", "LRN", [x], response), overlapping);
  x = convRelu(net, "conv2", x, { channels: 256, kernel: 5, pad: 2, groups: 2 });
  x = net.maxPool("pool2", net.node("norm2", "LRN", [x], response), overlapping);
  x = convRelu(net, "conv3", x, { channels: 384, kernel: 3, pad: 1 });
  x = convRelu(net, "conv4", x, { channels: 384, kernel: 3, pad: 1, groups: 2 });
  x = convRelu(net, "conv5", x, { channels: 256, kernel: 3, pad: 1, groups: 2 });
  return net.finish("alexnet", denseClassifier(net, net.maxPool("pool5", x, overlapping)));
}

export function vgg16(batch: number): ModelProto {
  const net = new NetworkWriter();
  let x = net.input("input", [batch, 3, 224, 224]);
  for (const [stage, depth] of [2, 2, 3, 3, 3].entries()) {
    const channels = Math.min(64 * 2 ** stage, 512);
    for (let layer = 1; layer <= depth; layer++) {
      x = convRelu(net, `conv${stage + 1}_${layer}`, x, { channels, kernel: 3, pad: 1 });
    }
    x = net.maxPool(`pool${stage + 1}`, x, { kernel: 2, stride: 2 });
  }
  return net.finish("vgg16", denseClassifier(net, x));
}

/** The convolutions on the main path of a residual block. */
type ResidualBranch = (width: number, stride: number) => Convolution[];

const basicBranch: ResidualBranch = (width, stride) => [
  { channels: width, kernel: 3, stride },
  { channels: width, kernel: 3 },
];

/** The stride is on the 3 × 3 convolution, as in torchvision ("v1.5"). */
const bottleneckBranch: ResidualBranch = (width, stride) => [
  { channels: width, kernel: 1 },
  { channels: width, kernel: 3, stride },
  { channels: 4 * width, kernel: 1 },
];

function residualBlock(
  net: NetworkWriter,
  name: string,
  x: Activation,
  branch: Convolution[],
  stride: number,
): Activation {
  const { channels } = branch[branch.length - 1];
  const keepsShape = stride === 1 && channels === x.shape[1];
  const shortcut = keepsShape ? x : convNorm(net, `${name}.downsample`, x, { channels, kernel: 1, stride });
  let y = x;
  for (const [at, conv] of branch.entries())
    y = convNorm(net, `${name}.conv${at + 1}`, at === 0 ? y : net.relu(y), conv);
  return net.relu(net.node(`${name}.add`, "Add", [y, shortcut]));
}

function resnet(name: string, batch: number, depths: readonly number[], branch: ResidualBranch): ModelProto {
  const net = new NetworkWriter();
  let x = net.input("input", [batch, 3, 224, 224]);
  x = net.relu(convNorm(net, "conv1", x, { channels: 64, kernel: 7, stride: 2 }));
  x = net.maxPool("maxpool", x, { kernel: 3, stride: 2, pad: 1 });
  for (const [stage, depth] of depths.entries()) {
    for (let block = 0; block < depth; block++) {
      const stride = stage > 0 && block === 0 ? 2 : 1;
      x = residualBlock(net, `layer${stage + 1}.${block}`, x, branch(64 * 2 ** stage, stride), stride);
    }
  }
  return net.finish(name, net.dense("fc", net.flatten(net.globalAveragePool("avgpool", x)), imageNetClasses));
}

export function resnet18(batch: number): ModelProto {
  return resnet("resnet18", batch, [2, 2, 2, 2], basicBranch);
}

export function resnet50(batch: number): ModelProto {
  return resnet("resnet50", batch, [3, 4, 6, 3], bottleneckBranch);
}

const mobileNetStages = [
  { expansion: 1, channels: 16, blocks: 1, stride: 1 },
  { expansion: 6, channels: 24, blocks: 2, stride: 2 },
  { expansion: 6, channels: 32, blocks: 3, stride: 2 },
  { expansion: 6, channels: 64, blocks: 4, stride: 2 },
  { expansion: 6, channels: 96, blocks: 3, stride: 1 },
  { expansion: 6, channels: 160, blocks: 3, stride: 2 },
  { expansion: 6, channels: 320, blocks: 1, stride: 1 },
];

export function mobilenetv2(batch: number): ModelProto {
  const net = new NetworkWriter();
  const limits = [net.scalar("zero", 0), net.scalar("six", 6)];
  const convRelu6 = (name: string, input: Activation, conv: Convolution): Activation =>
    net.node(`${name}.relu6`, "Clip", [convNorm(net, name, input, conv), ...limits]);

  let x = convRelu6("conv1", net.input("input", [batch, 3, 224, 224]), { channels: 32, kernel: 3, stride: 2 });
  let blockCount = 0;
  for (const { expansion, channels, blocks, stride: firstStride } of mobileNetStages) {
    for (let block = 0; block < blocks; block++) {
      const name = `block${++blockCount}`;
      const stride = block === 0 ? firstStride : 1;
      const wide = x.shape[1] * expansion;
      let y = expansion === 1 ? x : convRelu6(`${name}.expand`, x, { channels: wide, kernel: 1 });
      y = convRelu6(`${name}.depthwise`, y, { channels: wide, kernel: 3, stride, groups: wide });
      y = convNorm(net, `${name}.project`, y, { channels, kernel: 1 });
      x = block === 0 ? y : net.node(`${name}.add`, "Add", [y, x]);
    }
  }
  x = net.globalAveragePool("avgpool", convRelu6("conv2", x, { channels: 1280, kernel: 1 }));
  return net.finish("mobilenetv2", net.dense("fc", net.flatten(x), imageNetClasses));
}

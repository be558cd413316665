/** One bottleneck, and the CIFAR-10 networks of Olyaiy et al., "Accelerating DNNs Inference with Predictive Layer Fusion". */
import { TilecastError } from "../../errors.js";
import type { ModelProto } from "../onnx/types.js";
import { convNorm } from "./cnns.js";
import type { Parameters } from "./parameters.js";
import { type Activation, NetworkWriter } from "./writer.js";

export function bottleneck({
  size,
  in: inputs,
  mid,
  out,
  kernel,
  stride,
  groups,
  bias,
  batch,
}: Parameters): ModelProto {
  if ([inputs, mid, out].some((channels) => channels % groups !== 0)) {
    const problem = `bottleneck cannot split in=${inputs}, mid=${mid} and out=${out} into ${groups} groups`;
    throw new TilecastError("OPTION_INVALID", problem, "Make groups divide all three");
  }
  if (kernel % 2 === 0)
    throw new TilecastError(
      "OPTION_INVALID",
      `bottleneck has kernel=${kernel}, which has no centre`,
      "Give an odd size",
    );
  const net = new NetworkWriter();
  const pointwise = { kernel: 1, groups, bias: bias === 1 };
  let x = net.relu(
    net.conv("expand", net.input("input", [batch, inputs, size, size]), { ...pointwise, channels: mid }),
  );
  x = net.relu(
    net.conv("depthwise", x, { ...pointwise, channels: mid, groups: mid, kernel, stride, pad: (kernel - 1) / 2 }),
  );
  return net.finish("bottleneck", net.conv("project", x, { ...pointwise, channels: out }));
}

/** A row of the paper's tables. Without `mid`, a block has six times its input's channels in the middle. */
interface Row {
  readonly mid?: number;
  readonly out: number;
  readonly blocks: number;
  readonly stride: number;
}

interface Design {
  readonly rows: readonly Row[];
  /** With more than one, each block ends in a shuffle. */
  readonly groups: number;
  /** Whether MobileNet's first block, which does not expand, follows the stem. */
  readonly narrows: boolean;
  readonly features: number;
}

const designs = {
  // Table 1a: the usual network, with its first two strides left out.
  "mobilenetv2-cifar": {
    rows: [
      { out: 24, blocks: 2, stride: 1 },
      { out: 32, blocks: 3, stride: 1 },
      { out: 64, blocks: 4, stride: 2 },
      { out: 96, blocks: 3, stride: 1 },
      { out: 160, blocks: 3, stride: 2 },
      { out: 320, blocks: 1, stride: 1 },
    ],
    groups: 1,
    narrows: true,
    features: 1280,
  },
  // Table 1b.
  "mobilenetv2-modified": {
    rows: [
      { mid: 864, out: 24, blocks: 3, stride: 1 },
      { mid: 864, out: 32, blocks: 4, stride: 2 },
      { mid: 864, out: 40, blocks: 6, stride: 2 },
      { mid: 864, out: 80, blocks: 1, stride: 1 },
    ],
    groups: 1,
    narrows: true,
    features: 1280,
  },
  // Table 2 and section 6.1.
  fusionet: {
    rows: [
      { mid: 2368, out: 32, blocks: 3, stride: 1 },
      { mid: 2368, out: 64, blocks: 4, stride: 2 },
      { mid: 3456, out: 96, blocks: 8, stride: 2 },
      { mid: 3456, out: 160, blocks: 1, stride: 1 },
    ],
    groups: 4,
    narrows: false,
    features: 1260,
  },
} satisfies Record<string, Design>;

function shuffle(net: NetworkWriter, x: Activation, groups: number): Activation {
  const [batch, channels, ...sizes] = x.shape;
  return net.reshape(
    net.transpose(net.reshape(x, [batch, groups, channels / groups, ...sizes]), [0, 2, 1, 3, 4]),
    x.shape,
  );
}

export function cifarNetwork(name: keyof typeof designs, batch: number): ModelProto {
  const { rows, groups, narrows, features }: Design = designs[name];
  const net = new NetworkWriter();
  let x = net.relu(convNorm(net, "conv1", net.input("input", [batch, 3, 32, 32]), { channels: 32, kernel: 3 }));
  if (narrows) {
    x = net.relu(convNorm(net, "stem.depthwise", x, { channels: 32, kernel: 3, groups: 32 }));
    x = convNorm(net, "stem.project", x, { channels: 16, kernel: 1 });
  }
  for (const [row, { mid, out, blocks, stride }] of rows.entries()) {
    for (let block = 0; block < blocks; block++) {
      const prefix = `row${row + 1}.${block}`;
      const channels = mid ?? 6 * x.shape[1];
      let y = net.relu(convNorm(net, `${prefix}.expand`, x, { channels, kernel: 1, groups }));
      y = net.relu(
        convNorm(net, `${prefix}.depthwise`, y, {
          channels,
          kernel: 3,
          stride: block === 0 ? stride : 1,
          groups: channels,
        }),
      );
      y = convNorm(net, `${prefix}.project`, y, { channels: out, kernel: 1, groups });
      if (groups > 1) y = shuffle(net, y, groups);
      x = y.shape.join() === x.shape.join() ? net.node(`${prefix}.add`, "Add", [y, x]) : y;
    }
  }
  x = net.globalAveragePool("avgpool", net.relu(convNorm(net, "conv2", x, { channels: features, kernel: 1 })));
  return net.finish(name, net.dense("fc", net.flatten(x), 10));
}

import type { ModelProto } from "../onnx/types.js";
import { type Architecture, runParameters } from "../transformers/architecture.js";
import { transformer } from "../transformers/networks.js";
import { bottleneck, cifarNetwork } from "./bottlenecks.js";
import { alexnet, lenet5, mobilenetv2, resnet18, resnet50, vgg16 } from "./cnns.js";
import { conv, gemm } from "./layers.js";
import type { Builtin } from "./parameters.js";
import { attention, bertBase, gpt2, llama2, llama3, vitB16 } from "./transformers.js";

function batched(description: string, build: (batch: number) => ModelProto): Builtin {
  return { description, parameters: { batch: 1 }, build: ({ batch }) => ({ onnx: build(batch) }) };
}

function stacked(name: string, description: string, architecture: Architecture): Record<string, Builtin> {
  const parameters = runParameters(architecture);
  return { [name]: { description, parameters, build: (run) => transformer(name, architecture, run) } };
}

const table: Record<string, Builtin> = {
  lenet5: batched("LeNet-5 on 32 × 32 digits", lenet5),
  alexnet: batched("The original two-group AlexNet on 227 × 227 images", alexnet),
  vgg16: batched("VGG-16 on 224 × 224 images", vgg16),
  resnet18: batched("ResNet-18 on 224 × 224 images", resnet18),
  resnet50: batched("ResNet-50 v1.5 on 224 × 224 images", resnet50),
  mobilenetv2: batched("MobileNetV2 on 224 × 224 images", mobilenetv2),
  "mobilenetv2-cifar": batched("MobileNetV2 on 32 × 32 images", (batch) => cifarNetwork("mobilenetv2-cifar", batch)),
  "mobilenetv2-modified": batched("The same with wider middles and narrower ends, for predictive fusion", (batch) =>
    cifarNetwork("mobilenetv2-modified", batch),
  ),
  fusionet: batched("FusioNet on 32 × 32 images: grouped bottlenecks, for predictive fusion", (batch) =>
    cifarNetwork("fusionet", batch),
  ),
  ...stacked("bert-base", "BERT-base with its pooler", bertBase),
  ...stacked("vit-b16", "ViT-B/16 on 224 × 224 images", vitB16),
  ...stacked("gpt2", "GPT-2, the smallest, with its language head", gpt2),
  ...stacked("llama2-7b", "Llama 2 7B", llama2),
  ...stacked("llama3-8b", "Llama 3 8B, with grouped-query attention", llama3),
  gemm: {
    description: "An m × k input times k × n weights",
    parameters: { m: 256, n: 256, k: 768 },
    build: (sizes) => ({ onnx: gemm(sizes) }),
  },
  conv: {
    description: "One convolution from c to k channels",
    parameters: { c: 64, k: 64, size: 56, kernel: 3, stride: 1, pad: 1, groups: 1, batch: 1 },
    build: (sizes) => ({ onnx: conv(sizes) }),
  },
  bottleneck: {
    description: "A pointwise, a depthwise and a pointwise convolution, with ReLUs between",
    parameters: { size: 8, in: 64, mid: 384, out: 64, kernel: 3, stride: 1, groups: 1, bias: 0, batch: 1 },
    build: (sizes) => ({ onnx: bottleneck(sizes) }),
  },
  attention: {
    description: "One attention block; kvheads, keys and valuedim of 0 mean heads, past + seq and dim",
    parameters: {
      batch: 1,
      heads: 32,
      kvheads: 0,
      seq: 1024,
      past: 0,
      keys: 0,
      dim: 128,
      valuedim: 0,
      causal: 0,
      window: 0,
      padding: 0,
      bias: 0,
    },
    build: attention,
  },
};

export const builtins: ReadonlyMap<string, Builtin> = new Map(Object.entries(table));

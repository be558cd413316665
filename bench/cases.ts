export interface Measurement {
  readonly wallSeconds: number;
  /** User and system time, over all threads. */
  readonly cpuSeconds: number;
  readonly peakMegabytes: number;
  /** Of the schedule that `compile` writes for the same words. Only an `estimate` at the default fidelity has one. */
  readonly scheduleBytes?: number;
}

const flat32 = ["--target", "flat32"] as const;
const predictive = ["--target", "archon", "--fuse", "predictive", "--prune", "pointwise=0.8,depthwise=0.7"] as const;

function attentionCase(variant: string, tokens = 4096): readonly string[] {
  return ["estimate", `attention:batch=2,heads=32,seq=${tokens},dim=128`, ...flat32, "--attention", variant];
}

const attentionCases = {
  unfused: attentionCase("unfused"),
  flash2: attentionCase("flash2"),
  flash3: attentionCase("flash3"),
  flat: attentionCase("flat"),
  flatColl: attentionCase("flat-coll"),
  flatAsync: attentionCase("flat-async"),
  attentionAuto: attentionCase("auto"),
};

/** The words after `tilecast`, by a short name. The .onnx files are made by models.ts. */
export const cases = {
  resnet50: ["estimate", "resnet50"],
  resnet18: ["estimate", "resnet18"],
  gemm4096: ["estimate", "gemm:m=4096,n=4096,k=4096"],
  gemm16384: ["estimate", "gemm:m=16384,n=16384,k=16384"],
  verify: ["verify", "resnet50"],
  predictive: ["estimate", "mobilenetv2", ...predictive],
  flit: ["estimate", "resnet50", "--fidelity", "flit"],
  llamaPrefill: ["estimate", "llama2-7b:seq=2048"],
  llamaDecode: ["estimate", "llama2-7b:seq=1,past=2048"],
  flatPrefill: ["estimate", "llama2-7b:seq=2048", ...flat32],
  flatPrefill10x: ["estimate", "llama2-7b:seq=20480", ...flat32],
  flatDecode: ["estimate", "llama2-7b:seq=1,past=2048", ...flat32],
  ...attentionCases,
  attentionAuto10x: attentionCase("auto", 40960),
  gigabyte: ["inspect", "1GB.onnx"],
  chain5000: ["inspect", "chain5000.onnx"],
  chain50000: ["inspect", "chain50000.onnx"],
  startup: ["targets"],
} as const satisfies Record<string, readonly string[]>;

export type CaseName = keyof typeof cases;

export interface Goal {
  readonly of: CaseName;
  readonly figure: keyof Measurement;
  /** If given, the limit is on the ratio to the same figure of this case. */
  readonly over?: CaseName;
  readonly atMost: number;
}

export const goals: readonly Goal[] = [
  { of: "startup", figure: "wallSeconds", atMost: 0.2 },
  { of: "resnet50", figure: "wallSeconds", atMost: 2 },
  { of: "resnet50", figure: "peakMegabytes", atMost: 500 },
  // A thirtieth of the 83.8 CPU seconds that ZigZag 3.8.5 took for this model.
  { of: "resnet18", figure: "cpuSeconds", atMost: 2.8 },
  { of: "gemm16384", figure: "wallSeconds", over: "gemm4096", atMost: 2 },
  { of: "gemm16384", figure: "scheduleBytes", over: "gemm4096", atMost: 2 },
  { of: "gigabyte", figure: "wallSeconds", atMost: 3 },
  { of: "gigabyte", figure: "peakMegabytes", atMost: 1300 },
  { of: "chain50000", figure: "wallSeconds", over: "chain5000", atMost: 12 },
  { of: "verify", figure: "wallSeconds", atMost: 60 },
  { of: "verify", figure: "peakMegabytes", atMost: 2000 },
  { of: "predictive", figure: "wallSeconds", atMost: 10 },
  { of: "predictive", figure: "peakMegabytes", atMost: 1000 },
  { of: "flit", figure: "wallSeconds", atMost: 60 },
  { of: "flit", figure: "peakMegabytes", atMost: 1000 },
  { of: "flatPrefill", figure: "wallSeconds", atMost: 30 },
  { of: "flatPrefill", figure: "peakMegabytes", atMost: 1000 },
  { of: "flatDecode", figure: "wallSeconds", atMost: 30 },
  { of: "flatDecode", figure: "peakMegabytes", atMost: 1000 },
  { of: "flatPrefill10x", figure: "wallSeconds", over: "flatPrefill", atMost: 3 },
  ...(Object.keys(attentionCases) as CaseName[]).map((of): Goal => ({ of, figure: "wallSeconds", atMost: 10 })),
  { of: "attentionAuto10x", figure: "wallSeconds", over: "attentionAuto", atMost: 3 },
];

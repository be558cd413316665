import { choices, defaults } from "../api/choices.js";
import type { Flags } from "./flags.js";
import type { Streams } from "./output.js";

type Described = readonly [syntax: string, help: string];
type Flag = Described | readonly [syntax: string, help: string, repeatable: true];

export interface CommandSpec {
  readonly summary: string;
  readonly operand?: Described;
  readonly flags: readonly Flag[];
  /** Only the command that runs is loaded, which keeps start-up short. */
  readonly load: () => Promise<{ run(operands: readonly string[], flags: Flags, streams: Streams): Promise<void> }>;
}

function oneOf(option: keyof typeof choices & keyof typeof defaults): string {
  return `${choices[option].join(", ")} (default: ${defaults[option]})`;
}

const model: Described = [
  "<model>",
  'an ONNX file, a topology CSV, a config.json, or a built-in (see "tilecast models")',
];
const json: Flag = ["--json", "print JSON"];
const strict: Flag = ["--strict", "fail on a warning, with exit status 1"];
const target: Flag = ["--target <name|file>", `a preset, a YAML file or a .cfg (default: ${defaults.target})`, true];
const fidelity: Flag = ["--fidelity <name>", oneOf("fidelity")];
const set: Flag = ["--set <key=value>", "change a key of the target, as in mesh.width=4; repeatable", true];
const objective: Flag = ["--objective <name>", `what each layer minimises: ${oneOf("objective")}`];
const search: readonly Flag[] = [
  objective,
  ["--effort <n>", `how hard the mapper searches and bounds, from 0 to 1000 (default: ${defaults.effort})`],
  ["--threads <n>", "the threads that search (default: all cores, once the search proves long)"],
];
const layer: Flag = ["--layer <name>", "show one layer's loop nest, accesses, buffers and stalls; by name or row"];

const pins: Flag = ["--mapping <file>", "pin all or part of some layers' mappings; the search fills the rest"];
const saveMapping: Flag = ["--save-mapping <file>", "write the mappings, with their accesses, as a file for --mapping"];

const density: Flag = [
  "--density <[name=]share>",
  "the share of non-zeros: of the activations, or of weights or a tensor by name; repeatable",
  true,
];
const sample: Flag = [
  "--data <name=file>",
  "an input's values, from a .npy file, to measure densities on; repeatable",
  true,
];

const acrossLayers: readonly Flag[] = [
  ["--fuse <name>", `what is done across layers: ${oneOf("fuse")}`],
  [
    "--prune <[kind=]share>",
    `set the smallest weights to zero, in all layers or by kind: ${choices.prune.join(", ")}`,
    true,
  ],
  ["--pipeline", "run the layers in stages on regions of the mesh, each on an input of its own"],
  ["--stages <n>", "the stages of that pipeline (default: searched)"],
];

const attentionShape: readonly Flag[] = [
  ["--group <WxH>", "the tiles that share a block of attention: W split its keys, H its queries (default: searched)"],
  ["--slice <n>", "the most queries and keys that a tile takes at a time (default: searched)"],
  [
    "--projection <name>",
    `attention's output projection: ${choices.projection.join(", ")} (default: auto, but separate for a named variant)`,
  ],
];

const shapes: readonly Flag[] = [
  ["--dim <name=n>", "the size of a named axis; repeatable", true],
  ["--input <name=shape>", "the shape of an input, as in image=1x3x224x224; repeatable", true],
  ["--value <name=n>", "the value of a control input; repeatable", true],
];

const mapping: readonly Flag[] = [
  target,
  set,
  ["--dataflow <name>", oneOf("dataflow"), true],
  ["--attention <name>", oneOf("attention"), true],
  ...attentionShape,
  ...acrossLayers,
  density,
  pins,
  ...search,
];

const seed: Flag = ["--seed <n>", "of the routers' random allocator at flit fidelity (default: 0)"];

const timing: readonly Flag[] = [
  fidelity,
  ["--exact", "run every iteration, rather than skip ahead in steady loops"],
  ["--layers <pattern>", "time only these layers: names with * for anything, or rows, as in layer1.*,fc or 3-7", true],
  seed,
];

export const commands: Readonly<Record<string, CommandSpec>> = {
  inspect: {
    summary: "show a model's inputs, outputs, layers, MACs and parameters",
    operand: model,
    flags: [...shapes, strict, json],
    load: () => import("./commands/inspect.js"),
  },
  estimate: {
    summary: "compile and time a model: latency and energy, layer by layer",
    operand: model,
    flags: [...mapping, sample, ...timing, ...shapes, layer, saveMapping, strict, json],
    load: () => import("./commands/estimate.js"),
  },
  compare: {
    summary: "estimate under several dataflows, targets or kinds of attention, side by side",
    operand: model,
    flags: [
      ["--target <list>", `presets or YAML files, with commas between (default: ${defaults.target})`, true],
      set,
      ["--dataflow <list>", `any of ${choices.dataflow.join(",")} (default: ${defaults.comparedDataflows})`, true],
      ["--attention <list>", `any of ${choices.attention.join(",")}; --dataflow then defaults to auto`, true],
      ...attentionShape,
      ...acrossLayers,
      density,
      sample,
      pins,
      ...search,
      ...timing,
      ...shapes,
      strict,
      json,
    ],
    load: () => import("./commands/compare.js"),
  },
  compile: {
    summary: "map a model onto a target, and write or list the schedule",
    operand: model,
    flags: [
      ["-o, --output <file>", "write the schedule, which carries its target"],
      ["--listing", "print the schedule as loop nests"],
      ...mapping,
      sample,
      ...shapes,
      strict,
      json,
    ],
    load: () => import("./commands/compile.js"),
  },
  simulate: {
    summary: "check and time a schedule",
    operand: ["<file>", 'a schedule from "tilecast compile"'],
    flags: [...timing, layer, saveMapping, strict, json],
    load: () => import("./commands/simulate.js"),
  },
  verify: {
    summary: "execute a model's schedule and compare it with ONNX Runtime",
    operand: model,
    flags: [
      ["--schedule <file>", "check this schedule instead of compiling one"],
      ["--data <name=file>", "an input's values, from a .npy file; repeatable", true],
      ["--masks <name>", `what fused bottlenecks run on: ${oneOf("masks")}`],
      ["--seed <n>", "of the random inputs and weights (default: 0)"],
      ...mapping,
      ...shapes,
      strict,
      json,
    ],
    load: () => import("./commands/verify.js"),
  },
  collective: {
    summary: "time one multicast, reduction, gather or barrier on an idle network",
    operand: ["<kind>", choices.collective.join(", ")],
    flags: [
      ["--bytes <n>", "what each tile has or gets, as in 4096 or 16KiB; a barrier needs none"],
      ["--tiles <WxH>", "the tiles that take part, from the north-west corner (default: all)"],
      ["--algorithm <name>", oneOf("algorithm")],
      ["--from <place>", `where a multicast's data starts: ${oneOf("from")}`],
      target,
      set,
      fidelity,
      seed,
      strict,
      json,
    ],
    load: () => import("./commands/collective.js"),
  },
  noc: {
    summary: "run synthetic traffic on the routers: latency and throughput by load, and saturation",
    flags: [
      ["--traffic <name>", oneOf("traffic")],
      ["--rate <list>", "loads in flits per tile and cycle, as in 0.1,0.2 (default: a curve up to saturation)", true],
      ["--packet-flits <n>", "the length of a packet (default: the target's)"],
      ["--warmup <n>", `cycles before those that are measured (default: ${defaults.warmup})`],
      ["--cycles <n>", `cycles that are measured (default: ${defaults.cycles})`],
      ["--saturation", "search for the saturation point too, as is done without --rate"],
      ["--hotspots <list>", "the tiles that hotspot traffic favours, as y · width + x (default: the middle one)", true],
      ["--hotspot-share <share>", `the share of all packets that goes to them (default: ${defaults.hotspotShare})`],
      ["--seed <n>", "of the traffic and of a random allocator (default: 0)"],
      target,
      set,
      strict,
      json,
    ],
    load: () => import("./commands/noc.js"),
  },
  models: {
    summary: "list the built-in models, or write one as ONNX",
    operand: ["[name]", "a built-in, with any parameters"],
    flags: [["-o, --output <file>", "where to write it"], json],
    load: () => import("./commands/models.js"),
  },
  targets: {
    summary: "list the presets, or print a target as YAML",
    operand: ["[name]", "a preset or a YAML file"],
    flags: [set, json],
    load: () => import("./commands/targets.js"),
  },
};

import { nearest, TilecastError } from "../errors.js";
import { prunedKinds } from "../schedule/types.js";
import { isMapping, showValue } from "../targets/describe.js";
import { choices } from "./choices.js";
import type {
  CollectiveOptions,
  CompareOptions,
  CompileOptions,
  EstimateOptions,
  InspectOptions,
  NocOptions,
  SimulateOptions,
  VerifyOptions,
} from "./types.js";

/** Returns the value in its standard spelling, or throws. Types do not protect callers in plain JavaScript. */
type Check = (value: unknown, name: string) => unknown;
type Checks<Options> = Readonly<Record<keyof Options, Check>>;

export function invalidOption(name: string, value: unknown, expected: string): TilecastError {
  const found = value === undefined ? "missing" : typeof value === "function" ? "a function" : showValue(value);
  return new TilecastError("OPTION_INVALID", `${name} is ${found}`, `It must be ${expected}`);
}

/** A Map or a class instance has no entries of its own, and would pass for an empty set of options. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  return isMapping(value) && Object.prototype.toString.call(value) === "[object Object]";
}

function passing(test: (value: unknown) => boolean, expected: string): Check {
  return (value, name) => {
    if (!test(value)) throw invalidOption(name, value, expected);
    return value;
  };
}

function oneOf(words: readonly string[]): Check {
  return (value, name) => {
    const word = typeof value === "string" ? value.trim().toLowerCase() : "";
    if (!words.includes(word)) throw invalidOption(name, value, `one of ${words.join(", ")}`);
    return word;
  };
}

function oneOfExactly(words: readonly string[], value: string, name: string): void {
  if (!words.includes(value)) throw invalidOption(name, value, `one of ${words.join(", ")}`);
}

function listOf(check: Check, fewest: 0 | 1): Check {
  return (value, name) => {
    const expected = fewest === 0 ? "a list" : "a list of one or more";
    if (!Array.isArray(value) || value.length < fewest) throw invalidOption(name, value, expected);
    return Array.from(value, (entry) => check(entry, `An entry of ${name.replace(/^The /, "the ")}`));
  };
}

function byName(check: Check, noun: string): Check {
  return (value, name) => {
    if (!isPlainObject(value)) throw invalidOption(name, value, "a plain object");
    return Object.fromEntries(Object.entries(value).map(([key, entry]) => [key, check(entry, `The ${noun} ${key}`)]));
  };
}

const axisSize = passing((value) => Number.isSafeInteger(value) && Number(value) >= 0, "a whole number, 0 or more");
const target = passing(
  (value) => (typeof value === "string" && value !== "") || isPlainObject(value),
  "a preset, a YAML file or an object with a target's keys",
);
const dataflow = oneOf(choices.dataflow);
const attention = oneOf(choices.attention);
const isCount = (value: unknown): boolean => Number.isSafeInteger(value) && Number(value) >= 1;
const rectangle = passing(
  (value) => isPlainObject(value) && isCount(value.width) && isCount(value.height) && Object.keys(value).length === 2,
  "a width and a height, each a whole number, 1 or more",
);
const flag = passing((value) => typeof value === "boolean", "true or false");
const share = passing((value) => typeof value === "number" && value >= 0 && value <= 1, "a number from 0 to 1");
const onProgress = passing((value) => typeof value === "function", "a function");

export const inspectChecks: Checks<InspectOptions> = {
  dims: byName(axisSize, "size of"),
  inputs: byName(listOf(axisSize, 0), "shape of"),
  values: byName(passing(Number.isFinite, "a number"), "value of"),
};

const mappingChecks = {
  ...inspectChecks,
  set: byName(
    passing((value) => value !== undefined, "a value"),
    "setting",
  ),
  group: rectangle,
  slice: passing(isCount, "a whole number, 1 or more"),
  projection: oneOf(choices.projection),
  density: (value: unknown, name: string) =>
    (typeof value === "number" ? share : byName(share, "density of"))(value, name),
  data: byName(
    passing((value) => typeof value === "string", "the path of a .npy file"),
    "data of",
  ),
  fuse: oneOf(choices.fuse),
  prune: (value: unknown, name: string) => {
    const kinds = isPlainObject(value) ? Object.keys(value) : [];
    for (const kind of kinds) oneOfExactly(prunedKinds, kind, "A kind of layer to prune");
    return (typeof value === "number" ? share : byName(share, "pruning of"))(value, name);
  },
  pipeline: flag,
  stages: passing((value) => isCount(value) && value !== 1, "a whole number, 2 or more"),
  mapping: passing(
    (value) => (typeof value === "string" && value !== "") || isPlainObject(value),
    "a path, or an object with the key layers",
  ),
  objective: oneOf(choices.objective),
  effort: passing((value) => typeof value === "number" && value >= 0 && value <= 1000, "a number from 0 to 1000"),
  threads: wholeBetween(1, 256),
  onProgress,
};

export const compileChecks: Checks<CompileOptions> = { ...mappingChecks, target, dataflow, attention };

export const simulateChecks: Checks<SimulateOptions> = {
  fidelity: oneOf(choices.fidelity),
  exact: flag,
  layers: passing((value) => typeof value === "string" && value.trim() !== "", "a pattern, as in layer1.*,fc or 3-7"),
  seed: axisSize,
  onProgress,
};

export const estimateChecks: Checks<EstimateOptions> = { ...compileChecks, ...simulateChecks };

export const compareChecks: Checks<CompareOptions> = {
  ...mappingChecks,
  ...simulateChecks,
  targets: listOf(target, 1),
  dataflows: listOf(dataflow, 1),
  attentions: listOf(attention, 1),
};

export const verifyChecks: Checks<VerifyOptions> = {
  ...compileChecks,
  schedule: passing(
    (value) => typeof value === "string" || isPlainObject(value),
    "a path, or what compile resolves to",
  ),
  seed: axisSize,
  masks: oneOf(choices.masks),
};

export const collectiveChecks: Checks<CollectiveOptions> = {
  target,
  set: mappingChecks.set,
  fidelity: simulateChecks.fidelity,
  seed: axisSize,
  bytes: axisSize,
  tiles: rectangle,
  algorithm: oneOf(choices.algorithm),
  from: oneOf(choices.from),
};

function wholeBetween(least: number, most: number): Check {
  const test = (value: unknown): boolean => Number.isInteger(value) && Number(value) >= least && Number(value) <= most;
  return passing(test, `a whole number from ${least} to ${most}`);
}

/** A packet's time of creation is kept in 32 bits. */
const longestWindow = 500_000_000;

export const nocChecks: Checks<NocOptions> = {
  target,
  set: mappingChecks.set,
  traffic: oneOf(choices.traffic),
  rates: listOf(
    passing(
      (value) => typeof value === "number" && value > 0 && value <= 1,
      "a number of flits above 0, and at most 1",
    ),
    1,
  ),
  packetFlits: wholeBetween(1, 4096),
  warmup: wholeBetween(0, longestWindow),
  cycles: wholeBetween(1, longestWindow),
  saturation: flag,
  hotspots: listOf(axisSize, 1),
  hotspotShare: share,
  seed: axisSize,
  onProgress,
};

export function checkCollectiveKind(kind: unknown): (typeof choices.collective)[number] {
  return oneOf(choices.collective)(kind, "The kind of collective") as (typeof choices.collective)[number];
}

export function checkOptions<Options extends object>(options: Options, checks: Checks<Options>): Options {
  if (!isPlainObject(options)) throw invalidOption("The argument with the options", options, "a plain object");
  const known = Object.keys(checks);
  const checked: Record<string, unknown> = {};
  for (const [key, value] of Object.entries(options)) {
    if (!known.includes(key)) {
      const meant = nearest(key, known);
      const remedy = meant ? `The nearest is ${meant}` : `The options are ${known.join(", ")}`;
      throw new TilecastError("OPTION_INVALID", `There is no option ${key}`, remedy);
    }
    if (value !== undefined) checked[key] = checks[key as keyof Options](value, `The option ${key}`);
  }
  if (checked.exact && checked.fidelity === "analytic") {
    throw new TilecastError(
      "OPTION_INVALID",
      "The option exact has no meaning at analytic fidelity, which runs no iterations",
      "Drop it, or use transfer fidelity",
    );
  }
  if (checked.seed !== undefined && known.includes("fidelity") && checked.fidelity !== "flit")
    throw new TilecastError(
      "OPTION_INVALID",
      "The option seed has no meaning here, since only the routers of flit fidelity draw anything",
      "Drop it, or use flit fidelity",
    );
  if (checked.pipeline === false && checked.stages !== undefined)
    throw new TilecastError(
      "OPTION_INVALID",
      "The option stages has no meaning without a pipeline",
      "Drop one of the two",
    );
  return checked as Options;
}

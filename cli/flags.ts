import { existsSync } from "node:fs";
import { choices } from "../api/choices.js";
import type { EstimateOptions, InspectOptions, SimulateOptions, VerifyOptions } from "../api/index.js";
import { TilecastError } from "../errors.js";

/** Every flag of every command, as typed. The library checks the values; this file only takes them apart. */
export interface Flags {
  readonly target?: readonly string[];
  readonly set?: readonly string[];
  readonly dataflow?: readonly string[];
  readonly attention?: readonly string[];
  readonly group?: string;
  readonly slice?: string;
  readonly projection?: string;
  readonly density?: readonly string[];
  readonly fuse?: string;
  readonly prune?: readonly string[];
  readonly masks?: string;
  readonly pipeline?: boolean;
  readonly stages?: string;
  readonly objective?: string;
  readonly effort?: string;
  readonly threads?: string;
  readonly mapping?: string;
  readonly saveMapping?: string;
  readonly fidelity?: string;
  readonly exact?: boolean;
  readonly dim?: readonly string[];
  readonly input?: readonly string[];
  readonly value?: readonly string[];
  readonly schedule?: string;
  readonly data?: readonly string[];
  readonly seed?: string;
  readonly layer?: string;
  readonly layers?: readonly string[];
  readonly traffic?: string;
  readonly rate?: readonly string[];
  readonly packetFlits?: string;
  readonly warmup?: string;
  readonly cycles?: string;
  readonly saturation?: boolean;
  readonly hotspots?: readonly string[];
  readonly hotspotShare?: string;
  readonly bytes?: string;
  readonly tiles?: string;
  readonly algorithm?: string;
  readonly from?: string;
  readonly output?: string;
  readonly listing?: boolean;
  readonly strict?: boolean;
  readonly json?: boolean;
}

export function badUsage(problem: string, remedy: string): TilecastError {
  return new TilecastError("OPTION_INVALID", problem, remedy);
}

/** Reads each NAME=VALUE with the two groups of a pattern. */
function pairs<Value>(
  flag: string,
  typed: readonly string[] | undefined,
  syntax: { readonly pattern: RegExp; readonly example: string },
  parse: (value: string) => Value,
): Record<string, Value> {
  const found = new Map<string, Value>();
  for (const pair of typed ?? []) {
    const match = syntax.pattern.exec(pair);
    if (!match) throw badUsage(`${flag} ${pair} cannot be read`, `Write it as in ${flag} ${syntax.example}`);
    const name = match[1].trim();
    // The last of a repeated name wins, and takes its place in the order too.
    found.delete(name);
    found.set(name, parse(match[2]));
  }
  return Object.fromEntries(found);
}

const setSyntax = { pattern: /^([^=]+)=(.+)$/s, example: "mesh.width=4" };
const dataSyntax = { pattern: setSyntax.pattern, example: "image=cat.npy" };
// A model's names may themselves hold "=", so these split at the last one.
const dimSyntax = { pattern: /^(.+)=\s*(\d+)\s*$/s, example: "batch=8" };
const inputSyntax = { pattern: /^(.+)=\s*(\d+(?:\s*[x×,]\s*\d+)*|scalar)\s*$/is, example: "image=1x3x224x224" };
const densitySyntax = { pattern: /^(.+)=\s*(\d+\.?\d*|\.\d+)\s*$/s, example: "activations=0.4,weights=0.2" };
const valueSyntax = { pattern: /^(.+)=\s*(-?\d+(?:\.\d+)?|true|false)\s*$/is, example: "sr=16000" };

export function settings(flags: Flags): Record<string, string> {
  return pairs("--set", flags.set, setSyntax, String);
}

export function modelOptions(flags: Flags): InspectOptions {
  return {
    dims: pairs("--dim", flags.dim, dimSyntax, Number),
    inputs: pairs("--input", flags.input, inputSyntax, (shape) => (shape.match(/\d+/g) ?? []).map(Number)),
    values: pairs("--value", flags.value, valueSyntax, (value) =>
      /\d/.test(value) ? Number(value) : Number(value.toLowerCase() === "true"),
    ),
  };
}

export function wholeNumber(flag: string, typed: string | undefined): number | undefined {
  if (typed === undefined) return undefined;
  if (!/^\d+$/.test(typed)) throw badUsage(`${flag} ${typed} cannot be read`, "Give a whole number");
  return Number(typed);
}

export function decimal(flag: string, typed: string): number {
  if (!/^(\d+\.?\d*|\.\d+)(e-?\d+)?$/i.test(typed))
    throw badUsage(`${flag} "${typed}" cannot be read`, "Give a number such as 0.1");
  return Number(typed);
}

export function byteCount(flag: string, typed: string | undefined): number | undefined {
  if (typed === undefined) return undefined;
  const match = /^\s*(\d+)\s*(|b|kib|mib|gib)\s*$/i.exec(typed);
  if (!match)
    throw badUsage(`${flag} ${typed} cannot be read`, "Give a whole number of bytes, or of KiB or MiB, as in 16KiB");
  return Number(match[1]) * 1024 ** (1 + ["kib", "mib", "gib"].indexOf(match[2].toLowerCase()));
}

export function rectangle(flag: string, typed: string | undefined): { width: number; height: number } | undefined {
  if (typed === undefined) return undefined;
  const match = /^\s*(\d+)\s*[x×]\s*(\d+)\s*$/i.exec(typed);
  if (!match) throw badUsage(`${flag} ${typed} cannot be read`, `Write a width and a height, as in ${flag} 4x2`);
  const [width, height] = [Number(match[1]), Number(match[2])];
  if (width * height === 0) throw badUsage(`${flag} ${typed} has no tiles`, "Give a width and a height of 1 or more");
  return { width, height };
}

/** A bare number is for the activations. Commas part entries only after a number, as a model's names may hold them too. */
function densities(typed: readonly string[] = []): Record<string, number> {
  const entries = typed.flatMap((list) => list.split(/(?<=(?:^|[=,])\s*[\d.]+\s*),/));
  const named = entries.map((entry) => (/^\s*[\d.]+\s*$/.test(entry) ? `activations=${entry}` : entry));
  return pairs("--density", named, densitySyntax, Number);
}

const pruneSyntax = { pattern: densitySyntax.pattern, example: "pointwise=0.8,depthwise=0.7" };

/** A bare number is for every kind of layer that is not named. */
function pruning(typed: readonly string[] | undefined): EstimateOptions["prune"] {
  const entries = commaList(typed) ?? [];
  const isBare = (entry: string): boolean => !entry.includes("=");
  const forAll = entries.filter(isBare).flatMap((share) => choices.prune.map((kind) => `${kind}=${share}`));
  const unread = entries.find((entry) => isBare(entry) && !/^(\d+\.?\d*|\.\d+)$/.test(entry));
  return pairs(
    "--prune",
    unread === undefined ? [...forAll, ...entries.filter((entry) => !isBare(entry))] : [unread],
    pruneSyntax,
    Number,
  );
}

type MappingKeys =
  | keyof InspectOptions
  | "set"
  | "objective"
  | "effort"
  | "threads"
  | "mapping"
  | "group"
  | "slice"
  | "projection"
  | "density"
  | "data"
  | "fuse"
  | "prune"
  | "pipeline"
  | "stages";

export function mappingOptions(flags: Flags): Pick<EstimateOptions, MappingKeys> {
  return {
    ...modelOptions(flags),
    set: settings(flags),
    objective: flags.objective as EstimateOptions["objective"],
    effort: flags.effort === undefined ? undefined : decimal("--effort", flags.effort),
    threads: wholeNumber("--threads", flags.threads),
    mapping: flags.mapping,
    fuse: flags.fuse as EstimateOptions["fuse"],
    prune: pruning(flags.prune),
    pipeline: flags.pipeline,
    stages: wholeNumber("--stages", flags.stages),
    density: densities(flags.density),
    data: pairs("--data", flags.data, dataSyntax, String),
    group: rectangle("--group", flags.group),
    slice: wholeNumber("--slice", flags.slice),
    projection: flags.projection as EstimateOptions["projection"],
  };
}

export function valueOptions({ seed, masks }: Flags): Pick<VerifyOptions, "seed" | "masks"> {
  return { seed: wholeNumber("--seed", seed), masks: masks as VerifyOptions["masks"] };
}

export function timingOptions(flags: Flags): SimulateOptions {
  const { fidelity, exact, layers, seed } = flags;
  return {
    fidelity: fidelity as SimulateOptions["fidelity"],
    exact,
    layers: layers?.join(),
    seed: wholeNumber("--seed", seed),
  };
}

/** Taking the last of several would report one machine to someone who may believe it is another. */
function only(flag: string, typed: readonly string[] = []): string | undefined {
  if (typed.length > 1) throw badUsage(`${flag} has several values`, 'Give one, or use "tilecast compare"');
  return typed[0];
}

export function singleRun(flags: Flags): Pick<EstimateOptions, "target" | "dataflow" | "attention"> {
  // The name of a file may hold a comma.
  const targets = flags.target?.every(existsSync) ? flags.target : commaList(flags.target);
  return {
    target: only("--target", targets),
    dataflow: only("--dataflow", commaList(flags.dataflow)) as EstimateOptions["dataflow"],
    attention: only("--attention", commaList(flags.attention)) as EstimateOptions["attention"],
  };
}

export function commaList(typed: readonly string[] | undefined): string[] | undefined {
  return typed?.flatMap((list) => list.split(",")).map((entry) => entry.trim());
}

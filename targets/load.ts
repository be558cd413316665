import { existsSync, realpathSync, statSync } from "node:fs";
import { dirname, isAbsolute, join, parse } from "node:path";
import { nearest, TilecastError } from "../errors.js";
import { checkConsistency } from "./consistency.js";
import { invalidTarget, isMapping, showValue } from "./describe.js";
import { overlay } from "./overlay.js";
import { builtPreset, defaultPreset, findPreset, type PresetName, presetNames, presetText } from "./presets.js";
import { isScaleSimConfig, scaleSimTarget } from "./scalesim.js";
import { parseValues, type Target } from "./schema.js";
import { readTextFile } from "./text.js";
import { parseYaml } from "./yaml.js";

/** The YAML parser's time grows with the square of the keys. A target with every key and 1024 ports takes 30 KiB. */
const largestFileBytes = 128 * 2 ** 10;

/** One link in a chain of `extends`. */
interface Description {
  readonly data: unknown;
  /** How messages name it. */
  readonly origin: string;
  /** The same for every path to one file. */
  readonly identity: string;
  readonly fallbackName: string;
  /** Where a relative `extends` starts. */
  readonly folder: string;
  /** What it comes to, in the place of `data`, if that is known already. */
  readonly built?: Target;
}

function describePreset(name: PresetName): Description {
  const built = builtPreset(name);
  const data = built ? undefined : parseYaml(presetText(name), name);
  return { data, built, origin: name, identity: name, fallbackName: name, folder: "." };
}

function describeSource(source: string, extender?: Description): Description {
  const preset = findPreset(source);
  if (preset) return describePreset(preset);
  const path = extender && !isAbsolute(source) ? join(extender.folder, source) : source;
  const place = extender ? `${extender.origin}: extends: ` : "";
  if (!existsSync(path)) {
    if (/[./\\]/.test(source)) {
      throw new TilecastError("FILE_NOT_FOUND", `${place}There is no target file ${path}`, "Check the path");
    }
    const meant = nearest(source, presetNames);
    throw new TilecastError(
      "TARGET_UNKNOWN",
      `${place}There is no preset or file ${showValue(source)}`,
      meant ? `The nearest is ${meant}` : `Name a YAML file or one of ${presetNames.join(", ")}`,
    );
  }
  const text = readTextFile(path, "target", largestFileBytes);
  const data = isScaleSimConfig(text, path) ? scaleSimTarget(text, path) : parseYaml(text, path);
  // A pipe, as from a shell's <(…), has no real path.
  const identity = statSync(path).isFile() ? realpathSync(path) : path;
  return { data, origin: path, identity, fallbackName: parse(path).name, folder: dirname(path) };
}

/** Lays changes over a target. The channels follow the rows, unless these changes count them: that is checked later. */
function change(base: Target, changes: Record<string, unknown>, origin: string): Target {
  const target = parseValues(overlay(base, changes, origin), origin);
  const { dram, mesh } = target;
  const follows = dram.channelPerRow && dram.channels === base.dram.channels;
  return follows ? { ...target, dram: { ...dram, channels: mesh.height } } : target;
}

function build(description: Description, extenders: readonly Description[]): Target {
  const { data, origin, identity, fallbackName, built } = description;
  if (built) return built;
  if (extenders.some((extender) => extender.identity === identity)) {
    const cycle = [...extenders, description].map((link) => link.origin).join(" → ");
    throw invalidTarget(origin, `extends runs in a cycle (${cycle})`, "Let one of them extend a preset");
  }
  if (!isMapping(data) || Object.keys(data).length === 0) {
    const problem = data === null || isMapping(data) ? "it is empty" : `it holds ${showValue(data)}, not keys`;
    throw invalidTarget(origin, problem, `Start from the output of "tilecast targets ${defaultPreset}"`);
  }
  if (identity === defaultPreset) return parseValues(data, origin);
  const { extends: parent = defaultPreset, ...changes } = data;
  if (typeof parent !== "string" || parent === "") {
    throw invalidTarget(origin, `extends is ${showValue(parent)}`, "It must be the name of a preset or a file");
  }
  const base = build(describeSource(parent, description), [...extenders, description]);
  // A changed machine must not be reported under the name of the one that it started from.
  return change({ ...base, name: fallbackName }, changes, origin);
}

function applySetting(target: Target, [key, value]: [string, unknown]): Target {
  const origin = `--set ${key}`;
  if (key === "extends") throw invalidTarget(origin, "extends belongs in a file", "Choose the base with --target");
  // The schema reads numbers, sizes and words from text, but lists, mappings and null need YAML.
  const isYaml = typeof value === "string" && /^\s*([[{]|null\s*$)/i.test(value);
  return change(target, { [key]: isYaml ? parseYaml(value, origin) : value }, origin);
}

/**
 * Loads a preset, a YAML file, a SCALE-Sim configuration or the same keys as an object, then applies `settings` in order. Their keys are dotted,
 * as in `tile.levels.registers.bytes`, and their values may be text as typed on a command line.
 */
export function loadTarget(source: string | object, settings: Record<string, unknown> = {}): Target {
  const description: Description =
    typeof source === "string"
      ? describeSource(source)
      : { data: source, origin: "target", identity: "", fallbackName: "custom", folder: "." };
  const changes = Object.entries(settings);
  const target = changes.reduce(applySetting, build(description, []));
  checkConsistency(target, changes.length === 0 ? description.origin : `${description.origin} with --set`);
  return target;
}

/** Mappings as YAML that `--mapping` reads: a loop nest from DRAM inwards, with each level's accesses beside it. */
import type { LayerResult, Result, StepMapping } from "../api/index.js";
import type { mappingFormatVersion } from "../schedule/mapping.js";
import { formatJson, printable } from "./text.js";
import { count } from "./units.js";

const formatVersion: typeof mappingFormatVersion = 1;

/** A name is quoted unless YAML is sure to read it as the same text. */
function word(text: string): string {
  const isPlain = /^[A-Za-z][\w.-]*$/.test(text) && !/^(true|false|null)$/i.test(text);
  return isPlain ? text : formatJson(text).trimEnd();
}

function flow(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(flow).join(", ")}]`;
  if (typeof value !== "object" || value === null) return typeof value === "string" ? word(value) : String(value);
  const entries = Object.entries(value).map(([key, inner]) => `${word(key)}: ${flow(inner)}`);
  return entries.length > 0 ? `{ ${entries.join(", ")} }` : "{}";
}

function accessLines({ accesses }: LayerResult, level: string, indent: string, operands?: readonly string[]): string[] {
  return Object.entries(Object.hasOwn(accesses, level) ? accesses[level] : {})
    .filter(([operand, { reads, writes }]) => reads + writes > 0 && operands?.includes(operand) !== false)
    .map(([operand, { reads, writes }]) => `${indent}# ${operand}: ${count(reads)} read, ${count(writes)} written`);
}

function tripsOf({ extents = {}, dram, mesh, l1 }: StepMapping): string {
  const trips = (dram?.order ?? []).map((loop) =>
    Math.ceil(extents[loop] / (mesh?.spread?.[loop] ?? 1) / (l1?.tile?.[loop] ?? 1)),
  );
  return trips.length > 0 ? ` # ${trips.join(" × ")} trips` : "";
}

/** The layer's accesses stand beside its levels only if this step is all of it. */
function entryLines(mapping: StepMapping, layer: LayerResult): string[] {
  const { layer: name, step, extents, dram, mesh, l1, inside, array } = mapping;
  const at = (level: string, indent: string, operands?: readonly string[]): string[] =>
    step === undefined ? accessLines(layer, level, indent, operands) : [];
  const keys = (section: object = {}): string[] =>
    Object.entries(section).map(([key, value]) => `      ${key}: ${flow(value)}`);
  const nestLine = (line: string): string[] => {
    const [verb, ...words] = line.split(/[\s,]+/);
    const text = /^[\w ,.-]+$/.test(line) ? line : word(line);
    return [
      `        - ${text}`,
      ...(verb === "hold" ? at(words[words.length - 1], "          ", words.slice(0, -2)) : []),
    ];
  };
  const { nest = [] } = inside ?? {};
  return [
    `  - layer: ${word(name)}`,
    ...(step === undefined ? [] : [`    step: ${step}`]),
    `    extents: ${flow(extents ?? {})}`,
    ...["    dram:", ...at("dram", "      "), `      order: ${flow(dram?.order ?? [])}${tripsOf(mapping)}`],
    ...["    mesh:", ...keys(mesh)],
    ...["    l1:", ...at("l1", "      "), ...keys(l1), ...sharedBufferLines(mapping, layer)],
    ...(inside ? ["    inside:", `      nest:${nest.length > 0 ? "" : " []"}`, ...nest.flatMap(nestLine)] : []),
    ...(array ? ["    array:", ...keys(array)] : []),
  ];
}

/** The accesses that no line of the entry stands for: those of operands whose buffer is in another level than L1. */
function sharedBufferLines({ step, inside }: StepMapping, layer: LayerResult): string[] {
  const held = (inside?.nest ?? []).map((line) => line.split(/[\s,]+/));
  const levels = step === undefined ? Object.keys(layer.accesses).slice(2) : [];
  return levels.flatMap((level) => {
    const others = Object.keys(layer.accesses[level]).filter(
      (operand) => !held.some((words) => words.at(-1) === level && words.includes(operand)),
    );
    return accessLines(layer, level, "", others).map((line) => `      # in ${level}, ${line.slice(2)}`);
  });
}

export function mappingLines(layer: LayerResult): string[] {
  const { mappings, accesses, name } = layer;
  if (mappings.length === 0) return [`  # ${printable(name)} has no mapping that a file can hold`];
  const totals = mappings[0].step === undefined ? [] : Object.keys(accesses);
  return [
    ...mappings.flatMap((mapping) => entryLines(mapping, layer)),
    ...totals.flatMap((level) =>
      accessLines(layer, level, "").map((line) => `    # all steps, in ${level}, ${line.slice(2)}`),
    ),
  ];
}

export function formatMappingFile({ model, target }: Result, layers: readonly LayerResult[]): string {
  const isEmpty = layers.every(({ mappings }) => mappings.length === 0);
  const lines = [
    `# ${printable(`${model} on ${target.name}`)}`,
    "# Each entry reads from DRAM inwards. Remove a key to leave it to the search. Accesses are in elements.",
    `formatVersion: ${formatVersion}`,
    isEmpty ? "layers: []" : "layers:",
    ...layers.flatMap(mappingLines),
  ];
  return `${lines.join("\n")}\n`;
}

/** The form of a mapping file. Whether a constraint suits its layer is the compiler's to say. */
import { z } from "zod";
import { TilecastError } from "../errors.js";
import { describeIssue } from "../targets/describe.js";
import { choice, flag, section, text, whole } from "../targets/fields.js";
import { roles } from "../targets/machine.js";
import { readTextFile } from "../targets/text.js";
import { parseYaml } from "../targets/yaml.js";
import { bufferSets, type MappingFile, mappingFormatVersion, nothing, streamKinds } from "./mapping.js";

const largestFileBytes = 16 * 2 ** 20;

const count = whole(1, Number.MAX_SAFE_INTEGER);
const loop = text(/^\S+$/, "the name of a loop");
const loops = z
  .array(loop, { error: "a list of loops, as in [K, C]" })
  .max(64, { error: "a list of at most 64 loops" });
const byLoop = z.record(z.string(), count, { error: "a mapping from loops to numbers, as in { K: 16 }" });

function someOf<const Word extends string>(words: readonly Word[]): z.ZodType<Word[], unknown> {
  return z.array(choice(words), { error: `a list of any of ${words.join(", ")}` });
}

function byLevel<Value extends z.ZodType>(value: Value): z.ZodRecord<z.ZodString, Value> {
  return z.record(z.string(), value, { error: "a mapping with the names of levels as its keys" });
}

const layerName = z.preprocess(
  (value) => (typeof value === "number" ? String(value) : value),
  z.string({ error: "a layer's name, or a pattern" }),
);

export const stepMappingSchema = section({
  layer: layerName,
  step: count.optional(),
  extents: byLoop.optional(),
  dram: section({ order: loops }).partial().optional(),
  mesh: section({
    spread: byLoop,
    axes: loops,
    rowTiles: count,
    ownChannels: someOf(roles),
    sharesHalo: flag(),
    ring: flag(),
    streams: someOf(streamKinds),
  })
    .partial()
    .optional(),
  l1: section({
    tile: byLoop,
    resident: section({ inputs: loop, weights: loop, outputs: loop }).partial(),
    double: someOf(bufferSets),
  })
    .partial()
    .optional(),
  inside: section({
    nest: z.array(text(/./, 'a line such as "for K by 16"'), { error: "a list of lines" }),
    order: loops,
    blocks: byLevel(byLoop),
    bypass: byLevel(someOf(roles)),
  })
    .partial()
    .optional(),
  array: section({
    flatten: z.array(loops.min(2, { error: "a list of two loops or more" }), {
      error: "a list of lists, as in [[C, R, S]]",
    }),
    rows: byLoop,
    cols: byLoop,
    stationary: choice([...roles, nothing]),
  })
    .partial()
    .optional(),
});

const fileSchema = section({
  formatVersion: z
    .literal(mappingFormatVersion, { error: `${mappingFormatVersion}, the format that this version reads` })
    .default(mappingFormatVersion),
  layers: z.array(stepMappingSchema, { error: "a list of entries, each with the key layer" }),
});

export interface LoadedMappings extends MappingFile {
  /** For messages. */
  readonly origin: string;
}

/** From a YAML or JSON file, or the same keys as an object. */
export function loadMappings(source: string | object): LoadedMappings {
  const origin = typeof source === "string" ? source : "mapping";
  try {
    const data =
      typeof source === "string"
        ? parseYaml(readTextFile(source, "mapping", largestFileBytes), origin, "mapping")
        : source;
    const parsed = fileSchema.safeParse(data);
    if (parsed.success) return { ...parsed.data, origin };
    throw describeIssue(parsed.error.issues, fileSchema, data, origin, "mapping");
  } catch (error) {
    // The readers of YAML and of its keys are those of targets.
    if (!(error instanceof TilecastError) || error.code !== "TARGET_INVALID") throw error;
    throw new TilecastError("MAPPING_INVALID", error.problem, error.remedy);
  }
}

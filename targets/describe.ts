import { z } from "zod";
import { nearest, TilecastError } from "../errors.js";

export function isMapping(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** The one form of a complaint about a target: where it came from, what is wrong and what to do. */
export function invalidTarget(origin: string, problem: string, remedy: string): TilecastError {
  return new TilecastError("TARGET_INVALID", `${origin}: ${problem}`, remedy);
}

export function showValue(value: unknown): string {
  if (value === null) return "empty";
  if (Array.isArray(value)) return value.length === 0 ? "an empty list" : "a list";
  if (isMapping(value)) return "a mapping";
  if (typeof value !== "string") return String(value);
  return JSON.stringify(value.length > 40 ? `${value.slice(0, 40)}…` : value);
}

/** The value at a path, and the path as `--set` would write it, with list entries by name where they have one. */
function locate(data: unknown, path: readonly PropertyKey[]): { key: string; value: unknown } {
  const parts: string[] = [];
  let value = data;
  for (const part of path) {
    if (typeof value !== "object" || value === null) break;
    value = Reflect.get(value, part);
    const name = typeof part === "number" && isMapping(value) ? value.name : undefined;
    parts.push(typeof name === "string" && name !== "" ? name : String(part));
  }
  return { key: parts.join("."), value };
}

function dottedKeys(schema: z.ZodObject): string[] {
  return Object.entries(schema.shape).flatMap(([key, inner]) =>
    inner instanceof z.ZodObject ? dottedKeys(inner).map((rest) => `${key}.${rest}`) : [key],
  );
}

function unknownKey(
  key: string,
  parent: string,
  siblings: string[],
  schema: z.ZodObject,
  origin: string,
): TilecastError {
  const prefix = parent === "" ? "" : `${parent}.`;
  const sibling = nearest(key, siblings);
  const elsewhere = dottedKeys(schema).filter((dotted) => dotted.toLowerCase().endsWith(`.${key.toLowerCase()}`));
  const meant = sibling === undefined ? elsewhere.join(" or ") : prefix + sibling;
  return invalidTarget(
    origin,
    `unknown key ${prefix}${key}`,
    meant === "" ? `The keys there are ${siblings.join(", ")}` : `The nearest is ${meant}`,
  );
}

/** One error for the fault that most likely caused the rest: a misspelt key also leaves the right one missing. */
export function describeIssue(
  issues: readonly z.core.$ZodIssue[],
  schema: z.ZodObject,
  data: unknown,
  origin: string,
  kind = "target",
): TilecastError {
  const issue =
    issues.find(({ path }) => path[0] === "formatVersion") ??
    issues.find(({ code }) => code === "unrecognized_keys") ??
    issues[0];
  const { key, value } = locate(data, issue.path);
  if (issue.code === "unrecognized_keys") {
    const siblings = issue.message.replace("a mapping with the keys ", "").split(", ");
    return unknownKey(
      issue.keys[0],
      key,
      key === "" && kind === "target" ? [...siblings, "extends"] : siblings,
      schema,
      origin,
    );
  }
  const found = value === undefined ? "missing" : showValue(value);
  return invalidTarget(origin, `${key || `the ${kind}`} is ${found}`, `It must be ${issue.message}`);
}

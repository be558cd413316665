import type { BuiltinModel, CatalogEntry } from "../api/types.js";
import { facts, page, wrap } from "./text.js";

export function formatTargets(presets: readonly CatalogEntry[]): string {
  return page(facts(presets.map(({ name, description }) => [name, description])));
}

function describeModel({ name, description, parameters }: BuiltinModel): [string, string][] {
  const defaults = Object.entries(parameters).map((pair) => pair.join("="));
  if (defaults.length === 1) return [[name, `${description} (${defaults[0]})`]];
  return [
    [name, description],
    ["", `(${defaults.join(", ")})`],
  ];
}

export function formatModels(builtins: readonly BuiltinModel[]): string {
  return page(
    facts(builtins.flatMap(describeModel)),
    wrap("Parameters are shown with their defaults. Change them after a colon, as in gemm:m=64,n=32."),
  );
}

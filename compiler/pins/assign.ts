/** Hands each entry of a mapping file to the steps that it names. */
import { isDeepStrictEqual } from "node:util";
import { nearest, TilecastError } from "../../errors.js";
import type { StepMapping } from "../../schedule/mapping.js";
import type { LoadedMappings } from "../../schedule/mapping-schema.js";
import { isMapping } from "../../targets/describe.js";
import { matches } from "../name-pattern.js";
import type { Layer, Network } from "../network.js";

/** All that a file says of one step. */
export interface Constraints {
  /** The file and the step, for messages. */
  readonly place: string;
  readonly entry: StepMapping;
}

export function unmet({ place }: Pick<Constraints, "place">, problem: string, remedy: string): TilecastError {
  return new TilecastError("MAPPING_UNMET", `${place}: ${problem}`, remedy);
}

/** These say what lies on an axis, so two entries cannot each say a part. */
const wholeKeys = ["array.rows", "array.cols"];

function merged(earlier: unknown, later: unknown, key: string, place: string): unknown {
  if (earlier === undefined || later === undefined || isDeepStrictEqual(earlier, later)) return earlier ?? later;
  if (!isMapping(earlier) || !isMapping(later) || wholeKeys.includes(key))
    throw unmet({ place }, `two entries give ${key} different values`, "Narrow the pattern of one of them");
  const [first, second] = [earlier, later].map((each) => new Map(Object.entries(each)));
  const inners = [...new Set([...first.keys(), ...second.keys()])];
  return Object.fromEntries(
    inners.map((inner) => [inner, merged(first.get(inner), second.get(inner), key ? `${key}.${inner}` : inner, place)]),
  );
}

function stepsOf(
  { layers }: Network,
  byName: ReadonlyMap<string, Layer>,
  entry: StepMapping,
  origin: string,
): [Layer, number][] {
  const { layer: pattern, step } = entry;
  const exact = byName.get(pattern);
  const named = exact
    ? [exact]
    : layers.filter(({ name, nodes }) => [name, ...nodes].some((each) => matches(each, pattern)));
  if (named.length === 0) {
    const meant = nearest(pattern.replaceAll("*", ""), byName.keys());
    const remedy = meant ? `The nearest is ${meant}` : 'Use the names that "tilecast inspect" lists';
    throw unmet({ place: origin }, `no layer matches "${pattern}"`, remedy);
  }
  const all = named.flatMap((layer) => layer.steps.map((_, at): [Layer, number] => [layer, at]));
  const products = all.filter(([layer, at]) => layer.steps[at].kind === "matrix");
  const chosen = step === undefined ? (products.length > 0 ? products : all) : all.filter(([, at]) => at + 1 === step);
  if (chosen.length > 0) return chosen;
  const problem = step === undefined ? `no tile runs "${pattern}"` : `"${pattern}" has no step ${step}`;
  throw unmet({ place: origin }, problem, "Remove the entry, or see the steps with --save-mapping");
}

export function withConstraints(network: Network, { origin, layers: entries }: LoadedMappings): Network {
  const byName = new Map(network.layers.map((layer) => [layer.name, layer]));
  const found = new Map<Layer, (Constraints | undefined)[]>();
  for (const entry of entries) {
    for (const [layer, at] of stepsOf(network, byName, entry, origin)) {
      const steps = found.get(layer) ?? [];
      const place = `${origin}: layer "${layer.name}"${layer.steps.length > 1 ? `, step ${at + 1}` : ""}`;
      const own = { ...entry, layer: layer.name, step: at + 1 };
      steps[at] = { place, entry: merged(steps[at]?.entry, own, "", place) as StepMapping };
      found.set(layer, steps);
    }
  }
  const layers = network.layers.map((layer) =>
    found.has(layer) ? { ...layer, constraints: found.get(layer) } : layer,
  );
  const note = `${origin} constrains the mapping of ${found.size} of the ${layers.length} layers, and those are neither chained nor fused.`;
  return { ...network, layers, assumptions: [...network.assumptions, note] };
}

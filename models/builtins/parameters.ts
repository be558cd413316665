/** What a built-in model is, and how its `key=value,…` parameters are read. */
import { nearest, TilecastError } from "../../errors.js";
import type { GeneratedModel } from "../model.js";

export type Parameters = Readonly<Record<string, number>>;

export interface Builtin {
  readonly description: string;
  /** Each parameter with its default. All are whole numbers. */
  readonly parameters: Parameters;
  build(values: Parameters): GeneratedModel;
}

export const largestSize = 2 ** 31 - 1;

/** The parameters that are not sizes from 1 up. A name means the same in every model. */
const ranges: Readonly<Record<string, readonly [least: number, most: number]>> = {
  pad: [0, largestSize],
  kvheads: [0, largestSize],
  // Positions are counted in 32-bit floats, which are exact up to 2^24.
  seq: [1, 2 ** 23],
  past: [0, 2 ** 23],
  keys: [0, 2 ** 23],
  window: [0, 2 ** 23],
  valuedim: [0, largestSize],
  causal: [0, 1],
  padding: [0, 1],
  bias: [0, 1],
  inplace: [0, 1],
};

export type Setting = readonly [name: string, value: string | number];

export function splitSettings(text: string): Setting[] {
  return text
    .split(",")
    .filter((part) => part.trim() !== "")
    .map((setting) => {
      const [name, ...rest] = setting.split("=").map((part) => part.trim());
      return [name, rest.join("=")];
    });
}

/** The defaults, with the settings in their place. */
export function applySettings(model: string, defaults: Parameters, settings: readonly Setting[]): Parameters {
  const names = Object.keys(defaults);
  const given: Record<string, number> = {};
  for (const [typed, value] of settings) {
    const name = typed.toLowerCase();
    if (!names.includes(name)) {
      const meant = nearest(name, names);
      const remedy = `${meant ? `Try "${meant}"; it` : "It"} takes ${names.join(", ")}`;
      throw new TilecastError("OPTION_INVALID", `${model} has no parameter "${typed}"`, remedy);
    }
    if (name in given) throw new TilecastError("OPTION_INVALID", `${model} is given "${name}" twice`, "Give it once");
    const [least, most] = ranges[name] ?? [1, largestSize];
    if (!/^\d+$/.test(String(value)) || Number(value) < least || Number(value) > most) {
      const remedy = `Give a whole number from ${least} to ${most}, as in ${name}=${defaults[name]}`;
      throw new TilecastError("OPTION_INVALID", `Parameter "${name}" of ${model} cannot be "${value}"`, remedy);
    }
    given[name] = Number(value);
  }
  return { ...defaults, ...given };
}

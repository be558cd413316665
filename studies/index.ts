import { study as collectiveNoc } from "./collective-noc.js";
import { study as flatAttention } from "./flat-attention.js";
import { study as polymorphic } from "./polymorphic.js";
import { study as predictiveFusion } from "./predictive-fusion.js";
import type { Study } from "./study.js";

/** In the order of docs/validation.md. */
export const studies: ReadonlyMap<string, Study> = new Map([
  ["flat-attention", flatAttention],
  ["collective-noc", collectiveNoc],
  ["polymorphic", polymorphic],
  ["predictive-fusion", predictiveFusion],
]);

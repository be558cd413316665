import { algorithms, collectiveKinds, sources } from "../compiler/collective/request.js";
import { fusions } from "../compiler/fusion.js";
import { attentionVariants, projections } from "../compiler/mapper/attention/variants.js";
import { objectives } from "../cost/objective.js";
import { maskSources } from "../runtime/execution/counts.js";
import { trafficNames } from "../runtime/network/patterns.js";
import { fidelities } from "../runtime/result.js";
import { prunedKinds } from "../schedule/types.js";
import { dataflows, meshDataflows } from "../targets/machine.js";
import { defaultPreset } from "../targets/presets.js";

// The command line's help reads this file, so it imports nothing that is slow to load.

export const choices = {
  dataflow: [...dataflows, ...meshDataflows, "auto"],
  attention: [...attentionVariants, "auto"],
  projection: projections,
  fuse: fusions,
  prune: prunedKinds,
  masks: maskSources,
  objective: objectives,
  fidelity: fidelities,
  collective: collectiveKinds,
  algorithm: algorithms,
  from: sources,
  traffic: trafficNames,
} as const;

export const defaults = {
  target: defaultPreset,
  dataflow: "auto",
  attention: "auto",
  projection: "auto",
  fuse: "exact",
  masks: "exact",
  objective: "edp",
  effort: 1,
  fidelity: "transfer",
  algorithm: "auto",
  from: "tile",
  traffic: "uniform",
  hotspotShare: 0.1,
  warmup: 4000,
  cycles: 12_000,
  comparedDataflows: ["ws", "os", "rs", "auto"],
} as const;

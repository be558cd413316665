import { study as activationInNetwork } from "./activation-in-network.js";
import { study as collectiveNoc } from "./collective-noc.js";
import { study as dataflowTable } from "./dataflow-table.js";
import { study as eyeriss } from "./eyeriss.js";
import { study as flatAttention } from "./flat-attention.js";
import { study as inNetworkAccumulation } from "./in-network-accumulation.js";
import { study as polymorphic } from "./polymorphic.js";
import { study as predictiveFusion } from "./predictive-fusion.js";
import { study as streamingAndGather } from "./streaming-and-gather.js";
import type { Study } from "./study.js";
import { study as tpuV1 } from "./tpu-v1.js";

/** In the order of docs/validation.md. */
export const studies: ReadonlyMap<string, Study> = new Map([
  ["eyeriss", eyeriss],
  ["tpu-v1", tpuV1],
  ["dataflow-table", dataflowTable],
  ["flat-attention", flatAttention],
  ["collective-noc", collectiveNoc],
  ["streaming-and-gather", streamingAndGather],
  ["in-network-accumulation", inNetworkAccumulation],
  ["activation-in-network", activationInNetwork],
  ["polymorphic", polymorphic],
  ["predictive-fusion", predictiveFusion],
]);

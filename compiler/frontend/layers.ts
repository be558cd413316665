/** Groups tasks into layers, and accounts for every node of the graph. */
import type { Layer, LayerKind } from "../network.js";
import { type Draft, nameMaker, refsRead, refsWritten, type Task } from "./draft.js";
import { isMove } from "./nest.js";
import type { Visit } from "./translation.js";

function sharesLayer(a: Task, b: Task): boolean {
  if (a.block || b.block) return a.block === b.block;
  return a.lead === b.lead && (a.step.kind === "host") === (b.step.kind === "host");
}

function groupByLead(tasks: readonly Task[]): Task[][] {
  const groups: Task[][] = [];
  for (const task of tasks) {
    const last = groups[groups.length - 1];
    if (last && sharesLayer(last[0], task)) last.push(task);
    else groups.push([task]);
  }
  return groups;
}

function kindOf(tasks: readonly Task[]): LayerKind {
  if (tasks[0].step.kind === "host") return "host";
  if (tasks[0].block) return "attention";
  const product = tasks.find((task) => task.product)?.product;
  return product?.kind ?? (tasks.every(({ step }) => step.kind !== "host" && isMove(step)) ? "move" : "vector");
}

/** Where a node's tasks lie in several layers, it belongs to the one with its matrix step, or else to one that it leads. */
function claimNodes(groups: readonly Task[][]): Map<string, number> {
  const layerOf = new Map<string, number>();
  for (const [layer, tasks] of groups.entries()) {
    for (const { nodes } of tasks) for (const node of nodes) layerOf.set(node, layer);
  }
  for (const claims of [(task: Task) => task.nodes.length > 0, (task: Task) => task.product]) {
    for (const [layer, tasks] of groups.entries()) if (tasks.some(claims)) layerOf.set(tasks[0].lead, layer);
  }
  return layerOf;
}

/** The visits through which data flows to an output at run time, in order. */
function liveVisits(visits: readonly Visit[], last: readonly Visit[]): Visit[] {
  const needed = new Set(last);
  for (const visit of needed) for (const feeder of visit.feeders) needed.add(feeder);
  return visits.filter((visit) => needed.has(visit));
}

/** A node with no task of its own joins the latest layer that feeds it or, failing that, the first that reads it. */
function adoptViews(live: readonly Visit[], layerOf: Map<string, number>): void {
  for (const { name, feeders } of live) {
    const latest = feeders.reduce((layer, feeder) => Math.max(layer, layerOf.get(feeder.name) ?? -1), -1);
    if (latest >= 0 && !layerOf.has(name)) layerOf.set(name, latest);
  }
  const firstReader = new Map<Visit, number>();
  for (const visit of live.toReversed()) {
    const layer = layerOf.get(visit.name) ?? firstReader.get(visit);
    if (layer === undefined) continue;
    layerOf.set(visit.name, layer);
    for (const feeder of visit.feeders) firstReader.set(feeder, layer);
  }
}

/** `loneSteps` names the layers that have one step. */
function attentionOf({ block }: Task, loneSteps: ReadonlyMap<Task["step"], string>): Pick<Layer, "attention"> {
  if (!block?.attention) return {};
  if (!block.projection) return { attention: block.attention };
  const { step, ...projection } = block.projection;
  const layer = loneSteps.get(step);
  return { attention: { ...block.attention, ...(layer !== undefined && { projection: { layer, ...projection } }) } };
}

/** `last` are the visits that give the model's outputs. Nodes in no layer have folded away. */
export function formLayers(draft: Draft, visits: readonly Visit[], last: readonly Visit[]): Layer[] {
  const groups = groupByLead(draft.tasks);
  const layerOf = claimNodes(groups);
  adoptViews(liveVisits(visits, last), layerOf);
  const nodes = groups.map((): string[] => []);
  const nodeNames = visits.map((visit) => visit.name);
  for (const name of nodeNames) nodes[layerOf.get(name) ?? -1]?.push(name);

  const freshName = nameMaker(nodeNames);
  const names = groups.map(([{ lead }], layer) => (layerOf.get(lead) === layer ? lead : freshName(lead)));
  const loneSteps = new Map(
    groups.flatMap((tasks, layer) => (tasks.length === 1 ? [[tasks[0].step, names[layer]]] : [])),
  );
  return groups.map((tasks, layer) => ({
    name: names[layer],
    kind: kindOf(tasks),
    nodes: nodes[layer],
    macs: tasks.reduce((sum, task) => sum + (task.product?.macs ?? 0), 0),
    steps: tasks.flatMap(({ step }) => (step.kind === "host" ? [] : step)),
    ...attentionOf(tasks[0], loneSteps),
    ...(tasks[0].step.kind === "host" && {
      host: { reads: tasks.flatMap(refsRead), writes: tasks.flatMap(refsWritten) },
    }),
  }));
}

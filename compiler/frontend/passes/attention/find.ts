/** Finds attention blocks, and gathers the tasks of each so that they make one layer. */
import type { MatrixStep } from "../../../../tensor/step.js";
import type { Attention } from "../../../attention.js";
import { type AttentionBlock, type Draft, refsRead, refsWritten, type Task } from "../../draft.js";
import type { TensorStore } from "../../store.js";
import { factorRoles, multipliesActivations } from "../bypass-copies.js";
import { axesOf, cutAxes } from "./axes.js";
import { bandAssumption, bandFinder } from "./band.js";
import { chainsTo, type Flow, flowOf } from "./chains.js";
import { type Chain, type Description, describe } from "./describe.js";
import { projectionBy } from "./projection.js";

interface Match extends Description {
  readonly chain: Chain;
}

function matchAt(flow: Flow, last: MatrixStep): Match | undefined {
  for (const role of factorRoles) {
    const axes = axesOf(last, role);
    for (const chain of axes ? chainsTo(flow, last, role) : []) {
      const description = axes && describe(chain, axes);
      if (description) return { ...description, chain };
    }
  }
  return undefined;
}

/** The places of a block's own tasks, and of those among them that need a part of it and so must follow it. */
interface Members {
  readonly own: readonly number[];
  readonly followers: readonly number[];
}

/** A task that both needs the block and is needed by it is a member too. */
function membersOf({ draft, writers }: Flow, { steps }: Match, end: number): Members {
  const isMatched = (place: number): boolean => {
    const { step } = draft.tasks[place];
    return step.kind !== "host" && steps.has(step);
  };
  const start = Math.min(...[...steps].flatMap(({ output }) => writers.get(output.tensor) ?? []).filter(isMatched));
  const feeders = (place: number): number[] =>
    refsRead(draft.tasks[place]).flatMap(({ tensor }) => writers.get(tensor) ?? []);
  const dependent = new Set<number>();
  for (let place = start; place <= end; place++) {
    if (isMatched(place) || feeders(place).some((feeder) => dependent.has(feeder))) dependent.add(place);
  }
  const own = new Set([end]);
  for (const place of own) for (const feeder of feeders(place)) if (dependent.has(feeder)) own.add(feeder);
  return {
    own: [...dependent].filter((place) => own.has(place)),
    followers: [...dependent].filter((place) => !own.has(place)),
  };
}

/** The tensors that a block's tasks hand to each other. */
function innerTensors({ draft }: Flow, { own }: Members): string[] {
  return own.slice(0, -1).flatMap((place) => refsWritten(draft.tasks[place]).map(({ tensor }) => tensor));
}

/** Why the scores or weights must reach DRAM, if they must. */
function exposure(flow: Flow, { steps }: Match, members: Members): string | undefined {
  const { draft, readers, writers } = flow;
  for (const tensor of innerTensors(flow, members)) {
    if (draft.outputTensors.has(tensor)) return "its scores or weights are an output of the model";
    const users = [...(readers.get(tensor) ?? []), ...(writers.get(tensor) ?? [])].map((place) => draft.tasks[place]);
    if (users.some(({ step }) => step.kind === "host" || !steps.has(step)))
      return "other work needs its scores or weights";
  }
  return undefined;
}

/** The product that alone reads a block's result. Its other factor is given, so it cannot be another block's too. */
function soleReader({ draft, readers, writers }: Flow, { output }: Attention): MatrixStep | undefined {
  const [place, ...others] = readers.get(output.tensor) ?? [];
  const step = draft.tasks[place]?.step;
  const isAlone =
    others.length === 0 && writers.get(output.tensor)?.length === 1 && !draft.outputTensors.has(output.tensor);
  return step?.kind === "matrix" && isAlone && factorRoles.some((role) => !writers.has(step[role].tensor))
    ? step
    : undefined;
}

/** The projection may need the batch cut into sequences and heads, which the block itself did not. */
function withProjection(match: Match, attention: Attention, reader: MatrixStep): AttentionBlock | undefined {
  const projection = projectionBy(reader, attention, match.axes);
  if (!projection || "step" in projection) return projection && { attention, projection };
  const axes = projection.loop < match.axes.batch.length ? cutAxes(match.axes, projection) : undefined;
  const finer = axes && describe(match.chain, axes);
  return typeof finer?.nest === "object" ? withProjection({ ...match, ...finer }, finer.nest, reader) : undefined;
}

function unfusedNotes(leadsByReason: ReadonlyMap<string, readonly string[]>): string[] {
  return [...leadsByReason].map(([reason, [lead, ...others]]) => {
    const more = others.length > 0 ? `, and likewise at ${others.length} more` : "";
    return `The attention at "${lead}" is not fused, so its scores pass through DRAM: ${reason}${more}`;
  });
}

/** A block takes the place of its last task, where all that it reads is sure to exist. */
export function findAttention(draft: Draft, store: TensorStore): { draft: Draft; assumptions: string[] } {
  const flow = flowOf(draft);
  const slots = draft.tasks.map((task): Task[] => [task]);
  const taken = new Set<number>();
  const withBand = bandFinder(flow, store);
  const hidden = new Set<string>();
  const leadsByReason = new Map<string, string[]>();
  // From the end, so that of the products over several runs the one that adds up the others comes first.
  for (const [end, task] of [...draft.tasks.entries()].reverse()) {
    const match = !taken.has(end) && multipliesActivations(task, draft) ? matchAt(flow, task.step) : undefined;
    if (!match) continue;
    const members = membersOf(flow, match, end);
    const { own, followers } = members;
    const isFree = [...own, ...followers].every((place) => !taken.has(place));
    const isWhole = isFree && own.every((place) => draft.tasks[place].step.kind !== "host");
    const nest = exposure(flow, match, members) ?? (isWhole ? match.nest : "it shares steps with other work");
    let block: AttentionBlock = {};
    if (typeof nest === "string") {
      leadsByReason.set(nest, [draft.tasks[own[0]].lead, ...(leadsByReason.get(nest) ?? [])]);
    } else {
      const reader = soleReader(flow, nest);
      block = (reader && withProjection(match, nest, reader)) ?? { attention: nest };
      block = { ...block, attention: withBand(block.attention ?? nest) };
      for (const tensor of innerTensors(flow, members)) hidden.add(tensor);
    }
    if (!isWhole) continue;
    for (const place of [...own, ...followers]) {
      slots[place] = [];
      taken.add(place);
    }
    slots[end] = [
      ...own.map((place) => ({ ...draft.tasks[place], block })),
      ...followers.map((place) => draft.tasks[place]),
    ];
  }
  const values = new Map([...draft.values].filter(([, { tensor }]) => !hidden.has(tensor)));
  const tasks = slots.flat();
  const bandNotes = tasks.some(({ block }) => block?.attention?.band) ? [bandAssumption] : [];
  return { draft: { ...draft, tasks, values }, assumptions: [...bandNotes, ...unfusedNotes(leadsByReason)] };
}

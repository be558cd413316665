/** Counts the rounds of a phase's first program, by walking it. */
import { Groups } from "../../schedule/members.js";
import type { Phase } from "../../schedule/types.js";
import { shortestSample, type Visitor, walkProgram } from "../../schedule/walk.js";

export interface Rounds {
  /** How many times some tiles run the op. */
  runs: number;
  /** Each counted once for its group. A tile that stores is a group by itself. */
  elements: number;
  /** The most of each in one run. */
  groups: number;
  groupTiles: number;
  boxElements: number;
}

export function roundsOf({ name, programs: [program] }: Phase, kind: "reduce" | "store"): Rounds {
  const rounds = { runs: 0, elements: 0, groups: 0, groupTiles: 0, boxElements: 0 };
  const prepare: Visitor["prepare"] = (op, context) => {
    if (op.op !== kind || !("ranges" in op)) return () => {};
    const groups = new Groups(program.axes, "group" in op ? op.group : []);
    const sizes = op.ranges.map(({ size }) => context.column(size));
    return (members, weight) => {
      const present = groups.of(members);
      rounds.runs += weight;
      rounds.groups = Math.max(rounds.groups, present.length);
      for (const group of present) {
        const elements = sizes.reduce((count, size) => count * size.at(group[0]), 1);
        rounds.elements += weight * elements;
        rounds.groupTiles = Math.max(rounds.groupTiles, group.length);
        rounds.boxElements = Math.max(rounds.boxElements, elements);
      }
    };
  };
  walkProgram(program, name, { prepare }, shortestSample);
  return rounds;
}

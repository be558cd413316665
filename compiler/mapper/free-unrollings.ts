/** The ways worth trying to lay loops over an array that takes any loop on either axis. */

import type { Holding } from "../../cost/compute-cost.js";
import { loopMask } from "../../cost/loops.js";
import type { Machine } from "../../targets/machine.js";
import type { AxisLanes, Unrolling } from "./dataflows.js";

/** An axis that is this much emptier than it could be is not worth what it may save in traffic. */
const leastShareOfBest = 0.8;
/** How much a doubling of the traffic counts against one of the steps, in each of the picks. */
const trafficPowers = [0.01, 0.25, 2];

/** The fewest lanes that take a loop in as few steps as this many do. */
function trimmed(extent: number, lanes: number): number {
  return Math.ceil(extent / Math.ceil(extent / lanes));
}

/** Up to three loops along one axis: any two that share it, and whichever best fills what they leave. */
function axisChoices(length: number, extents: readonly number[]): AxisLanes[] {
  const loops = [...extents.keys()].filter((loop) => extents[loop] > 1);
  const gainOf = (loop: number, lanes: number): number => extents[loop] / Math.ceil(extents[loop] / lanes);
  const found = new Map<number, { lanes: AxisLanes; gain: number }>();
  const offer = (laid: AxisLanes, left: number): void => {
    let third = -1;
    for (const loop of left > 1 ? loops : []) {
      if (laid.some(([other]) => other === loop)) continue;
      if (third < 0 || gainOf(loop, left) > gainOf(third, left)) third = loop;
    }
    const all: AxisLanes = third < 0 ? laid : [...laid, [third, trimmed(extents[third], left)]];
    const lanes = all.filter(([, count]) => count > 1).sort(([a], [b]) => a - b);
    const key = lanes.reduce((sum, [loop, count]) => (sum * extents.length + loop) * (length + 1) + count, 0);
    found.set(key, { lanes, gain: lanes.reduce((gain, [loop, count]) => gain * gainOf(loop, count), 1) });
  };
  for (const first of loops) {
    for (
      let most = Math.min(length, extents[first]);
      most > 1;
      most = Math.floor(length / (Math.floor(length / most) + 1))
    ) {
      const lanes = trimmed(extents[first], most);
      const left = Math.floor(length / lanes);
      if (left === 1 || loops.length === 1) offer([[first, lanes]], 1);
      for (const second of left > 1 ? loops : []) {
        if (second === first) continue;
        const more = trimmed(extents[second], left);
        offer(
          [
            [first, lanes],
            [second, more],
          ],
          Math.floor(left / more),
        );
      }
    }
  }
  const sorted = [...found.values()].sort((a, b) => b.gain - a.gain);
  // A third loop is there to fill the axis, so it has to do that better than any two.
  const bestOfTwo = sorted.find(({ lanes }) => lanes.length < 3)?.gain ?? 1;
  const worthwhile = sorted.filter(({ lanes, gain }) =>
    lanes.length < 3 ? gain >= leastShareOfBest * sorted[0].gain : gain > bestOfTwo,
  );
  return [[], ...worthwhile.map(({ lanes }) => lanes)];
}

/**
 * For each operand, if that one stays in the PEs: the few unrollings that take the fewest steps, or move the least of the
 * other two, or lie between. `extents` are those that `flatten` leaves.
 */
export function freeUnrollings(
  { array }: Machine,
  operands: readonly Pick<Holding, "index" | "bits">[],
  shapes: readonly { readonly flatten: Unrolling["flatten"]; readonly extents: readonly number[] }[],
): Unrolling[][] {
  const masks = operands.map(({ index }) => loopMask(index));
  const picks = operands.map(() =>
    trafficPowers.map((): { score: number; unrolling?: Unrolling } => ({ score: Infinity })),
  );
  const stepBits = new Float64Array(operands.length);
  for (const { flatten, extents } of shapes) {
    const rowChoices = axisChoices(array.rows, extents);
    const isSquare = array.rows === array.cols;
    const colChoices = isSquare ? rowChoices : axisChoices(array.cols, extents);
    const lanes = new Float64Array(extents.length);
    for (let row = 0; row < rowChoices.length; row++) {
      const rows = rowChoices[row];
      for (let col = isSquare ? row : 0; col < colChoices.length; col++) {
        const cols = colChoices[col];
        lanes.fill(1);
        for (let i = 0; i < rows.length; i++) lanes[rows[i][0]] *= rows[i][1];
        for (let i = 0; i < cols.length; i++) lanes[cols[i][0]] *= cols[i][1];
        let steps = 1;
        let isWasteful = false;
        for (let at = 0; at < operands.length; at++) stepBits[at] = operands[at].bits;
        for (let loop = 0; loop < lanes.length; loop++) {
          const trips = Math.ceil(extents[loop] / lanes[loop]);
          steps *= trips;
          isWasteful ||= lanes[loop] >= 2 * extents[loop];
          for (let at = 0; at < masks.length; at++) if (masks[at] & (1 << loop)) stepBits[at] *= extents[loop] / trips;
        }
        if (isWasteful) continue;
        const logSteps = Math.log(steps);
        const allBits = stepBits[0] + stepBits[1] + stepBits[2];
        for (let at = 0; at < picks.length; at++) {
          const logTraffic = logSteps + Math.log(allBits - stepBits[at]);
          for (let i = 0; i < trafficPowers.length; i++) {
            const score = logSteps + trafficPowers[i] * logTraffic;
            if (score < picks[at][i].score - 1e-9) picks[at][i] = { score, unrolling: { flatten, rows, cols } };
          }
        }
      }
    }
  }
  return picks.map((own) => [
    ...new Map(
      own.flatMap(({ unrolling }) => (unrolling ? [[JSON.stringify(unrolling), unrolling] as const] : [])),
    ).values(),
  ]);
}

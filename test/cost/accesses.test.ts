import fc from "fast-check";
import { expect, it } from "vitest";
import { touchedAlong } from "../../cost/compulsory.js";
import { MeshModel } from "../../cost/mesh-model.js";
import { simulateSchedule } from "../../runtime/simulate.js";
import { forAllDice, type RandomCase, randomCase, randomMachine } from "../support/random-case.js";
import { runsOf } from "../support/runs.js";
import { bruteForce, type Counts } from "./brute-force.js";

/** A DMA transfer takes evenly spaced elements, so it also takes those that a window with uneven gaps leaves out. */
function hasGaps({ workload: { fetched, extents }, mesh: { tile } }: RandomCase) {
  const piecesOf = (loop: number) => [tile[loop], extents[loop] % tile[loop]].filter((size) => size > 0);
  return fetched[0].index.some(({ terms }) => {
    if (terms.length < 2 || terms.some(({ loop }) => tile[loop] === 1)) return false;
    const [p, r] = terms;
    const step = p.stride === r.stride ? p.stride : 1;
    return piecesOf(p.loop).some((outputs) =>
      piecesOf(r.loop).some((taps) => {
        const touched = new Set(
          Array.from(
            { length: outputs * taps },
            (_, at) => (at % outputs) * p.stride + Math.floor(at / outputs) * r.stride,
          ),
        );
        return touched.size !== Math.max(...touched) / step + 1;
      }),
    );
  });
}

it("counts the accesses of every level and operand as a walk of the nest does", () => {
  let exactCases = 0;
  forAllDice(1, runsOf(200), (dice) => {
    const machine = randomMachine(dice, true);
    const drawn = randomCase(dice, machine);
    // The walk is slow, and larger layers have no other kinds of edge.
    fc.pre(drawn.network.layers[0].macs <= 3000);
    const expected = bruteForce(machine, drawn);
    const [layer] = simulateSchedule(drawn.schedule, { fidelity: "analytic", exact: false }).layers;
    const counted: Counts = {};
    for (const [level, byOperand] of Object.entries(layer.accesses)) {
      for (const [operand, { reads, writes }] of Object.entries(byOperand)) {
        if (operand !== "other" && reads + writes > 0) counted[`${level}.${operand}`] = { reads, writes };
      }
    }
    const model = new MeshModel(machine, drawn.workload);
    model.setMapping(drawn.mesh);
    const { dram, l1 } = layer.accesses;
    const [inputs, weights, ...others] = model.fetched.map(({ reads, fills }) => [reads, fills]);
    expect([inputs, weights]).toEqual([
      [dram.inputs.reads, l1.inputs.writes],
      [dram.weights.reads, l1.weights.writes],
    ]);
    expect(others.reduce((sum, [reads]) => sum + reads, 0)).toBe(dram.other.reads);
    expect(layer.executedMacs).toBe(drawn.network.layers[0].macs);
    if (hasGaps(drawn)) {
      delete counted["dram.inputs"];
      delete expected["dram.inputs"];
      counted["l1.inputs"].writes = expected["l1.inputs"].writes;
    } else exactCases++;
    expect(counted).toEqual(expected);
  });
  expect(exactCases).toBeGreaterThan(runsOf(140));
});

it("counts the elements that a window touches", () => {
  forAllDice(2, 300, (dice) => {
    const [outputs, taps, stride, dilation, pad, size] = [
      dice.int(1, 9),
      dice.int(1, 5),
      dice.int(1, 4),
      dice.int(1, 4),
      dice.int(0, 5),
      dice.int(1, 30),
    ];
    const touched = Array.from(
      { length: outputs * taps },
      (_, at) => (at % outputs) * stride + Math.floor(at / outputs) * dilation - pad,
    );
    const index = {
      terms: [
        { loop: 0, stride },
        { loop: 1, stride: dilation },
      ],
      offset: -pad,
    };
    expect(touchedAlong(index, size, [outputs, taps])).toBe(new Set(touched.filter((at) => at >= 0 && at < size)).size);
  });
});

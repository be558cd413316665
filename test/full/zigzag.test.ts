/** ZigZag 3.8.5's mappings, replayed through a mapping file on the same machines, and our search against them. */
import { describe, expect, test } from "vitest";
import { simulateSchedule } from "../../runtime/simulate.js";
import { scheduleOf } from "../support/verified.js";
import { cutsOf, entriesOf, hardware, levelOf, modelOf, roleOf, runs, walkedInputs } from "./zigzag-layers.js";

/** A PE here takes every nth column and holds the padding too, so some windows need more than ZigZag's 64 bytes. */
const roomierInputs = { "tile.levels.inputRegisters": { bytes: 256, readPjPerByte: 1, writePjPerByte: 1.5 } };

function outcomeOf(run, layer) {
  const options = { target: run.hardware.replace("_", "-"), objective: run.objective.toLowerCase(), fuse: "none" };
  const model = modelOf(layer);
  const timed = (more) =>
    simulateSchedule(scheduleOf(model, { ...options, ...more }), { fidelity: "transfer", exact: false }).layers[0];
  const replaysWith = (set) =>
    entriesOf(run.hardware, layer).flatMap((entry) => {
      try {
        return [timed({ set, mapping: { layers: [entry] } })];
      } catch (error) {
        // Sums wait in L1 at their full width here, so the largest tile does not always fit.
        if (error.code === "MAPPING_UNMET") return [];
        throw error;
      }
    });
  const fitting = replaysWith({});
  const replays = fitting.length > 0 ? fitting : replaysWith(roomierInputs);
  const costOf = ({ cycles, energyJoules }) => (options.objective === "edp" ? cycles * energyJoules : cycles);
  const searched = timed({});
  const gain = Math.min(...replays.map(costOf)) / costOf(searched);
  return { replay: replays[0], fits: fitting.length > 0, searched, gain };
}

const known = new Map();
const cases = runs.flatMap((run) =>
  run.layers.map((layer) => {
    const key = JSON.stringify([run.hardware, run.objective, { ...layer, name: "" }]);
    const { memories } = hardware[run.hardware];
    return {
      title: `${run.model} on ${run.hardware}: ${layer.name}`,
      layer,
      memoryNamed: (name: string) => memories.find((memory) => memory.name === name),
      cuts: Object.fromEntries(cutsOf(run.hardware, layer).map(({ operand, levels }) => [operand, levels])),
      divides: layer.mapping.spatial_effective.every(([, lanes]) => Number.isInteger(lanes)),
      outcome: () => known.get(key) ?? known.set(key, outcomeOf(run, layer)).get(key),
    };
  }),
);

function expectWithin(share: number, ours: number, theirs: number, what: string) {
  expect(Math.abs(ours - theirs), `${what}: ${ours} against ${theirs}`).toBeLessThanOrEqual(share * theirs);
}

test("there are 103 layers", () => expect(cases).toHaveLength(103));

describe.each(cases)("$title", ({ layer, memoryNamed, cuts, divides, outcome }) => {
  const { dims, mapping, result, operand_elements: elements } = layer;
  const { traffic } = result;
  const [[sumRegister, sums]] = Object.entries(traffic.output);
  const depth = Math.max(...Object.values(cuts).map(([first]) => first.cut));
  const overDram = mapping.temporal_inner_to_outer.toReversed().slice(0, depth);
  const cutsFilter = overDram.some(([dim]) => dim === "FX" || dim === "FY");
  const inputRegisters = cuts.input[1];

  test("moves the same elements at every level", () => {
    const { replay, fits } = outcome();
    const expected = Object.fromEntries(
      Object.entries(traffic).flatMap(([operand, byMemory]) =>
        Object.entries(byMemory).map(([memory, { elements: moved }]) => [
          `${levelOf[memory]}.${roleOf[operand]}`,
          { reads: moved[0] + moved[2], writes: moved[1] + moved[3], share: 0 },
        ]),
      ),
    );
    // Where several PEs each start a part of one sum from zero, ZigZag reads that zero in all but one.
    expected[`${levelOf[sumRegister]}.outputs`].reads -= sums.elements[2] - sums.elements[1] - elements.output;
    // Its L1 holds the inputs of all the pieces of a filter as one block, and ours a tile for each.
    if (cutsFilter) {
      const { reads } = walkedInputs(layer, depth, cuts.input[0].cut, false);
      expected["dram.inputs"].reads = expected["l1.inputs"].writes = reads;
    }
    // It counts a window in a PE as a block of columns, without padding, that is refilled whole.
    const slidesInPes = inputRegisters !== undefined && dims.FX > 1;
    if (slidesInPes) {
      const { reads, fills } = walkedInputs(layer, Math.max(depth, inputRegisters.cut), Infinity, true);
      expected["l1.inputs"].reads = reads;
      expected["inputRegisters.inputs"].writes = fills;
    }
    // Its lanes may be a fraction. Ours are whole, and a PE that sits a step out keeps nothing.
    if (inputRegisters && !divides) expected["inputRegisters.inputs"].share = 0.01;

    expect(fits || slidesInPes).toBe(true);
    expect(replay.executedMacs).toBe(layer.macs);
    for (const [place, { reads, writes, share }] of Object.entries(expected)) {
      const [level, role] = place.split(".");
      expectWithin(share, replay.accesses[level][role].reads, reads, `reads of ${place}`);
      expectWithin(share, replay.accesses[level][role].writes, writes, `writes of ${place}`);
    }
  });

  test("takes the same energy", () => {
    const { energyJoules, accesses } = outcome().replay;
    let pj = energyJoules * 1e12;
    // Each tile is moved in whole words of DRAM, where ZigZag moves all that stays on chip at once.
    const { tile } = outcome().replay.mappings[0].l1;
    const isTiny = Object.values(tile).reduce((points, size) => points * size) <= 64 * dims.FX * dims.FY;
    if (isTiny) {
      const dram = memoryNamed("dram");
      const words = (operand: string, at: number) => traffic[operand].dram.accesses[at];
      pj -= 1e12 * (accesses.dram.inputs.energyJoules + accesses.dram.outputs.energyJoules);
      pj += words("input", 0) * dram.read_energy_pj_per_access + words("output", 3) * dram.write_energy_pj_per_access;
    }
    if (inputRegisters) {
      const [ofInputs, ofSums] = [inputRegisters.memory, sumRegister].map(memoryNamed);
      const moreFills = accesses.inputRegisters.inputs.writes - traffic.input[inputRegisters.memory].elements[1];
      pj -= moreFills * ofInputs.write_energy_pj_per_access;
      // The zeros that it reads, and the partial sums that it writes back into every PE that shares them.
      pj += (sums.elements[2] - sums.elements[1]) * ofSums.read_energy_pj_per_access;
      const sharers = sums.elements[2] / (sums.elements[1] + elements.output);
      pj += sums.accesses[1] * (1 - 1 / sharers) * ofSums.write_energy_pj_per_access;
    }
    expectWithin(0.02, pj, result.energy_pj, "pJ");
    if (divides && !isTiny) expectWithin(0.02, energyJoules * 1e12, result.energy_pj, "pJ, uncorrected");
  });

  test("is no better than our search, unless DRAM holds both to nearly the same time", () => {
    const { gain, searched } = outcome();
    if (gain >= 1) return;
    expect(searched.bound).toBe("dram");
    expect(searched.cycles).toBeLessThan(1.015 * searched.lowerBoundCycles);
  });
});

test("our search is 1.5 times better in the geometric mean", () => {
  const meanLog = cases.reduce((sum, { outcome }) => sum + Math.log(outcome().gain), 0) / cases.length;
  expect(Math.exp(meanLog)).toBeGreaterThan(1.5);
});

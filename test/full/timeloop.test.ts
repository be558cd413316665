/** Timeloop v2.0's fixed mappings, replayed through a mapping file on the same machine. */
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { simulateSchedule } from "../../runtime/simulate.js";
import { testModel } from "../support/onnx-graph.js";
import { scheduleOf } from "../support/verified.js";
import { sharedFile } from "./corpus.js";

const { cases } = JSON.parse(readFileSync(sharedFile("reference", "timeloop.json"), "utf8"));

const target = {
  mesh: { width: 1, height: 1 },
  precision: { weights: 16, activations: 16, accumulator: 16 },
  tile: {
    array: { rows: 4, cols: 4, kind: "bus" },
    l1: { bytes: 2 * 8192, bytesPerCycle: 1e6 },
    levels: [{ name: "registers", perPe: true, bytes: 2 * 64 }],
  },
  // One pJ for each word that enters or leaves a PE, which makes that energy a count.
  energy: { arrayWirePjPerByte: 0.5 },
};

function modelOf({ N, C, K, P, Q, R, S, stride, dilation }) {
  const span = (outputs: number, taps: number) => (outputs - 1) * stride + (taps - 1) * dilation + 1;
  const attributes = { strides: [stride, stride], dilations: [dilation, dilation] };
  return testModel((g) => g.op("Conv", [g.input([N, C, span(P, R), span(Q, S)]), g.weight([K, C, R, S])], attributes));
}

/** Timeloop gives each loop's trips, and a mapping file the size of its pieces. */
function mappingOf(layer, loops) {
  const tripsIn = (some, dim: string) => some.reduce((trips, loop) => trips * (loop.dim === dim ? loop.count : 1), 1);
  const steps = loops.map((loop, position) => ({ ...loop, piece: tripsIn(loops.slice(position + 1), loop.dim) }));
  const at = (level: string, kind = "temporal") => steps.filter((loop) => loop.level === level && loop.kind === kind);
  const [rows, cols] = ["spatial_y", "spatial_x"].map((kind) =>
    Object.fromEntries(at("global_buffer", kind).map(({ dim, count }) => [dim, count])),
  );
  const tile = Object.fromEntries(
    [..."NKCPQRS"].map((dim) => [dim, at("dram").find((loop) => loop.dim === dim)?.piece ?? layer[dim]]),
  );
  const nest = [
    ...at("global_buffer").map(({ dim, piece }) => `for ${dim} by ${piece}`),
    "hold inputs, weights, outputs in registers",
    ...at("register_file").map(({ dim, piece }) => `for ${dim} by ${piece * (rows[dim] ?? cols[dim] ?? 1)}`),
  ];
  return {
    layer: "*",
    dram: { order: at("dram").map(({ dim }) => dim) },
    l1: { tile, resident: { inputs: "none", weights: "none", outputs: "none" } },
    inside: { nest },
    array: { rows, cols },
  };
}

test("there are 13 cases", () => expect(cases).toHaveLength(13));

test.each(cases)(
  "$name",
  ({ layer, loop_nest_outer_to_inner: loops, result, enumerated_input: enumerated, dram_words_per_cycle }) => {
    const schedule = scheduleOf(modelOf(layer), { target, mapping: { layers: [mappingOf(layer, loops)] } });
    const [run] = simulateSchedule(schedule, { fidelity: "transfer", exact: true }).layers;
    const { dram, l1, registers } = run.accesses;
    const { global_buffer: buffer, register_file: file } = result.levels;
    const pes = file.weight.instances_used;
    expect(run.executedMacs).toBe(result.macs);

    const inputs = enumerated ?? {
      global_buffer_fills: buffer.input.fills,
      global_buffer_reads: buffer.input.reads,
      register_file_fills: file.input.fills,
    };
    expect([dram.inputs.reads, l1.inputs.writes, l1.inputs.reads]).toEqual([
      inputs.global_buffer_fills,
      inputs.global_buffer_fills,
      inputs.global_buffer_reads,
    ]);
    expect([registers.inputs.writes, registers.inputs.reads]).toEqual([
      pes * inputs.register_file_fills,
      pes * file.input.reads,
    ]);
    expect([dram.weights.reads, l1.weights.writes, l1.weights.reads]).toEqual([
      result.levels.dram.weight.reads,
      buffer.weight.fills,
      buffer.weight.reads,
    ]);
    expect([registers.weights.writes, registers.weights.reads]).toEqual([
      pes * file.weight.fills,
      pes * file.weight.reads,
    ]);

    // Timeloop leaves out the read that drains a tile. Here each finished sum also passes the vector unit, a read and a write.
    const { reads: reloads, updates: drains } = result.levels.dram.output;
    const finished = layer.N * layer.K * layer.P * layer.Q;
    expect([dram.outputs.reads, dram.outputs.writes]).toEqual([reloads, drains]);
    expect(l1.outputs.reads).toBe(buffer.output.reads + drains + finished);
    expect(l1.outputs.writes).toBe(buffer.output.updates + reloads + finished);
    // It also counts a fill for each sum that starts from zero, which here is the write that takes the sum back out.
    expect(registers.outputs.writes).toBe(pes * file.output.updates + buffer.output.reads);
    const placements = pes * (inputs.register_file_fills + file.weight.fills + file.output.fills);
    expect(run.energyBreakdownJoules.array * 1e12).toBeCloseTo(placements + buffer.output.reads, 6);

    // Its cycles are the array's steps, or else the words that DRAM has to read.
    const steps = run.cycles - Object.values(run.stallCycles).reduce((sum, cycles) => sum + cycles, 0);
    // The layer's cycles are rounded up and its stalls down, which can leave one over.
    if (dram_words_per_cycle)
      expect((dram.inputs.reads + dram.weights.reads) / dram_words_per_cycle.read).toBe(result.cycles);
    else expect([0, 1]).toContain(steps - result.cycles);
  },
);

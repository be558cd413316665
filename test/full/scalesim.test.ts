/** SCALE-Sim v3's results, from its own kind of configuration and with its one mapping for each dataflow. */
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { simulateSchedule } from "../../runtime/simulate.js";
import { scratchFolder } from "../scratch.js";
import { testModel } from "../support/onnx-graph.js";
import { scheduleOf } from "../support/verified.js";
import { sharedFile } from "./corpus.js";

const { layers } = JSON.parse(readFileSync(sharedFile("reference", "scalesim.json"), "utf8"));
const runs = layers.flatMap((layer) => layer.results.map((result) => ({ ...layer, ...result })));
const scratch = scratchFolder();

/** Its SRAMs never cut a layer up, so these hold any of them whole. */
function targetOf({ rows, cols, dataflow }): string {
  const keys = {
    ArrayHeight: rows,
    ArrayWidth: cols,
    Dataflow: dataflow,
    IfmapSramSzkB: 1024,
    FilterSramSzkB: 1024,
    OfmapSramSzkB: 1024,
  };
  return scratch.write(
    "scale.cfg",
    ["[architecture_presets]", ...Object.entries(keys).map((entry) => entry.join(": "))].join("\n"),
  );
}

/** Its outputs round up where ONNX's round down, so the input is as large as those need. */
function modelOf({ conv, gemm }) {
  if (!conv) return testModel((g) => g.op("MatMul", [g.input([gemm.M, gemm.K]), g.weight([gemm.K, gemm.N])]));
  const { filter_h, filter_w, input_channels, output_channels, stride, output_h, output_w } = conv;
  const input = [1, input_channels, (output_h - 1) * stride + filter_h, (output_w - 1) * stride + filter_w];
  const filters = [output_channels, input_channels, filter_h, filter_w];
  return testModel((g) => g.op("Conv", [g.input(input), g.weight(filters)], { strides: [stride, stride] }));
}

/** One tile of the whole layer, as im2col's product, with a fold for each block of the two loops that lie on the array. */
function mappingOf({ conv, gemm, rows, cols, dataflow }) {
  const extents = conv
    ? {
        P: conv.output_h,
        Q: conv.output_w,
        K: conv.output_channels,
        C: conv.input_channels,
        R: conv.filter_h,
        S: conv.filter_w,
      }
    : gemm;
  const groups = (conv ? ["PQ", "K", "CRS"] : [..."MNK"]).map((loops) =>
    [...loops].filter((loop) => extents[loop] > 1),
  );
  const [m, n, k] = groups.map(([leader]) => leader);
  const [onRows, onCols, streamed] = { os: [m, n, k], ws: [k, n, m], is: [k, m, n] }[dataflow];
  const loopOver = (loop: string | undefined, size: number) => (loop ? [`for ${loop} by ${size}`] : []);
  const stationary = { os: "outputs", ws: "weights", is: "inputs" }[dataflow];
  const register = { os: "sumRegister", ws: "weightRegister", is: "inputRegister" }[dataflow];
  return {
    layer: "*",
    l1: { tile: extents },
    inside: {
      nest: [
        ...loopOver(onCols, cols),
        ...loopOver(onRows, rows),
        `hold ${stationary} in ${register}`,
        ...loopOver(streamed, 1),
      ],
    },
    array: {
      flatten: groups.filter(({ length }) => length > 1),
      rows: onRows ? { [onRows]: rows } : {},
      cols: onCols ? { [onCols]: cols } : {},
      stationary,
    },
  };
}

test("there are 105 results", () => expect(runs).toHaveLength(105));

test.each(runs)("$name on $rows × $cols under $dataflow", (run) => {
  const schedule = scheduleOf(modelOf(run), { target: targetOf(run), mapping: { layers: [mappingOf(run)] } });
  const [layer] = simulateSchedule(schedule, { fidelity: "transfer", exact: true }).layers;
  const { feed, ...waits } = layer.stallCycles;
  const { l1, filterSram, ofmapSram } = layer.accesses;
  const { rows, cols, gemm } = run;
  const extraWrites = run.dataflow === "os" ? Math.ceil(gemm.M / rows) * Math.ceil(gemm.N / cols) * (rows + cols) : 0;
  const arrayCycles = layer.cycles - Object.values(waits).reduce((sum, cycles) => sum + cycles, 0);
  expect({
    inputReads: l1.inputs.reads,
    weightReads: filterSram.weights.reads,
    outputWrites: ofmapSram.outputs.writes,
    arrayCycles,
  }).toEqual({
    inputReads: run.sram_input_reads,
    weightReads: run.sram_weight_reads,
    outputWrites: run.sram_output_writes - extraWrites,
    // It prints the number of the last cycle, counted from 0.
    arrayCycles: run.cycles + 1,
  });
});

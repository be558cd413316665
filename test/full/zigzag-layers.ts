/** ZigZag's recorded layers as models, and its mappings as entries of a mapping file. */
import { readFileSync } from "node:fs";
import { testModel } from "../support/onnx-graph.js";
import { sharedFile } from "./corpus.js";

export const { runs, hardware } = JSON.parse(readFileSync(sharedFile("reference", "zigzag.json"), "utf8"));

export const roleOf = { input: "inputs", weight: "weights", output: "outputs" };
export const levelOf = {
  dram: "dram",
  sram_2MB: "l1",
  rf_128B: "weightRegisters",
  rf_2B: "sumRegister",
  sram_1M: "l1",
  sram_64KB: "weightBuffer",
  sram_8KB: "sumBuffer",
  rf_64B_A: "inputRegisters",
  rf_64B_W: "weightRegisters",
  rf_16B: "sumRegisters",
};
const latchesOf = {
  tpu_like: ["hold weights in weightLatch"],
  eyeriss_like: ["hold inputs in inputLatch", "hold weights in weightLatch"],
};
const loopsOf = {
  Conv: { B: "N", G: "G", K: "K", C: "C", OY: "P", OX: "Q", FY: "R", FX: "S" },
  Gemm: { D: "M", K: "N", C: "K" },
};

export function modelOf({ op, dims, stride, padding, input_size_unpadded: size }) {
  const { B, G, K, C, D, FX, FY } = dims;
  if (op === "Gemm") return testModel((g) => g.op("MatMul", [g.input([D, C]), g.weight([C, K])]));
  const pads = [padding.Y[0], padding.X[0], padding.Y[1], padding.X[1]];
  const attributes = { strides: [stride.Y, stride.X], pads, group: G };
  return testModel((g) =>
    g.op("Conv", [g.input([B, G * C, size.Y, size.X]), g.weight([G * K, C, FY, FX])], attributes),
  );
}

/** For each operand, its memories from the outermost on chip inwards, with the number of loops that lie outside each. */
export function cutsOf(machine: string, { mapping }) {
  const order = hardware[machine].hierarchy_inner_to_outer;
  return Object.entries(mapping.temporal_loops_per_memory).map(([operand, held]) => {
    const [, ...memories] = order[operand].toReversed();
    const cutAt = (level: number) => memories.slice(0, level).reduce((loops, outer) => loops + held[outer], held.dram);
    return { operand, levels: memories.map((memory, level) => ({ memory, cut: cutAt(level) })) };
  });
}

/** More tiles than this hide no more of the first fetch and the last store. */
const mostTiles = 300;
const summedLoops = ["C", "FX", "FY"];

/**
 * ZigZag's nest has no tile, so any cut between the operands' first memories and their next ones states it. These are all
 * such entries, from the largest tile to the smallest. A loop that comes twice over DRAM is joined in its outer place.
 */
export function entriesOf(machine: string, layer) {
  const { op, dims, mapping } = layer;
  const named = (byDim) => Object.fromEntries(Object.entries(byDim).map(([dim, n]) => [loopsOf[op][dim], n]));
  const [cols, rows] = [mapping.spatial.D1, mapping.spatial.D2].map(named);
  const loops = mapping.temporal_inner_to_outer
    .toReversed()
    .map(([dim, trips]) => ({ name: loopsOf[op][dim], trips, isSummed: summedLoops.includes(dim) }));
  const tripsOf = (some) => some.reduce((all, { trips }) => all * trips, 1);
  const pieceFrom = (position: number, loop: string) =>
    (rows[loop] ?? cols[loop] ?? 1) * tripsOf(loops.slice(position).filter(({ name }) => name === loop));
  const cuts = cutsOf(machine, layer);
  const entryAt = (depth: number) => {
    const outer = loops.slice(0, depth);
    const tile = Object.entries(named(dims)).map(([loop, extent]) => [loop, Math.min(extent, pieceFrom(depth, loop))]);
    const resident = cuts.map(({ operand, levels: [{ cut }] }) => {
      // A finished sum has no reason to stay.
      const from = outer.slice(cut).find(({ isSummed }) => isSummed || operand !== "output");
      return [roleOf[operand], from?.name ?? "none"];
    });
    const holdsAt = (position: number) =>
      cuts.flatMap(({ operand, levels }) =>
        levels
          .filter(({ cut }, at) => at > 0 && Math.max(cut, depth) === position)
          .map(({ memory }) => `hold ${roleOf[operand]} in ${levelOf[memory]}`),
      );
    const inner = loops.flatMap(({ name }, at) =>
      at < depth ? [] : [...holdsAt(at), `for ${name} by ${pieceFrom(at + 1, name)}`],
    );
    return {
      layer: "*",
      dram: { order: [...new Set(outer.map(({ name }) => name))] },
      l1: { tile: Object.fromEntries(tile), resident: Object.fromEntries(resident) },
      inside: { nest: [...inner, ...holdsAt(loops.length), ...latchesOf[machine]] },
      array: { rows, cols },
    };
  };
  const least = Math.max(...cuts.map(({ levels }) => levels[0].cut));
  const most = Math.min(...cuts.flatMap(({ levels }) => levels.slice(1).map(({ cut }) => cut)));
  const comesAgain = (at: number) =>
    loops[at].name !== loops[at - 1]?.name && loops.findIndex(({ name }) => name === loops[at].name) < at;
  const entries = [entryAt(least)];
  for (let depth = least + 1; depth <= most; depth++) {
    if (comesAgain(depth - 1) || tripsOf(loops.slice(0, depth)) > mostTiles) break;
    entries.push(entryAt(depth));
  }
  return entries;
}

/**
 * The inputs that cross into a memory under ZigZag's loops, walked with sets under our rules: an instance keeps only what its
 * previous tile touched, a PE takes every nth column, and padding exists everywhere but in DRAM. `depth` loops lie outside the
 * memory's tile, and those from `keptFrom` on that do not index the inputs move nothing.
 */
export function walkedInputs(layer, depth: number, keptFrom: number, inPes: boolean) {
  const { dims, stride, padding, input_size_unpadded: size, mapping } = layer;
  const lanes = { K: 1, OX: 1, ...mapping.spatial.D1, ...mapping.spatial.D2 };
  const loops = mapping.temporal_inner_to_outer.toReversed();
  const pieceOf = (position: number, dim: string) =>
    loops.slice(position).reduce((piece, [each, trips]) => piece * (each === dim ? trips : 1), lanes[dim] ?? 1);
  const indices = (starts, dim: string) =>
    Array.from(
      { length: Math.min(pieceOf(depth, dim), dims[dim] - (starts[dim] ?? 0)) },
      (_, at) => at + (starts[dim] ?? 0),
    );
  const along = (axis: "X" | "Y", outputs: number[], taps: number[]) =>
    [...new Set(outputs.flatMap((output) => taps.map((tap) => output * stride[axis] + tap - padding[axis][0])))].filter(
      (place) => inPes || (place >= 0 && place < size[axis]),
    );
  const counts = { reads: 0, fills: 0 };
  let held = { channel: "", places: [] };
  const walk = (position: number, starts) => {
    if (position < depth) {
      const [dim, trips] = loops[position];
      for (let trip = 0; trip < (dim === "K" && position >= keptFrom ? 1 : trips); trip++)
        walk(position + 1, { ...starts, [dim]: (starts[dim] ?? 0) + trip * pieceOf(position + 1, dim) });
      return;
    }
    const rows = along("Y", indices(starts, "OY"), indices(starts, "FY"));
    const pes = inPes ? lanes.OX : 1;
    const places = Array.from({ length: pes }, (_, pe) => {
      const columns = along(
        "X",
        indices(starts, "OX").filter((column) => column % pes === pe),
        indices(starts, "FX"),
      );
      return new Set(rows.flatMap((row) => columns.map((column) => 1000 * row + column)));
    });
    const channel = `${starts.G} ${starts.C}`;
    const lacking = places.flatMap((own, pe) =>
      [...own].filter((at) => held.channel !== channel || !held.places[pe].has(at)),
    );
    const channels = indices(starts, "G").length * indices(starts, "C").length;
    counts.reads += channels * new Set(lacking).size;
    counts.fills += channels * lacking.length * (inPes ? Math.min(lanes.K, indices(starts, "K").length) : 1);
    held = { channel, places };
  };
  walk(0, {});
  return counts;
}

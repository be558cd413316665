import { expect, test } from "vitest";
import { tileWorkOf } from "../../../compiler/mapper/closed-form.js";
import { finalistsOf, type Mapping } from "../../../compiler/mapper/mapper.js";
import type { Problem } from "../../../compiler/mapper/problem.js";
import { type Region, Regions } from "../../../compiler/mapper/proof/region.js";
import { RegionFloor } from "../../../compiler/mapper/proof/region-floor.js";
import { reuseFloorsOf } from "../../../compiler/mapper/proof/reuse.js";
import { TileFloor } from "../../../compiler/mapper/proof/tile-floor.js";
import { figuresOf } from "../../../compiler/mapper/search-job.js";
import { ComputeCost } from "../../../cost/compute-cost.js";
import { objectives } from "../../../cost/objective.js";
import { loadModel } from "../../../models/source.js";
import { loadTarget } from "../../../targets/load.js";
import type { Machine } from "../../../targets/machine.js";
import { presetNames } from "../../../targets/presets.js";
import { resolveMachine } from "../../../targets/resolve.js";
import { testModel } from "../../support/onnx-graph.js";
import { problemsOf } from "../../support/problems.js";
import {
  type Dice,
  forAllDice,
  randomConv,
  randomMachine,
  randomMeshMapping,
  randomProduct,
  randomTileMapping,
} from "../../support/random-case.js";
import { runsOf } from "../../support/runs.js";

const rounding = 1 + 1e-9;

/** Follows the mapping's tiling down from the whole space, which must hold it, to the region of it alone. */
function expectFloorsBelow(machine: Machine, problem: Problem, mapping: Pick<Mapping, "mesh" | "inTile">): void {
  const figures = figuresOf(machine, problem, mapping);
  if (!figures) return;
  const { spread, tile, rotates = false } = mapping.mesh;
  const point = spread.flatMap((tiles, loop) => [tiles, tile[loop]]);
  const holdsIt = (region: Region) =>
    region.rotates === rotates &&
    point.every((value, at) => region.ranges[2 * at] <= value && value <= region.ranges[2 * at + 1]);
  const regions = new Regions(machine, problem);
  const floor = new RegionFloor(machine, problem);
  for (let parts: Region[] | undefined = regions.all(); parts; ) {
    const holding: Region[] = parts.filter(holdsIt);
    expect(holding).toHaveLength(1);
    floor.price(holding[0]);
    const where = `${machine.target.name} ${holding[0].ranges} of ${problem.workload.extents}`;
    expect(floor.cycles, where).toBeLessThanOrEqual(figures.cycles * rounding);
    expect(floor.energyPj, where).toBeLessThanOrEqual(figures.energyPj * rounding);
    parts = regions.halves(holding[0]);
  }
  if (problem.main.unit === "vector") return;
  const box = Float64Array.from(tile);
  for (const accumulates of [false, true]) {
    const [least, actual] = [
      new TileFloor(machine, problem.main, problem.workload.extents),
      tileWorkOf(machine, problem, mapping.inTile).main,
    ].map((model) => {
      const cost = new ComputeCost(machine);
      model.price(box, accumulates, cost);
      return [cost.cycles, cost.drainCycles, cost.mainPortCycles(0), cost.writePortCycles(0), cost.energyPj()];
    });
    for (const [at, mark] of least.entries()) expect(mark).toBeLessThanOrEqual(actual[at] * rounding);
  }
}

/** With some of its tensors on the tiles. */
function partlyResident(dice: Dice, problem: Problem): Problem {
  const moved = <Stream extends Problem["workload"]["output"]>(stream: Stream): Stream =>
    stream.order.packed || dice.flip() ? stream : { ...stream, order: { ...stream.order, resident: true } };
  const { fetched, output } = problem.workload;
  return { ...problem, workload: { ...problem.workload, fetched: fetched.map(moved), output: moved(output) } };
}

test("no floor is above any legal mapping", () => {
  forAllDice(8101, runsOf(1200), (dice) => {
    const machine = randomMachine(dice);
    const [stated] = problemsOf(testModel(dice.flip() ? randomConv(dice) : randomProduct(dice)), machine);
    const problem = partlyResident(dice, stated);
    const mesh = randomMeshMapping(dice, machine, problem);
    expectFloorsBelow(machine, problem, { mesh, inTile: randomTileMapping(dice, machine, problem) });
  });
});

test.each(presetNames)("no floor is above the best mappings that the search finds on %s", (name) => {
  const machine = resolveMachine(
    loadTarget(name, name.startsWith("flat") ? { "mesh.width": 4, "mesh.height": 4 } : {}),
  );
  forAllDice(8102, runsOf(8), (dice) => {
    const [c, k, size] = [dice.pick([3, 16, 50]), dice.pick([8, 33, 96]), dice.pick([7, 12, 30])];
    const model = dice.pick([
      () => loadModel(`conv:c=${c},k=${k},size=${size},kernel=${dice.pick([1, 3, 5])},stride=${dice.int(1, 2)},pad=1`),
      () => loadModel(`conv:c=${k},k=${k},size=${size},kernel=3,groups=${k}`),
      () => loadModel(`gemm:m=${dice.pick([1, size, size * size])},n=${k},k=${c * size}`),
      () => testModel((g) => g.op("MaxPool", [g.input([1, k, size, size])], { kernel_shape: [3, 3], strides: [2, 2] })),
      () => testModel((g) => g.op("Softmax", [g.op("Add", [g.input([k, c]), g.input([c])])])),
    ])();
    for (const stated of problemsOf(model, machine)) {
      const problem = partlyResident(dice, stated);
      const aim = {
        dataflow: dice.pick(["auto", "auto", "ring"] as const),
        objective: dice.pick(objectives),
        effort: 0.2,
      };
      for (const { mapping } of finalistsOf(machine, problem, aim)) expectFloorsBelow(machine, problem, mapping);
    }
  });
});

test("no floor is above a mean of one long row, where a tile's own link is the limit", () => {
  const model = testModel((g) => g.op("GlobalAveragePool", [g.input([1, 1, 4096])]));
  for (const [width, height] of [
    [1, 2],
    [3, 2],
    [2, 5],
    [8, 8],
  ]) {
    const machine = resolveMachine(
      loadTarget("mesh8x8", { "mesh.width": width, "mesh.height": height, "dram.channels": 1, "noc.linkBits": 32 }),
    );
    const [{ workload, ...rest }] = problemsOf(model, machine);
    const fetched = workload.fetched.map((stream) => ({ ...stream, order: { ...stream.order, resident: true } }));
    const problem = { ...rest, workload: { ...workload, fetched } };
    const [{ mapping }] = finalistsOf(machine, problem, { dataflow: "auto", objective: "latency", effort: 1 });
    expectFloorsBelow(machine, problem, mapping);
  }
});

test("one PE with room for 100 elements moves Hong and Kung's 2 / √100 of them for each point", () => {
  const level = { name: "registers", perPe: true, bytes: 100 };
  const machine = resolveMachine(loadTarget({ name: "one", tile: { array: { rows: 1, cols: 1 }, levels: [level] } }));
  const price = { sharedPj: 1, unsharedPj: 1, wirePj: 0, fillPj: 0, usePj: 0, bytes: 1 };
  const floors = reuseFloorsOf(machine, { prices: [price, price, price], sharers: [1, 1, 1], taps: 1 });
  expect(floors.find(({ held }) => held === 0b111)?.arrivalsPj).toBeCloseTo(0.2, 12);
  // With nothing held, all three come anew for every point.
  expect(floors.find(({ held }) => held === 0)?.arrivalsPj).toBe(3);
});

import { expect, test } from "vitest";
import { estimate } from "../../../api/index.js";
import { type Objective, objectives } from "../../../cost/objective.js";
import { loadTarget } from "../../../targets/load.js";
import { resolveMachine } from "../../../targets/resolve.js";
import { type GraphRecipe, testModel } from "../../support/onnx-graph.js";
import { problemsOf } from "../../support/problems.js";
import { type Dice, forAllDice } from "../../support/random-case.js";
import { expectVerified, scheduleOf } from "../../support/verified.js";
import { leastCostsOf } from "./enumeration.js";

/** Latencies are short, so that a few MACs make a difference, and the memories small enough to matter. */
function tinyTarget(dice: Dice) {
  const [width, height] = dice.pick([
    [1, 1],
    [2, 1],
    [1, 2],
    [3, 1],
    [2, 2],
  ]);
  const [rows, cols] = dice.pick([
    [1, 1],
    [2, 1],
    [1, 2],
    [2, 2],
  ]);
  return {
    name: "tiny",
    mesh: { width, height },
    tile: {
      dmaStartCycles: 0,
      array: { rows, cols, ...dice.pick([{ kind: "bus" }, { overlapFolds: true }, { overlapFolds: false }]) },
      vector: { lanes: dice.int(1, 2) },
      l1: { bytes: dice.pick([24, 40, 256]), bytesPerCycle: dice.pick([2, 8, 64]) },
      levels: [{ name: "registers", perPe: true, bytes: dice.pick([4, 8, 16]) }],
    },
    noc: { linkBits: dice.pick([16, 64]), routerCycles: 1, interfaceCycles: 1 },
    dram: {
      channels: dice.int(1, 2),
      channelGBps: dice.pick([1, 8]),
      latencyCycles: dice.pick([0, 3]),
      burstBytes: dice.pick([2, 4]),
    },
  };
}

function tinyLayer(dice: Dice): GraphRecipe {
  const [a, b, c] = dice.shuffle(
    dice.pick([
      [2, 2, 2],
      [3, 2, 1],
      [3, 3, 1],
      [4, 2, 1],
    ]),
  );
  return dice.pick<GraphRecipe>([
    (g) => g.op("MatMul", [g.input([a, b]), g.weight([b, c])]),
    (g) => g.op("MatMul", [g.input([a, b]), g.weight([b, c])]),
    (g) => g.op("Conv", [g.input([1, 1, a + b - 1]), g.weight([c, 1, b])]),
    (g) => g.op("Add", [g.input([a + 1, b + 2]), g.input([b + 2])]),
    (g) => g.op("MaxPool", [g.input([1, a, b + c + 1])], { kernel_shape: [2] }),
  ]);
}

test("an exhaustive enumeration beats no mapping that is called optimal, and no bound", () => {
  const seen = { optimal: 0, open: 0, tight: 0, searches: 0 };
  forAllDice(8201, 16, (dice) => {
    const target = tinyTarget(dice);
    const model = testModel(tinyLayer(dice));
    const machine = resolveMachine(loadTarget(target));
    const [problem] = problemsOf(model, machine);
    const least = leastCostsOf(machine, problem);
    for (const objective of objectives)
      for (const effort of [0, 1, 1000]) {
        const { search } = scheduleOf(model, { target, objective, effort }).phases[0];
        if (!search) throw new Error("The layer says nothing of its search");
        const energyPj = search.energyJoules * 1e12;
        const cost = { latency: search.cycles, energy: energyPj, edp: search.cycles * energyPj }[objective];
        const bound = cost * (1 - search.gap);
        expect(bound).toBeLessThanOrEqual(least[objective] * (1 + 1e-8));
        expect(search.gap === 0).toBe(search.optimal);
        seen[search.optimal ? "optimal" : "open"]++;
        if (effort < 1000) continue;
        seen.searches++;
        if (bound >= least[objective] * (1 - 1e-8)) seen.tight++;
      }
  });
  // Neither verdict is idle, and a search that has the effort to finish finds the very least.
  expect(seen.optimal).toBeGreaterThan(seen.searches / 3);
  expect(seen.open).toBeGreaterThan(0);
  expect(seen.tight).toBe(seen.searches);
});

test("what branch and bound finds computes the layer", async () => {
  const cases: { target: ReturnType<typeof tinyTarget>; recipe: GraphRecipe; objective: Objective }[] = [];
  forAllDice(8202, 40, (dice) => {
    cases.push({ target: tinyTarget(dice), recipe: tinyLayer(dice), objective: dice.pick(objectives) });
  });
  let improved = 0;
  for (const { target, recipe, objective } of cases) {
    const model = testModel(recipe);
    const [hasty, thorough] = [0, 100].map((effort) => scheduleOf(model, { target, objective, effort }));
    await expectVerified(model, thorough);
    if (JSON.stringify(hasty.phases[0].mappings) !== JSON.stringify(thorough.phases[0].mappings)) improved++;
  }
  // Or the schedules above would all be the heuristic's.
  expect(improved).toBeGreaterThan(0);
});

test("effort narrows a large layer's gap, and the same effort gives the same result", async () => {
  const run = (effort: number) => estimate("conv:c=64,k=64,size=28,kernel=3,pad=1", { objective: "energy", effort });
  const [none, usual, more, again] = [await run(0), await run(1), await run(10), await run(10)];
  const [wide, middling, narrow] = [none, usual, more].map(({ layers }) => layers[0].search?.gap ?? Number.NaN);
  expect(middling).toBeLessThan(wide);
  expect(narrow).toBeLessThan(middling);
  expect(again).toEqual(more);
});

test("a mapping that is pinned to one PE has a gap of at least what the free one saves", async () => {
  const model = "gemm:m=64,n=64,k=64";
  const entry = { layer: "*", mesh: { spread: { M: 1, N: 1, K: 1 } }, array: { rows: {}, cols: {} } };
  const [free, pinned] = [
    await estimate(model, { objective: "latency" }),
    await estimate(model, { objective: "latency", mapping: { layers: [entry] } }),
  ];
  const [{ search }] = pinned.layers;
  expect(search?.cycles).toBeGreaterThan(64 ** 3);
  expect(search?.gap).toBeGreaterThanOrEqual(1 - (free.layers[0].search?.cycles ?? Number.NaN) / 64 ** 3);
});

test.each([{ effort: -1 }, { effort: 1001 }, { effort: Number.NaN }, { threads: 0 }, { threads: 1.5 }])(
  "%j is refused",
  async (options) => {
    await expect(estimate("gemm:m=4,n=4,k=4", options)).rejects.toMatchObject({ code: "OPTION_INVALID" });
  },
);

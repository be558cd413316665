/** Draws small layers, targets and legal mappings. Any legal mapping, not one that the search would choose. */
import fc from "fast-check";
import { buildNetwork } from "../../compiler/frontend/index.js";
import { lowerStep } from "../../compiler/lowering/lower-step.js";
import { type Problem, stateProblem } from "../../compiler/mapper/problem.js";
import { simplifyStep } from "../../compiler/steps.js";
import { declareTensors } from "../../compiler/storage.js";
import { type Schedule, scheduleFormatVersion, type TileMapping } from "../../schedule/types.js";
import { loadTarget } from "../../targets/load.js";
import { type Machine, roles } from "../../targets/machine.js";
import { resolveMachine } from "../../targets/resolve.js";
import { type GraphRecipe, testModel } from "./onnx-graph.js";

export interface Dice {
  int(low: number, high: number): number;
  flip(): boolean;
  pick<T>(items: readonly T[]): T;
  shuffle<T>(items: readonly T[]): T[];
}

export function diceOf(generate: fc.GeneratorValue): Dice {
  const int = (min: number, max: number) => generate(fc.integer, { min, max });
  const shuffle = <T>(items: readonly T[]) => {
    const left = [...items];
    return items.map(() => left.splice(int(0, left.length - 1), 1)[0]);
  };
  return { int, flip: () => int(0, 1) === 1, pick: (items) => items[int(0, items.length - 1)], shuffle };
}

export function forAllDice(seed: number, numRuns: number, check: (dice: Dice) => void): void {
  fc.assert(
    fc.property(fc.noBias(fc.gen()), (generate) => check(diceOf(generate))),
    { seed, numRuns, endOnFailure: true },
  );
}

/** One to three dimensions, with groups, stride, dilation, uneven padding, a bias and a residual. */
export function randomConv(dice: Dice): GraphRecipe {
  const rank = dice.pick([1, 1, 2, 2, 2, 3]);
  const [group, batch, depth, filters] = [
    dice.pick([1, 1, 2, 3]),
    dice.pick([1, 1, 2]),
    dice.int(1, 5),
    dice.int(1, 5),
  ];
  const axes = Array.from({ length: rank }, () => {
    const [kernel, stride, dilation] = [dice.int(1, rank === 3 ? 2 : 3), dice.pick([1, 1, 2, 3]), dice.pick([1, 1, 2])];
    const pads = [dice.int(0, kernel), dice.int(0, kernel)];
    const span = (kernel - 1) * dilation + 1;
    const size = Math.max(1, span - pads[0] - pads[1]) + dice.int(0, [0, 22, 7, 3][rank]);
    return {
      kernel,
      stride,
      dilation,
      pads,
      size,
      outputs: Math.floor((size + pads[0] + pads[1] - span) / stride) + 1,
    };
  });
  const [hasBias, hasResidual] = [dice.flip(), dice.flip()];
  return (g) => {
    const operands = [
      g.input([batch, group * depth, ...axes.map(({ size }) => size)]),
      g.weight([group * filters, depth, ...axes.map(({ kernel }) => kernel)]),
    ];
    const conv = g.op("Conv", hasBias ? [...operands, g.weight([group * filters])] : operands, {
      group,
      strides: axes.map(({ stride }) => stride),
      dilations: axes.map(({ dilation }) => dilation),
      pads: [0, 1].flatMap((side) => axes.map(({ pads }) => pads[side])),
    });
    return hasResidual
      ? g.op("Add", [conv, g.input([batch, group * filters, ...axes.map(({ outputs }) => outputs)])])
      : conv;
  };
}

/** Batched and broadcast either way, with constant or run-time weights. */
export function randomProduct(dice: Dice): GraphRecipe {
  const [m, n, k] = [0, 1, 2].map(() => dice.pick([1, 2, 3, 5, 7, 8, 11, 13]));
  const batches = Array.from({ length: dice.int(0, 2) }, () =>
    dice.pick([
      [2, 2],
      [3, 1],
      [1, 3],
    ]),
  );
  const isConstant = dice.flip();
  return (g) => {
    const shape = [...batches.map(([, size]) => size), k, n];
    return g.op("MatMul", [
      g.input([...batches.map(([size]) => size), m, k]),
      isConstant ? g.weight(shape) : g.input(shape),
    ]);
  };
}

/** Its memories are roomy, so that every mapping fits. */
export function randomMachine(dice: Dice, collectives = dice.flip(), noc: object = {}): Machine {
  const ability = () => ({ keeps: dice.int(0, 4) > 0, sharesReads: dice.int(0, 4) > 0 });
  const levels = [
    ...(dice.flip() ? [{ name: "shared", bytes: 65536, holds: roles, ...ability() }] : []),
    ...(dice.int(0, 3) === 0 ? [{ name: "pad", perPe: true, bytes: 65536, holds: roles, keeps: dice.flip() }] : []),
    { name: "registers", perPe: true, bytes: 65536, holds: roles, keeps: dice.int(0, 4) > 0 },
  ];
  return resolveMachine(
    loadTarget({
      name: "random",
      mesh: { width: dice.int(1, 4), height: dice.int(1, 3) },
      tile: { array: { rows: dice.int(1, 4), cols: dice.int(1, 4) }, l1: { bytes: "1 MiB", ...ability() }, levels },
      noc: {
        multicast: collectives,
        reduction: collectives,
        linkBits: dice.pick([8, 64, 512]),
        routerCycles: 1,
        interfaceCycles: 1,
        ...noc,
      },
      dram: { channels: dice.int(1, 3), burstBytes: dice.pick([2, 8, 32]) },
    }),
  );
}

export function randomMeshMapping(dice: Dice, machine: Machine, { workload, spreadable }: Problem) {
  const loops = [...workload.extents.keys()];
  const tile = workload.extents.map((extent) => (dice.int(0, 2) === 0 ? extent : dice.int(1, Math.ceil(extent / 2))));
  const spread = loops.map(() => 1);
  let tiles = machine.width * machine.height;
  for (const loop of dice.shuffle(loops)) {
    if (spreadable & (1 << loop))
      spread[loop] = dice.int(1, Math.min(tiles, Math.ceil(workload.extents[loop] / tile[loop])));
    tiles = Math.floor(tiles / spread[loop]);
  }
  const used = spread.reduce((product, count) => product * count, 1);
  return {
    spread,
    tile,
    sharesHalo: dice.flip(),
    order: dice.shuffle(loops),
    heldFrom: [...workload.fetched, workload.sums].map(() => (dice.flip() ? loops.length : dice.int(0, loops.length))),
    doubleOperands: dice.flip(),
    doubleOutputs: dice.flip(),
    axes: dice.shuffle(loops.filter((loop) => spread[loop] > 1)),
    rowTiles: dice.int(Math.ceil(used / machine.height), machine.width),
    streamsFetches: dice.flip(),
    streamsSums: dice.flip(),
    localStreams: workload.fetched[1].order.packed && dice.flip() ? 1 << 1 : 0,
  };
}

export function randomTileMapping(dice: Dice, machine: Machine, { workload, classes }: Problem): TileMapping {
  const names = workload.loopNames;
  const flatten = [classes.positions, classes.reduction]
    .map((loops) => loops.filter(() => dice.int(0, 2) === 0).map((loop) => names[loop]))
    .filter((group) => group.length > 1);
  const leaders = names.filter((name) => !flatten.some((group) => group.indexOf(name) > 0));
  const axis = (length: number) => {
    const first = dice.int(1, length);
    const counts = leaders.length > 0 ? [first, dice.int(1, Math.floor(length / first))] : [];
    return counts.filter((lanes) => lanes > 1).map((lanes) => ({ loop: dice.pick(leaders), lanes }));
  };
  const [rows, cols] = [axis(machine.array.rows), axis(machine.array.cols)];
  const chains = new Map(
    leaders.map((name) => {
      const lanes = [...rows, ...cols].reduce((product, each) => product * (each.loop === name ? each.lanes : 1), 1);
      const blocks = Array.from({ length: dice.int(0, 2) }, () => dice.int(1, 4)).sort((a, b) => b - a);
      return [name, [...blocks, 1].map((block) => block * lanes)];
    }),
  );
  const order = dice.shuffle([...chains].flatMap(([name, sizes]) => sizes.map(() => name)));
  const loops = order.map((loop) => ({ loop, size: chains.get(loop)?.shift() ?? 1 }));
  const levelsOf = () => {
    const passed = machine.memories.slice(1).filter(() => dice.int(0, 3) > 0);
    const cuts = passed.map(() => dice.int(0, loops.length)).sort((a, b) => a - b);
    return passed.map(({ name }, at) => ({ memory: name, outerLoops: cuts[at] }));
  };
  return {
    flatten,
    rows,
    cols,
    loops,
    levels: { inputs: levelsOf(), weights: levelsOf(), outputs: levelsOf() },
    stationary: dice.pick(roles),
  };
}

export function randomCase(
  dice: Dice,
  machine: Machine,
  recipe: GraphRecipe = dice.int(0, 3) > 0 ? randomConv(dice) : randomProduct(dice),
) {
  const model = testModel(recipe);
  const network = buildNetwork(model, {});
  const tensors = declareTensors(network, machine);
  const [layer] = network.layers;
  const stated = stateProblem(
    simplifyStep(layer.steps[0]),
    machine,
    (name) => tensors.get(name) ?? tensors.values().next().value,
  );
  const mesh = randomMeshMapping(dice, machine, stated.problem);
  const inTile = randomTileMapping(dice, machine, stated.problem);
  const lowered = lowerStep(
    machine,
    stated,
    { mesh, inTile, dataflow: "mixed" },
    { programNumber: dice.int(0, 1), spillName: "partial" },
  );
  const { name, kind, nodes, macs } = layer;
  const schedule: Schedule = {
    formatVersion: scheduleFormatVersion,
    model: model.name,
    target: machine.target,
    tensors: [...tensors.values(), ...lowered.tensors],
    values: [...network.values].map(([value, ref]) => ({ name: value, ...ref })),
    inputs: network.inputs,
    outputs: network.outputs,
    buffers: lowered.buffers,
    phases: [{ name, kind, nodes, macs, dataflow: "mixed", compulsoryBytes: 0, programs: [lowered.program] }],
    assumptions: [],
    warnings: [],
  };
  return { model, network, problem: stated.problem, workload: stated.problem.workload, mesh, inTile, schedule };
}

export type RandomCase = ReturnType<typeof randomCase>;

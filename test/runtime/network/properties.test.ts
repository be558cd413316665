import { expect, it } from "vitest";
import { Lane, Link, recordLength } from "../../../runtime/network/fabric.js";
import type { Network } from "../../../runtime/network/network.js";
import { Packet } from "../../../runtime/network/packets.js";
import { crossbar } from "../../../targets/topology/crossbar.js";
import { mesh, torus } from "../../../targets/topology/mesh.js";
import { type Dice, forAllDice } from "../../support/random-case.js";
import { runsOf } from "../../support/runs.js";
import { type BenchSettings, benchOf, meshOf, upTo } from "./bench.js";

type Shape = "mesh" | "either" | "torus" | "crossbar";

/** Its paths are worked out here from coordinates, not from the tables. */
function randomNetwork(dice: Dice, shape: Shape) {
  const [width, height] = [dice.int(1, 5), dice.int(1, 4)];
  const routers = [...upTo(width * height), ...upTo(dice.int(0, 2)).map(() => dice.int(0, width * height - 1))];
  const grid = { width, height, routers };
  const topology =
    shape === "crossbar" ? crossbar(routers.length) : shape === "torus" ? torus(grid) : mesh(grid, shape === "either");
  const fewestVcs = shape === "either" || shape === "torus" ? 2 : 1;
  const isTight = dice.int(0, 2) === 0;
  const settings = {
    vcs: isTight ? fewestVcs : dice.int(fewestVcs, 5),
    slots: isTight ? 1 : dice.int(1, 6),
    routeCycles: dice.int(0, 2),
    vcAllocationCycles: dice.int(0, 2),
    forwardCycles: dice.int(1, 4),
    creditCycles: dice.int(1, 4),
    injectionCycles: dice.int(1, 2),
    allocator: dice.pick(["islip", "random"] as const),
    seed: dice.int(0, 1000),
  };
  const linksOf = (plan: number, source: number, destination: number): string[] => {
    if (shape === "crossbar") return [];
    const [here, there] = [source, destination].map((each) => [
      routers[each] % width,
      Math.floor(routers[each] / width),
    ]);
    const links: string[] = [];
    for (const axis of shape === "either" && plan === 1 ? [1, 0] : [0, 1]) {
      const length = [width, height][axis];
      const upward = (there[axis] - here[axis] + length) % length;
      const goesUp = shape === "torus" ? 2 * upward <= length : there[axis] > here[axis];
      while (here[axis] !== there[axis]) {
        const from = here.join();
        here[axis] = (here[axis] + (goesUp ? 1 : length - 1)) % length;
        links.push(`${from} to ${here}`);
      }
    }
    return links;
  };
  return { topology, settings, linksOf, terminals: upTo(routers.length) };
}

/** The lanes whose slots are not all accounted for. */
function unbalancedLanes({ fabric, wiring }: Network): number[] {
  const { lanes, links, packets, router } = fabric;
  const underWay = new Int32Array(lanes.length);
  for (const line of [fabric.injected, fabric.forwarded, fabric.credited]) {
    for (let at = line.head; at !== line.tail; at++) {
      const item = line.items[at & line.mask];
      underWay[item < 0 ? packets.data[~item + Packet.lane] : item]++;
    }
  }
  const unbalanced: number[] = [];
  for (let link = 0; link < wiring.linkCount; link++) {
    for (let vc = 0; vc < router.vcs; vc++) {
      const lane = links[link * recordLength + Link.firstLane] + vc * recordLength;
      const [credits, flits] = [lanes[lane + Lane.credits], lanes[lane + Lane.flits]];
      if (credits < 0 || flits < 0 || credits + flits + underWay[lane] !== router.slots) unbalanced.push(lane);
    }
  }
  return unbalanced;
}

type Kind = "unicast" | "tagged" | "multicast" | "reduction" | "gather";

/** Sends bursts of these kinds at once, and checks all that must hold of any traffic. Returns what was seen to happen. */
function checkTraffic(dice: Dice, shape: Shape, kinds: readonly Kind[]): string[] {
  const { topology, settings, linksOf, terminals } = randomNetwork(dice, shape);
  const gather = { flits: dice.int(1, 4), payloadBytes: 4, timeoutCycles: dice.int(0, 30) };
  const options = { multicastFlits: settings.slots, reductionInputs: dice.pick([2, 3, Infinity]), activates: true };
  const { network, arrivals, departures, drain } = benchOf(topology, { ...settings, ...options, gather });
  const conserve = (): void => {
    const unbalanced = unbalancedLanes(network);
    if (unbalanced.length > 0)
      throw new Error(`Lanes ${unbalanced} have lost or gained a slot by cycle ${network.now}`);
  };
  const sink = dice.pick(terminals);
  const expected: string[] = [];
  const sent: { kind: Kind; hops: number }[] = [];
  let flitHops = 0;
  for (let tag = 0; tag < 60; tag++) {
    const [kind, source, plan] = [dice.pick(kinds), dice.pick(terminals), dice.int(0, topology.planCount - 1)];
    const destination = kind === "gather" || kind === "tagged" ? sink : dice.pick(terminals);
    const hops = linksOf(plan, source, destination).length;
    const group = () => [...new Set(upTo(dice.int(1, 6)).map(() => dice.pick(terminals)))];
    sent.push({ kind, hops });
    if (kind === "gather") {
      network.gather({ source, destination, plan, bytes: dice.int(1, 3), tag }, dice.int(0, 3) === 0);
      expected.push(`${tag} at ${destination}`);
    } else if (kind === "reduction") {
      const [sources, flits] = [group(), dice.int(1, 20)];
      network.reduce(network.mergeTreeOf(sources, destination), flits, tag);
      flitHops += flits * new Set(sources.flatMap((each) => linksOf(0, each, destination))).size;
      expected.push(`${tag}`);
    } else if (kind === "multicast") {
      const [set, flits] = [group(), dice.int(1, settings.slots)];
      network.multicast(source, network.trees.treeOf(plan, source, set), flits, tag);
      flitHops += flits * new Set(set.flatMap((each) => linksOf(plan, source, each))).size;
      expected.push(...set.map((each) => `${tag} at ${each}: ${flits} over ${linksOf(plan, source, each).length}`));
    } else {
      const flits = kind === "tagged" ? 1 : dice.int(1, 9);
      network.send(source, destination, plan, flits, tag, kind === "tagged");
      flitHops += flits * hops;
      expected.push(`${tag} at ${destination}: ${flits} over ${hops}`);
    }
    for (let gap = tag % 20 === 19 ? dice.int(0, 25) : 0; gap > 0; gap--, conserve()) network.step();
  }
  drain(conserve);
  network.refuseDeadlock();
  const described = arrivals.map(({ tag, terminal, flits, hops }) => {
    if (sent[tag].kind === "reduction") return `${tag}`;
    return sent[tag].kind === "gather" ? `${tag} at ${terminal}` : `${tag} at ${terminal}: ${flits} over ${hops}`;
  });
  expect(described.sort()).toEqual(expected.sort());
  expect(departures.sort((a, b) => a - b)).toEqual(upTo(sent.length));
  const starters = arrivals.filter(({ tag, isPassenger }) => sent[tag].kind === "gather" && !isPassenger);
  expect(network.flitHops).toBe(starters.reduce((sum, { tag }) => sum + gather.flits * sent[tag].hops, flitHops));
  expect(arrivals.filter(({ tag, needsActivation }) => needsActivation && sent[tag].kind !== "tagged")).toEqual([]);
  return arrivals.flatMap(({ tag, isPassenger, needsActivation }) =>
    isPassenger ? ["passenger"] : sent[tag].kind === "tagged" && !needsActivation ? ["activated"] : [],
  );
}

it("every flit of a unicast arrives once, by its path, and no credit is ever lost", () => {
  forAllDice(1, runsOf(120), (dice) => {
    checkTraffic(dice, dice.pick(["mesh", "either", "torus", "crossbar"]), ["unicast"]);
  });
});

it("a multicast reaches exactly its set, and crosses each link of its tree once", () => {
  forAllDice(2, runsOf(80), (dice) => {
    checkTraffic(dice, dice.pick(["mesh", "either", "crossbar"]), ["multicast"]);
  });
});

it("multicasts, reductions, gather packets, tagged results and unicasts drain when they cross", () => {
  const seen = new Set<string>();
  forAllDice(3, runsOf(200), (dice) => {
    const shape = dice.pick(["mesh", "mesh", "either", "either", "crossbar"] as const);
    for (const each of checkTraffic(dice, shape, ["unicast", "tagged", "multicast", "reduction", "gather"]))
      seen.add(each);
  });
  expect([...seen].sort()).toEqual(["activated", "passenger"]);
});

it("the seed decides what a random allocator does, and nothing else does", () => {
  const arrivalsWith = (settings: BenchSettings) => {
    const { network, drain } = benchOf(meshOf(3, 3), settings);
    for (const tag of upTo(81)) network.send(tag % 9, Math.floor(tag / 9), 0, 3, tag);
    return drain();
  };
  expect(arrivalsWith({ allocator: "random", seed: 1 })).toEqual(arrivalsWith({ allocator: "random", seed: 1 }));
  for (const seed of [2, 2 ** 32 + 1])
    expect(arrivalsWith({ allocator: "random", seed })).not.toEqual(arrivalsWith({ allocator: "random", seed: 1 }));
  expect(arrivalsWith({ seed: 1 })).toEqual(arrivalsWith({ seed: 2 }));
});

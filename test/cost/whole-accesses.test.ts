import fc from "fast-check";
import { expect, it } from "vitest";
import { TileNest } from "../../cost/tile-nest.js";
import { forAllDice, randomCase, randomMachine } from "../support/random-case.js";
import { runsOf } from "../support/runs.js";

type Box = [start: number, end: number][];

const pointsOf = (box: Box) =>
  box.reduce<number[][]>(
    (rows, [start, end]) => rows.flatMap((row) => Array.from({ length: end - start }, (_, at) => [...row, start + at])),
    [[]],
  );

it("rounds each refill of a level up as a walk of the nest does", () => {
  forAllDice(11, runsOf(200), (dice) => {
    const { workload, inTile, network } = randomCase(dice, randomMachine(dice, true));
    fc.pre(network.layers[0].macs <= 3000 && inTile.flatten.length === 0);
    const { loopNames, extents, fetched, output } = workload;
    const { index } = dice.pick([fetched[0], fetched[1], output]);
    const [cut, perPe, keeps] = [dice.int(0, inTile.loops.length), dice.flip(), dice.int(0, 3) > 0];
    const grain = dice.pick([1.5, 2, 3, 8]);
    const nest = new TileNest(loopNames, inTile);
    nest.setExtents(Float64Array.from(extents));

    const rounded = (elements: number) => Math.ceil(elements / grain) * grain;
    const walked = { reads: 0, fills: 0 };
    let held = new Map<string, Set<string>>();
    const walk = (depth: number, box: Box) => {
      if (depth < cut) {
        const { loop: name, size } = inTile.loops[depth];
        const loop = loopNames.indexOf(name);
        for (let start = box[loop][0]; start < box[loop][1]; start += size)
          walk(depth + 1, box.with(loop, [start, Math.min(box[loop][1], start + size)]));
        return;
      }
      const now = new Map<string, Set<string>>();
      for (const point of pointsOf(box)) {
        const pe = perPe ? point.map((at, loop) => at % nest.lanes[loop]).join() : "";
        const element = index.map(({ terms }) => terms.reduce((sum, each) => sum + each.stride * point[each.loop], 0));
        now.set(pe, (now.get(pe) ?? new Set<string>()).add(element.join()));
      }
      const lacking = [...now].map(([pe, wanted]) => [...wanted].filter((each) => !(keeps && held.get(pe)?.has(each))));
      for (const { length } of lacking) walked.fills += rounded(length);
      walked.reads += rounded(new Set(lacking.flat()).size);
      held = now;
    };
    walk(
      0,
      extents.map((extent) => [0, extent]),
    );

    const counted = (byInstance: boolean) =>
      nest.roundedCrossings(nest.footprint(index), cut, perPe, keeps, true, byInstance, grain);
    expect(counted(false)).toBe(walked.reads);
    // Along a window, the PEs are counted by their mean.
    if (!perPe || index.every(({ terms }) => terms.length < 2)) expect(counted(true)).toBe(walked.fills);
  });
});

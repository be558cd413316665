import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { estimate } from "../../../api/index.js";
import { simulateSchedule } from "../../../runtime/simulate.js";
import { opsOf } from "../../../schedule/ops.js";
import type { Schedule } from "../../../schedule/types.js";
import { loadTarget } from "../../../targets/load.js";
import { expectConsistent } from "../../support/consistent.js";
import { testModel } from "../../support/onnx-graph.js";
import { diceOf } from "../../support/random-case.js";
import { runsAll, runsOf } from "../../support/runs.js";
import { expectVerified, scheduleOf } from "../../support/verified.js";

function ringSizeOf({ phases }: Schedule): number {
  const [{ axes, body }] = phases[0].programs;
  const send = opsOf(body).find((op) => op.op === "send" && op.to.buffer.startsWith("inputs"));
  return axes.find(({ name }) => send?.op === "send" && name === send.destination[0].axis)?.size ?? 1;
}

describe("inputs that rotate round a ring", () => {
  it("give the direct convolution, whatever is left over of the channels, the slices and the rows", async () => {
    const sizes = new Set<number>();
    const property = fc.asyncProperty(fc.noBias(fc.gen()), async (generate) => {
      const dice = diceOf(generate);
      const [inputs, outputs, kernel, rows] = [
        dice.int(2, 23),
        dice.int(5, 29),
        dice.pick([1, 3]),
        dice.pick([1, 1, 2, 5]),
      ];
      const pads = [0, 0, 0, 0].fill((kernel - 1) / 2);
      const model = testModel((g) =>
        g.op(
          "Conv",
          [g.input([1, inputs, rows, 4]), g.weight([outputs, inputs, kernel, kernel]), g.weight([outputs])],
          { pads },
        ),
      );
      const set = {
        "mesh.width": dice.int(2, 7),
        "tile.array.rows": dice.int(1, 3),
        "tile.array.cols": dice.int(1, 4),
        "tile.l1.bytes": dice.pick([160, 400, 65536]),
        "noc.multicast": dice.flip(),
        "noc.topology": dice.pick(["mesh", "crossbar"]),
      };
      const schedule = scheduleOf(model, { target: "polymorphic", set, dataflow: "ring" });
      await expectVerified(model, schedule);
      expectConsistent(simulateSchedule(schedule, { fidelity: dice.pick(["analytic", "transfer"]), exact: false }));
      sizes.add(ringSizeOf(schedule));
    });
    await fc.assert(property, { seed: 2, numRuns: runsOf(40), endOnFailure: true });
    expect([...sizes]).toEqual(expect.arrayContaining(runsAll ? [2, 3, 4, 5] : [2, 3]));
  });

  // One output row leaves the four tiles nothing to split but the 68 channels.
  const layer = testModel((g) => g.op("Conv", [g.input([1, 24, 1, 50]), g.weight([68, 24, 1, 1])]));
  const inputBytes = 24 * 50 * 4;
  const timed = (set: Record<string, unknown>) => {
    const schedule = scheduleOf(layer, {
      target: "polymorphic",
      set: { "mesh.width": 4, ...set },
      dataflow: "ring",
      objective: "latency",
    });
    expect(ringSizeOf(schedule)).toBe(4);
    return simulateSchedule(schedule, { fidelity: "transfer", exact: true }).layers[0];
  };

  it("leave DRAM once and reach every tile once, and no sum leaves its tile", () => {
    const { accesses, nocByteHops } = timed({});
    expect(accesses.dram.inputs.reads).toBe(24 * 50);
    expect(accesses.l1.inputs.writes).toBe(4 * 24 * 50);
    expect(accesses.dram.outputs).toMatchObject({ reads: 0, writes: 68 * 50 });
    expect(nocByteHops).toBe(0);
  });

  it("are charged on a mesh for three shifts of each slice", () => {
    const { nocByteHops, accesses } = timed({ "noc.topology": "mesh", "dram.channels": 1, "dram.channelGBps": 1000 });
    // The one port is at the first tile, 1.5 hops from the mean one. A shift of all four slices takes 1 + 1 + 1 + 3 hops.
    const once = inputBytes + accesses.dram.weights.reads * 4 + 68 * 50 * 4;
    expect(nocByteHops).toBe(1.5 * once + 3 * 6 * (inputBytes / 4));
  });
});

describe("the polymorphic target", () => {
  it("has the paper's 560 banks: two for each input and each output of each cell", () => {
    const { mesh, tile } = loadTarget("polymorphic");
    expect(mesh.width * mesh.height * 2 * (tile.array.rows + tile.array.cols)).toBe(560);
  });

  it.each([
    // ceil(M/TM) · ceil(N/TN) · ceil(R/TR) · C · K² · p, for the best grouping of the 14 cells.
    ["c=3,k=48,size=227,kernel=11,stride=4,pad=0", 3 * 1 * 4 * 55 * 121 * 1],
    ["c=42,k=238,size=13,kernel=3,pad=1", 1 * 1 * 13 * 13 * 9 * 14],
    ["c=42,k=119,size=10,kernel=3,pad=1", 1 * 2 * 5 * 10 * 9 * 7],
  ])("takes the cycles of the paper's formula for %s, and little more", async (shape, cycles) => {
    const set = { "dram.channelGBps": 1000, "dram.latencyCycles": 0 };
    const { totals } = await estimate(`conv:${shape}`, {
      target: "polymorphic",
      set,
      dataflow: "ring",
      objective: "latency",
    });
    expect(totals.cycles / cycles).toBeGreaterThanOrEqual(1);
    expect(totals.cycles / cycles).toBeLessThan(1.03);
  });
});

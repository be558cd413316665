import { describe, expect, test } from "vitest";
import { loadModel } from "../../models/source.js";
import { roundsOf } from "../support/rounds.js";
import { expectVerified, scheduleOf } from "../support/verified.js";

// Tables I and II of Tiwari et al., "In-Network Accumulation": R, C, F, O, P, and the rounds on 8 × 8 and 16 × 16 PEs.
describe.each([
  ["AlexNet conv2", 5, 64, 192, 27, 2, 4374, 1094],
  ["AlexNet conv3", 3, 192, 384, 13, 2, 2028, 507],
  ["AlexNet conv4", 3, 384, 256, 13, 4, 2704, 676],
  ["AlexNet conv5", 3, 256, 256, 13, 3, 2704, 541],
  ["VGG-16 conv4", 3, 128, 128, 112, 2, 50176, 12544],
  ["VGG-16 conv5", 3, 128, 256, 56, 2, 25088, 6272],
  ["VGG-16 conv6 and 7", 3, 256, 256, 56, 3, 50176, 10036],
  ["VGG-16 conv8", 3, 256, 512, 28, 3, 25088, 5018],
  ["VGG-16 conv9 and 10", 3, 512, 512, 28, 5, 50176, 8363],
  ["VGG-16 conv11 to 13", 3, 512, 512, 14, 5, 12544, 2091],
])("%s under accumulate", (_, kernel, c, k, size, parts, onEight, onSixteen) => {
  test.each([
    [8, onEight],
    [16, onSixteen],
  ])(`splits each filter over ${parts} tiles, and on a side of %i has %i rounds of sums`, (side, rounds) => {
    const model = loadModel(`conv:c=${c},k=${k},size=${size},kernel=${kernel},pad=${(kernel - 1) / 2}`);
    const set = { "mesh.width": side, "mesh.height": side };
    const [phase] = scheduleOf(model, { target: "pe-mesh", dataflow: "accumulate", set }).phases;
    const { elements, groups, groupTiles } = roundsOf(phase, "reduce");
    expect([groupTiles, Math.ceil(elements / groups)]).toEqual([parts, rounds]);
  });
});

test("LeNet-5 on ain8x8 has the rounds of Table II of Zhu et al., and makes one neuron at a time", async () => {
  const model = loadModel("lenet5");
  const schedule = scheduleOf(model, { target: "ain8x8", fuse: "none" });
  const { width, height } = schedule.target.mesh;
  const stores = schedule.phases.map((phase) => roundsOf(phase, "store"));
  expect(stores.map(({ elements }) => Math.ceil(elements / (width * height)))).toEqual([84, 21, 29, 8, 3, 2, 1]);
  expect(stores[0].runs).toBe(84);
  expect(stores.filter((_, at) => schedule.phases[at].macs > 0).map(({ boxElements }) => boxElements)).toEqual([
    1, 1, 1, 1, 1,
  ]);
  await expectVerified(model, schedule);
});

test.each([
  ["pe-mesh", { dataflow: "auto" }],
  ["pe-mesh", { dataflow: "accumulate", set: { "tile.levels.weightMemory.bytes": 256 } }],
] as const)("LeNet-5 verifies on %s with %j", async (target, options) => {
  const model = loadModel("lenet5");
  await expectVerified(model, scheduleOf(model, { target, ...options }));
});

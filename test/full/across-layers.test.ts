import { expect, it } from "vitest";
import { estimate } from "../../api/index.js";
import type { EstimateOptions } from "../../api/types.js";
import { expectConsistent } from "../support/consistent.js";
import { corpusManifest, sharedFile } from "./corpus.js";

async function expectNoWorseThanLayerByLayer(model: string, options: EstimateOptions = {}) {
  const [fused, plain] = [await estimate(model, options), await estimate(model, { ...options, fuse: "none" })];
  expectConsistent(fused);
  expect(fused.totals.cycles).toBeLessThanOrEqual(1.01 * plain.totals.cycles);
  return { fused: fused.totals, plain: plain.totals };
}

it.each(corpusManifest().filter(({ macs }) => macs < 1e9))(
  "$file is no slower than layer by layer",
  async ({ file, inputs, inputValues }) => {
    await expectNoWorseThanLayerByLayer(sharedFile("onnx", file), { inputs, values: inputValues });
  },
);

it.each(["alexnet", "vgg16", "bert-base"])("%s is no slower than layer by layer", async (model) => {
  await expectNoWorseThanLayerByLayer(model);
});

it("reads little but the weights and the input of ResNet-50", async () => {
  const { fused } = await expectNoWorseThanLayerByLayer("resnet50");
  // The published count of parameters, and 16 bits for each value.
  const least = 2 * (25_557_032 + 3 * 224 * 224 + 1000);
  expect(Math.abs(fused.dramBytes / least - 1)).toBeLessThan(0.1);
});

it("cuts the DRAM traffic of MobileNet v2 threefold", async () => {
  const { fused, plain } = await expectNoWorseThanLayerByLayer("mobilenetv2");
  expect(3 * fused.dramBytes).toBeLessThan(plain.dramBytes);
});

import { describe, test } from "vitest";
import { attentionVariants } from "../../compiler/mapper/attention/variants.js";
import { attentionCases } from "../support/attention-cases.js";
import { expectVerifiedInWays } from "../support/attention-ways.js";
import { corpusManifest } from "./corpus.js";
import { expectCorpusModelVerified } from "./verify-corpus.js";

test.each(attentionCases.map((each, at) => [each.name, each, at] as const))(
  "%s verifies under many variants, groups and slices",
  (_, each, at) => expectVerifiedInWays(each, 1000 + at, 8),
);

// The weights of phi4mini are too large to execute.
const transformers = corpusManifest()
  .filter(({ file, attentionBlocks }) => attentionBlocks > 0 && !file.startsWith("phi4mini"))
  .map(({ file }) => file.replace(".onnx", ""));

describe.each(transformers)("%s", (name) => {
  test.each(attentionVariants)("verifies under %s", async (attention) => {
    await expectCorpusModelVerified(name, { attention, set: { "mesh.width": 4, "mesh.height": 3 } });
  });

  test("verifies in rectangular groups with small slices, and with its projections fused", async () => {
    await expectCorpusModelVerified(name, {
      attention: "flat-async",
      group: { width: 3, height: 2 },
      slice: 5,
      projection: "fused",
    });
  });
});

import { test } from "vitest";
import { attentionCases } from "../../support/attention-cases.js";
import { expectVerifiedInWays } from "../../support/attention-ways.js";
import { rowsOf } from "../../support/runs.js";

// test/full/attention-variants.test.ts runs every case, in more ways.
test.each(rowsOf(attentionCases.map((each, at) => [each.name, each, at] as const)))(
  "%s verifies under a seeded variant, group and slice",
  (_, each, at) => expectVerifiedInWays(each, at, 1),
);

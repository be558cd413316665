import { describe, test } from "vitest";
import { everyDataflow, everyTarget } from "../support/verified.js";
import { expectCorpusModelVerified, smallModels } from "./verify-corpus.js";

// Every other combination, like the squares of a chessboard: any two of a model, a target and a dataflow still meet.
describe.each(smallModels.map((name, at) => [name, at] as const))("%s", (name, model) => {
  describe.each(Object.entries(everyTarget).map((entry, at) => [...entry, at] as const))("on %s", (_, target, turn) => {
    test.each(everyDataflow.filter((_, at) => (model + turn + at) % 2 === 0))("verifies under %s", async (dataflow) => {
      await expectCorpusModelVerified(name, { ...target, dataflow });
    });
  });
});

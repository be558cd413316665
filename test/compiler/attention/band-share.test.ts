import { expect, test } from "vitest";
import type { Attention } from "../../../compiler/attention.js";
import { bandShare } from "../../../compiler/mapper/attention/problem.js";
import { forAllDice } from "../../support/random-case.js";

test("the band's share is that of the pairs which a count finds in it", () => {
  forAllDice(5, 300, (dice) => {
    const [queryCount, keyCount] = [dice.int(1, 9), dice.int(1, 12)];
    // Every query must see a key.
    const after = dice.flip() ? Infinity : dice.int(0, 14);
    const before = dice.flip() ? Infinity : dice.int(Math.max(-after, queryCount - keyCount), 14);
    let pairs = 0;
    for (let query = 0; query < queryCount; query++)
      for (let key = 0; key < keyCount; key++) if (key >= query - before && key <= query + after) pairs++;
    const block = { queryCount, band: { before, after }, runs: [{ count: keyCount }] } as unknown as Attention;
    expect(bandShare(block)).toBe(pairs / (queryCount * keyCount));
  });
});

import { describe, expect, it } from "vitest";
import { patterns, type TrafficName } from "../../../runtime/network/patterns.js";
import { findSaturation } from "../../../runtime/network/saturation.js";
import { refusal } from "../../support/refusal.js";
import { upTo } from "./bench.js";

const patternOn = (name: TrafficName, width: number, height: number) =>
  patterns[name]({ width, height, hotspots: [1, 4], hotspotShare: 0.25 });

describe("traffic", () => {
  it.each<[TrafficName, number, number, number[]]>([
    ["transpose", 3, 3, [0, 3, 6, 1, 4, 7, 2, 5, 8]],
    ["bitcomp", 4, 2, [7, 6, 5, 4, 3, 2, 1, 0]],
    ["bitcomp", 3, 1, [2, 1, 0]],
    ["shuffle", 4, 2, [0, 2, 4, 6, 1, 3, 5, 7]],
    ["shuffle", 1, 1, [0]],
    ["bit-reverse", 4, 2, [0, 4, 2, 6, 1, 5, 3, 7]],
    ["tornado", 8, 1, [3, 4, 5, 6, 7, 0, 1, 2]],
    ["tornado", 5, 3, [7, 8, 9, 5, 6, 12, 13, 14, 10, 11, 2, 3, 4, 0, 1]],
    ["neighbor", 3, 2, [4, 5, 3, 1, 2, 0]],
  ])("%s on %i × %i tiles goes to %j", (name, width, height, partners) => {
    const pattern = patternOn(name, width, height);
    expect(upTo(width * height).flatMap(pattern.partnersOf)).toEqual(partners);
    expect(pattern.share).toBe(1);
  });

  it("that is uniform has no partners, and hotspots get their share of it", () => {
    expect(patternOn("uniform", 3, 2).share).toBe(0);
    const { share, partnersOf } = patternOn("hotspot", 3, 2);
    expect([share, partnersOf(5)]).toEqual([0.25, [1, 4]]);
  });

  it.each<[TrafficName, string]>([
    ["transpose", "a square"],
    ["shuffle", "a power of two"],
    ["bit-reverse", "a power of two"],
  ])("%s needs %s", (name, needs) => {
    expect(refusal(() => patternOn(name, 3, 2))).toMatch(new RegExp(`^TARGET_UNSUITED.*${needs}.*3 × 2`));
  });
});

it.each([
  [0.4031, 0.4],
  [0.1001, 0.1],
  [0.0987, 0.098],
  [0.01565, 0.0156],
  [0.00025, 0.00024],
  [2, 1],
  [0, 0],
])("a network that saturates above a load of %d is said to at %d", (limit, found) => {
  expect(findSaturation((offered) => offered > limit)).toBe(found);
});

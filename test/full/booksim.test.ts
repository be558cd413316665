import { readFileSync } from "node:fs";
import { tsImport } from "tsx/esm/api";
import { describe, expect, it } from "vitest";
import type { NocOptions } from "../../api/index.js";
import { sharedFile } from "./corpus.js";

interface Curve {
  readonly id: string;
  readonly topology: string;
  readonly width: number;
  readonly height: number;
  readonly vcs: number;
  readonly vcDepthFlits: number;
  readonly packetFlits: number;
  readonly traffic: NocOptions["traffic"];
  readonly analytic: { readonly meanHops: number; readonly zeroLoadLatency: number };
  readonly saturation: { readonly offered: number };
  readonly points: readonly { readonly offered: number; readonly packetLatency: number }[];
}

// Vitest reads each imported name through a getter, which makes the routers many times slower than Node's own modules do.
const { noc }: typeof import("../../api/noc.js") = await tsImport("../../api/noc.js", import.meta.url);

const { curves }: { curves: Curve[] } = JSON.parse(readFileSync(sharedFile("reference", "booksim.json"), "utf8"));

it("the reference has all its curves", () => {
  expect(curves).toHaveLength(9);
});

describe.each(curves)("$id", (curve) => {
  const { topology, width, height, vcs, vcDepthFlits, packetFlits, traffic, analytic, saturation } = curve;
  const set = {
    "mesh.width": width,
    "mesh.height": height,
    "noc.topology": topology,
    "noc.vcs": vcs,
    "noc.vcDepthFlits": vcDepthFlits,
  };
  const run = (rates: number[], window: NocOptions = {}) =>
    noc({ target: "booksim", set, packetFlits, traffic, rates, ...window });

  it("has BookSim's latency exactly at zero load, and within 3% up to three quarters of saturation", async () => {
    const [lightest, ...others] = curve.points.filter(({ offered }) => offered <= 0.75 * saturation.offered + 1e-9);
    // The windows are the reference's.
    const light = await run([lightest.offered], { warmup: 15_000, cycles: 45_000 });
    const { points } = await run(others.map(({ offered }) => offered));
    expect([light.zeroLoadLatency, light.meanHops]).toEqual([analytic.zeroLoadLatency, analytic.meanHops]);
    for (const [at, { offered, packetLatency }] of [lightest, ...others].entries()) {
      const ours = [...light.points, ...points][at];
      expect(Math.abs(ours.packetLatency / packetLatency - 1), `at a load of ${offered}`).toBeLessThan(0.03);
    }
  });

  it("saturates within 5% of where BookSim does", async () => {
    // Saturation is the highest steady load in steps of 0.005. These are the first step within 5%, and the first beyond.
    const steps = [
      Math.ceil(0.95 * 200 * saturation.offered - 1e-9),
      Math.floor(1.05 * 200 * saturation.offered + 1e-9) + 1,
    ];
    const { points } = await run(steps.map((step) => step / 200));
    expect(points.map(({ saturated }) => saturated)).toEqual([false, true]);
  });
});

import { expect, test } from "vitest";
import { loadTarget } from "../../targets/load.js";
import { resolveMachine } from "../../targets/resolve.js";
import { type Journey, Routes } from "../../targets/routes.js";

const machineOf = (settings: object) =>
  resolveMachine(loadTarget("mesh8x8", { "mesh.width": 4, "mesh.height": 4, "dram.channels": 4, ...settings }));

test("channels take the edges in turn", () => {
  // West in rows 0 and 2; south in columns 1 and 3 of row 3.
  expect(machineOf({ "dram.edges": "west,south" }).dram.ports).toEqual([0, 13, 8, 15]);
});

/** The share of the bytes on the busiest link between two routers, and the links that a byte crosses. */
function loadOf(portRouting: string, edge: string, journeys: readonly Journey[]): [number, number] {
  const routes = new Routes(machineOf({ "dram.edges": edge, "noc.portRouting": portRouting }));
  const { resources, shares, hops } = routes.sumOf(journeys, 1 / journeys.length);
  const firstLink = 3 * routes.channelCount + 2 * routes.tileCount;
  return [Math.max(...shares.filter((_, at) => resources[at] >= firstLink)), hops];
}

const tiles = [...Array(16).keys()];
const loads = tiles.map((tile): Journey => ({ kind: "fromDram", channel: undefined, tiles: [tile] }));
const stores = tiles.map((tile): Journey => ({ kind: "toDram", tiles: [tile] }));

// Along an edge, the middle link carries half the ports' traffic with half the tiles: 1/4. Straight into the mesh, a port's
// first link carries 3/4 of its quarter. A byte crosses 1.5 links away from the edge and 1.25 along it either way.
test.each([
  ["xy", "south", loads, 1 / 4],
  ["either", "south", loads, 3 / 16],
  ["xy", "west", loads, 3 / 16],
  ["either", "west", loads, 3 / 16],
  ["xy", "west", stores, 1 / 4],
  ["either", "west", stores, 3 / 16],
  ["either", "south", stores, 3 / 16],
])("under %s, case %# with ports on the %s loads its busiest link as worked out", (routing, edge, journeys, share) => {
  expect(loadOf(routing, edge, journeys)).toEqual([share, 2.75]);
});

test("a multicast to a row takes the tree with one branch, where it may", () => {
  const toLastRow: Journey[] = [{ kind: "fromDram", channel: 0, tiles: [12, 13, 14, 15] }];
  expect(loadOf("xy", "west", toLastRow)[1]).toBe(3 + 4 * 3);
  expect(loadOf("either", "west", toLastRow)[1]).toBe(3 + 3);
});

/** The collectives among the tiles of a group: a multicast from its root, a reduction and a gather. */
import { Groups } from "../../schedule/members.js";
import type { Exchange, NetworkReducer } from "../../schedule/types.js";
import type { Runner } from "../../schedule/walk.js";
import { fault } from "./fault.js";
import { formatRegion, isEmpty, type Region } from "./region.js";
import type { Site } from "./site.js";

const combiners: Readonly<Record<NetworkReducer, (a: number, b: number) => number>> = {
  sum: (a, b) => a + b,
  max: Math.max,
};

function checkSame(own: Region, common: Region, verbs: readonly [own: string, common: string]): void {
  if (own.start.every((start, axis) => start === common.start[axis] && own.size[axis] === common.size[axis])) return;
  const problem = `it ${verbs[0]} ${formatRegion(own)}, but its group ${verbs[1]} ${formatRegion(common)}`;
  throw fault(problem, "Give the whole group the same ranges");
}

export function prepareExchange(op: Exchange, site: Site): Runner {
  const groups = new Groups(site.state.axes, op.group);
  const regionOf = site.region(op.ranges);
  const copyOf = site.copy(op.slot);
  const read = (member: number, region: Region): Float64Array => copyOf(member).held().read(region);

  const multicast = (root: number, others: readonly number[]): void => {
    const region = regionOf(root);
    for (const member of others) {
      checkSame(regionOf(member), region, ["expects", "is sent"]);
      const values = read(root, region);
      copyOf(member).write(region, values, false);
    }
  };
  const reduce = (root: number, others: readonly number[], reducer: NetworkReducer): void => {
    const region = regionOf(root);
    const combine = combiners[reducer];
    const results = read(root, region);
    for (const member of others) {
      checkSame(regionOf(member), region, ["adds", "sums"]);
      const values = read(member, region);
      for (let i = 0; i < results.length; i++) results[i] = combine(results[i], values[i]);
    }
    copyOf(root).write(region, results, true);
  };
  const gather = (root: number, others: readonly number[]): void => {
    for (const member of others) {
      const region = regionOf(member);
      const values = read(member, region);
      copyOf(root).write(region, values, true);
    }
  };

  return (members) => {
    for (const group of groups.of(members)) {
      const active = group.filter((member) => !isEmpty(regionOf(member)));
      if (active.length === 0) continue;
      const root = groups.roots[group[0]];
      // The root of a gather need have no box of its own.
      if ((op.op === "gather" ? group : active)[0] !== root) {
        const role = op.op === "reduce" ? "the tile that its group sums into" : "the root of its group";
        throw fault(`${role} takes no part`, `Run the ${op.op} on that tile too`);
      }
      const others = active.filter((member) => member !== root);
      if (op.op === "multicast") multicast(root, others);
      else if (op.op === "gather") gather(root, others);
      else reduce(root, others, op.reducer ?? "sum");
    }
  };
}

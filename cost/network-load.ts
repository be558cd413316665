/** What a placement puts on the network, per byte of each of a nest's flows. */
import type { Machine } from "../targets/machine.js";
import { interleavedOver, wholeMesh } from "../targets/regions.js";
import { type Journey, networkPjPerByte, type Route, routesOf } from "../targets/routes.js";
import { fetchJourneys, reductionJourneys, storeJourney, type Whereabouts } from "../targets/transactions.js";
import { loopMask } from "./loops.js";
import { isOnOwnChannel, type Placement, type Workload } from "./workload.js";

/** After a flow for each fetched stream come these, numbered from there. */
export const storeFlow = 0;
export const reduceFlow = 1;
export const reloadFlow = 2;
export const extraFlows = 3;

/** A flow's bytes are those delivered to, or taken from, one member of each of its groups. */
export interface NetworkLoad {
  /** At `link · flows + flow`, for the few links that can be the busiest. */
  readonly cyclesPerByte: Float64Array;
  readonly pjPerByte: Float64Array;
  /** The busiest channel's share. */
  readonly channelShare: Float64Array;
  readonly distance: number;
}

interface FlowLoad {
  readonly linkShares: Float64Array;
  readonly busiestLink: number;
  readonly channelShare: number;
  readonly pjPerByte: number;
  readonly distance: number;
  readonly additions: { readonly busiest: number; readonly all: number };
}

const noAdditions: FlowLoad["additions"] = { busiest: 0, all: 0 };

/** Along an axis tiles have their own data, or share it, or all but the first have nothing to do with it. */
type Part = "own" | "shared" | "absent";
/** In a `rotate`, each member of a group fetches its share, and passes all but one share on to the member before it. */
type FlowKind = "fetch" | "rotate" | "store" | "reduce";

interface FlowShape {
  readonly kind: FlowKind;
  /** Where a group's slices lie: on all channels, on one of its own, or interleaved over the tiles. */
  readonly lies: "channels" | "channel" | "tiles";
  readonly axes: readonly { readonly size: number; readonly part: Part }[];
  readonly rowTiles: number;
}

function groupsOf({ axes, rowTiles }: FlowShape, width: number): number[][] {
  const groups: number[][] = [];
  const members = axes.reduce((count, { size }) => count * size, 1);
  for (let member = 0; member < members; member++) {
    let group = 0;
    let takesPart = true;
    for (let at = 0, stride = members; at < axes.length; at++) {
      const { size, part } = axes[at];
      stride /= size;
      const coordinate = Math.floor(member / stride) % size;
      if (part === "own") group = group * size + coordinate;
      else if (part === "absent" && coordinate > 0) takesPart = false;
    }
    if (!takesPart) continue;
    groups[group] ??= [];
    groups[group].push(Math.floor(member / rowTiles) * width + (member % rowTiles));
  }
  return groups;
}

function journeysOf(machine: Machine, kind: FlowKind, group: readonly number[], far: Whereabouts): Journey[] {
  const [root, ...others] = group;
  if (kind === "store") return [storeJourney(far, root)];
  if (kind === "reduce") {
    if (machine.noc.reduction) return reductionJourneys(machine, group);
    return others.map((tile, at) => ({ kind: "toTile", tiles: [tile], destination: group[at] }));
  }
  const fetches = fetchJourneys(machine, far, machine.noc.multicast ? group : [root]);
  if (machine.noc.multicast) return fetches;
  return [
    ...fetches,
    ...others.map((destination, at): Journey => ({ kind: "toTile", tiles: [group[at]], destination })),
  ];
}

/** The additions that tiles' vector units do for a reduction, per element: on the busiest tile, and on all. */
function additionsOf({ noc }: Machine, route: Route, groups: readonly (readonly number[])[]): FlowLoad["additions"] {
  const all = groups[0].length - 1;
  if (!noc.reduction) return { busiest: Math.min(1, all) / groups.length, all };
  if (!noc.borrowsVector) return noAdditions;
  return { busiest: [...route.merges.values()].reduce((most, merges) => Math.max(most, merges), 0), all };
}

function traceFlow(machine: Machine, shape: FlowShape): FlowLoad {
  const routes = routesOf(machine);
  const { channelCount } = routes;
  const groups = groupsOf(shape, machine.width);
  const whereabouts = (at: number, tile: number): Whereabouts => {
    if (shape.lies === "tiles") return interleavedOver(wholeMesh(machine), tile, machine);
    return shape.lies === "channel" ? Math.floor((at * channelCount) / groups.length) : undefined;
  };
  const sumOf = (share: number, journeys: (group: readonly number[], at: number) => Journey[]): Route =>
    routes.sumOf(groups.flatMap(journeys), share / groups.length);
  const { length } = groups[0];
  const legs =
    shape.kind === "rotate"
      ? [
          sumOf(1 / length, (group, at) =>
            group.flatMap((tile) => fetchJourneys(machine, whereabouts(at, tile), [tile])),
          ),
          sumOf(1 - 1 / length, (group) =>
            group.map((tile, at) => ({ kind: "toTile", tiles: [tile], destination: group[(at || length) - 1] })),
          ),
        ]
      : [sumOf(1, (group, at) => journeysOf(machine, shape.kind, group, whereabouts(at, group[0])))];
  const [route] = legs;
  const shares = new Float64Array(routes.resourceCount);
  for (const leg of legs) for (let i = 0; i < leg.resources.length; i++) shares[leg.resources[i]] += leg.shares[i];
  const linkShares = shares.subarray(channelCount);
  const channelShare = shares[largestOf(shares.subarray(0, channelCount))];
  return {
    linkShares,
    busiestLink: largestOf(linkShares),
    channelShare,
    pjPerByte: legs.reduce((pj, leg) => pj + networkPjPerByte(machine, leg), 0),
    distance: route.distance,
    additions: shape.kind === "reduce" ? additionsOf(machine, route, groups) : noAdditions,
  };
}

const tracedFlows = new WeakMap<Machine, Map<string, FlowLoad>>();

function flowLoadOf(machine: Machine, shape: FlowShape): FlowLoad {
  const known = tracedFlows.get(machine) ?? new Map<string, FlowLoad>();
  tracedFlows.set(machine, known);
  // Neighbouring axes that play the same part act as one.
  const axes: { size: number; part: Part }[] = [];
  for (const { size, part } of shape.axes) {
    if (axes.length > 0 && axes[axes.length - 1].part === part) axes[axes.length - 1].size *= size;
    else axes.push({ size, part });
  }
  let key = shape.kind + shape.lies + shape.rowTiles;
  for (const { size, part } of axes) key += part[0] + size;
  const load = known.get(key) ?? traceFlow(machine, { ...shape, axes });
  known.set(key, load);
  return load;
}

function largestOf(values: Float64Array): number {
  let largest = 0;
  for (let at = 1; at < values.length; at++) if (values[at] > values[largest]) largest = at;
  return largest;
}

let linkTotals = new Float64Array(0);

/** The busiest link of each of the main flows, of all the fetches together, and of everything. */
function busiestLinks(flows: readonly FlowLoad[], bytes: readonly number[], fetches: number): number[] {
  const { length } = flows[0].linkShares;
  if (linkTotals.length !== length) linkTotals = new Float64Array(length);
  const totals = linkTotals.fill(0);
  const links: number[] = [];
  for (let flow = 0; flow < flows.length; flow++) {
    if (flow === fetches) links.push(largestOf(totals));
    const { linkShares, busiestLink } = flows[flow];
    const flowBytes = bytes[flow];
    if (flowBytes === 0) continue;
    if (flow < 2 || flow >= fetches) links.push(busiestLink);
    for (let link = 0; link < length; link++) totals[link] += flowBytes * linkShares[link];
  }
  return [...new Set([...links, largestOf(totals)])];
}

/** `typicalBytes`, by flow, only guides which links are kept. */
export function networkLoadOf(
  machine: Machine,
  workload: Workload,
  spread: ArrayLike<number>,
  placement: Placement,
  typicalBytes: readonly number[],
  rotates = false,
): NetworkLoad {
  const outputLoops = loopMask(workload.output.index);
  const load = (kind: FlowKind, own: number, absent: number, stream?: number): FlowLoad => {
    const isResident = stream !== undefined && (workload.fetched.at(stream) ?? workload.output).order.resident;
    const lies = isResident
      ? "tiles"
      : stream !== undefined && isOnOwnChannel(placement, stream)
        ? "channel"
        : "channels";
    const partOf = (loop: number): Part => (own & (1 << loop) ? "own" : absent & (1 << loop) ? "absent" : "shared");
    const axes = placement.axes.map((loop) => ({ size: spread[loop], part: partOf(loop) }));
    return flowLoadOf(machine, { kind, lies, axes, rowTiles: placement.rowTiles });
  };
  const flows = [
    ...workload.fetched.map((stream, at) =>
      load(rotates && at === 0 ? "rotate" : "fetch", loopMask(stream.index), stream.late ? ~outputLoops : 0, at),
    ),
    load("store", outputLoops, ~outputLoops, workload.fetched.length),
    load("reduce", outputLoops, 0),
    load("fetch", outputLoops, ~outputLoops),
  ];
  const cyclesPerByte: number[] = [];
  for (const link of busiestLinks(flows, typicalBytes, workload.fetched.length)) {
    for (const { linkShares } of flows) cyclesPerByte.push(linkShares[link] / machine.noc.linkBytesPerCycle);
  }
  const { vector, noc } = machine;
  const sumsPerByte = workload.sums ? 8 / workload.sums.bits : 0;
  // The busiest vector unit limits a reduction as one more link would.
  if (flows.some(({ additions }) => additions.busiest > 0))
    cyclesPerByte.push(
      ...flows.map(({ additions }) => ((additions.busiest * sumsPerByte) / vector.lanes) * vector.stepCycles),
    );
  const additionPj = noc.reduction ? noc.reductionOpPj : vector.opPj;
  return {
    cyclesPerByte: new Float64Array(cyclesPerByte),
    pjPerByte: Float64Array.from(
      flows,
      ({ pjPerByte, additions }) => pjPerByte + additions.all * sumsPerByte * additionPj,
    ),
    channelShare: Float64Array.from(flows, ({ channelShare }) => channelShare),
    distance: Math.max(...flows.map(({ distance }) => distance)),
  };
}

/** Finds the cycle of waiting channels in a network that has flits in it and cannot move. */
import { TilecastError } from "../../errors.js";
import { type Fabric, Lane, Link, recordBits, recordLength } from "./fabric.js";
import { none, Packet } from "./packets.js";
import { classMask } from "./wiring.js";

const mostChannelsNamed = 16;

/** By lane that holds a blocked packet: a full lane that it has, or one that it waits to be given. */
function waitsOf({ lanes, links, packets, wiring, router }: Fabric): Map<number, number> {
  const waits = new Map<number, number>();
  for (let link = 0; link < links.length; link += recordLength) {
    for (let packet = links[link + Link.firstWaiter]; packet !== none; packet = packets.data[packet + Packet.next]) {
      const { part, of } = wiring.topology.vcClasses[packets.data[packet + Packet.step] & classMask];
      const wanted = links[link + Link.firstLane] + Math.floor((part * router.vcs) / of) * recordLength;
      waits.set(packets.data[packet + Packet.lane], wanted);
    }
  }
  for (let lane = 0; lane < lanes.length; lane += recordLength) {
    if (lanes[lane + Lane.feeder] !== none && lanes[lane + Lane.credits] === 0)
      waits.set(lanes[lane + Lane.feeder], lane);
  }
  return waits;
}

/** Nothing, unless a packet is blocked. */
export function deadlockOf(fabric: Fabric, cycle: number): TilecastError | undefined {
  const { lanes, links, wiring } = fabric;
  const waits = waitsOf(fabric);
  const path = new Set<number>();
  let [lane]: Iterable<number | undefined> = waits.keys();
  if (lane === undefined) return undefined;
  for (; lane !== undefined && !path.has(lane); lane = waits.get(lane)) path.add(lane);
  const names = [...path].slice(Math.max(0, [...path].indexOf(lane ?? none))).map((each) => {
    const link = lanes[each + Lane.link];
    return `${wiring.nameOf(link >> recordBits)} on VC ${(each - links[link + Link.firstLane]) >> recordBits}`;
  });
  const rest = names.length > mostChannelsNamed ? `; and ${names.length - mostChannelsNamed} more` : "";
  return new TilecastError(
    "NETWORK_DEADLOCK",
    `The network was deadlocked by cycle ${cycle}. Each of these channels waits for the next, and the last for the first: ${names.slice(0, mostChannelsNamed).join("; ")}${rest}`,
    "These routes need two classes of virtual channels, so set noc.vcs to 2 or more",
  );
}

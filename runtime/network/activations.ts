/**
 * Activation in the network. A result of one flit that finds its input port congested leaves its lane for that port's
 * activation queue, a spare lane, where it is activated while it is routed and then goes first.
 */
import { type Fabric, Lane, Link, recordLength } from "./fabric.js";
import { Kind, Packet } from "./packets.js";

/** Zhu, Chen and Lu, "Activation in Network for NoC-based Deep Neural Network Accelerator", section III-C. */
const congestedFlits = 3;
const queueFlits = 4;

/** The lane that a packet which needs activation goes into when it arrives for this one. */
export function laneOfUnactivated(fabric: Fabric, lane: number, packet: number): number {
  const { lanes, links } = fabric;
  const { data } = fabric.packets;
  const link = lanes[lane + Lane.link];
  const queue = links[link + Link.firstLane] + fabric.router.vcs * recordLength;
  if (data[packet + Packet.flits] > 1 || links[link + Link.isHop] === 0 || lanes[queue + Lane.flits] === queueFlits)
    return lane;
  let waiting = 0;
  for (let each = links[link + Link.firstLane]; each < queue; each += recordLength) waiting += lanes[each + Lane.flits];
  if (waiting < congestedFlits) return lane;
  fabric.credited.push(lane);
  data[packet + Packet.kind] = Kind.urgent;
  data[packet + Packet.lane] = queue;
  return queue;
}

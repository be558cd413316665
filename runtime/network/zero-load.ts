/** The mean latency of a pattern's packets when each has the network to itself. */
import type { Rig } from "./load-test.js";
import { Network } from "./network.js";
import { classBits, type Wiring } from "./wiring.js";

/** By router. Each is found from that of the next on its route. */
function hopsTo(wiring: Wiring, destination: number, hops: Int32Array): void {
  const table = wiring.tableOf(0, destination);
  const pending: number[] = [];
  hops.fill(-1);
  for (let first = 0; first < hops.length; first++) {
    let router = first;
    for (; router >= 0 && hops[router] < 0; router = wiring.to[wiring.stepAt(table, router) >> classBits])
      pending.push(router);
    for (let count = router < 0 ? 0 : hops[router] + 1; pending.length > 0; count++) hops[pending.pop() ?? 0] = count;
  }
}

export function zeroLoadOf(rig: Rig): { readonly packetLatency: number; readonly hops: number } {
  const { wiring, tileCount, pattern, packetFlits } = rig;
  // By their hops: the share of the packets, and one pair of tiles that far apart.
  const distances: { share: number; readonly source: number; readonly destination: number }[] = [];
  const sendersTo = Array.from({ length: tileCount }, (): { source: number; share: number }[] => []);
  for (let source = 0; source < tileCount; source++) {
    const partners = pattern.partnersOf(source);
    for (const partner of partners) sendersTo[partner].push({ source, share: pattern.share / partners.length });
  }
  const hops = new Int32Array(wiring.routerCount);
  for (let destination = 0; destination < tileCount; destination++) {
    const count = (source: number, share: number): void => {
      const distance = hops[wiring.routerOf(source)];
      distances[distance] ??= { share: 0, source, destination };
      distances[distance].share += share / tileCount;
    };
    hopsTo(wiring, destination, hops);
    for (let source = 0; pattern.share < 1 && source < tileCount; source++)
      count(source, (1 - pattern.share) / tileCount);
    for (const { source, share } of sendersTo[destination]) count(source, share);
  }
  let arrival = 0;
  const network: Network = new Network(wiring, rig, {
    sent: () => {},
    delivered: () => {
      arrival = network.now;
    },
  });
  const mean = { packetLatency: 0, hops: 0 };
  distances.forEach(({ share, source, destination }, distance) => {
    const start = network.now;
    network.send(source, destination, 0, packetFlits, 0);
    while (!network.isStill) network.step();
    mean.packetLatency += share * (arrival - start);
    mean.hops += share * distance;
  });
  // The shares are sums of thousands of fractions.
  return { packetLatency: Number(mean.packetLatency.toPrecision(10)), hops: Number(mean.hops.toPrecision(10)) };
}

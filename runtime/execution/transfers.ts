/** The ops that move elements between tensors and buffers, or from one tile to another. */
import { cellsOf, type Wish } from "../../schedule/cells.js";
import { Groups, receiverOf } from "../../schedule/members.js";
import { keepsRest } from "../../schedule/ops.js";
import type { Host, Load, Multicast, Send, Store } from "../../schedule/types.js";
import type { Runner } from "../../schedule/walk.js";
import type { NetworkActivation } from "../../targets/machine.js";
import { copyView, readView } from "../../tensor/data.js";
import { functions } from "../../tensor/functions.js";
import { denseView } from "../../tensor/types.js";
import { sliceView } from "../../tensor/view.js";
import { Contents } from "./contents.js";
import { locate } from "./dram.js";
import { fault } from "./fault.js";
import { countOf, formatRegion, intersect, isEmpty, type Region, subtract } from "./region.js";
import type { Site } from "./site.js";
import type { Copy } from "./tile.js";
import { burstMeter, distinctElements } from "./traffic.js";

/** What one run of a fetch gave one member. */
interface Delivery {
  readonly region: Region;
  readonly copy: Copy;
  readonly contents: Contents;
}

const nothing = new Float64Array(0);

const activations: Readonly<Record<NetworkActivation, (x: number) => number>> = {
  relu: (x) => Math.max(x, 0),
  sigmoid: (x) => functions.sigmoid.apply(x),
  tanh: (x) => functions.tanh.apply(x),
};

/** Gives the function that fills a piece of a member's new contents from the tensor. */
function prepareRead(op: Load | Multicast, site: Site): (member: number, piece: Region, into: Contents) => void {
  const { dram } = site.state;
  if (op.op === "multicast" || !op.rows) return (_, piece, into) => dram.read(op, piece, into.data, into.locate(piece));
  const { axis } = op.rows;
  const indexCopyOf = site.copy(op.rows);
  const rowCount = op.view.shape[axis];
  return (member, piece, into) => {
    const positions = { start: [piece.start[axis]], size: [piece.size[axis]], step: [piece.step[axis]] };
    const to = into.locate(piece);
    for (const [at, index] of indexCopyOf(member).held().read(positions).entries()) {
      if (!Number.isInteger(index) || index < -rowCount || index >= rowCount) {
        const problem = `the index buffer names row ${index}, but tensor "${op.tensor}" has ${rowCount} there`;
        throw fault(problem, "Check the indices in the model's inputs");
      }
      const start = piece.start.with(axis, index < 0 ? index + rowCount : index);
      dram.read(op, { start, size: piece.size.with(axis, 1), step: piece.step }, into.data, sliceView(to, axis, at, 1));
    }
  };
}

/** Copies what the previous delivery shares with the new contents, and gives the pieces that are left to fetch. */
function carryOver(previous: Delivery | undefined, contents: Contents): Region[] {
  const kept = previous && intersect(contents.region, previous.region);
  if (!kept) return [contents.region];
  if (previous.copy.peek() !== previous.contents) {
    const problem = `${formatRegion(kept)} is to be kept from ${previous.copy.label}, which has since been overwritten`;
    throw fault(problem, 'Leave out "keep", or let nothing else write there');
  }
  copyView(previous.contents.data, previous.contents.locate(kept), contents.data, contents.locate(kept));
  return subtract(contents.region, kept);
}

export function prepareFetch(op: Load | Multicast, site: Site): Runner {
  const { axes, dram, bursts, counts } = site.state;
  const groups = new Groups(axes, op.op === "multicast" ? op.group : []);
  const regionOf = site.region(op.ranges);
  const copyOf = site.copy(op.to);
  const read = prepareRead(op, site);
  const rowsAxis = op.op === "load" ? op.rows?.axis : undefined;
  const meter = burstMeter(dram.declarationOf(op.tensor), op.view, bursts, rowsAxis);
  const buffer = site.buffer(op.to);
  const steps = op.ranges.map(({ step = 1 }) => step);
  const partialOf = site.value(keepsRest(op));
  const isOnTiles = dram.declarationOf(op.tensor).home !== undefined;
  let previous: (Delivery | undefined)[] = [];

  return (members) => {
    const deliveries: (Delivery | undefined)[] = [];
    for (const group of groups.of(members)) {
      const fetched: Region[] = [];
      const wishes: Wish[] = [];
      for (const member of group) {
        const region = regionOf(member);
        const copy = copyOf(member);
        const contents = new Contents(buffer, region);
        for (const piece of isEmpty(region) ? [] : carryOver(previous[member], contents)) {
          read(member, piece, contents);
          fetched.push(piece);
        }
        if (partialOf(member) === 0) copy.take(contents);
        else copy.write(region, contents.data, true);
        wishes.push({ wants: region, has: previous[member]?.region });
        if (op.keep) deliveries[member] = { region, copy, contents };
      }
      if (isOnTiles) continue;
      counts.dramReads[buffer.operand] += distinctElements(fetched);
      for (const { size } of cellsOf(wishes, steps, op.view.shape)) counts.dramBytes += meter([...size], steps);
    }
    previous = deliveries;
  };
}

export function prepareStore(op: Store, site: Site): Runner {
  const { dram, bursts, counts, stamp } = site.state;
  const regionOf = site.region(op.ranges);
  const copyOf = site.copy(op.from);
  const meter = burstMeter(dram.declarationOf(op.tensor), op.view, bursts);
  const { operand } = site.buffer(op.from);
  const isOnTiles = dram.declarationOf(op.tensor).home !== undefined;
  return (members) => {
    for (const member of members) {
      const region = regionOf(member);
      if (isEmpty(region)) continue;
      const values = copyOf(member).held().read(region);
      dram.write(op, region, op.activation ? values.map(activations[op.activation]) : values, stamp);
      if (isOnTiles) continue;
      counts.dramWrites[operand] += countOf(region);
      counts.dramBytes += meter(region.size, region.step);
    }
  };
}

export function prepareHost(op: Host, site: Site): Runner {
  const { dram, bursts, counts, stamp, readHost } = site.state;
  const regionOf = site.region(op.ranges);
  const meter = burstMeter(dram.declarationOf(op.tensor), op.view, bursts);
  return (members) => {
    for (const member of members) {
      const region = regionOf(member);
      if (isEmpty(region)) continue;
      const elements = countOf(region);
      counts.dramBytes += meter(region.size, region.step);
      if (op.access === "read") {
        // The values go nowhere, but they must have been stored.
        dram.read(op, region, new Float64Array(elements), denseView(region.size));
        counts.dramReads.inputs += elements;
      } else {
        dram.write(op, region, readView(readHost(op.tensor), locate(op, region)), stamp);
        counts.dramWrites.outputs += elements;
      }
    }
  };
}

export function prepareSend(op: Send, site: Site): Runner {
  const regionOf = site.region(op.ranges);
  const sourceOf = site.copy(op.from);
  const targetOf = site.copy(op.to);
  const partialOf = site.value(op.partial ?? 0);
  const receiverFor = receiverOf(op, site.state.axes, site.context);
  return (members) => {
    for (const member of members) {
      const region = regionOf(member);
      const partial = partialOf(member) !== 0;
      const receiver = receiverFor(member);
      if (receiver < 0) throw fault("its destination is outside the program's axes", "Guard the send");
      const values = isEmpty(region) ? nothing : sourceOf(member).held().read(region);
      targetOf(member, receiver).write(region, values, partial);
    }
  };
}

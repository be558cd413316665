/** What one copy of a buffer holds on one tile. */
import type { BufferDeclaration } from "../../schedule/types.js";
import type { Block } from "../../tensor/box.js";
import { copyView, readView } from "../../tensor/data.js";
import { denseView, type View } from "../../tensor/types.js";
import { formatShape } from "../../tensor/view.js";
import { fault } from "./fault.js";
import { coordinatesOf, countOf, enclose, formatRegion, type Region, viewWithin } from "./region.js";
import { Stamps } from "./stamps.js";

export const deliverFirst = "Deliver every element before it is read";

export function checkFits(region: Region, buffer: BufferDeclaration): void {
  if (countOf(region) <= buffer.elements) return;
  const problem = `${formatRegion(region)} has ${countOf(region)} elements, but a copy of buffer "${buffer.name}" holds ${buffer.elements}`;
  throw fault(problem, "Enlarge the buffer or move less at once");
}

/** It keeps its identity through partial writes, and loses it when the copy is written anew. */
export class Contents {
  region: Region;
  /** Row-major over the region. */
  data: Float64Array;
  /** How many partial writes it has taken. */
  merges = 0;
  /** Adds what a masked product has yet to work out. */
  debt: (() => void) | undefined = undefined;
  private layout: View;
  /** Present while partial writes have left gaps in the region. */
  private stamps: Stamps | undefined = undefined;

  constructor(
    readonly buffer: BufferDeclaration,
    region: Region,
    data?: Float64Array,
  ) {
    checkFits(region, buffer);
    this.region = region;
    this.data = data ?? new Float64Array(countOf(region));
    this.layout = denseView(region.size);
  }

  settle(): this {
    this.debt?.();
    this.debt = undefined;
    return this;
  }

  /** Where a region lies in `data`, all of which must have been delivered. */
  locate(part: Region): View {
    const view = viewWithin(part, this.region, this.layout);
    if (!view) {
      const problem = `${formatRegion(part)} is read from buffer "${this.buffer.name}", which holds ${formatRegion(this.region)}`;
      throw fault(problem, deliverFirst);
    }
    const gap = this.stamps?.firstUnwritten(view) ?? -1;
    if (gap < 0) return view;
    const problem = `element ${formatShape(coordinatesOf(part, gap))} is read from buffer "${this.buffer.name}", but was never delivered`;
    throw fault(problem, deliverFirst);
  }

  read(part: Region): Float64Array {
    return readView(this.data, this.locate(part));
  }

  /** Writes a region and keeps the other elements. The box that encloses them all must fit the buffer. */
  merge(part: Region, values: Float64Array): void {
    this.merges++;
    const view = viewWithin(part, this.region, this.layout);
    if (view) {
      copyView(values, denseView(part.size), this.data, view);
      this.stamps?.mark(view, 1);
      return;
    }
    this.grow(part);
    this.merge(part, values);
  }

  block(): Block {
    const { start, size, step } = this.region;
    return { start, size, step, data: this.data, layout: this.layout };
  }

  /** A block like this one that is 1 at the elements never delivered, if there are any. */
  gaps(): Block | undefined {
    if (!this.stamps || this.stamps.isComplete()) return undefined;
    return { ...this.block(), data: this.stamps.data.map((stamp) => 1 - stamp) };
  }

  private grow(part: Region): void {
    const { region, data, layout, stamps } = this;
    if (part.size.length !== region.size.length) {
      const problem = `${formatRegion(part)} is added to buffer "${this.buffer.name}", which holds ${formatRegion(region)} of another rank`;
      throw fault(problem, "Write the first part without partial");
    }
    this.region = enclose(region, part);
    checkFits(this.region, this.buffer);
    this.data = new Float64Array(countOf(this.region));
    this.layout = denseView(this.region.size);
    this.stamps = new Stamps(this.data.length);
    const moved = viewWithin(region, this.region, this.layout);
    if (!moved) throw new Error("A region is outside the one that encloses it");
    copyView(data, layout, this.data, moved);
    if (stamps) copyView(stamps.data, layout, this.stamps.data, moved);
    else this.stamps.mark(moved, 1);
  }
}

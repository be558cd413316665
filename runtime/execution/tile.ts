/** The memories of one tile: which copies of which buffers hold something, and at what addresses. */
import { copyBytes } from "../../schedule/ops.js";
import type { BufferDeclaration } from "../../schedule/types.js";
import { Contents, deliverFirst } from "./contents.js";
import { fault } from "./fault.js";
import { isEmpty, type Region } from "./region.js";

/** One copy of a buffer on one tile. */
export class Copy {
  private contents: Contents | undefined = undefined;
  /** The buffer that took its addresses, if that is why it holds nothing. */
  private overwrittenBy: string | undefined = undefined;
  private readonly startByte: number;
  private readonly endByte: number;

  /** `occupied` is shared by the tile's copies, and lists those that hold something. None of them overlap. */
  constructor(
    readonly buffer: BufferDeclaration,
    private readonly index: number,
    private readonly occupied: Set<Copy>,
  ) {
    this.startByte = buffer.offsetBytes + index * copyBytes(buffer);
    this.endByte = this.startByte + copyBytes(buffer);
  }

  get label(): string {
    return `${this.buffer.copies > 1 ? `copy ${this.index} of ` : ""}buffer "${this.buffer.name}"`;
  }

  /** What it holds, if only an empty region; nothing if it was never written or has lost its addresses. */
  peek(): Contents | undefined {
    return this.contents?.settle();
  }

  held(): Contents {
    return this.unsettled().settle();
  }

  /** For a product that is about to add to it. */
  unsettled(): Contents {
    if (this.contents) return this.contents;
    if (this.overwrittenBy === undefined) {
      throw fault(`${this.label} is read, but nothing was delivered to it`, deliverFirst);
    }
    const problem = `${this.label} is read, but buffer "${this.overwrittenBy}" has since overwritten its addresses`;
    throw fault(problem, "Give the two buffers different addresses");
  }

  /** Drops all that it held, for a region of these values or of zeros. */
  replace(region: Region, values?: Float64Array): Contents {
    return this.take(new Contents(this.buffer, region, values));
  }

  take(contents: Contents): Contents {
    this.contents = contents;
    if (isEmpty(contents.region)) this.occupied.delete(this);
    else if (!this.occupied.has(this)) this.claimAddresses();
    return contents;
  }

  write(region: Region, values: Float64Array, partial: boolean): void {
    if (partial && isEmpty(region)) return;
    if (partial && this.contents && this.occupied.has(this)) this.contents.settle().merge(region, values);
    else this.replace(region, values);
  }

  private claimAddresses(): void {
    for (const other of this.occupied) {
      if (other.buffer.memory !== this.buffer.memory) continue;
      if (other.endByte <= this.startByte || this.endByte <= other.startByte) continue;
      other.contents = undefined;
      other.overwrittenBy = this.buffer.name;
      this.occupied.delete(other);
    }
    this.occupied.add(this);
  }
}

export class Tile {
  private readonly copies = new Map<BufferDeclaration, Map<number, Copy>>();
  private readonly occupied = new Set<Copy>();

  copyOf(buffer: BufferDeclaration, index: number): Copy {
    const known = this.copies.get(buffer)?.get(index);
    if (known) return known;
    if (!(index >= 0 && index < buffer.copies)) {
      const problem = `there is no copy ${index} of buffer "${buffer.name}", which has ${buffer.copies}`;
      throw fault(problem, "Take the copy's number modulo the buffer's copies");
    }
    const copy = new Copy(buffer, index, this.occupied);
    this.copies.set(buffer, (this.copies.get(buffer) ?? new Map()).set(index, copy));
    return copy;
  }

  release(buffer: BufferDeclaration): void {
    for (const copy of this.copies.get(buffer)?.values() ?? []) this.occupied.delete(copy);
    this.copies.delete(buffer);
  }
}

/** The tensors, in DRAM or on the tiles: each row-major, whatever its layout, from its first use until it is released. */
import type { TensorDeclaration } from "../../schedule/types.js";
import { allocate, copyView, readView } from "../../tensor/data.js";
import { evaluateConstant, type ModelTensorReader } from "../../tensor/evaluate.js";
import type { TensorRef } from "../../tensor/step.js";
import { denseView, elementCount, type TensorData, type View } from "../../tensor/types.js";
import { formatShape } from "../../tensor/view.js";
import { fault } from "./fault.js";
import { coordinatesOf, formatRegion, type Region, viewWithin, wholeRegion } from "./region.js";
import { Stamps } from "./stamps.js";

interface Stored {
  readonly data: TensorData;
  /** A constant has none: all of it is there from the start. */
  readonly stamps?: Stamps;
}

export function locate({ tensor, view }: TensorRef, region: Region): View {
  const part = viewWithin(region, wholeRegion(view.shape), view);
  if (part) return part;
  const problem = `${formatRegion(region)} reaches outside the ${formatShape(view.shape)} view of tensor "${tensor}"`;
  throw fault(problem, "Clip the ranges to the view");
}

export class Dram {
  private readonly declarations: ReadonlyMap<string, TensorDeclaration>;
  private readonly stored = new Map<string, Stored>();

  constructor(
    tensors: readonly TensorDeclaration[],
    private readonly readModel: ModelTensorReader,
  ) {
    this.declarations = new Map(tensors.map((tensor) => [tensor.name, tensor]));
  }

  declarationOf(tensor: string): TensorDeclaration {
    const declaration = this.declarations.get(tensor);
    if (!declaration) throw new Error(`Unchecked tensor ${tensor}`);
    return declaration;
  }

  /** Copies a region of a view to `to`, which has its shape. */
  read(ref: TensorRef, region: Region, target: TensorData, to: View): void {
    const { data, stamps } = this.open(ref.tensor);
    const from = locate(ref, region);
    const gap = stamps?.firstUnwritten(from) ?? -1;
    if (gap >= 0) {
      const problem = `element ${formatShape(coordinatesOf(region, gap))} of tensor "${ref.tensor}" is read, but nothing has stored it`;
      throw fault(problem, "Store it first");
    }
    copyView(data, from, target, to);
  }

  /** `values` is dense over the region. */
  write(ref: TensorRef, region: Region, values: TensorData, stamp: number): void {
    const { data, stamps } = this.open(ref.tensor);
    if (!stamps) throw fault(`tensor "${ref.tensor}" is a constant, but is written`, "Store to another tensor");
    const to = locate(ref, region);
    copyView(values, denseView(region.size), data, to);
    stamps.mark(to, stamp);
  }

  /** A whole view, row-major, with 0 for what is unwritten. This is the host's access, which no op has. */
  inspect({ tensor, view }: TensorRef): { data: Float64Array; stamps?: Float64Array } {
    const { data, stamps } = this.open(tensor);
    return { data: readView(data, view), stamps: stamps && readView(stamps.data, view) };
  }

  /** Changes values for the host, without making any unwritten element readable. */
  overwrite({ tensor, view }: TensorRef, values: TensorData): void {
    copyView(values, denseView(view.shape), this.open(tensor).data, view);
  }

  /** All of a constant, which is not kept. */
  constant(tensor: string): TensorData {
    return evaluateConstant(tensor, this.declarations, this.readModel).data;
  }

  holds(tensor: string): boolean {
    return this.stored.has(tensor);
  }

  release(tensor: string): void {
    this.stored.delete(tensor);
  }

  private open(tensor: string): Stored {
    const known = this.stored.get(tensor);
    if (known) return known;
    const { type, shape, recipe } = this.declarationOf(tensor);
    const count = elementCount(shape);
    const stored = recipe
      ? evaluateConstant(tensor, this.declarations, this.readModel)
      : { data: allocate(type, count), stamps: new Stamps(count) };
    this.stored.set(tensor, stored);
    return stored;
  }
}

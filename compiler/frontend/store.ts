import { TilecastError } from "../../errors.js";
import type { LoadedModel } from "../../models/model.js";
import { modelTensorReader, type StoredTensor, storedTensors } from "../../models/weights.js";
import { readView } from "../../tensor/data.js";
import { evaluateConstant, ingredientsOf, type ModelTensorReader } from "../../tensor/evaluate.js";
import type { Recipe, TensorInfo } from "../../tensor/step.js";
import { type ElementType, elementCount, rowMajorStrides, type Shape, type TensorData } from "../../tensor/types.js";
import { sameShape } from "../../tensor/view.js";
import { type HostCause, nameMaker, tensorInfo } from "./draft.js";
import { checkLimit, checkShape, limits } from "./limits.js";
import type { Value } from "./nest.js";

/** A constant that needs no more than this, and only the model file, is cheap enough to read unasked. */
const maxLiteralPoints = 64;

/** Computing a constant of this size takes a few hundredths of a second. */
const maxPeekedPoints = 2 ** 20;

interface Provenance {
  /** The largest tensor or nest on the way to the constant. */
  readonly points: number;
  /** No external data or placeholder went into it. Verification may replace those, so their values must stay unread. */
  readonly isSelfContained: boolean;
}

/** A tensor on the host whose true shape depends on the data. */
export interface OpenSize {
  /** The node that first made it so. */
  readonly cause: HostCause;
  /** What its recorded shape is: an upper bound, the file's with 1 for each open axis, or nothing to go by. */
  readonly size: "bound" | "guess" | "none";
  /** The constant that it would be if all sizes before it were at their bounds, as the result of a Shape is. */
  readonly standIn?: Value;
}

/** The largest of the tensor and the nests that make it. */
function ownPoints({ shape, recipe }: TensorInfo): number {
  const steps = recipe?.kind === "steps" ? recipe.steps : [];
  return steps.reduce(
    (most, { loops }) => Math.max(most, elementCount(loops.map(({ extent }) => extent))),
    elementCount(shape),
  );
}

/** The tensors of the network being built. It computes a constant only when asked for its values. */
export class TensorStore {
  readonly tensors = new Map<string, TensorInfo>();
  /** The tensors that the host writes, each with the ONNX name of its value. */
  readonly hosted = new Map<string, string>();
  readonly openSizes = new Map<string, OpenSize>();
  readonly freshName: (base: string) => string;
  private readonly provenance = new Map<string, Provenance>();
  private readonly computed = new Map<string, TensorData>();
  private readonly findStored: (name: string) => StoredTensor | undefined;
  private readonly readModel: ModelTensorReader;
  private foldedPoints = 0;

  constructor(model: LoadedModel, reservedNames: Iterable<string>) {
    this.freshName = nameMaker(reservedNames);
    this.findStored = storedTensors(model);
    this.readModel = modelTensorReader(model);
  }

  /** Adds a tensor, or gives its recipe to one already added. */
  define(name: string, type: ElementType, shape: Shape, recipe?: Recipe): Value {
    checkShape(name, shape);
    const info = recipe ? { name, type, shape, recipe } : { name, type, shape };
    this.tensors.set(name, info);
    if (recipe) this.provenance.set(name, this.trace(info, recipe));
    return { tensor: name, type, shape, strides: rowMajorStrides(shape), offset: 0 };
  }

  /** A tensor that the model stores. `filledShape` is that of a ConstantOfShape. */
  defineStored(name: string, filledShape: Shape = []): Value {
    const stored = this.findStored(name);
    if (!stored)
      throw new TilecastError("MODEL_INVALID", `The model stores no tensor "${name}"`, "Export the model again");
    const shape = stored.shape ?? filledShape;
    // In a loop, one ConstantOfShape may fill another shape on each trip.
    const isTaken = !sameShape(this.tensors.get(name)?.shape ?? shape, shape);
    return this.define(isTaken ? this.freshName(name) : name, stored.type, shape, { kind: "model", name });
  }

  defineHosted(valueName: string, type: ElementType, shape: Shape): Value {
    const value = this.define(this.freshName(valueName || "unused"), type, shape);
    this.hosted.set(value.tensor, valueName);
    return value;
  }

  isConstant(tensor: string): boolean {
    return this.provenance.has(tensor);
  }

  /** Whether the value is a constant that the model file alone gives, and that is small enough to compute. */
  isReadable(value: Value): boolean {
    const provenance = this.provenance.get(value.tensor);
    return (
      provenance?.isSelfContained === true &&
      Math.max(provenance.points, elementCount(value.shape)) <= limits.folded.most
    );
  }

  /** The values of a constant. */
  read(value: Value): Float64Array {
    const points = Math.max(this.provenance.get(value.tensor)?.points ?? 0, elementCount(value.shape));
    checkLimit("folded", points, `A shape depends on "${value.tensor}", and working that out takes`);
    const pending = new Set(this.computed.has(value.tensor) ? [] : [value.tensor]);
    for (const tensor of pending) {
      this.foldedPoints += ownPoints(this.info(tensor));
      for (const ingredient of ingredientsOf(this.info(tensor)))
        if (!this.computed.has(ingredient)) pending.add(ingredient);
    }
    checkLimit("foldedInAll", this.foldedPoints, `With "${value.tensor}", working out the model's shapes takes`);
    return readView(evaluateConstant(value.tensor, this.tensors, this.readModel, this.computed).data, value);
  }

  /** The value of a one-element constant that is part of the program, such as a limit or an exponent. */
  literal(value: Value): number | undefined {
    const provenance = this.provenance.get(value.tensor);
    const isLiteral = provenance?.isSelfContained && provenance.points <= maxLiteralPoints;
    return isLiteral && elementCount(value.shape) === 1 ? this.read(value)[0] : undefined;
  }

  /** The one value of a ConstantOfShape. */
  fillOf(tensor: string): number | undefined {
    const recipe = this.tensors.get(tensor)?.recipe;
    const stored = recipe?.kind === "model" ? this.findStored(recipe.name) : undefined;
    return stored?.origin === "placeholder" ? stored.read([])[0] : undefined;
  }

  /** The values of a constant that the compiler can do without, if they come cheaply. They are not kept. */
  peek(tensor: string): TensorData | undefined {
    const provenance = this.provenance.get(tensor);
    const mostPoints = this.tensors.get(tensor)?.recipe?.kind === "steps" ? maxPeekedPoints : limits.folded.most;
    if (!provenance?.isSelfContained || provenance.points > mostPoints) return undefined;
    return evaluateConstant(tensor, this.tensors, this.readModel).data;
  }

  info(tensor: string): TensorInfo {
    return tensorInfo(this.tensors, tensor);
  }

  private trace(info: TensorInfo, recipe: Recipe): Provenance {
    let points = ownPoints(info);
    let isSelfContained = recipe.kind !== "model" || this.findStored(recipe.name)?.origin === "embedded";
    for (const ingredient of ingredientsOf(info)) {
      const source = this.provenance.get(ingredient);
      points = Math.max(points, source?.points ?? 0);
      isSelfContained &&= source?.isSelfContained === true;
    }
    return { points, isSelfContained };
  }
}

/** Measures densities: of weights from the model's file, and of activations by running its steps on the user's inputs. */
import { flatModel } from "../../compiler/frontend/flatten.js";
import type { Network } from "../../compiler/network.js";
import { TilecastError } from "../../errors.js";
import type { LoadedModel } from "../../models/model.js";
import { modelTensorReader, storedTensors } from "../../models/weights.js";
import { allocate, copyView } from "../../tensor/data.js";
import { evaluateConstant, evaluateStep, ingredientsOf, type ModelTensorReader } from "../../tensor/evaluate.js";
import { operandsOf } from "../../tensor/operands.js";
import type { TensorInfo } from "../../tensor/step.js";
import { denseView, elementCount, type TensorData } from "../../tensor/types.js";
import type { ModelValues } from "../model-values.js";
import { checkDataNames, givenInput } from "../verify/inputs.js";
import { checkNetworkSize } from "../verify/limits.js";
import { densityOf, type FactorUse, factorUses } from "./count.js";

const giveDensity = "Give --density instead";

export class Measurer {
  private readonly uses: ReadonlyMap<string, FactorUse>;
  private readonly stored: ReturnType<typeof storedTensors>;
  private readonly readModel: ModelTensorReader;

  constructor(
    source: LoadedModel,
    private readonly network: Network,
    private readonly values?: ModelValues,
  ) {
    const model = flatModel(source);
    this.uses = factorUses(network);
    this.stored = storedTensors(model);
    const readOwn = modelTensorReader(model);
    this.readModel = (name, shape) => {
      const weight = values?.pruned.weights.get(name);
      return weight && weight.origin !== "missing" ? weight.read() : readOwn(name, shape);
    };
  }

  /** The constants that products multiply by. */
  get weights(): string[] {
    return [...this.uses.keys()].filter((name) => this.infoOf(name).recipe);
  }

  /** Undefined if the model has no values for it, and it is not pruned. */
  densityOfWeight(name: string): number | undefined {
    const [share] = this.reachedFrom(name).flatMap(({ recipe }) =>
      recipe?.kind === "model" ? (this.values?.pruned.shares.get(recipe.name) ?? []) : [],
    );
    return this.counted(name) ?? (share === undefined ? undefined : 1 - share);
  }

  private counted(name: string): number | undefined {
    const use = this.uses.get(name);
    const needed = [name, ...(use?.factor.zeroPoint ? [use.factor.zeroPoint.tensor] : [])];
    if (this.isPlaceholder(name) || needed.some((each) => !this.infoOf(each).recipe)) return undefined;
    const known = new Map<string, TensorData>();
    try {
      return densityOf(
        name,
        use,
        (tensor) => evaluateConstant(tensor, this.network.tensors, this.readModel, known).data,
      );
    } catch (error) {
      if (error instanceof TilecastError && error.code === "FILE_NOT_FOUND") return undefined;
      throw error;
    }
  }

  /** Of every tensor that is not a constant. `data` holds the path of a .npy file for each input. */
  densitiesOn(data: Readonly<Record<string, string>>): Map<string, number> {
    const { network } = this;
    this.checkRunnable();
    const live = this.inputsFrom(data);
    const steps = network.layers.flatMap((layer) => layer.steps);
    const lastUses = new Map(
      steps.flatMap((step, at) => [...operandsOf(step), step.output].map(({ tensor }) => [tensor, at] as const)),
    );
    const densities = new Map<string, number>();
    for (const [at, step] of steps.entries()) {
      const constants = new Map<string, TensorData>();
      const read = (name: string): TensorData =>
        live.get(name) ?? evaluateConstant(name, network.tensors, this.readModel, constants).data;
      const { name, type, shape } = this.infoOf(step.output.tensor);
      const output = live.get(name) ?? allocate(type, elementCount(shape));
      live.set(name, output);
      evaluateStep(step, read, output);
      // A tensor is counted at its first product, while its zero point is at hand, or else after its last use.
      const touched = [...operandsOf(step), step.output].map(({ tensor }) => tensor).filter((each) => live.has(each));
      const factors = step.kind === "matrix" ? [step.inputs.tensor, step.weights.tensor] : [];
      for (const tensor of touched.filter((each) => !densities.has(each))) {
        if (factors.includes(tensor) || lastUses.get(tensor) === at)
          densities.set(tensor, densityOf(tensor, this.uses.get(tensor), read));
      }
      for (const tensor of touched) if (lastUses.get(tensor) === at) live.delete(tensor);
    }
    return densities;
  }

  private infoOf(name: string): TensorInfo {
    const info = this.network.tensors.get(name);
    if (!info) throw new Error(`The network has no tensor ${name}`);
    return info;
  }

  /** Whether a ConstantOfShape stands in for all of a constant, as in the built-ins. A fold only rescales what it starts from. */
  private isPlaceholder(name: string): boolean {
    const whole = elementCount(this.infoOf(name).shape);
    return this.reachedFrom(name).some(({ recipe, shape }) => {
      const isFilled = recipe?.kind === "model" && this.stored(recipe.name)?.origin === "placeholder";
      return isFilled && whole > 1 && elementCount(shape) >= whole;
    });
  }

  /** A constant, and all that its recipe is made of. */
  private reachedFrom(name: string): TensorInfo[] {
    const reached = new Set([name]);
    for (const each of reached) for (const ingredient of ingredientsOf(this.infoOf(each))) reached.add(ingredient);
    return Array.from(reached, (each) => this.infoOf(each));
  }

  private checkRunnable(): void {
    const { network } = this;
    const host = network.layers.find((layer) => layer.host);
    if (host) {
      const problem = `--data cannot measure the densities of ${network.name}, whose layer "${host.name}" runs on the host`;
      throw new TilecastError("OPTION_INVALID", problem, giveDensity);
    }
    const placeholder = this.weights.find((name) => this.isPlaceholder(name));
    if (placeholder !== undefined) {
      const problem = `--data cannot measure the densities of ${network.name}, which has no values for "${placeholder}"`;
      throw new TilecastError("OPTION_INVALID", problem, giveDensity);
    }
    checkNetworkSize(network, { name: "--data", remedy: giveDensity });
  }

  private inputsFrom(data: Readonly<Record<string, string>>): Map<string, TensorData> {
    const inputs = [...this.network.values]
      .filter(([name]) => this.network.inputs.includes(name))
      .map(([name, ref]) => {
        const { type, recipe } = this.infoOf(ref.tensor);
        return { name, type, shape: ref.view.shape, ref, fixedAt: recipe && ref };
      });
    checkDataNames(data, inputs);
    return new Map(
      inputs
        .filter(({ fixedAt }) => !fixedAt)
        .map((input) => {
          const { name, type, shape, ref } = input;
          if (!Object.hasOwn(data, name) && elementCount(shape) > 0) {
            const problem = `--data has no values for input "${name}", and densities are measured on all inputs`;
            throw new TilecastError("OPTION_INVALID", problem, `Add --data ${name}=FILE.npy`);
          }
          const values = allocate(type, elementCount(this.infoOf(ref.tensor).shape));
          if (values.length > 0) copyView(givenInput(input, data[name]), denseView(shape), values, ref.view);
          return [ref.tensor, values];
        }),
    );
  }
}

/** Leaves the last function of a step to the routers, where they have it. */
import type { TensorDeclaration } from "../schedule/types.js";
import type { Machine, NetworkActivation } from "../targets/machine.js";
import type { Kernel } from "../tensor/kernel.js";
import { isFloat } from "../tensor/types.js";
import { kernelUpTo } from "./steps.js";

/** What the vector unit runs, and what a router then does to its results. */
export interface SharedKernel {
  readonly kernel: Kernel;
  readonly activation?: NetworkActivation;
}

function lastActivation(kernel: Kernel): { readonly activation: NetworkActivation; readonly arg: number } | undefined {
  const last = kernel[kernel.length - 1];
  if (last.kind !== "apply") return undefined;
  const { fn, args } = last;
  if (fn === "sigmoid" || fn === "tanh") return { activation: fn, arg: args[0] };
  const zero = args.findIndex((arg) => kernel[arg].kind === "constant" && kernel[arg].value === 0);
  return fn === "max" && zero >= 0 ? { activation: "relu", arg: args[1 - zero] } : undefined;
}

/**
 * A result that stays on the tiles may pass no router. One that is an integer is only in range once it is activated, so it
 * could not travel at its own width.
 */
export function shareWithRouters(kernel: Kernel, result: TensorDeclaration, { noc }: Machine): SharedKernel {
  const last = lastActivation(kernel);
  if (!last || !noc.activations.includes(last.activation) || result.home || !isFloat(result.type)) return { kernel };
  return { kernel: kernelUpTo(kernel, last.arg), activation: last.activation };
}

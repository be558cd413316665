import type { Verification } from "../api/index.js";
import { table } from "./table.js";
import { bullets, facts, page, wrap } from "./text.js";
import { count, percent, plural, quantity } from "./units.js";

/** One wrong layer spoils all that follow it, so only the first few are of interest. */
const mostRows = 10;

function showError(error: number): string {
  if (error === Number.MAX_VALUE) return "unbounded";
  return error === 0 ? "0" : error.toExponential(1);
}

export function formatVerification(verification: Verification): string {
  const { model, target, passed, maxRelativeError, tolerance, seed, tensors, layers, assumptions } = verification;
  const differing = tensors.filter((tensor) => !tensor.passed);
  const outcome = passed ? "passed" : differing.length > 0 ? "FAILED" : "INCONCLUSIVE";
  const total = (figure: "macs" | "dramBytes"): number => layers.reduce((sum, layer) => sum + layer[figure], 0);
  const rows = table(
    [
      { title: "Layer", holds: "names", cell: ({ layer }) => layer ?? "-" },
      { title: "Differing tensor", holds: "names", cell: ({ name }) => name },
      { title: "Error", holds: "numbers", cell: ({ relativeError }) => showError(relativeError) },
    ],
    differing.slice(0, mostRows),
  );
  const { masks, differenceFromOriginal } = verification;
  const accuracies = table(
    [
      { title: "Fused bottleneck", holds: "names", cell: ({ name }) => name },
      { title: "First mask right", holds: "numbers", cell: ({ maskAccuracy = [] }) => percent(maskAccuracy[0] ?? 0) },
      { title: "Second mask right", holds: "numbers", cell: ({ maskAccuracy = [] }) => percent(maskAccuracy[1] ?? 0) },
    ],
    layers.filter(({ maskAccuracy }) => maskAccuracy),
  );
  const checkedError = tensors.reduce((worst, { relativeError }) => Math.max(worst, relativeError), 0);
  const ofOutputs = (error: number): string => `the outputs move by ${showError(error)} of their largest magnitude`;
  return page(
    wrap(`${model} on ${target}: ${outcome}${masks ? " on exact masks" : ""}`),
    differing.length === 0 ? [] : rows,
    masks === "predicted" ? accuracies : [],
    facts([
      [
        "Executed",
        `${plural(layers.length, "layer")}, ${quantity(total("macs"), "MAC")}, ${quantity(total("dramBytes"), "B")} of DRAM traffic`,
      ],
      [
        "Compared",
        `${plural(tensors.length, "tensor")} with ONNX Runtime; ${count(differing.length)} beyond tolerance`,
      ],
      [
        "Largest error",
        `${showError(checkedError)} of a tensor's largest magnitude (tolerance for floats ${showError(tolerance)})`,
      ],
      ...(masks === "predicted" ? [["Predicted masks", ofOutputs(maxRelativeError)] as const] : []),
      ...(differenceFromOriginal === undefined
        ? []
        : [["Without inner rounding", ofOutputs(differenceFromOriginal)] as const]),
      ["Seed", String(seed)],
    ]),
    bullets("Assumptions", assumptions),
  );
}

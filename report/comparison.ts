import type { Comparison, Result } from "../api/index.js";
import type { ComparedRun } from "../api/types.js";
import { type Column, table } from "./table.js";
import { bullets, page, wrap } from "./text.js";
import { count, percent, quantity, ratio } from "./units.js";

type Totals = Result["totals"];

function namesAttention(runs: readonly ComparedRun[]): boolean {
  return runs.some((run) => run.attention !== "auto");
}

/** The dataflow is left out where only the attention varies, to leave the table room. */
function runColumns(runs: readonly ComparedRun[]): Column<ComparedRun>[] {
  const flow: Column<ComparedRun> = { title: "Flow", holds: "words", cell: (run) => run.dataflow };
  const attention: Column<ComparedRun> = { title: "Attention", holds: "words", cell: (run) => run.attention };
  return [
    { title: "Target", holds: "names", cell: (run) => run.target },
    ...(namesAttention(runs) && runs.every((run) => run.dataflow === "auto") ? [] : [flow]),
    ...(namesAttention(runs) ? [attention] : []),
  ];
}

function figure(title: string, format: (totals: Totals) => string): Column<ComparedRun> {
  return { title, holds: "numbers", cell: ({ result }) => (result ? format(result.totals) : "-") };
}

function energyShares(runs: readonly ComparedRun[]): string[] {
  // Targets name their inner levels as they like, so those share a column, as do the units that compute.
  const groupOf = (part: string): string => {
    if (["mac", "vector", "array"].includes(part)) return "compute";
    return ["l1", "noc", "dram", "static"].includes(part) ? part : "inner levels";
  };
  const columns = ["compute", "inner levels", "l1", "noc", "dram", "static"].map((group): Column<ComparedRun> => {
    const joules = (result: Result): number =>
      Object.entries(result.energyBreakdownJoules).reduce(
        (sum, [part, j]) => sum + (groupOf(part) === group ? j : 0),
        0,
      );
    return { title: group, holds: "numbers", cell: ({ result }) => (result ? quantity(joules(result), "J") : "-") };
  });
  return ["Energy spent in", ...table([...runColumns(runs), ...columns], runs)];
}

/** An assumption that does not hold for every run says which it is for. */
function assumptions(runs: readonly ComparedRun[]): string[] {
  const finished = runs.filter((run) => run.result);
  const all = new Set(finished.flatMap((run) => run.result?.assumptions ?? []));
  return [...all].map((assumption) => {
    const holders = finished.filter((run) => run.result?.assumptions.includes(assumption));
    if (holders.length === finished.length) return assumption;
    const labels = holders.map((holder) => {
      const holdsOnTarget = finished.every((run) => run.target !== holder.target || holders.includes(run));
      const way = runColumns(runs)
        .slice(1)
        .map(({ cell }) => cell(holder, 0));
      return holdsOnTarget ? holder.target : `${way.join(" and ")} on ${holder.target}`;
    });
    return `${[...new Set(labels)].join(", ")}: ${assumption}`;
  });
}

export function formatComparison({ model, runs }: Comparison): string {
  const results = runs.flatMap((run) => run.result ?? []);
  const leastSeconds = Math.min(...results.map((result) => result.totals.latencySeconds));
  const leastJoules = Math.min(...results.map((result) => result.totals.energyJoules));
  const columns = [
    ...runColumns(runs),
    figure("Cycles", (totals) => count(totals.cycles)),
    figure("Latency", (totals) => quantity(totals.latencySeconds, "s")),
    figure("vs best", (totals) => ratio(totals.latencySeconds, leastSeconds)),
    figure("Energy", (totals) => quantity(totals.energyJoules, "J")),
    figure("vs best", (totals) => ratio(totals.energyJoules, leastJoules)),
    figure("Util.", (totals) => percent(totals.utilization)),
    figure("DRAM", (totals) => quantity(totals.dramBytes, "B")),
    figure("NoC·hops", (totals) => quantity(totals.nocByteHops, "B")),
  ];
  return page(
    wrap(`${model}, at ${results[0].fidelity} fidelity`),
    table(columns, runs),
    energyShares(runs),
    bullets("Assumptions", assumptions(runs)),
  );
}

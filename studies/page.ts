/** docs/validation.md: a section for each study, which running that study replaces. */
import { studies } from "./index.js";
import type { Row, Study } from "./study.js";

export const pageUrl = new URL("../docs/validation.md", import.meta.url);

const introduction = `# Validation

Published figures beside tilecast's. \`npm run study -- NAME\` runs a study and rewrites its section, and \`npm run study -- all\`
the whole page, so do not edit it by hand. A study only calls the library. One constant is fitted to a figure, and marked so: the
scale of Eyeriss's energy. The tolerances are ours, not the papers'. A row that misses stays, with its cause.
`;

function headingOf({ title }: Study): string {
  return `## ${title}\n`;
}

export function sectionOf(name: string, study: Study, rows: readonly Row[]): string {
  const cells = rows.map(({ figure, paper, ours, tolerance, verdict, note = "" }) => [
    figure,
    paper,
    ours,
    tolerance,
    verdict === "misses" ? "**misses**" : verdict,
    note,
  ]);
  const lines = [
    ["Figure", "Paper", "Ours", "Tolerance", "Verdict", "Note"],
    new Array<string>(6).fill("---"),
    ...cells,
  ];
  const table = lines.map((line) => `| ${line.join(" | ")} |\n`).join("");
  return `${headingOf(study)}\n${study.method} Its name is \`${name}\`.\n\n${table}`;
}

/** The page with these sections, by study, in place of its own. */
export function pageWith(page: string, fresh: ReadonlyMap<string, string>): string {
  const kept = page.split(/\n(?=## )/);
  const sections = [...studies].flatMap(
    ([name, study]) => fresh.get(name) ?? kept.find((section) => section.startsWith(headingOf(study))) ?? [],
  );
  return [introduction, ...sections].join("\n");
}

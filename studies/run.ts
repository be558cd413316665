/** `npm run study -- NAME…` prints each study's rows, and writes them to docs/validation.md. */
import { existsSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { studies } from "./index.js";
import { pageUrl, pageWith, sectionOf } from "./page.js";
import type { Row } from "./study.js";

function format({ figure, paper, ours, tolerance, verdict, note }: Row): string {
  const facts = Object.entries({ paper, ours, tolerance, verdict, ...(note && { note }) });
  return [figure, ...facts.map(([label, text]) => `  ${label.padEnd(10)} ${text}`)].join("\n").replaceAll("`", "");
}

function save(name: string, section: string): void {
  const path = fileURLToPath(pageUrl);
  const draft = `${path}.${process.pid}`;
  writeFileSync(draft, pageWith(existsSync(path) ? readFileSync(path, "utf8") : "", new Map([[name, section]])));
  renameSync(draft, path);
}

const asked = process.argv.slice(2);
const unknown = asked.find((name) => name !== "all" && !studies.has(name));
if (asked.length === 0 || unknown !== undefined) {
  const problem = unknown === undefined ? "No study is named" : `There is no study ${JSON.stringify(unknown)}`;
  console.error(`${problem}. Run "npm run study -- NAME" with all, or one of ${[...studies.keys()].join(", ")}.`);
  process.exit(2);
}
for (const [name, study] of studies) {
  if (!asked.includes(name) && !asked.includes("all")) continue;
  console.log(`${study.title}\n`);
  const rows = await study.run();
  console.log(`${rows.map(format).join("\n\n")}\n`);
  save(name, sectionOf(name, study, rows));
}

/** `npm run bench [-- CASE…]` prints Markdown tables. A missed goal is reported, but fails nothing: timings vary. */
import { availableParallelism, cpus } from "node:os";
import { type CaseName, cases, goals, type Measurement } from "./cases.js";
import { measure } from "./measure.js";
import { printNetworkSpeeds } from "./network.js";
import { printRow, printTitles } from "./tables.js";
import { printSearchSpeeds } from "./zigzag.js";

const repeats = 3;

function isCase(name: string): name is CaseName {
  return Object.hasOwn(cases, name);
}

/** The races against other tools, which print tables of their own. */
const races = { network: printNetworkSpeeds, zigzag: printSearchSpeeds };
const names = [...Object.keys(cases), ...Object.keys(races)];
const words = process.argv.length > 2 ? process.argv.slice(2) : names;
const asked = words.filter((word) => !Object.hasOwn(races, word));
if (!asked.every(isCase)) {
  console.error(`The cases are ${names.join(", ")}.`);
  process.exit(2);
}

console.log(
  `Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0]?.model}; median of ${repeats} runs`,
);
for (const [name, print] of Object.entries(races)) if (words.includes(name)) print(repeats);
if (asked.length === 0) process.exit(0);
printTitles("Case", "Command", "Wall s", "CPU s", "Peak MB", "Schedule bytes");
const measured = new Map<CaseName, Measurement>();
for (const name of asked) {
  const figures = measure(cases[name], repeats);
  measured.set(name, figures);
  const times = [figures.wallSeconds.toFixed(2), figures.cpuSeconds.toFixed(2)];
  printRow(
    name,
    `\`${cases[name].join(" ")}\``,
    ...times,
    figures.peakMegabytes.toFixed(0),
    figures.scheduleBytes ?? "",
  );
}

printTitles("Goal", "Measured", "At most", "Met");
for (const { of, figure, over, atMost } of goals) {
  const value = measured.get(of)?.[figure];
  const base = over ? measured.get(over)?.[figure] : 1;
  if (value === undefined || base === undefined) continue;
  const label = over ? `${figure} of ${of} over ${over}` : `${figure} of ${of}`;
  printRow(label, (value / base).toFixed(2), atMost, value / base <= atMost ? "yes" : "NO");
}

/** Which layers a pattern such as `layer1.*,fc,3-7` names. */
import { matches } from "../compiler/name-pattern.js";
import { nearest, TilecastError } from "../errors.js";
import type { Schedule } from "../schedule/types.js";

function placesOf({ phases }: Schedule, entry: string): number[] {
  const places = [...phases.keys()];
  const named = places.filter((at) => [phases[at].name, ...phases[at].nodes].some((name) => matches(name, entry)));
  const rows = /^#?(\d+)(?:-(\d+))?$/.exec(entry);
  // A node that is called 7 must not take the place of row 7.
  if (!rows || phases.some(({ name }) => name === entry)) return named;
  const [first, last] = [Number(rows[1]), Number(rows[2] ?? rows[1])];
  return first >= 1 && last <= phases.length ? places.slice(first - 1, last) : [];
}

/** Their places in the schedule, in its order. */
export function selectLayers(schedule: Schedule, pattern: string): number[] {
  const names = schedule.phases.map(({ name }) => name);
  if (schedule.stages)
    throw new TilecastError(
      "OPTION_INVALID",
      "The stages of a pipeline cannot be timed in part",
      "Drop --layers or --pipeline",
    );
  const entries = names.includes(pattern) ? [pattern] : pattern.split(",").map((entry) => entry.trim());
  const chosen = entries.flatMap((entry) => {
    const places = placesOf(schedule, entry);
    if (places.length > 0) return places;
    const meant = /^[#\d-]*$/.test(entry) ? undefined : nearest(entry.replaceAll("*", ""), names);
    throw new TilecastError(
      "OPTION_INVALID",
      `No layer matches "${entry}"`,
      meant
        ? `The nearest is ${meant}`
        : `Give names from the table, with * for anything, or rows from 1 to ${names.length}`,
    );
  });
  return [...new Set(chosen)].sort((a, b) => a - b);
}

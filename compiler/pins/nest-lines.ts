/** The loops and levels inside a tile, as lines of text. */
import type { TileMapping } from "../../schedule/types.js";
import { type Role, roles } from "../../targets/machine.js";
import type { LoopNames } from "./loop-names.js";

type Nest = Pick<TileMapping, "loops" | "levels">;

export function linesOf({ loops, levels }: Nest, memories: readonly { readonly name: string }[]): string[] {
  const holdsAt = (position: number): string[] =>
    memories.flatMap(({ name }) => {
      const held = roles.filter((role) =>
        levels[role].some(({ memory, outerLoops }) => memory === name && outerLoops === position),
      );
      return held.length > 0 ? [`hold ${held.join(", ")} in ${name}`] : [];
    });
  return [
    ...loops.flatMap(({ loop, size }, at) => [...holdsAt(at), `for ${loop} by ${size}`]),
    ...holdsAt(loops.length),
  ];
}

export function nestOf(lines: readonly string[], names: LoopNames): Nest {
  const loops: Nest["loops"][number][] = [];
  const levels: Record<Role, Nest["levels"][Role][number][]> = { inputs: [], weights: [], outputs: [] };
  for (const line of lines) {
    const [verb, ...words] = line.split(/[\s,]+/);
    const [link, last] = words.splice(-2);
    const held = roles.filter((role) => words.includes(role));
    if (verb === "for" && words.length === 1 && link === "by" && /^[1-9]\d{0,14}$/.test(last)) {
      if (names.numberOf(words[0], "inside.nest") >= 0) loops.push({ loop: words[0], size: Number(last) });
    } else if (verb === "hold" && link === "in" && held.length > 0 && held.length === words.length) {
      for (const role of held) levels[role].push({ memory: last, outerLoops: loops.length });
    } else {
      const problem = `inside.nest has the line ${JSON.stringify(line.slice(0, 60))}`;
      throw names.refusal(problem, 'Write each as "for K by 16" or "hold inputs, weights in registers"');
    }
  }
  return { loops, levels };
}

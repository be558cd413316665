/** For a tile that does one thing at a time. */
import type { Statement } from "../../schedule/types.js";
import type { Machine } from "../../targets/machine.js";

const fence: Statement = { op: "barrier", group: [] };

function fenced(body: readonly Statement[]): Statement[] {
  return body
    .flatMap((statement): Statement[] => {
      if (!("op" in statement)) return [{ ...statement, body: fenced(statement.body) }];
      if (statement.op === "compute") return [fence, statement, fence];
      return statement.op === "store" ? [statement, fence] : [statement];
    })
    .filter((statement, at, all) => statement !== fence || all[at - 1] !== fence);
}

/** Unless the target's tiles overlap them, each `compute` runs alone, and nothing follows a `store` until it has arrived. */
export function inTurn({ tilesOverlap }: Machine, body: readonly Statement[]): readonly Statement[] {
  return tilesOverlap ? body : fenced(body);
}

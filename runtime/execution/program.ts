/** Runs one program, and says where it was when something went wrong. */
import { TilecastError } from "../../errors.js";
import type { Op, Program } from "../../schedule/types.js";
import { memberTiles, type OpContext, type Runner, walkProgram } from "../../schedule/walk.js";
import { MissingElementError } from "../../tensor/box.js";
import { prepareMatrix, prepareVector } from "./compute.js";
import { deliverFirst } from "./contents.js";
import { prepareExchange } from "./exchanges.js";
import { fault } from "./fault.js";
import { type ProgramState, Site } from "./site.js";
import { prepareFetch, prepareHost, prepareSend, prepareStore } from "./transfers.js";

function prepareOp(op: Op, site: Site): Runner {
  if ("slot" in op) return prepareExchange(op, site);
  switch (op.op) {
    case "load":
    case "multicast":
      return prepareFetch(op, site);
    case "store":
      return prepareStore(op, site);
    case "send":
      return prepareSend(op, site);
    case "barrier":
      // Ops are run in order, so every earlier one is done already.
      return () => {};
    case "host":
      return prepareHost(op, site);
    case "compute":
      return op.unit === "matrix" ? prepareMatrix(op, site) : prepareVector(op, site);
  }
}

/** `path` is the program's place in the schedule file. */
export function runProgram(program: Program, path: string, meshWidth: number, state: ProgramState): void {
  const { name } = state.counts;

  function prepare(op: Op, context: OpContext): Runner {
    const site = new Site(state, context);
    const located = (thrown: unknown): unknown => {
      const error = thrown instanceof MissingElementError ? fault(thrown.message, deliverFirst) : thrown;
      if (!(error instanceof TilecastError)) return error;
      const tile = site.member === undefined ? undefined : memberTiles(program)[site.member];
      const onTile = tile === undefined ? "" : `, tile (${tile % meshWidth}, ${Math.floor(tile / meshWidth)})`;
      const place = `Layer "${name}", ${op.op} at ${path}.${context.path}${onTile}`;
      return new TilecastError(error.code, `${place}: ${error.problem}`, error.remedy);
    };
    const guarded = <Result>(action: () => Result): Result => {
      try {
        return action();
      } catch (error) {
        throw located(error);
      }
    };
    const run = guarded(() => prepareOp(op, site));
    return (members, weight) =>
      guarded(() => {
        site.member = members[0];
        run(members, weight);
      });
  }

  walkProgram(program, name, { prepare }, Infinity);
}

/** Runs a program's loops and guards on all its tiles in step. The validator, the engines and execution all walk with it. */
import { TilecastError } from "../errors.js";
import { type Column, memberCount, Scope } from "./columns.js";
import { type Expr, variablesOf } from "./expr.js";
import { isWithinStep, planSkips, type Skip, skippedBy, stepsIn } from "./skips.js";
import { constant, counter, type Trends, trendOf } from "./steady.js";
import type { ForLoop, Op, Program, Statement } from "./types.js";

/** The most statements that one walk of a program runs, each counted once per tile. It bounds time and memory. */
export const walkLimit = 200_000_000;

/** A program with fewer runs of ops than this is cheap to walk whole. */
export const shortProgramRuns = 30_000;

export { shortestSample } from "./skips.js";

export interface OpContext {
  /** The op's place in its program, such as `body[1].body[0]`. */
  readonly path: string;
  /** The result is up to date whenever the op's runner is called. */
  column(expr: Expr): Column;
}

/**
 * Called each time that some tiles reach an op, with their member numbers in ascending order. `weight` is the number of
 * runs that this one stands for: more than 1 before a skip, and 0 for the one iteration that is rehearsed after it, so
 * that an op which remembers its previous run remembers the right one.
 */
export type Runner = (members: Int32Array, weight: number) => void;

export interface Visitor {
  prepare(op: Op, context: OpContext): Runner;
  /** Bracket the iterations that stand for those skipped, which are `repeats` times as many. Samples nest. */
  openSample?(): void;
  closeSample?(repeats: number): void;
}

interface Block {
  readonly run: Runner;
  /** Along its longest chain of loops, as walked. */
  readonly steps: number;
}

/** The mesh position of each member. */
export function memberTiles(program: Pick<Program, "axes" | "tile">): Int32Array {
  const column = Scope.ofAxes(program.axes).column(program.tile);
  const tiles = new Int32Array(memberCount(program.axes));
  for (let member = 0; member < tiles.length; member++) tiles[member] = column.at(member);
  return tiles;
}

function axisTrends(program: Program): Trends {
  return new Map(program.axes.map(({ name, size }) => [name, counter(size)]));
}

/** An upper bound on the ops that a full walk runs, each counted once per tile. */
export function opRunsBound(program: Program): number {
  const count = (body: readonly Statement[], trends: Trends): number =>
    body.reduce((sum, statement) => {
      if ("op" in statement) return sum + 1;
      if ("if" in statement) return sum + count(statement.body, trends);
      const trips = Math.max(0, trendOf(statement.count, trends).high);
      return sum + trips * count(statement.body, new Map(trends).set(statement.for, counter(trips)));
    }, 0);
  return memberCount(program.axes) * count(program.body, axisTrends(program));
}

/** How many steps a walk with samples of this length goes through. */
export function stepsWalked(program: Program, sampleSteps: number): number {
  return compileProgram(program, "", { prepare: () => () => {} }, sampleSteps).steps;
}

/**
 * Walks a program whose names have been checked. A steady loop is cut down to a warm-up and a sample of about
 * `sampleSteps` steps each; with Infinity, nothing is skipped.
 */
export function walkProgram(program: Program, phaseName: string, visitor: Visitor, sampleSteps: number): void {
  compileProgram(program, phaseName, visitor, sampleSteps).run();
}

function compileProgram(
  program: Program,
  phaseName: string,
  visitor: Visitor,
  sampleSteps: number,
): { run(): void; steps: number } {
  const everyone = Int32Array.from({ length: memberCount(program.axes) }, (_, member) => member);
  let budget = walkLimit;

  function spend(statements: number): void {
    budget -= statements;
    if (budget >= 0) return;
    throw new TilecastError(
      "LIMIT_EXCEEDED",
      `Layer "${phaseName}" takes more than ${walkLimit} steps to walk`,
      "Leave out --exact so that steady loops are skipped, or use a smaller layer or a larger L1",
    );
  }

  function compileOp(op: Op, scope: Scope, path: string): Runner {
    const moving = new Set<Column>();
    const runner = visitor.prepare(op, {
      path,
      column: (expr) => {
        const column = scope.column(expr);
        if (column.driver) moving.add(column);
        return column;
      },
    });
    const columns = [...moving];
    return (members, weight) => {
      for (const column of columns) column.refresh();
      runner(members, weight);
    };
  }

  function compileGuard(condition: Column, body: Runner): Runner {
    const passing = new Int32Array(everyone.length);
    return (members, weight) => {
      condition.refresh();
      let count = 0;
      for (let i = 0; i < members.length; i++) if (condition.at(members[i]) !== 0) passing[count++] = members[i];
      if (count > 0) body(count === members.length ? members : passing.subarray(0, count), weight);
    };
  }

  function compileLoop(loop: ForLoop, scope: Scope, trends: Trends, path: string): Block {
    const count = scope.column(loop.count);
    const inner = scope.withLoop(loop.for);
    const variable = inner.column(loop.for);
    const mostTrips = trendOf(loop.count, trends).high;
    const body = compileBody(loop.body, inner, new Map(trends).set(loop.for, counter(mostTrips)), `${path}.`);
    // Where the count follows outer loops, as under a causal mask, each of their values has a plan of its own.
    const drivers = [...new Set(variablesOf(loop.count))];
    const plans = new Map<string, Skip[]>();
    const knowing = (values: readonly number[]): Trends =>
      new Map([...trends, ...drivers.map((name, at) => [name, constant(values[at])] as const)]);
    const skipsAt = (values: readonly number[], trips: number): Skip[] => {
      if (!Number.isFinite(sampleSteps)) return [];
      const skips = plans.get(values.join()) ?? planSkips(loop, trips, knowing(values), body.steps, sampleSteps);
      plans.set(values.join(), skips);
      return skips;
    };
    const lastValues = drivers.map((name) => trendOf(name, trends).high);
    const lastTrips = trendOf(loop.count, knowing(lastValues)).high;
    const lastSkips = skipsAt(lastValues, lastTrips);
    const iterate = (first: number, end: number, members: Int32Array, weight: number): void => {
      spend(Math.max(0, end - first) * members.length * Math.max(1, loop.body.length));
      for (let iteration = first; iteration < end; iteration++) {
        variable.set(iteration);
        body.run(members, weight);
      }
    };
    const run: Runner = (members, weight) => {
      count.refresh();
      const values = drivers.map((name) => scope.column(name).at(0));
      let reached = 0;
      for (const skip of drivers.length === 0 ? lastSkips : skipsAt(values, count.at(0))) {
        const { start, sampleStart, sampleEnd, end, weighted } = skip;
        iterate(reached, start, members, weight);
        if (sampleStart > start) iterate(sampleStart - 1, sampleStart, members, 0);
        if (weight > 0) visitor.openSample?.();
        iterate(sampleStart, sampleEnd - weighted, members, weight);
        iterate(sampleEnd - weighted, sampleEnd, members, weight * (1 + skippedBy(skip) / weighted));
        if (weight > 0) visitor.closeSample?.(skippedBy(skip) / (sampleEnd - sampleStart));
        iterate(end - 1, end, members, 0);
        reached = end;
      }
      iterate(reached, count.at(0), members, weight);
    };
    const trips = Math.max(
      1,
      lastSkips.reduce((left, skip) => left - skippedBy(skip), lastTrips),
    );
    return { run, steps: isWithinStep(loop) ? 1 : body.steps * trips };
  }

  function compileBody(body: readonly Statement[], scope: Scope, trends: Trends, prefix: string): Block {
    const blocks = body.map((statement, position): Block => {
      const path = `${prefix}body[${position}]`;
      if ("op" in statement) return { run: compileOp(statement, scope, path), steps: 1 };
      if ("for" in statement) return compileLoop(statement, scope, trends, path);
      const guarded = compileBody(statement.body, scope, trends, `${path}.`);
      return { run: compileGuard(scope.column(statement.if), guarded.run), steps: guarded.steps };
    });
    return {
      run: (members, weight) => {
        for (const block of blocks) block.run(members, weight);
      },
      steps: blocks.reduce((most, block) => Math.max(most, block.steps), Math.max(1, stepsIn(body))),
    };
  }

  const whole = compileBody(program.body, Scope.ofAxes(program.axes), axisTrends(program), "");
  return { run: () => whole.run(everyone, 1), steps: whole.steps };
}

/** vitest.config.ts lists the files that use these for `test:full`, which runs all that `npm test` leaves out. */
export const runsAll = Boolean(process.env.TILECAST_ALL_RUNS);

/** A slow property takes the first quarter of its cases in `npm test`. */
export function runsOf(all: number): number {
  return runsAll ? all : Math.ceil(all / 4);
}

/** A slow table takes every fourth of its rows. Tables side by side take different ones if their `turn` differs. */
export function rowsOf<Row>(all: readonly Row[], turn = 0): Row[] {
  return all.filter((_, at) => runsAll || at % 4 === turn % 4);
}

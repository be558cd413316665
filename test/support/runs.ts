/** A slow property takes the first quarter of its cases in `npm test`. vitest.config.ts lists its file for `test:full`. */
export function runsOf(all: number): number {
  return process.env.TILECAST_ALL_RUNS ? all : Math.ceil(all / 4);
}

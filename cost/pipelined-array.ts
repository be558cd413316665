/**
 * The time of one product on an array of pipelined multiply-adders that streams from L1 a row at a time, as RedMulE does.
 * The steps are those of its model in SoftHier (github.com/gvsoc/gvsoc), without L1's latency.
 */
import type { Machine } from "../targets/machine.js";

/** The outputs are cut into blocks of `rows` × `cols · stages`, and the sum into pieces of at most one row of L1. */
export class PipelinedArray {
  private readonly rows: number;
  private readonly blockCols: number;
  private readonly stepsPerTerm: number;
  private readonly longestPiece: number;

  constructor({ array, memories }: Machine, inputBits: number, macsPerStep: number) {
    this.rows = array.rows;
    this.blockCols = array.cols * array.stages;
    this.stepsPerTerm = array.stages / macsPerStep;
    this.longestPiece = Math.max(1, Math.floor((memories[0].bytesPerCycle * array.stepCycles * 8) / inputBits));
  }

  /** In steps of the tile's clock, for `m` × `k` by `k` × `n`. */
  steps(m: number, k: number, n: number): number {
    const { rows, blockCols } = this;
    const across = Math.ceil(n / blockCols);
    const down = Math.ceil(m / rows);
    const firstRows = Math.min(m, rows);
    const lastRows = m - (down - 1) * rows;
    const ends = 2 * firstRows + blockCols + lastRows;
    if (across * down === 1) return ends + this.blockSteps(m, k, 0, 0);
    const middle = (down - 1) * across * this.blockSteps(rows, k, 1, 1) + across * this.blockSteps(lastRows, k, 1, 1);
    const first = this.blockSteps(firstRows, k, 0, 1) - this.blockSteps(firstRows, k, 1, 1);
    const last = this.blockSteps(lastRows, k, 1, 0) - this.blockSteps(lastRows, k, 1, 1);
    return ends + middle + first + last;
  }

  /** Meanwhile L1 takes the results of the block before, and supplies the inputs and sums of the block after. */
  private blockSteps(rows: number, k: number, before: 0 | 1, after: 0 | 1): number {
    const { longestPiece } = this;
    const pieces = Math.ceil(k / longestPiece);
    if (pieces === 1) return this.pieceSteps(k, (before + 2 * after) * rows);
    return (
      this.pieceSteps(longestPiece, (before + 1) * rows) +
      (pieces - 2) * this.pieceSteps(longestPiece, rows) +
      this.pieceSteps(k - (pieces - 1) * longestPiece, 2 * after * rows)
    );
  }

  /** The longer of the array's time and L1's, which serves a row of weights for each term. */
  private pieceSteps(terms: number, otherRows: number): number {
    return Math.max(Math.ceil((terms * this.stepsPerTerm) / this.blockCols) * this.blockCols, terms + otherRows);
  }
}

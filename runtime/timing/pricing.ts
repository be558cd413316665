/** Walks a program, prices each run of each op, tallies it and hands it to an engine. */
import { operandKinds } from "../../cost/compute-cost.js";
import type { Declarations } from "../../schedule/check-ops.js";
import { placeOfProgram } from "../../schedule/fault.js";
import { tensorNamesOf } from "../../schedule/ops.js";
import type { Op, Program } from "../../schedule/types.js";
import { memberTiles, type OpContext, type Runner, type Visitor, walkProgram } from "../../schedule/walk.js";
import { priceBarrier, priceExchange } from "./price-collectives.js";
import { priceCompute } from "./price-computes.js";
import { priceFetch, priceHost, priceMove } from "./price-transfers.js";
import { Resources } from "./resources.js";
import type { Emit, Site } from "./site.js";
import type { Tally } from "./tally.js";

export interface Consumer extends Omit<Visitor, "prepare"> {
  prepare(op: Op, context: OpContext, tiles: Int32Array): Emit;
}

/** A program, and where it is in its schedule. */
export interface Located {
  readonly program: Program;
  readonly phaseName: string;
  readonly number: number;
}

export function declared<T>(map: ReadonlyMap<string, T>, name: string): T {
  const value = map.get(name);
  if (!value) throw new Error(`Unchecked name ${name}`);
  return value;
}

export class Pricing {
  readonly resources: Resources;
  private readonly scratchCycles: Float64Array;

  constructor(readonly declarations: Declarations) {
    this.resources = new Resources(declarations.machine);
    this.scratchCycles = new Float64Array(this.resources.count);
  }

  walk({ program, phaseName, number }: Located, sampleSteps: number, tally: Tally, consumer: Consumer): void {
    const { machine, buffers, tensors } = this.declarations;
    const tiles = memberTiles(program);
    const prepare = (op: Op, context: OpContext): Runner => {
      const consume = consumer.prepare(op, context, tiles);
      const site: Site = {
        resources: this.resources,
        program,
        tiles,
        context,
        place: `${placeOfProgram(phaseName, number)}.${context.path} (${op.op})`,
        scratchCycles: this.scratchCycles,
        emit: (work, members, weight) => {
          tally.add(work, tiles[members[0]], weight);
          consume(work, members, weight);
        },
        holdingOf: (slot) => {
          const { memory, operand, bits, density } = declared(buffers, slot.buffer);
          return {
            memory: machine.memories.findIndex(({ name }) => name === memory),
            operand: operandKinds.indexOf(operand),
            bits,
            density,
          };
        },
        tensorNamed: (name) => declared(tensors, name),
      };
      if (op.op === "compute") return priceCompute(op, site);
      if (op.op === "host") return priceHost(op, site);
      if (op.op === "barrier") return priceBarrier(op, site);
      if ("slot" in op) return priceExchange(op, site);
      return op.op === "load" || op.op === "multicast" ? priceFetch(op, site) : priceMove(op, site);
    };
    // The routes of a tensor in blocks change from one iteration to the next, so no sample stands for the rest.
    const isSteady = tensorNamesOf(program).every((name) => !declared(tensors, name).home?.blocks);
    walkProgram(program, phaseName, { ...consumer, prepare }, isSteady ? sampleSteps : Infinity);
  }
}

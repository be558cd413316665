/** What no fusion of an attention block gets below: its MACs at the peak rate, and its compulsory bytes. */
import type { Figures } from "../../../cost/timer.js";
import type { Machine } from "../../../targets/machine.js";
import { attentionBytes } from "../../compulsory.js";
import type { AttentionProblem } from "./problem.js";

export function attentionFloor(machine: Machine, problem: AttentionProblem, macs: number): Figures {
  const { array, dram, width, height } = machine;
  const bits = Math.min(problem.working.weights.bits, ...problem.feeds.map(({ stream }) => stream.bits));
  const bytes = attentionBytes(problem);
  // Zeros could make any share of the MACs free.
  const stepped = array.skipsZeros.length > 0 ? 0 : macs;
  const paid = array.gatesZeros.length > 0 ? 0 : macs;
  const macsPerCycle = (width * height * array.rows * array.cols * array.macsPerStep(bits, bits)) / array.stepCycles;
  const cycles = Math.max(stepped / macsPerCycle, bytes / dram.channelBytesPerCycle / dram.ports.length);
  const dramPj = bytes * Math.min(dram.pjPerByte, dram.writePjPerByte);
  return { cycles, energyPj: paid * array.macPj(bits, bits) + dramPj + cycles * machine.staticPjPerCycle };
}

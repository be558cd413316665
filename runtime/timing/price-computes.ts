/** Prices each run of a `compute` with the cost models that the mapper uses. */
import { maskedOf } from "../../cost/arithmetic.js";
import { ComputeCost, type ComputeModel, type Holding } from "../../cost/compute-cost.js";
import { MatrixModel } from "../../cost/matrix-model.js";
import { VectorModel } from "../../cost/vector-model.js";
import { fault } from "../../schedule/fault.js";
import { factorAccesses, maskAccesses, opsOf } from "../../schedule/ops.js";
import type { Access, MatrixCompute, VectorCompute } from "../../schedule/types.js";
import type { Runner } from "../../schedule/walk.js";
import { TupleCache } from "../../targets/tuple-cache.js";
import { BoxHistory } from "./history.js";
import type { Site } from "./site.js";
import type { Computation } from "./work.js";

/** `products` are all those of the op's program. */
function modelOf(op: MatrixCompute | VectorCompute, products: readonly MatrixCompute[], site: Site): ComputeModel {
  const { machine } = site.resources;
  const holdingOf = (access: Access): Holding => ({ ...site.holdingOf(access), index: access.index });
  if (op.unit === "vector") {
    const finishesSums =
      products.length === 1 && op.reduced.length === 0 && op.operands.at(0)?.buffer === products[0].outputs.buffer;
    return new VectorModel(machine, {
      inline: machine.vector.inline && finishesSums,
      reduced: op.reduced,
      operands: op.operands.map(holdingOf),
      kernel: op.kernel,
      output: holdingOf(op.output),
    });
  }
  const [inputs, ...inputSide] = factorAccesses(op.inputs).map(holdingOf);
  const [weights, ...weightSide] = factorAccesses(op.weights).map(holdingOf);
  const loopNames = op.loops.map(({ name }) => name);
  const masks = maskAccesses(op).map(holdingOf);
  const outputs = holdingOf(op.outputs);
  const masked = op.masks && maskedOf(op.masks, masks, [inputs, weights, outputs]);
  const side = [...inputSide, ...weightSide, ...masks];
  return new MatrixModel(
    machine,
    { loopNames, inputs, weights, outputs, side, ternary: op.ternary, masked },
    op.mapping,
  );
}

export function priceCompute(op: MatrixCompute | VectorCompute, site: Site): Runner {
  const { machine } = site.resources;
  const products = opsOf(site.program.body).filter((each) => each.op === "compute" && each.unit === "matrix");
  const model = modelOf(op, products, site);
  const history = new BoxHistory(op, site.context, site.tiles.length);
  const { rank, starts, sizes, previousStarts, previousSizes } = history;
  const accumulate = site.context.column(op.unit === "matrix" ? op.accumulate : 0);
  const alone = Array.from(site.tiles, (_, member) => [member]);
  // Only the array has levels that keep anything from one run to the next, and another product displaces it.
  const carriesOver = op.unit === "matrix" && products.length === 1;
  const cache = new TupleCache<Computation>();
  const price = (member: number): Computation => {
    const box = history.sizesOn(member);
    const cost = new ComputeCost(machine);
    if (!box.includes(0)) {
      const misfit = model instanceof MatrixModel ? (model.misfit(box) ?? model.overflowInPes(box)) : undefined;
      if (misfit) throw fault(site.place, misfit);
      const before = previousSizes.subarray(member * rank, (member + 1) * rank);
      const shifts = Float64Array.from(
        starts,
        (start, loop) => start.at(member) - previousStarts[member * rank + loop],
      );
      const previous =
        history.hasPrevious(member) && before.every((size) => size > 0) ? { sizes: before, shifts } : undefined;
      model.price(box, accumulate.at(member) !== 0, cost, previous);
    }
    const portCycles = cost.mainPortCycles(0);
    const ownCycles = cost.cycles > cost.portCycles(0) ? cost.cycles : cost.engineCycles;
    return { kind: op.unit, runs: 0, walkedRuns: 0, cost, portCycles, ownCycles };
  };
  return (members, weight) => {
    for (let i = 0; weight > 0 && i < members.length; i++) {
      const member = members[i];
      const carries = history.hasPrevious(member);
      cache.clearKey();
      cache.push(accumulate.at(member));
      for (let loop = 0; loop < rank; loop++) {
        cache.push(sizes[loop].at(member));
        if (!carries) continue;
        cache.push(previousSizes[member * rank + loop]);
        cache.push(starts[loop].at(member) - previousStarts[member * rank + loop]);
      }
      site.emit(cache.get() ?? cache.set(price(member)), alone[member], weight);
    }
    if (carriesOver) history.remember(members);
  };
}

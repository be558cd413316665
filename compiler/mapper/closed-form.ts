/** What any one mapping of a step costs by the closed form: the measure by which a mapping is optimal, or has a gap. */
import { MatrixModel } from "../../cost/matrix-model.js";
import { MeshModel } from "../../cost/mesh-model.js";
import type { TileWork } from "../../cost/mesh-traffic.js";
import type { NetworkLoad } from "../../cost/network-load.js";
import type { Figures } from "../../cost/timer.js";
import { VectorModel } from "../../cost/vector-model.js";
import type { TileMapping } from "../../schedule/types.js";
import type { Machine } from "../../targets/machine.js";
import type { MeshMapping } from "./judge.js";
import { loadOfPlacement } from "./placements.js";
import type { Problem } from "./problem.js";

/** `inTile` is absent for a vector step. */
export function tileWorkOf(machine: Machine, problem: Problem, inTile: TileMapping | undefined): TileWork {
  const { main } = problem;
  const epilogue = problem.epilogue && new VectorModel(machine, problem.epilogue);
  if (main.unit === "vector") return { main: new VectorModel(machine, main), epilogue };
  if (!inTile) throw new Error("A product has no mapping inside its tile");
  return { main: new MatrixModel(machine, main, inTile), epilogue };
}

export class ClosedForm {
  readonly model: MeshModel;

  constructor(
    private readonly machine: Machine,
    private readonly problem: Problem,
  ) {
    this.model = new MeshModel(machine, problem.workload);
  }

  /** Undefined if the buffers do not fit. */
  figuresOf(mesh: MeshMapping, work: TileWork, load: NetworkLoad = this.loadOf(mesh)): Figures | undefined {
    const { model } = this;
    model.setMapping(mesh);
    model.setWork(work);
    if (model.fullness(mesh.doubleOperands, mesh.doubleOutputs) > 1) return undefined;
    model.setNetwork(load);
    model.bound();
    model.addWaits(mesh, mesh);
    return { cycles: model.cycles, energyPj: model.energyPj };
  }

  loadOf(mesh: MeshMapping): NetworkLoad {
    return loadOfPlacement(this.machine, this.problem, mesh.spread, mesh, mesh.rotates === true);
  }
}

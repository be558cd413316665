/** `npm run bench:fidelity` prints the errors of `transfer` and `analytic` against `flit`, as docs/flit.md has them. */
import { type CompileOptions, compile, type Result, simulate } from "../api/index.js";
import { printRow, printTitles } from "./tables.js";

const workloads: readonly (readonly [model: string, linkBits: readonly number[], options?: CompileOptions])[] = [
  ["resnet18", [512, 128, 64]],
  ["mobilenetv2", [512, 128, 64]],
  ["bert-base", [512, 128, 64]],
  ["attention:batch=2,heads=32,seq=4096,dim=128", [1024, 256, 128], { target: "flat32", attention: "flat-async" }],
];
const layerTolerance = 0.15;

function percent(error: number): string {
  return `${error < 0 ? "−" : "+"}${Math.abs(100 * error).toFixed(Math.abs(error) < 0.1 ? 1 : 0)}%`;
}

function errorsOf(result: Result, flit: Result): string[] {
  const errors = result.layers.map(({ cycles }, at) => cycles / flit.layers[at].cycles - 1 || 0);
  const within = errors.filter((error) => Math.abs(error) <= layerTolerance).length;
  const worst = errors.reduce((most, error) => (Math.abs(error) > Math.abs(most) ? error : most));
  return [percent(result.totals.cycles / flit.totals.cycles - 1), `${within} of ${errors.length}`, percent(worst)];
}

const errorTitles = ["Layers within 15%", "Worst layer"];
printTitles("Model", "Link bits", "`flit` cycles", "`transfer`", ...errorTitles, "`analytic`", ...errorTitles);
for (const [model, widths, options] of workloads) {
  for (const linkBits of widths) {
    const schedule = await compile(model, { ...options, set: { "noc.linkBits": linkBits } });
    const flit = await simulate(schedule, { fidelity: "flit" });
    const others = [await simulate(schedule), await simulate(schedule, { fidelity: "analytic" })];
    const cycles = flit.totals.cycles.toLocaleString("en-US");
    printRow(model.split(":")[0], linkBits, cycles, ...others.flatMap((result) => errorsOf(result, flit)));
  }
}

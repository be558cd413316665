// Run in a built clone: gives a worker the steps of LeNet-5, and compares its replies with this thread's findings.
import { once } from "node:events";
import { pathToFileURL } from "node:url";
import { isDeepStrictEqual } from "node:util";
import { MessageChannel, Worker } from "node:worker_threads";

const built = (path) => import(pathToFileURL(`dist/${path}.js`));
const { buildNetwork } = await built("compiler/frontend/index");
const { stateProblem } = await built("compiler/mapper/problem");
const { findingsOf } = await built("compiler/mapper/search-job");
const { simplifyStep } = await built("compiler/steps");
const { declareTensors } = await built("compiler/storage");
const { loadModel } = await built("models/source");
const { loadTarget } = await built("targets/load");
const { resolveMachine } = await built("targets/resolve");

const target = loadTarget("mesh8x8");
const machine = resolveMachine(target);
const network = buildNetwork(loadModel("lenet5"), {});
const tensors = declareTensors(network, machine);
const jobs = network.layers
  .flatMap(({ steps }) => steps)
  .map((step) => stateProblem(simplifyStep(step), machine, (name) => tensors.get(name)).problem)
  .map((problem) => ({ problem, dataflow: "auto", objective: "edp", effort: 1 }));

const { port1: port, port2 } = new MessageChannel();
const worker = new Worker(pathToFileURL("dist/api/search-worker.js"), { workerData: port2, transferList: [port2] });
const replies = new Map();
port.on("message", ({ key, findings }) => {
  replies.set(key, findings);
  if (replies.size === jobs.length) void worker.terminate();
});
const marks = new Int32Array(new SharedArrayBuffer(8));
marks[0] = jobs.length;
port.postMessage({ target, jobs, marks });
await once(worker, "exit");
const matching = jobs.filter((job) => isDeepStrictEqual(replies.get(JSON.stringify(job)), findingsOf(machine, job)));
console.log(JSON.stringify({ replies: replies.size, matching: matching.length }));

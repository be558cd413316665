/** A thread that `SearchThreads` starts. */
import { type MessagePort, workerData } from "node:worker_threads";
import { findingsOf } from "../compiler/mapper/search-job.js";
import { resolveMachine } from "../targets/resolve.js";
import type { Batch, Reply } from "./search-threads.js";

const port: MessagePort = workerData;

port.on("message", ({ target, jobs, marks }: Batch): void => {
  const machine = resolveMachine(target);
  for (
    let place = Atomics.sub(marks, 0, 1) - 1;
    place >= Atomics.load(marks, 1);
    place = Atomics.sub(marks, 0, 1) - 1
  ) {
    const reply: Reply = { key: JSON.stringify(jobs[place]), findings: findingsOf(machine, jobs[place]) };
    port.postMessage(reply);
  }
});

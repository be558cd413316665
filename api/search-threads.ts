/**
 * Spreads a compilation's searches over threads. The compiler asks for them from the first on, and workers take them from the
 * last back. It never waits for a worker: what has not arrived it works out itself, so one that is slow or fails costs nothing.
 */
import { existsSync } from "node:fs";
import { availableParallelism } from "node:os";
import { MessageChannel, type MessagePort, receiveMessageOnPort, Worker } from "node:worker_threads";
import { type Findings, findingsOf, type Searcher, type SearchJob } from "../compiler/mapper/search-job.js";
import type { Machine } from "../targets/machine.js";
import type { Target } from "../targets/schema.js";

/** Every worker gets each batch. */
export interface Batch {
  readonly target: Target;
  readonly jobs: readonly SearchJob[];
  /** Shared: how many jobs no worker has taken, and then how many the compiler has passed. */
  readonly marks: Int32Array;
}

export interface Reply {
  readonly key: string;
  readonly findings: Findings;
}

/** A worker starts cold, and takes about this long to be of use. */
const worthwhileMs = 1500;
/** Until so much has been spent, this thread is itself too cold to tell. */
const tellingMs = 1000;
/** The compiler's own thread, which also times the finalists, cannot keep up with more. */
const mostUsefulThreads = 8;

/** Beside this file in the library, and beside the command line's folder. A run from the sources has none. */
const workerFile = new URL("../api/search-worker.js", import.meta.url);

export class SearchThreads implements Searcher {
  private readonly workers: { readonly worker: Worker; readonly port: MessagePort }[] = [];
  private readonly arrived = new Map<string, Findings>();
  private readonly threads: number;
  /** What `expect` was last told, until it is needed. */
  private expected: (() => readonly SearchJob[]) | undefined = undefined;
  private batch: (Batch & { readonly places: ReadonlyMap<string, number> }) | undefined = undefined;
  private spentMs = 0;
  private searches = 0;

  /** A number that is given starts its threads at once. Workers know only this machine, and not a pipeline's parts of it. */
  constructor(
    private readonly machine: Machine,
    private readonly asked: number | undefined,
  ) {
    this.threads = existsSync(workerFile) ? (asked ?? Math.min(mostUsefulThreads, availableParallelism())) : 1;
  }

  expect(machine: Machine, jobs: () => readonly SearchJob[]): void {
    if (this.batch) Atomics.store(this.batch.marks, 0, 0);
    this.batch = undefined;
    this.expected = this.threads > 1 && machine === this.machine ? jobs : undefined;
  }

  findingsOf(machine: Machine, job: SearchJob): Findings {
    if (this.expected && (this.asked !== undefined || this.spentMs > tellingMs)) this.share(this.expected);
    const found = this.workers.length > 0 && machine === this.machine ? this.collect(JSON.stringify(job)) : undefined;
    if (found) return found;
    const startMs = performance.now();
    const findings = findingsOf(machine, job);
    this.spentMs += performance.now() - startMs;
    this.searches++;
    return findings;
  }

  close(): void {
    for (const { worker, port } of this.workers) {
      port.close();
      void worker.terminate();
    }
  }

  private share(list: () => readonly SearchJob[]): void {
    this.expected = undefined;
    const byKey = new Map(list().map((job) => [JSON.stringify(job), job]));
    const pays = this.asked !== undefined || (byKey.size * this.spentMs) / this.searches > worthwhileMs;
    while (pays && this.workers.length < Math.min(this.threads, byKey.size) - 1) this.start();
    const marks = new Int32Array(new SharedArrayBuffer(2 * Int32Array.BYTES_PER_ELEMENT));
    marks[0] = byKey.size;
    const batch = { target: this.machine.target, jobs: [...byKey.values()], marks };
    for (const { port } of this.workers) port.postMessage(batch);
    this.batch = { ...batch, places: new Map([...byKey.keys()].map((key, place) => [key, place])) };
  }

  private start(): void {
    const { port1: port, port2 } = new MessageChannel();
    const worker = new Worker(workerFile, { workerData: port2, transferList: [port2] });
    // Whatever made it fail comes up again in this thread, if it is the job's fault.
    worker.on("error", () => {});
    worker.unref();
    this.workers.push({ worker, port });
  }

  private collect(key: string): Findings | undefined {
    const place = this.batch?.places.get(key);
    if (this.batch && place !== undefined) Atomics.store(this.batch.marks, 1, place + 1);
    for (const { port } of this.workers) {
      for (let mail = receiveMessageOnPort(port); mail; mail = receiveMessageOnPort(port)) {
        const reply: Reply = mail.message;
        this.arrived.set(reply.key, reply.findings);
      }
    }
    return this.arrived.get(key);
  }
}

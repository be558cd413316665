#!/usr/bin/env node
import { setFlagsFromString } from "node:v8";
import { runCommandLine } from "./program.js";

// Node sets these up on first use, and more slowly once a flag has changed.
const { stdout, stderr } = process;

// A run lasts seconds, in which Node 20's optimiser would spend more on inlining and on copies of loops than it saves.
// Other versions of V8 have other flags, and print an error for one that they lack.
if (process.versions.v8.startsWith("11.3.")) {
  setFlagsFromString("--max-inlined-bytecode-size-cumulative=120 --no-turbo-inline-array-builtins");
  setFlagsFromString("--no-turbo-loop-peeling --interrupt-budget=130000");
}

// A reader that stops early, as `head` does, is no fault. Any other failure means that output was lost.
stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code === "EPIPE") return;
  stderr.write(`error: The output cannot be written (${error.code}). Check where it is sent.\n`);
  process.exit(2);
});
stderr.on("error", () => {});

// The process is left to end by itself, since `process.exit` drops output that a pipe has not yet taken.
runCommandLine(process.argv.slice(2), { stdout, stderr }).then((status) => {
  process.exitCode = status;
});

import { execFileSync } from "node:child_process";
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { beforeAll, describe, expect, test } from "vitest";
import { loadTarget } from "../../targets/load.js";
import { presetNames } from "../../targets/presets.js";
import { scratchFolder } from "../scratch.js";

const root = fileURLToPath(new URL("../..", import.meta.url));
const scratch = scratchFolder();
const repository = scratch.path("repository");
const clone = scratch.path("clone");
const quietly = ["--no-audit", "--no-fund", "--prefer-offline"];

/** `npm run` exports this project's location, which would steer the npm of a test back into it. */
const { npm_config_local_prefix: _, ...env } = process.env;

function run(folder: string, command: string, ...words: string[]): string {
  return execFileSync(command, words, { cwd: folder, env, encoding: "utf8", stdio: ["ignore", "pipe", "pipe"] });
}

function expectCommandWorks(folder: string): void {
  // Without --no, npx would fetch a package of this name if ours were missing.
  const tilecast = (...words: string[]): string => run(folder, "npx", "--no", "--", "tilecast", ...words);
  expect(tilecast("targets", "eyeriss")).toContain("Eyeriss");
  expect(JSON.parse(tilecast("estimate", "gemm:m=64,n=32,k=16", "--json")).totals.macs).toBe(64 * 32 * 16);
}

function install(project: string, specifier: string): string {
  scratch.write(`${project}/package.json`, JSON.stringify({ private: true, type: "module" }));
  run(scratch.path(project), "npm", "install", ...quietly, specifier);
  return scratch.path(project);
}

// The working tree is committed elsewhere, so that edits in progress are tested and its own dist/ is left alone.
beforeAll(() => {
  const files = run(root, "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard").split("\0");
  for (const file of files.filter((name) => name !== "" && existsSync(join(root, name)))) {
    cpSync(join(root, file), join(repository, file));
  }
  run(repository, "git", "init");
  run(repository, "git", "add", ".");
  run(repository, "git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "commit", "-m", "Copy");
  run(scratch.folder, "git", "clone", repository, clone);
  run(clone, "npm", "install", ...quietly);
});

test("a fresh clone estimates ResNet-50 after npm install", () => {
  expect(run(clone, "npx", "--no", "--", "tilecast", "estimate", "resnet50")).toContain("4,089,184,256 MACs");
  expect(run(clone, "git", "status", "--porcelain")).toBe("");
});

test("threads change nothing, and a worker's findings are those of the compiler's own thread", () => {
  const words = ["dist/cli/main.js", "estimate", "resnet18", "--fuse", "none", "--json", "--threads"];
  expect(run(clone, "node", ...words, "3")).toBe(run(clone, "node", ...words, "1"));
  const script = fileURLToPath(new URL("worker-findings.mjs", import.meta.url));
  const { replies, matching } = JSON.parse(run(clone, "node", script));
  expect(replies).toBeGreaterThan(1);
  expect(matching).toBe(replies);
});

describe("the tarball", () => {
  let project: string;
  beforeAll(() => {
    run(clone, "npm", "pack", "--pack-destination", scratch.folder);
    const [tarball] = readdirSync(scratch.folder).filter((name) => name.endsWith(".tgz"));
    project = install("from-tarball", scratch.path(tarball));
  });

  test("runs, without ONNX Runtime", () => {
    expectCommandWorks(project);
    expect(existsSync(join(project, "node_modules/onnxruntime-node"))).toBe(false);
  });

  test("verify prints the command that installs ONNX Runtime", () => {
    expect(() => run(project, "npx", "--no", "--", "tilecast", "verify", "lenet5")).toThrow(
      expect.objectContaining({ status: 2, stderr: expect.stringContaining("npm install onnxruntime-node") }),
    );
  });

  test.each(presetNames)("holds %s as the source loads it", (name) => {
    const text = readFileSync(join(project, `node_modules/tilecast/dist/targets/presets/${name}.json`), "utf8");
    expect(JSON.parse(text)).toStrictEqual(loadTarget(name));
  });

  test("reads targets, mappings and schedules that the user has written", () => {
    const tilecast = (...words: string[]): string => run(project, "node_modules/.bin/tilecast", ...words);
    scratch.write("from-tarball/small.yaml", "extends: flat8\nmesh: { width: 2 }\n");
    const job = ["gemm:m=64,n=32,k=16", "--target", "small.yaml", "--set", "mesh.height=3"];
    const result = JSON.parse(tilecast("estimate", ...job, "--save-mapping", "pins.yaml", "--json"));
    expect(result.target.mesh).toEqual({ width: 2, height: 3 });
    tilecast("compile", ...job, "--mapping", "pins.yaml", "-o", "schedule.json");
    expect(JSON.parse(tilecast("simulate", "schedule.json", "--json")).totals).toEqual(result.totals);
    expect(() => tilecast("targets", "flat8", "--set", "mesh.widht=2")).toThrow(/The nearest is mesh.width/);
  });

  test("runs with a code cache that V8 refuses, and with none", () => {
    const folder = join(project, "node_modules/tilecast/dist/cli");
    const [cache] = readdirSync(folder).filter((name) => name.endsWith(".cache"));
    writeFileSync(join(folder, cache), readFileSync(join(folder, cache)).subarray(0, 1000));
    expectCommandWorks(project);
    rmSync(join(folder, cache));
    expectCommandWorks(project);
  });

  // The compiler does without a thread that fails, so no result would show it.
  test("has a search thread that starts", () => {
    const program = `
      import { MessageChannel, Worker } from "node:worker_threads";
      const { port1, port2 } = new MessageChannel();
      new Worker("./node_modules/tilecast/dist/api/search-worker.js", { workerData: port2, transferList: [port2] })
        .on("online", () => port1.close())
        .on("exit", (status) => console.log(String(status)));`;
    expect(run(project, process.execPath, scratch.write("from-tarball/thread.js", program))).toBe("0\n");
  });

  test("is a typed library", () => {
    const program = `
      import { estimate, type Result } from "tilecast";
      const result: Result = await estimate("gemm:m=64,n=32,k=16", { target: "tpu-v1", dataflow: "ws" });
      console.log(result.totals.macs);
      // @ts-expect-error: there is no such dataflow.
      await estimate("lenet5", { dataflow: "xs" }).catch((error) => console.log(error.code));`;
    scratch.write("from-tarball/main.ts", program);
    const compiler = join(clone, "node_modules/typescript/bin/tsc");
    run(project, process.execPath, compiler, "--strict", "--module", "nodenext", "--target", "es2022", "main.ts");
    expect(run(project, process.execPath, "main.js")).toMatch(/32768.*\nOPTION_INVALID\n$/);
  });
});

test("a git URL installs and runs", () => {
  expectCommandWorks(install("from-git", `git+${pathToFileURL(repository)}`));
});

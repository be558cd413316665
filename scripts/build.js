// Builds beside dist/ and swaps the result in, so that dist/ never holds stale files, or half of a failed build.
import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { cpSync, existsSync, readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join, resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { bundleCommandLine, bundleSearchWorker } from "./bundle.js";

const stampName = ".sources";

function filesUnder(path) {
  return statSync(path).isDirectory() ? readdirSync(path).flatMap((name) => filesUnder(join(path, name))) : [path];
}

function digestOfSources() {
  const { include } = JSON.parse(readFileSync("tsconfig.json", "utf8"));
  const hash = createHash("sha256");
  for (const file of [...include, "tsconfig.json", "package.json", "scripts"].flatMap(filesUnder).sort()) {
    hash.update(`${file}\0`).update(readFileSync(file));
  }
  return hash.digest("hex");
}

/** Beside each preset goes the target that it comes to, so that a run on it needs neither the YAML parser nor the schema. */
async function writePresets(staging) {
  const built = (path) => import(pathToFileURL(resolve(staging, path)));
  const [{ loadTarget }, { presetNames }] = await Promise.all([built("targets/load.js"), built("targets/presets.js")]);
  const folder = join(staging, "targets/presets");
  cpSync("targets/presets", folder, { recursive: true });
  for (const name of presetNames) writeFileSync(join(folder, `${name}.json`), JSON.stringify(loadTarget(name)));
}

async function build(digest) {
  const staging = `dist-${process.pid}`;
  const compiler = createRequire(import.meta.url).resolve("typescript/bin/tsc");
  try {
    const { status } = spawnSync(process.execPath, [compiler, "--outDir", staging], { stdio: "inherit" });
    if (status !== 0) return status ?? 1;
    await writePresets(staging);
    await bundleSearchWorker(staging);
    await bundleCommandLine(staging);
    writeFileSync(join(staging, stampName), digest);
    rmSync("dist", { recursive: true, force: true });
    renameSync(staging, "dist");
    return 0;
  } finally {
    rmSync(staging, { recursive: true, force: true });
  }
}

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
// The first `npx tilecast` in a clone runs this script again, without a word, and should not wait for the compiler.
const digest = digestOfSources();
const stamp = join("dist", stampName);
if (!existsSync(stamp) || readFileSync(stamp, "utf8") !== digest) process.exitCode = await build(digest);

// Builds beside dist/ and swaps the result in, so that dist/ never holds stale files, or half of a failed build.
import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import {
  chmodSync,
  cpSync,
  existsSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { buildSync } from "esbuild";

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

/**
 * Loading hundreds of small modules is a tenth of a typical run, so the command line gets them as a few large ones. They are
 * made from the source, where esbuild can put the values of enums and constants into the hot loops.
 */
function bundleCommandLine(staging) {
  const outdir = join(staging, "cli");
  const layout = { bundle: true, splitting: true, format: "esm", platform: "node", packages: "external" };
  rmSync(outdir, { recursive: true });
  buildSync({ entryPoints: ["cli/main.ts"], outdir, minifySyntax: true, logLevel: "error", ...layout });
}

function build(digest) {
  const staging = `dist-${process.pid}`;
  const compiler = createRequire(import.meta.url).resolve("typescript/bin/tsc");
  try {
    const { status } = spawnSync(process.execPath, [compiler, "--outDir", staging], { stdio: "inherit" });
    if (status !== 0) return status ?? 1;
    cpSync("targets/presets", join(staging, "targets/presets"), { recursive: true });
    bundleCommandLine(staging);
    chmodSync(join(staging, "cli/main.js"), 0o755);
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
if (!existsSync(stamp) || readFileSync(stamp, "utf8") !== digest) process.exitCode = build(digest);

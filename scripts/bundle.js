// Makes the command line start quickly: one file instead of hundreds, with its code compiled and its schemas left until needed.
import { chmodSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import { Writable } from "node:stream";
import { pathToFileURL } from "node:url";
import { build } from "esbuild";

/** These take long to set up, and only what the user has written needs them. Each runs when an export is first used. */
const deferred = [
  "node_modules/zod/index.js",
  "targets/schema.ts",
  "targets/yaml.ts",
  "schedule/file.ts",
  "schedule/mapping-schema.ts",
];

/** The code cache holds the functions that these run. Any other is compiled when it is called. */
const typicalRuns = [
  "targets",
  "estimate bottleneck:size=8,in=64,mid=384,out=64",
  "estimate resnet18 --target tpu-v1",
  "noc --rate 0.1 --warmup 10 --cycles 10",
];

const common = { bundle: true, format: "cjs", platform: "node", minifySyntax: true, logLevel: "error" };

async function gettersFor(path) {
  const { metafile } = await build({ entryPoints: [path], format: "esm", metafile: true, write: false });
  const [{ exports }] = Object.values(metafile.outputs);
  const getters = exports.map((name) => `get ${name}() { return require(${JSON.stringify(path)}).${name}; }`);
  return `module.exports = { ${getters.join(", ")} };`;
}

const deferring = {
  name: "deferring",
  setup(plugin) {
    const paths = deferred.map((path) => resolve(path));
    plugin.onResolve({ filter: /^\.|^zod$/ }, ({ path: name, resolveDir }) => {
      const path = name === "zod" ? paths[0] : resolve(resolveDir, name.replace(/\.js$/, ".ts"));
      return paths.includes(path) ? { path: String(paths.indexOf(path)), namespace: "deferred" } : undefined;
    });
    plugin.onLoad({ filter: /./, namespace: "deferred" }, async ({ path }) => ({
      contents: await gettersFor(paths[path]),
      resolveDir: ".",
    }));
  },
};

function licencesOf(inputs) {
  const folders = new Set(inputs.flatMap((input) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(input)?.[0] ?? []));
  return [...folders].flatMap((folder) =>
    readdirSync(folder)
      .filter((name) => /^licen[cs]e/i.test(name))
      .map((name) => `${basename(folder)}\n\n${readFileSync(join(folder, name), "utf8")}`),
  );
}

/** It is made from the source, where esbuild can put the values of enums and constants into the hot loops. */
async function writeProgram(folder) {
  const { outputFiles, metafile } = await build({
    ...common,
    entryPoints: ["cli/program.ts"],
    external: ["onnxruntime-node"],
    define: { "import.meta.url": "moduleUrl" },
    plugins: [deferring],
    metafile: true,
    write: false,
  });
  // A script that is run by node:vm cannot import.
  writeFileSync(join(folder, "program.js"), outputFiles[0].text.replaceAll(/\bimport\("/g, 'importPackage("'));
  writeFileSync(join(folder, "LICENSES.txt"), licencesOf(Object.keys(metafile.inputs)).join("\n\n"));
}

/** As CommonJS, which spares starting Node's loader of ES modules. */
async function writeMain(folder) {
  const contents = `import { loadBundle } from "./cli/bundle.ts";
    export const { runCommandLine } = loadBundle(__dirname + "/program.js").exports;`;
  const loading = {
    name: "loading",
    setup: (plugin) => plugin.onLoad({ filter: /program\.ts$/ }, () => ({ contents, resolveDir: "." })),
  };
  await build({ ...common, entryPoints: ["cli/main.ts"], outdir: folder, plugins: [loading] });
  writeFileSync(join(folder, "package.json"), '{ "type": "commonjs" }\n');
  chmodSync(join(folder, "main.js"), 0o755);
}

/** One file, since a thread that is slow to start finds its work done. The library and the command line share it. */
export async function bundleSearchWorker(staging) {
  const outdir = join(staging, "api");
  await build({ ...common, entryPoints: ["api/search-worker.ts"], outdir, format: "esm", packages: "external" });
}

/** Takes the place of what the TypeScript compiler has written for cli/. */
export async function bundleCommandLine(staging) {
  const folder = resolve(staging, "cli");
  const { loadBundle } = await import(pathToFileURL(join(folder, "bundle.js")));
  rmSync(folder, { recursive: true });
  await writeMain(folder);
  await writeProgram(folder);
  const { exports, saveCache } = loadBundle(join(folder, "program.js"));
  const stdout = new Writable({ write: (_chunk, _encoding, done) => done() });
  for (const run of typicalRuns) await exports.runCommandLine(run.split(" "), { stdout, stderr: stdout });
  saveCache();
}

/** Runs a bundle that the build has made, from V8's code cache for it if there is one. The source never comes here. */
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { basename, dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { Script } from "node:vm";

export interface Bundle {
  readonly exports: unknown;
  /** With the code of all the functions that have run so far. */
  saveCache(): void;
}

/** V8 refuses a cache that was made under other flags, so this must come before any are set. */
export function loadBundle(path: string): Bundle {
  // V8 checks its own version, but not the kind of machine.
  const cachePath = `${path}.${process.version}-${process.platform}-${process.arch}.cache`;
  const cachedData = existsSync(cachePath) ? readFileSync(cachePath) : undefined;
  const source = `(function (module, require, importPackage, moduleUrl) {${readFileSync(path, "utf8")}\n})`;
  const script = new Script(source, { filename: basename(path), cachedData });
  const module = { exports: {} };
  // The bundled code finds its files from where the library does.
  const moduleUrl = pathToFileURL(join(dirname(path), "../api/index.js")).href;
  script.runInThisContext()(module, createRequire(path), (name: string) => import(name), moduleUrl);
  return { exports: module.exports, saveCache: () => writeFileSync(cachePath, script.createCachedData()) };
}

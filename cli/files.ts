import { chmodSync, existsSync, realpathSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { TilecastError } from "../errors.js";

const causes: Readonly<Record<string, string>> = {
  ENOENT: "its folder does not exist",
  ENOTDIR: "its folder does not exist",
  EISDIR: "it is a folder",
  EACCES: "permission is denied",
  EROFS: "the disk is read-only",
  ENOSPC: "the disk is full",
};

function replaceByRename(path: string, content: string | Uint8Array, mode: number | undefined): void {
  const draft = join(dirname(path), `.tilecast-${process.pid}.tmp`);
  try {
    writeFileSync(draft, content, { flush: true });
    if (mode !== undefined) chmodSync(draft, mode);
    renameSync(draft, path);
  } finally {
    rmSync(draft, { force: true });
  }
}

/** Either the whole new content is there afterwards, or whatever was there before. */
export function writeWholeFile(path: string, content: string | Uint8Array, flag = "-o"): void {
  try {
    const existing = statSync(path, { throwIfNoEntry: false });
    // A device or a pipe must be written to, not replaced; and a link must go on pointing where it did.
    if (existing && !existing.isFile()) writeFileSync(path, content);
    else replaceByRename(existing ? realpathSync(path) : path, content, existing?.mode);
  } catch (error) {
    const { code = "unknown cause" } = error as NodeJS.ErrnoException;
    throw new TilecastError(
      "FILE_UNWRITABLE",
      `${path} cannot be written: ${causes[code] ?? code}`,
      `Choose another ${flag}`,
    );
  }
}

export function refuseToOverwrite(output: string, inputs: readonly string[], flag = "-o"): void {
  const isFile = (path: string): boolean => existsSync(path) && statSync(path).isFile();
  if (isFile(output) && inputs.some((input) => isFile(input) && realpathSync(input) === realpathSync(output))) {
    throw new TilecastError("FILE_UNWRITABLE", `${output} is an input of this run`, `Choose another ${flag}`);
  }
}

import { LineCounter, parseDocument } from "yaml";
import { TilecastError } from "../errors.js";

/** The data of one YAML document, or null for none. */
export function parseYaml(source: string, origin: string, kind = "target"): unknown {
  const refuse = (cause: string, remedy: string): TilecastError =>
    new TilecastError("TARGET_INVALID", `${origin}: not valid YAML: ${cause}`, remedy);
  // Text pasted from a web page has no-break spaces, which look like spaces but separate nothing in YAML.
  const spaced = source.replaceAll("\u00a0", " ");
  // The parser's own way of placing errors goes through the whole line for each one, and a damaged file has thousands.
  const lineCounter = new LineCounter();
  try {
    const document = parseDocument(spaced, { merge: true, logLevel: "error", prettyErrors: false, lineCounter });
    const [fault] = [...document.errors, ...document.warnings];
    if (!fault) return document.toJS();
    if (fault.code === "MULTIPLE_DOCS") throw refuse("it holds several documents", `Keep one ${kind} in each file`);
    const { line, col } = lineCounter.linePos(fault.pos[0]);
    const cause = fault.message.split("\n")[0].slice(0, 120);
    throw refuse(`${cause} at line ${line}, column ${col}`, "Correct the syntax there");
  } catch (error) {
    if (error instanceof TilecastError) throw error;
    if (error instanceof RangeError) throw refuse("it nests too deeply", "Check its brackets and dashes");
    throw refuse((error as Error).message, "Correct the aliases");
  }
}

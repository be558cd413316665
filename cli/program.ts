import { createRequire } from "node:module";
import { Command, CommanderError } from "commander";
import { TilecastError } from "../errors.js";
import { printable } from "../report/text.js";
import { commands } from "./commands.js";
import { CheckFailed, type Streams } from "./output.js";

/** A fault of ours has a status of its own (EX_SOFTWARE), so that no script takes it for a failed check. */
const exitStatus = { done: 0, checkFailed: 1, badInput: 2, fault: 70 } as const;

function collect(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value];
}

/** Commander's complaints, in the form of ours: one line that ends with a remedy. */
function explainUsage(command: Command, usage: string, { stderr }: Streams): void {
  command.configureOutput({
    outputError: (complaint) => {
      const [, problem, suggestion] = /^(.*?)\.?(?:\n\((Did you mean .*)\))?\n$/s.exec(complaint) ?? [];
      stderr.write(`${printable(problem ?? complaint)}. ${suggestion ?? `See "${usage} --help".`}\n`);
    },
  });
}

function buildProgram(streams: Streams): Command {
  const { description, version } = createRequire(import.meta.url)("#package.json");
  const program = new Command("tilecast")
    .description(description)
    .version(version)
    .exitOverride()
    .configureOutput({ writeOut: (text) => streams.stdout.write(text), writeErr: (text) => streams.stderr.write(text) })
    .addHelpText("after", "\nStart with: tilecast estimate resnet50");
  explainUsage(program, "tilecast", streams);
  for (const [name, { summary, operand, flags, load }] of Object.entries(commands)) {
    const command = program.command(name).description(summary);
    if (operand) command.argument(...operand);
    for (const [syntax, help, repeatable] of flags) {
      if (repeatable) command.option(syntax, help, collect);
      else command.option(syntax, help);
    }
    command.action(async () => (await load()).run(command.args, command.opts(), streams));
    explainUsage(command, `tilecast ${name}`, streams);
  }
  return program;
}

/** Runs one command, and returns its exit status. */
export async function runCommandLine(words: readonly string[], streams: Streams): Promise<number> {
  try {
    await buildProgram(streams).parseAsync(words, { from: "user" });
    return exitStatus.done;
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? exitStatus.done : exitStatus.badInput;
    if (error instanceof TilecastError || error instanceof CheckFailed) {
      streams.stderr.write(`error: ${printable(error.message)}\n`);
      return error instanceof CheckFailed ? exitStatus.checkFailed : exitStatus.badInput;
    }
    const trace = String(error instanceof Error ? error.stack : error).split("\n");
    const request = "error: This is a fault in tilecast, not in your input. Please report it, with these lines:";
    streams.stderr.write(`${[request, ...trace].map(printable).join("\n")}\n`);
    return exitStatus.fault;
  }
}

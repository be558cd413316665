export function printRow(...cells: readonly (string | number)[]): void {
  console.log(`| ${cells.join(" | ")} |`);
}

export function printTitles(...titles: readonly string[]): void {
  console.log();
  printRow(...titles);
  printRow(...titles.map(() => "---"));
}

import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { studies } from "../../studies/index.js";
import { pageUrl, sectionOf } from "../../studies/page.js";

test.each([...studies])(
  "docs/validation.md has the current rows of %s, and each miss has its cause",
  async (name, study) => {
    const rows = await study.run();
    expect(readFileSync(pageUrl, "utf8")).toContain(sectionOf(name, study, rows));
    expect(rows.filter(({ verdict, note }) => verdict === "misses" && !note)).toEqual([]);
  },
);

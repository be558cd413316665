/** Lazy enumerations, so that a search can stop in the middle of one that is far too long. */

export function* permutations<T>(items: readonly T[]): Generator<T[]> {
  if (items.length === 0) yield [];
  for (const [at, first] of items.entries())
    for (const rest of permutations(items.toSpliced(at, 1))) yield [first, ...rest];
}

/** One item of each list. */
export function* combinations<T>(lists: readonly (readonly T[])[]): Generator<T[]> {
  if (lists.length === 0) yield [];
  else for (const rest of combinations(lists.slice(1))) for (const first of lists[0]) yield [first, ...rest];
}

/** Every way to put the items in groups. */
export function* partitions<T>(items: readonly T[]): Generator<T[][]> {
  if (items.length === 0) yield [];
  else
    for (const groups of partitions(items.slice(1))) {
      yield [[items[0]], ...groups];
      for (const [at, group] of groups.entries()) yield groups.with(at, [items[0], ...group]);
    }
}

import { whereKnown } from '../partial-values.js';

/**
 * `find` returns a warning, if there is one. It is skipped if it reads a setting that is not known.
 */
export type Warn = (find: () => string | false | undefined) => void;

/** Visits as much of a list or a map as is known. */
export function forEachKnown<K, V>(
  read: () => { entries(): Iterable<[K, V]> },
  visit: (item: V, key: K) => void,
): void {
  for (const [key, item] of whereKnown(() => [...read().entries()]) ?? [])
    whereKnown(() => visit(item, key));
}

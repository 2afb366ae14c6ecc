// Matches the regular expressions of many routes in few passes over a text.
import { RE2Set } from 're2js';
import type { Regex } from '../../config/formats.js';

/**
 * A set is quick while the states of its automaton fit its cache, and they grow with the square of
 * its size or faster. One set of a thousand is slower than no set at all.
 */
const SET_SIZE = 32;
const CACHE_BYTES = 1024 * 1024;

/** A text of one request. No set reads it twice, however many routes ask. */
export class Scan {
  #found: Map<RE2Set, readonly number[]> | undefined;

  constructor(readonly text: string) {}

  matchesIn(set: RE2Set): readonly number[] {
    let found = (this.#found ??= new Map<RE2Set, readonly number[]>()).get(set);
    if (!found) this.#found.set(set, (found = set.match(this.text)));
    return found;
  }
}

export type ScanTest = (scan: Scan) => boolean;

/** By source, a test for each of the expressions that are asked of one text. */
export function scanTestsOf(regexes: readonly Regex[]): ReadonlyMap<string, ScanTest> {
  const sources = [...new Set(regexes.map(({ source }) => source))];
  const tests = new Map<string, ScanTest>();
  // An anchored set stops at the first character that none of its members takes.
  for (const anchored of [true, false]) {
    const alike = sources.filter((source) => isAnchored(source) === anchored);
    for (let first = 0; first < alike.length; first += SET_SIZE) {
      const set = new RE2Set(anchored ? RE2Set.ANCHOR_START : RE2Set.UNANCHORED, 0, CACHE_BYTES);
      for (const source of alike.slice(first, first + SET_SIZE)) {
        const id = set.add(source);
        tests.set(source, (scan) => scan.matchesIn(set).includes(id));
      }
      set.compile();
    }
  }
  return tests;
}

/** True only where it is plain to see: `^/a|/b` and `^?/a` match anywhere. */
function isAnchored(source: string): boolean {
  return /^\^[\w/][^|]*$/.test(source);
}

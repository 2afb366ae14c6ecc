// The lines of RFC 9112, as text of one character a byte. Each still ends in its CR.
import { at } from '../../../support/lookup.js';
import { TARGET, TEXT, TOKEN } from '../../http/grammar.js';

const QUOTED = '"(?:[\\t !#-[\\]-~\\x80-\\xff]|\\\\[\\t -~\\x80-\\xff])*"';

export const REQUEST_LINE = new RegExp(`^(${TOKEN}) (${TARGET}) HTTP/(\\d\\.\\d)\\r$`);
/** The reason phrase has no meaning, so an odd one is no reason to reject a response. */
export const STATUS_LINE = /^HTTP\/(1\.[01]) +([1-9]\d\d)(?: ([^\r]*))?\r$/;
export const FIELD_LINE = new RegExp(`^${TOKEN}:${TEXT}\\r$`);
export const CHUNK_LINE = new RegExp(
  `^[\\da-fA-F]{1,16}(?:[ \\t]*;[ \\t]*${TOKEN}(?:[ \\t]*=[ \\t]*(?:${TOKEN}|${QUOTED}))?)*\\r$`,
);
export const EMPTY_LINE = '\r';

// Invalid syntax that servers do send, and that is unambiguous.
export const SPACED_FIELD_LINE = new RegExp(`^(${TOKEN})[ \\t]+(:${TEXT}\\r)$`);
export const FOLDED_LINE = new RegExp(`^[ \\t]${TEXT}\\r$`);
export const PADDED_CHUNK_LINE = /^[\da-fA-F]+[ \t]*\r$/;

/** Patterns for 0 to 32 header lines in a row, so that validating a whole head takes one match, or a few. */
const RUNS = Array.from(
  { length: 33 },
  (_, n) => new RegExp(`(?:${TOKEN}: ${TEXT}\\r\\n){${n}}`, 'y'),
);

/** Whether the text is exactly `count` valid header lines, so that no name or value has injected a line break. */
export function areFieldLines(text: string, count: number): boolean {
  let end = 0;
  for (let left = count; left > 0; left -= RUNS.length - 1) {
    const run = at(RUNS, Math.min(left, RUNS.length - 1));
    run.lastIndex = end;
    if (!run.test(text)) return false;
    end = run.lastIndex;
  }
  return end === text.length;
}

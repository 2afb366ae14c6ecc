// Reads what it is asked for from a JSON text, and passes over the rest in one pass. `JSON.parse` would
// take as long as the rest of the request, and for some texts thirty times their size in memory.

const [QUOTE, BACKSLASH, COMMA, COLON, SPACE] = [0x22, 0x5c, 0x2c, 0x3a, 0x20];
const [OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = [0x5b, 0x5d, 0x7b, 0x7d];
const END = -1;
/** No name that is looked for is longer, however it is escaped. */
const MAX_NAME_BYTES = 128;
/** A string with no `\u` or `\/` escape in its first so many bytes is taken to have none. */
const ESCAPE_SCAN_BYTES = 2100;

/**
 * Throws a `SyntaxError` where the structure is broken. It does not validate numbers, literals and
 * escapes.
 */
export class JsonReader {
  #at = 0;
  readonly #words: Int32Array;

  /**
   * `bytes` must begin at the start of their buffer. The buffers that the reader returns are views
   * of them.
   */
  constructor(private readonly bytes: Buffer) {
    this.#words = new Int32Array(bytes.buffer, 0, bytes.length >> 2);
  }

  /** What the next value is. */
  get kind(): 'object' | 'array' | 'string' | 'other' {
    const code = this.#peek();
    if (code === QUOTE) return 'string';
    return code === OPEN_OBJECT ? 'object' : code === OPEN_ARRAY ? 'array' : 'other';
  }

  /** `read` must take exactly one value, as each of these methods does. */
  members(read: (name: string) => void): void {
    this.#sequence(OPEN_OBJECT, CLOSE_OBJECT, () => {
      const name = this.shortString(MAX_NAME_BYTES);
      this.#take(COLON);
      read(name ?? '');
    });
  }

  items(read: () => void): void {
    this.#sequence(OPEN_ARRAY, CLOSE_ARRAY, read);
  }

  /** What stands between the quotes, with its escapes. */
  string(): Buffer {
    const start = this.#skipString();
    return this.bytes.subarray(start, this.#at - 1);
  }

  /** A string, decoded. Undefined if it is longer than `mostBytes`. */
  shortString(mostBytes: number): string | undefined {
    const start = this.#skipString();
    if (this.#at - 1 - start > mostBytes) return undefined;
    const written = this.bytes.toString('utf8', start, this.#at - 1);
    return written.includes('\\') ? decoded(written) : written;
  }

  /** Any value, as it is written. */
  raw(): Buffer {
    let [code, depth] = [this.#peek(), 0];
    const start = this.#at;
    for (; code !== END; code = this.bytes[this.#at] ?? END) {
      const closes = code === CLOSE_OBJECT || code === CLOSE_ARRAY;
      if (depth === 0 && (closes || code === COMMA || code <= SPACE)) break;
      if (code === QUOTE) this.#skipString();
      else this.#at++;
      if (closes) depth--;
      else if (code === OPEN_OBJECT || code === OPEN_ARRAY) depth++;
    }
    if (depth > 0 || this.#at === start) throw new SyntaxError('a value is missing or has no end');
    return this.bytes.subarray(start, this.#at);
  }

  end(): void {
    if (this.#peek() !== END) throw new SyntaxError('something follows the value');
  }

  /** Moves past a string, and gives the offset where its content starts. */
  #skipString(): number {
    this.#take(QUOTE);
    const [bytes, words, start] = [this.bytes, this.#words, this.#at];
    for (let at = start; at < bytes.length; at++) {
      // Four bytes at a time, while none of them is a quote.
      if ((at & 3) === 0) at = 4 * wordWithQuote(words, at >> 2);
      if (bytes[at] !== QUOTE) continue;
      let before = at;
      while (bytes[before - 1] === BACKSLASH) before--;
      if ((at - before) % 2 === 1) continue;
      this.#at = at + 1;
      return start;
    }
    throw new SyntaxError('a string has no end');
  }

  #sequence(open: number, close: number, read: () => void): void {
    this.#take(open);
    for (let isFirst = true; this.#peek() !== close; isFirst = false) {
      if (!isFirst) this.#take(COMMA);
      read();
    }
    this.#at++;
  }

  #take(code: number): void {
    if (this.#peek() !== code) throw new SyntaxError(`expected ${String.fromCharCode(code)}`);
    this.#at++;
  }

  #peek(): number {
    const { bytes } = this;
    while (this.#at < bytes.length && (bytes[this.#at] ?? 0) <= SPACE) this.#at++;
    return bytes[this.#at] ?? END;
  }
}

/**
 * The index of the first 32-bit word, at `from` or later, that holds a quote, or else
 * `words.length`. The test is the usual bit trick for a zero byte in a word.
 */
function wordWithQuote(words: Int32Array, from: number): number {
  let index = from;
  for (; index < words.length; index++) {
    const word = (words[index] ?? 0) ^ 0x22222222;
    if (((word - 0x01010101) & ~word & 0x80808080) !== 0) break;
  }
  return index;
}

function decoded(written: string): string {
  return JSON.parse(`"${written}"`) as string;
}

/**
 * Gives the same bytes for a `string()` whichever JSON library wrote it. They differ only in the
 * escapes `\u` and `\/`.
 */
export function canonical(written: Buffer): Buffer {
  if (!/\\[u/]/.test(written.toString('latin1', 0, ESCAPE_SCAN_BYTES))) return written;
  try {
    return Buffer.from(JSON.stringify(decoded(written.toString()))).subarray(1, -1);
  } catch {
    // It is no string, or has a wrong escape, which is for the server to refuse.
    return written;
  }
}

import { MAX_HEAD_BYTES, NO_FIELDS, trimmed, type Fields } from '../../http/fields.js';
import { Malformed } from '../../http/grammar.js';
import {
  CHUNK_LINE,
  EMPTY_LINE,
  FIELD_LINE,
  FOLDED_LINE,
  PADDED_CHUNK_LINE,
  SPACED_FIELD_LINE,
} from './grammar.js';
import { withoutRepeatedFraming, type Syntax, type Head } from './head.js';

/** A chunk's size with its extensions. Trailers, like a head, may take `MAX_HEAD_BYTES`. */
const MAX_CHUNK_LINE_BYTES = 16 * 1024;

// Lines are decoded a window at a time: wide enough for most lines, but not so wide that much body is decoded too.
const SECTION_WINDOW = 512;
const CHUNK_WINDOW = 16;

const CR = 0x0d;
const LF = 0x0a;

export interface MessageEvents<H> {
  onHead(head: H): void;
  /** A view of the bytes that the parser was given. */
  onData(chunk: Buffer): void;
  /** `hasMoreBytes`: the input goes on past the end of this message. */
  onEnd(trailers: Fields, hasMoreBytes: boolean): void;
}

type Expected = 'message' | 'start line' | 'fields' | 'data' | 'chunk end' | 'chunk' | 'trailers';

/**
 * Reads messages from bytes, however those are split, in linear time. It does no I/O, and keeps none
 * of the bytes that it is given.
 */
export class Parser<H extends Head> {
  /** A syntax error has been tolerated, so the connection should not be reused. */
  hasRepaired = false;
  #expected: Expected = 'message';
  /** The line so far, and how many more bytes its section may take. */
  #line = '';
  #sectionBytesLeft = MAX_HEAD_BYTES;
  #startLine: RegExpExecArray | undefined;
  #fields: string[] = [];
  #isChunked = false;
  /** Bytes left in the current body or chunk. */
  #bytesLeft = 0;

  constructor(
    private readonly syntax: Syntax<H>,
    private readonly events: MessageEvents<H>,
  ) {}

  get isBetweenMessages(): boolean {
    return this.#expected === 'message';
  }

  /** The current message has a valid start line. */
  get isPastStartLine(): boolean {
    return this.#expected !== 'message' && this.#expected !== 'start line';
  }

  /**
   * Parses from `from` and returns the offset where it stopped. That is at the latest after a head, a
   * piece of data or a message, so that the caller can pause there. The parser is unusable once it has
   * thrown `Malformed`.
   */
  step(bytes: Buffer, from: number, to: number): number {
    if (this.#expected === 'data') return this.#readData(bytes, from, to);
    if (this.#expected === 'message') {
      // Old clients put a line break after a body (RFC 9112, 2.2).
      if (bytes[from] === CR || bytes[from] === LF) {
        this.#countBytes(1);
        return from + 1;
      }
      this.#expected = 'start line';
    }
    return this.#readLines(bytes, from, to);
  }

  /** Call it when the connection ends cleanly. Returns whether that completes a close-delimited body. */
  finish(): boolean {
    if (this.#bytesLeft !== Infinity) return false;
    this.#bytesLeft = 0;
    this.#end(NO_FIELDS, false);
    return true;
  }

  #readData(bytes: Buffer, from: number, to: number): number {
    const stop = Math.min(to, from + this.#bytesLeft);
    this.#bytesLeft -= stop - from;
    this.events.onData(bytes.subarray(from, stop));
    if (this.#bytesLeft > 0) return stop;
    if (this.#isChunked) this.#expect('chunk end', 2);
    else this.#end(NO_FIELDS, stop < to);
    return stop;
  }

  #readLines(bytes: Buffer, from: number, to: number): number {
    const window = this.#isBetweenChunks ? CHUNK_WINDOW : SECTION_WINDOW;
    const text = bytes.toString('latin1', from, Math.min(to, from + window));
    let start = 0;
    for (let end; (end = text.indexOf('\n', start)) >= 0;) {
      this.#countBytes(end + 1 - start);
      let line = this.#line + text.slice(start, end);
      if (line.charCodeAt(line.length - 1) !== CR && this.#tolerate()) line += '\r';
      this.#line = '';
      start = end + 1;
      if (!this.#take(line, from + start < to)) return from + start;
    }
    this.#countBytes(text.length - start);
    if (this.#expected === 'start line' && this.#line === '' && !this.syntax.firstByte.test(text))
      throw new Malformed('it is not HTTP');
    this.#line += text.slice(start);
    return from + text.length;
  }

  /** Handles one line. Returns true if another line is expected and no event was emitted. */
  #take(line: string, hasMoreBytes: boolean): boolean {
    switch (this.#expected) {
      case 'start line':
        this.#startLine = this.syntax.startLine.exec(line) ?? undefined;
        if (!this.#startLine) throw new Malformed('its first line is not valid HTTP');
        this.#expected = 'fields';
        return true;
      case 'chunk end':
        if (line !== EMPTY_LINE) throw new Malformed('a chunk is not valid');
        this.#expect('chunk', MAX_CHUNK_LINE_BYTES);
        return true;
      case 'chunk':
        this.#bytesLeft = this.#isChunkLine(line) ? parseInt(line, 16) : NaN;
        if (!Number.isSafeInteger(this.#bytesLeft)) throw new Malformed('a chunk is not valid');
        this.#expect(this.#bytesLeft > 0 ? 'data' : 'trailers', MAX_HEAD_BYTES);
        return this.#bytesLeft === 0;
      default:
        if (line === EMPTY_LINE) this.#endSection(hasMoreBytes);
        else this.#addField(line);
        return line !== EMPTY_LINE;
    }
  }

  #addField(line: string): void {
    if (!FIELD_LINE.test(line)) return this.#repairField(line);
    const colon = line.indexOf(':');
    this.#fields.push(line.slice(0, colon), trimmed(line, colon + 1, line.length - 1));
  }

  /** As RFC 9112, 5.1 and 5.2 ask of a proxy. */
  #repairField(line: string): void {
    const fields = this.#fields;
    const [, name, rest = ''] = SPACED_FIELD_LINE.exec(line) ?? [];
    const isFolded = fields.length > 0 && FOLDED_LINE.test(line);
    if (!(name ?? isFolded) || !this.#tolerate()) throw new Malformed('a header line is not valid');
    if (name) this.#addField(name + rest);
    else fields.push(trimmed(`${fields.pop() ?? ''} ${trimmed(line, 0, line.length - 1)}`));
  }

  #isChunkLine(line: string): boolean {
    return CHUNK_LINE.test(line) || (PADDED_CHUNK_LINE.test(line) && this.#tolerate());
  }

  #headOf(startLine: RegExpExecArray, fields: Fields): H {
    try {
      return this.syntax.headOf(startLine, fields);
    } catch (error) {
      if (!this.#tolerate()) throw error;
      return this.syntax.headOf(startLine, withoutRepeatedFraming(fields));
    }
  }

  /** Called on a repairable syntax error. Records it, and returns whether it is allowed. */
  #tolerate(): boolean {
    return (this.hasRepaired = this.syntax.isLenient);
  }

  #endSection(hasMoreBytes: boolean): void {
    const [startLine, fields] = [this.#startLine, this.#fields];
    this.#startLine = undefined;
    this.#fields = [];
    if (!startLine) return this.#end(fields, hasMoreBytes);

    const head = this.#headOf(startLine, fields);
    const { framing } = head;
    this.#isChunked = framing === 'chunked';
    if (framing === 'chunked') this.#expect('chunk', MAX_CHUNK_LINE_BYTES);
    else {
      this.#bytesLeft = framing === 'close' ? Infinity : framing;
      this.#expected = 'data';
    }
    this.events.onHead(head);
    if (framing === 0) this.#end(NO_FIELDS, hasMoreBytes);
  }

  #end(trailers: Fields, hasMoreBytes: boolean): void {
    this.#expect('message', MAX_HEAD_BYTES);
    this.events.onEnd(trailers, hasMoreBytes);
  }

  #expect(expected: Expected, allowedBytes: number): void {
    this.#expected = expected;
    this.#sectionBytesLeft = allowedBytes;
  }

  #countBytes(bytes: number): void {
    if ((this.#sectionBytesLeft -= bytes) >= 0) return;
    if (this.#isBetweenChunks) throw new Malformed('a chunk is not valid');
    const section = this.#expected === 'trailers' ? 'trailers are' : 'head is';
    throw new Malformed(`its ${section} over 64 KiB`, 431);
  }

  get #isBetweenChunks(): boolean {
    return this.#expected === 'chunk' || this.#expected === 'chunk end';
  }
}

// Serialises HTTP/1.1 messages. The encoder always chooses the framing itself, whatever the headers say.
import { nodeHttp } from '../../../support/builtins.js';
import { HeaderNameSet, type Fields } from '../../http/fields.js';
import { IS_TARGET, IS_TEXT, IS_TOKEN, Malformed } from '../../http/grammar.js';
import { areFieldLines } from './grammar.js';
import type { Framing } from './head.js';

const FRAMING_FIELDS = new HeaderNameSet(['content-length', 'transfer-encoding', 'trailer']);

/** Strings are Latin-1: one character per byte. */
export type Piece = string | Buffer;

export interface PieceSink {
  add(piece: Piece): void;
}

export function requestLine(method: string, target: string): string {
  if (!IS_TOKEN.test(method) || !IS_TARGET.test(target))
    throw new Malformed('its method or its target is not valid');
  return `${method} ${target} HTTP/1.1\r\n`;
}

export function hostLine(host: string): string {
  if (!IS_TEXT.test(host)) throw new Malformed('a header is not valid');
  return `host: ${host}\r\n`;
}

export function statusLine(status: number, reason: string | undefined): string {
  if (status === 200 && reason === 'OK') return 'HTTP/1.1 200 OK\r\n';
  const isValid = reason !== undefined && IS_TEXT.test(reason);
  return `HTTP/1.1 ${status} ${isValid ? reason : (nodeHttp().STATUS_CODES[status] ?? '')}\r\n`;
}

/**
 * Header or trailer lines, with any framing headers replaced by those for `framing`. `Content-Length`
 * keeps its position. `Trailer` is dropped unless the body is chunked, since no trailers can follow.
 */
export function fieldLines(fields: Fields, framing?: Framing): string {
  let lines = '';
  let count = 0;
  let length = typeof framing === 'number' ? framing : undefined;
  for (let i = 0; i < fields.length; i += 2) {
    const name = fields[i] ?? '';
    const known = FRAMING_FIELDS.find(name);
    if (known === undefined || (known === 'trailer' && framing === 'chunked')) {
      lines += `${name}: ${fields[i + 1] ?? ''}\r\n`;
      count++;
    } else if (known === 'content-length' && length !== undefined) {
      lines += `${name}: ${length}\r\n`;
      count++;
      length = undefined;
    }
  }
  if (!areFieldLines(lines, count)) throw new Malformed('a header is not valid');
  if (framing === 'chunked') return `${lines}Transfer-Encoding: chunked\r\n`;
  return length === undefined ? lines : `${lines}Content-Length: ${length}\r\n`;
}

/** Frames one body. It refuses to write a body that its head does not describe. */
export class BodyEncoder {
  #bytesLeft: number;

  constructor(
    readonly framing: Framing,
    private readonly sink: PieceSink,
  ) {
    this.#bytesLeft = typeof framing === 'number' ? framing : Infinity;
  }

  /** False if the body has grown beyond its length. */
  write(chunk: Buffer): boolean {
    if ((this.#bytesLeft -= chunk.length) < 0) return false;
    if (this.framing !== 'chunked') this.sink.add(chunk);
    else if (chunk.length > 0) {
      this.sink.add(`${chunk.length.toString(16)}\r\n`);
      this.sink.add(chunk);
      this.sink.add('\r\n');
    }
    return true;
  }

  /** False if the body is not of its length, or its trailers cannot be written. */
  end(trailers: Fields): boolean {
    if (this.framing !== 'chunked') return this.framing === 'close' || this.#bytesLeft === 0;
    try {
      this.sink.add(`0\r\n${fieldLines(trailers)}\r\n`);
      return true;
    } catch {
      return false;
    }
  }
}

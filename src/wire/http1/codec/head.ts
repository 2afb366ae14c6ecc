// What a head says of its message: how its body is framed, and whether its connection goes on.
import { fieldValue, tokensOf, trimmed, withoutField, type Fields } from '../../http/fields.js';
import { hasNoBody } from '../../http/message.js';
import { Malformed } from '../../http/grammar.js';
import { REQUEST_LINE, STATUS_LINE } from './grammar.js';

/** A count of bytes, chunks, or all that comes until the connection closes. */
export type Framing = number | 'chunked' | 'close';

export interface Head {
  readonly version: string;
  readonly fields: Fields;
  readonly framing: Framing;
  /** Another message may follow on its connection. */
  readonly persistent: boolean;
}

export interface RequestHead extends Head {
  readonly method: string;
  readonly target: string;
}

export interface AnswerHead extends Head {
  readonly status: number;
  readonly reason: string;
}

/** The parts in which requests and answers differ. */
export interface Dialect<H extends Head> {
  readonly startLine: RegExp;
  /** What a start line can begin with. It turns another protocol away before a line has ended. */
  readonly opening: RegExp;
  /** A slip that has only one meaning is mended. Requests get no such help, since that is how they are smuggled. */
  readonly isLenient: boolean;
  headOf(startLine: RegExpExecArray, fields: Fields): H;
}

export const REQUESTS: Dialect<RequestHead> = {
  startLine: REQUEST_LINE,
  opening: /^[A-Za-z\d!#$%&'*+.^_`|~-]/,
  isLenient: false,
  headOf({ 1: method = '', 2: target = '', 3: version = '' }, fields) {
    if (version !== '1.1' && version !== '1.0')
      throw new Malformed('this version of HTTP is not supported', 505);
    const stated = statedFraming(fields) ?? 0;
    if (stated === 'chunked' && version === '1.0') throw ambiguous();
    // All that follows a CONNECT belongs to its tunnel.
    const framing = method === 'CONNECT' ? 0 : stated;
    return { method, target, version, fields, framing, persistent: persists(version, fields) };
  },
};

/** `methodOf` gives the method of the request that is being answered. */
export function answersTo(methodOf: () => string): Dialect<AnswerHead> {
  return {
    startLine: STATUS_LINE,
    opening: /^H/,
    isLenient: true,
    headOf({ 1: version = '', 2: digits, 3: reason = '' }, fields) {
      const status = Number(digits);
      const stated = statedFraming(fields) ?? 'close';
      const framing = status < 200 || hasNoBody(methodOf(), status) ? 0 : stated;
      // HTTP/1.0 has no chunks. Some servers send them anyway, and are believed this once.
      const isSound = framing !== 'close' && (framing !== 'chunked' || version === '1.1');
      const persistent = isSound && persists(version, fields);
      return { status, reason, version, fields, framing, persistent };
    },
  };
}

/** Throws unless the field, if there is one, is a single plain number. */
export function statedLength(fields: Fields): number | undefined {
  const text = fieldValue(fields, 'content-length');
  if (text === undefined) return undefined;
  const length = Number(text);
  if (!/^\d+$/.test(text) || length > Number.MAX_SAFE_INTEGER) throw ambiguous();
  return length;
}

/** A length or a `chunked` that is stated several times, each time alike, is stated once. */
export function withoutRepeatedFraming(fields: Fields): Fields {
  return ['Content-Length', 'Transfer-Encoding'].reduce((mended, name) => {
    const [first, ...rest] = fieldValue(mended, name.toLowerCase())?.toLowerCase().split(',') ?? [];
    if (first === undefined || rest.some((each) => trimmed(each) !== trimmed(first))) return mended;
    return [...withoutField(mended, name.toLowerCase()), name, trimmed(first)];
  }, fields);
}

function statedFraming(fields: Fields): Framing | undefined {
  const length = statedLength(fields);
  const codings = fieldValue(fields, 'transfer-encoding')?.toLowerCase();
  if (codings === undefined) return length;
  if (length !== undefined) throw ambiguous();
  if (codings === 'chunked') return 'chunked';
  const list = tokensOf(codings);
  if (list.length < 2 || list.indexOf('chunked') < list.length - 1) throw ambiguous();
  throw new Malformed('the only transfer coding supported is chunked', 501);
}

function persists(version: string, fields: Fields): boolean {
  const connection = fieldValue(fields, 'connection');
  if (connection === undefined) return version === '1.1';
  if (connection === 'keep-alive') return true;
  const options = tokensOf(connection);
  return !options.includes('close') && (version === '1.1' || options.includes('keep-alive'));
}

function ambiguous(): Malformed {
  return new Malformed('the length of the body is ambiguous');
}

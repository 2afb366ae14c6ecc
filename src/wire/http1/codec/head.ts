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
export interface Syntax<H extends Head> {
  readonly startLine: RegExp;
  /** What a start line can begin with. This rejects other protocols without waiting for a whole line. */
  readonly firstByte: RegExp;
  /** Whether unambiguous syntax errors are repaired. Never for requests, where that allows request smuggling. */
  readonly isLenient: boolean;
  headOf(startLine: RegExpExecArray, fields: Fields): H;
}

export const REQUESTS: Syntax<RequestHead> = {
  startLine: REQUEST_LINE,
  firstByte: /^[A-Za-z\d!#$%&'*+.^_`|~-]/,
  isLenient: false,
  headOf({ 1: method = '', 2: target = '', 3: version = '' }, fields) {
    if (version !== '1.1' && version !== '1.0')
      throw new Malformed('this version of HTTP is not supported', 505);
    const declared = declaredFraming(fields) ?? 0;
    if (declared === 'chunked' && version === '1.0') throw ambiguous();
    // All that follows a CONNECT belongs to its tunnel.
    const framing = method === 'CONNECT' ? 0 : declared;
    return { method, target, version, fields, framing, persistent: isPersistent(version, fields) };
  },
};

/** `methodOf` gives the method of the request that is being answered. */
export function answersTo(methodOf: () => string): Syntax<AnswerHead> {
  return {
    startLine: STATUS_LINE,
    firstByte: /^H/,
    isLenient: true,
    headOf({ 1: version = '', 2: digits, 3: reason = '' }, fields) {
      const status = Number(digits);
      const declared = declaredFraming(fields) ?? 'close';
      const framing = status < 200 || hasNoBody(methodOf(), status) ? 0 : declared;
      // HTTP/1.0 has no chunked encoding. Some servers use it anyway: the body is accepted, but the
      // connection is not reused.
      const isValid = framing !== 'close' && (framing !== 'chunked' || version === '1.1');
      const persistent = isValid && isPersistent(version, fields);
      return { status, reason, version, fields, framing, persistent };
    },
  };
}

/** Throws unless the field, if there is one, is a single plain number. */
export function declaredLength(fields: Fields): number | undefined {
  const text = fieldValue(fields, 'content-length');
  if (text === undefined) return undefined;
  const length = Number(text);
  if (!/^\d+$/.test(text) || length > Number.MAX_SAFE_INTEGER) throw ambiguous();
  return length;
}

/** Collapses a `Content-Length` or `Transfer-Encoding` that is repeated with the same value into one. */
export function withoutRepeatedFraming(fields: Fields): Fields {
  return ['Content-Length', 'Transfer-Encoding'].reduce((repaired, name) => {
    const [first, ...rest] =
      fieldValue(repaired, name.toLowerCase())?.toLowerCase().split(',') ?? [];
    if (first === undefined || rest.some((each) => trimmed(each) !== trimmed(first)))
      return repaired;
    return [...withoutField(repaired, name.toLowerCase()), name, trimmed(first)];
  }, fields);
}

function declaredFraming(fields: Fields): Framing | undefined {
  const length = declaredLength(fields);
  const codings = fieldValue(fields, 'transfer-encoding')?.toLowerCase();
  if (codings === undefined) return length;
  if (length !== undefined) throw ambiguous();
  if (codings === 'chunked') return 'chunked';
  const list = tokensOf(codings);
  if (list.length < 2 || list.indexOf('chunked') < list.length - 1) throw ambiguous();
  throw new Malformed('the only transfer coding supported is chunked', 501);
}

function isPersistent(version: string, fields: Fields): boolean {
  const connection = fieldValue(fields, 'connection');
  if (connection === undefined) return version === '1.1';
  if (connection === 'keep-alive') return true;
  const options = tokensOf(connection);
  return !options.includes('close') && (version === '1.1' || options.includes('keep-alive'));
}

function ambiguous(): Malformed {
  return new Malformed('the length of the body is ambiguous');
}

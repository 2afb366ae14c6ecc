import { fieldValue, tokensOf, type Fields } from './fields.js';
import type { Refusal } from './refusal.js';

export interface ResponseHead {
  readonly status: number;
  /** HTTP/2 has none. */
  readonly reason?: string | undefined;
  readonly fields: Fields;
  /** The response ends with its head. gRPC tells this (Trailers-Only) apart from an empty body. */
  readonly final?: boolean | undefined;
  /** How an HTTP/1.1 backend framed the body. With `close`, a truncated body looks complete. */
  readonly framing?: number | 'chunked' | 'close' | undefined;
  /** Set if this is one of Plimsoll's own errors. */
  readonly refusal?: Refusal | undefined;
}

export function hasNoBody(method: string, status: number): boolean {
  return method === 'HEAD' || status === 204 || status === 304;
}

export function isEventStream({ fields }: ResponseHead): boolean {
  return /^text\/event-stream/i.test(fieldValue(fields, 'content-type') ?? '');
}

/** The declared content size. For a range response, the size of the whole resource. */
export function wholeSizeOf(fields: Fields): number | undefined {
  const total = /\/(\d+)$/.exec(fieldValue(fields, 'content-range') ?? '')?.[1];
  const size = total ?? fieldValue(fields, 'content-length');
  return size === undefined ? undefined : Number(size);
}

/** Whether the request is an upgrade or a CONNECT. */
export function opensTunnel(request: {
  readonly method: string;
  readonly upgrade: string | undefined;
}): boolean {
  return request.upgrade !== undefined || request.method === 'CONNECT';
}

export function expectsContinue({ fields }: { readonly fields: Fields }): boolean {
  const expected = fieldValue(fields, 'expect');
  return expected !== undefined && tokensOf(expected).includes('100-continue');
}

/** RFC 9110, 9.2.2, and the safe methods of WebDAV and QUERY. */
const IDEMPOTENT = new Set(
  'GET HEAD OPTIONS TRACE PUT DELETE QUERY PROPFIND REPORT SEARCH'.split(' '),
);

export function isIdempotent(method: string): boolean {
  return IDEMPOTENT.has(method);
}

/** The method that a browser's CORS preflight asks about. Nothing for any other request. */
export function preflightMethodOf(request: {
  readonly method: string;
  readonly fields: Fields;
}): string | undefined {
  const { method, fields } = request;
  if (method !== 'OPTIONS' || fieldValue(fields, 'origin') === undefined) return undefined;
  return fieldValue(fields, 'access-control-request-method');
}

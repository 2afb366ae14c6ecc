// The large headers and the trailers that some requests carry. A pod sends back those that it got.
import type { IncomingHttpHeaders } from 'node:http';
import { noise, type Order } from './orders.js';

export type Fields = Record<string, string>;

const PADDING_FIELD = 'x-padding';
const TRAILER_FIELD = 'x-trailer';

/** The sidecar's own limit, which Node's HTTP/1.1 must be raised to. */
export const MAX_HEAD_BYTES = 64 * 1024;

/** For a request. Its answer must have the same. */
export function paddingOf({ id, paddingBytes }: Order): Fields {
  if (!paddingBytes) return {};
  return { [PADDING_FIELD]: noise(`padding ${id}`, paddingBytes).toString('base64url') };
}

export function paddingIn(headers: IncomingHttpHeaders): Fields {
  const padding = headers[PADDING_FIELD];
  return padding === undefined ? {} : { [PADDING_FIELD]: String(padding) };
}

/** A GET has no body for them to follow, and gRPC has none in a request. */
export function requestTrailersOf({ id, kind, trailers }: Order): Fields | undefined {
  const has = trailers && (kind === 'PUT' || kind === 'POST');
  return has ? { [TRAILER_FIELD]: `upload ${id}` } : undefined;
}

/** `got` are the request's trailers, as they arrived. */
export function answerTrailersOf(order: Order, got?: IncomingHttpHeaders): Fields | undefined {
  if (!order.trailers) return undefined;
  return { [TRAILER_FIELD]: `answer ${order.id} to ${String(got?.[TRAILER_FIELD] ?? 'none')}` };
}

export function hasRightPadding(order: Order, headers: IncomingHttpHeaders): boolean {
  return headers[PADDING_FIELD] === paddingOf(order)[PADDING_FIELD];
}

export function hasRightTrailers(order: Order, trailers: IncomingHttpHeaders): boolean {
  const expected = answerTrailersOf(order, requestTrailersOf(order));
  return trailers[TRAILER_FIELD] === expected?.[TRAILER_FIELD];
}

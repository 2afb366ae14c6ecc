// Plimsoll's own answers: a status, one plain line, and Proxy-Status (RFC 9209).
import type { Fields } from './fields.js';
import type { Failure, FailureType, Reach } from '../net/failure.js';

export interface Refusal {
  readonly status: number;
  readonly error:
    | FailureType
    | 'connection_limit_reached'
    | 'destination_not_found'
    | 'destination_unavailable'
    | 'http_request_denied'
    | 'http_request_error'
    | 'proxy_loop_detected';
  /** Never holds text from the request. */
  readonly message: string;
  /** How far the last try got, if one was made. */
  readonly reach?: Reach;
  /** The ID of the calling Plimsoll, which may take this as proof that its request was not delivered. */
  readonly caller?: string | undefined;
  /** The code with which the backend reset its HTTP/2 stream. */
  readonly resetCode?: number | undefined;
  /** The filter that made it. */
  readonly filter?: string | undefined;
  /** Further headers, such as `Retry-After`. */
  readonly fields?: Fields | undefined;
}

export function badRequest(message: string, status = 400): Refusal {
  return { status, error: 'http_request_error', message };
}

export function overloaded(message: string): Refusal {
  return { status: 503, error: 'connection_limit_reached', message };
}

export const OUT_OF_MEMORY = overloaded('there is too little memory left (limits.memory)');
export const CUT_FOR_MEMORY = overloaded(
  'a stalled transfer was cut to free memory (limits.memory)',
);

export const INTERNAL_ERROR: Refusal = {
  status: 500,
  error: 'proxy_internal_error',
  message: 'an internal error; the log has the details',
};

export function unavailable(upstream: string): Refusal {
  const message = `${upstream}: no backend is available`;
  return { status: 503, error: 'destination_unavailable', message };
}

export function refusalOf({ type, reach, message, resetCode }: Failure, upstream: string): Refusal {
  const status = type.endsWith('_timeout') ? 504 : 502;
  return { status, error: type, message: `${upstream}: ${message}`, reach, resetCode };
}

export function proxyStatusOf(refusal: Pick<Refusal, 'error' | 'caller' | 'filter'>): string {
  const { error, caller, filter } = refusal;
  const details = filter ? `; details="${filter}"` : '';
  return `plimsoll; error=${error}${details}${caller ? `; caller=${caller}` : ''}`;
}

export function renderRefusal(refusal: Refusal): { fields: Fields; body: Buffer } {
  const body = Buffer.from(`plimsoll: ${refusal.message}\n`);
  const fields = [
    'Content-Type',
    'text/plain; charset=utf-8',
    'Content-Length',
    String(body.length),
    ...(refusal.fields ?? []),
  ];
  return { fields: [...fields, 'Proxy-Status', proxyStatusOf(refusal)], body };
}

import { codeOf, messageOf, shortageOf } from '../../support/errors.js';

/** Named as in the Proxy-Status registry (RFC 9209). */
export type FailureType =
  | 'dns_error'
  | 'destination_ip_unroutable'
  | 'connection_refused'
  | 'connection_timeout'
  | 'connection_terminated'
  | 'connection_read_timeout'
  | 'connection_write_timeout'
  | 'tls_certificate_error'
  | 'tls_protocol_error'
  | 'http_protocol_error'
  | 'http_response_incomplete'
  | 'http_response_timeout'
  | 'proxy_internal_error';

/** How far a request got, which decides whether it may be sent again. */
export type Reach =
  /** No connection could be made. */
  | 'unconnected'
  /** The backend is there, and provably did not process it. */
  | 'unprocessed'
  /** It may have arrived: a kept-alive connection closed under it, with no answer. */
  | 'stale'
  /** It may have arrived. */
  | 'sent';

/** Why a backend gave no whole answer. The message is in plain words and holds no secret. */
export class Failure extends Error {
  constructor(
    readonly type: FailureType,
    readonly reach: Reach,
    message: string,
    /** The code with which an HTTP/2 stream was reset. */
    readonly resetCode?: number,
  ) {
    super(message);
  }

  /** This process lacked descriptors, buffers or memory to connect with, so no backend is to blame. */
  get isLocal(): boolean {
    return shortageOf(this) !== undefined;
  }
}

/** The app sent a response that cannot be forwarded. Other backends would send the same. */
export class BadAnswer extends Failure {
  constructor(message: string, resetCode?: number) {
    super('http_protocol_error', 'sent', message, resetCode);
  }
}

/** This pod has no certificate to present. That is not the backend's fault. */
export class NoIdentity extends Failure {
  constructor(message: string) {
    super('tls_certificate_error', 'unconnected', message);
  }

  override get isLocal(): boolean {
    return true;
  }
}

const CONNECT_ERRORS: Readonly<Record<string, readonly [FailureType, string]>> = {
  ECONNREFUSED: ['connection_refused', 'connection refused'],
  ENOENT: ['connection_refused', 'there is no such socket'],
  ECONNRESET: ['connection_terminated', 'connection reset'],
  EPIPE: ['connection_terminated', 'connection reset'],
  ETIMEDOUT: ['connection_timeout', 'connection timed out'],
  EHOSTUNREACH: ['destination_ip_unroutable', 'no route to host'],
  ENETUNREACH: ['destination_ip_unroutable', 'network unreachable'],
  ENOTFOUND: ['dns_error', 'host name not found'],
  EAI_AGAIN: ['dns_error', 'host name could not be resolved'],
  // Not a local failure, since it is also how an address family that cannot be reached fails.
  EADDRNOTAVAIL: ['proxy_internal_error', 'no local address or port to connect from'],
};

/** Explains an error that came before a connection was usable. */
export function connectFailure(error: unknown): Failure {
  if (error instanceof Failure) return error;
  const shortage = shortageOf(error);
  if (shortage) {
    const failure = new Failure('proxy_internal_error', 'unconnected', shortage);
    return Object.assign(failure, { cause: error });
  }
  const code = codeOf(error) ?? '';
  const known = CONNECT_ERRORS[code];
  if (known) return new Failure(known[0], 'unconnected', known[1]);
  if (/CERT|SIGNATURE|^INVALID_(CA|PURPOSE)$/.test(code) && !code.startsWith('ERR_SSL')) {
    const reason = messageOf(error).replace(/[:;] .*/s, '');
    return new Failure('tls_certificate_error', 'unconnected', `TLS certificate: ${reason}`);
  }
  if (/^ERR_(SSL|TLS)_|^EPROTO$/.test(code)) {
    return new Failure('tls_protocol_error', 'unconnected', `TLS error: ${tlsReason(code)}`);
  }
  return new Failure('connection_terminated', 'unconnected', `cannot connect (${code || 'error'})`);
}

/** One of OpenSSL's codes, in words. */
export function tlsReason(code: string): string {
  return code
    .replace(/^ERR_(SSL|TLS)_/, '')
    .replaceAll('_', ' ')
    .toLowerCase();
}

/** Explains an error on an open connection. `answering`: part of the answer had come. */
export function exchangeFailure(error: unknown, reach: Reach, answering: boolean): Failure {
  if (error instanceof Failure) return error;
  const code = codeOf(error) ?? '';
  if (code.startsWith('ERR_SSL_')) {
    return new Failure('tls_protocol_error', reach, `TLS error: ${tlsReason(code)}`);
  }
  return answering
    ? new Failure('http_response_incomplete', reach, 'connection closed in mid-answer')
    : new Failure('connection_terminated', reach, 'connection closed before an answer');
}

import type { Duplex } from 'node:stream';
import type { Memory } from '../../support/memory.js';
import type { Fields } from './fields.js';
import type { ResponseHead } from './message.js';
import type { Dialer } from '../net/dialer.js';
import type { Failure } from '../net/failure.js';

/** Kept-alive connections close after this, ahead of the 60 s or more that most servers allow. */
export const IDLE_CONNECTION_MS = 50_000;

export type Protocol = 'http1' | 'http2';

/** How a transport gets its connections, and how long it keeps an idle one. */
export interface Link {
  readonly dialer: Dialer;
  readonly keepAliveMs: number;
  /** Set where it carries clients' traffic, which reads less under pressure. */
  readonly memory?: Memory;
}

/** For what Plimsoll asks on its own behalf. */
export function linkOf(dialer: Dialer): Link {
  return { dialer, keepAliveMs: IDLE_CONNECTION_MS };
}

export interface BodySink {
  /** False asks for no more until `Body.resume` is called. */
  write(chunk: Buffer): boolean;
  end(trailers: Fields): void;
}

export interface Body {
  /** Unknown for a body that is streamed without `Content-Length`. */
  readonly length: number | undefined;
  /** Whether it is known to end in trailers. */
  readonly hasTrailers?: boolean;
  /** Sends the body from its first byte. Nothing is consumed before this is called. */
  pipe(sink: BodySink): void;
  resume(): void;
}

export interface Request {
  readonly method: string;
  readonly target: string;
  /** Defaults to the backend's address. */
  readonly host?: string | undefined;
  /** End-to-end fields other than `Host`. */
  readonly fields: Fields;
  readonly body?: Body | undefined;
  /** The protocols offered in `Upgrade`. */
  readonly upgrade?: string | undefined;
  readonly acceptsTrailers?: boolean;
}

/**
 * Is told what becomes of a request: `onHead`, any `onData` and `onEnd`; or `onTunnel`; or, at any
 * point before those end, `onFailure`. Only `onSent` can be called before `send` returns, and
 * nothing is called after `cancel`.
 */
export interface Receiver {
  /** The last byte of the request has been handed to a connection. */
  onSent(): void;
  onInterim(head: ResponseHead): void;
  onHead(head: ResponseHead): void;
  /** False asks for no more until `Call.resume` is called. */
  onData(chunk: Buffer): boolean;
  onEnd(trailers: Fields): void;
  /** The connection now belongs to the receiver. */
  onTunnel(head: ResponseHead, connection: Duplex): void;
  onFailure(failure: Failure): void;
  /** After `onEnd` only: the backend takes no more of an unfinished upload. */
  onUploadRefused(): void;
}

export interface Call {
  resume(): void;
  /** Stops what is still going on, in a way that the backend cannot take for a whole request. */
  cancel(): void;
}

/** Carries requests to one backend. It has no queue, no retries and no time-out but to connect. */
export interface Transport {
  /** Nothing may be sent once this is true, since nobody would close the new connection. */
  readonly closed: boolean;
  send(request: Request, receiver: Receiver): Call;
  /** Closes idle connections, so that the next request opens a new one. */
  closeIdle(): void;
  /** The backend has left the upstream, so a connection that stops responding is closed, not waited for. */
  onDeparted?(): void;
  close(): void;
}

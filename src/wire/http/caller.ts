import type { Duplex } from 'node:stream';
import type { Clock } from '../../support/clock.js';
import type { Memory } from '../../support/memory.js';
import type { Fields } from './fields.js';
import type { ResponseHead } from './message.js';
import type { Ranges } from '../net/ranges.js';
import type { Principal } from '../net/spiffe.js';
import type { Refusal } from './refusal.js';
import type { BodySink } from './transport.js';

export interface IncomingBody {
  readonly length: number | undefined;
  /** It may end in trailers, though it has a length. */
  readonly announcesTrailers: boolean;
  /** The client has sent all of it. */
  readonly received: boolean;
  /** Starts the body flowing. A truncated body never gets `end`; `CallerWatcher.onLeave` is called instead. */
  read(sink: BodySink): void;
  resume(): void;
}

/** The client's end of a connection. */
export interface Peer {
  readonly ip: string;
  readonly secure: boolean;
  /** The proxies that the listener trusts to report the client's address. */
  readonly trusts: Ranges;
  /** The client's identity, as verified by mutual TLS. */
  readonly principal?: Principal | undefined;
  /** The current mutual TLS setting of the port that the client connected to. */
  readonly mtls?: { readonly mode: string | undefined };
}

export interface IncomingRequest {
  readonly version: string;
  readonly method: string;
  /** The request target as sent, without the scheme and host if it was in absolute form. */
  readonly target: string;
  readonly host: string | undefined;
  /** The request line named the host, as it does for clients of a forward proxy. */
  readonly proxyForm: boolean;
  /** The URL in its request line began with `https`. */
  readonly isHttps?: boolean;
  /** Mutable, so that the listener can strip headers that clients may not set before anything reads them. */
  fields: Fields;
  readonly body: IncomingBody | undefined;
  /** The protocols offered in `Upgrade`. */
  readonly upgrade: string | undefined;
  readonly peer: Peer;
}

export interface CallerWatcher {
  /** `write` may be called again. */
  onDrain(): void;
  /** The client sends no more. It has most likely gone, but may still be waiting for the answer. */
  onHalfClose?(): void;
  /** The client has gone or, given a refusal, has sent something that ends its request. */
  onLeave(refusal?: Refusal): void;
}

/** The client's side of one request, whichever version of HTTP it speaks. */
export interface Caller {
  readonly request: IncomingRequest;
  watcher: CallerWatcher | undefined;
  /** The response head has been sent or queued. */
  readonly hasResponded: boolean;
  inform(head: ResponseHead): void;
  /** Sends the head at once. Throws, with nothing sent, if the protocol cannot carry it. */
  respond(head: ResponseHead): void;
  /** Takes ownership of the chunk, whose memory may be reused: whoever still needs it must keep a copy. */
  write(chunk: Buffer): boolean;
  end(trailers: Fields): void;
  /** Aborts a started response, so that the client cannot mistake it for complete. Does nothing after `end`. */
  abort(): void;
  /** Accepts an upgrade or CONNECT, and gives up the connection. */
  tunnel(head: ResponseHead): Duplex;
  /** Called after `end`: nobody will read what is left of the request's body. */
  discardBody(): void;
}

/** What a server hands its requests to. */
export interface Service {
  readonly limits: ClientLimits;
  readonly clock: Clock;
  readonly memory: Memory;
  /** It must not throw. */
  readonly serve: (caller: Caller) => void;
  /** A client has broken a rule of HTTP or exceeded a bound, and what it sent does not reach `serve`. */
  readonly onRejected: (peer: Peer, reason: string) => void;
  /**
   * Whether a pipelined request may start before earlier ones are answered. It then holds a backend's
   * slot until they are, so this must be false if one of them could end up waiting for that slot.
   */
  readonly allowsOverlap: () => boolean;
}

/** How long a server waits for its clients, in milliseconds. */
export interface ClientLimits {
  /** For a request's head, from its first byte. */
  readonly headTimeout: number;
  /** For the next request. */
  readonly clientIdle: number;
  /** For an answer's head, after a FIN that may have been a half-close. */
  readonly halfCloseGrace: number;
}

/**
 * How long a retiring listener keeps a connection. A Kubernetes Service moves only new connections, so
 * a keep-alive client would stay with a stopping pod until it fails. A retiring listener therefore
 * still accepts and serves, but keeps no connection for long.
 *
 * Closing an idle HTTP/1.1 connection races with the client's next request. This wait lets one that
 * is in use end with a response instead, and is shorter than any usual pause before a stop.
 */
export const RETIREMENT_MS = 2000;

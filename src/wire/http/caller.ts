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
  /** Starts it flowing. A cut body is never ended: its caller's watcher is told that the client left. */
  read(sink: BodySink): void;
  resume(): void;
}

/** The client's end of a connection. */
export interface Peer {
  readonly ip: string;
  readonly secure: boolean;
  /** The proxies that its listener believes about who a client is. */
  readonly trusts: Ranges;
  /** Who it has proved to be, by mutual TLS. */
  readonly principal?: Principal | undefined;
  /** Its port's setting, as that is now. */
  readonly mtls?: { readonly mode: string | undefined };
}

export interface IncomingRequest {
  readonly version: string;
  readonly method: string;
  /** As it was sent, less the scheme and host of a request in proxy form. */
  readonly target: string;
  readonly host: string | undefined;
  /** It named its host in the request line, as clients of a forward proxy do. */
  readonly proxyForm: boolean;
  /** The URL in its request line began with `https`. */
  readonly isHttps?: boolean;
  /** Its listener may take out what no client may say, before anything else reads them. */
  fields: Fields;
  readonly body: IncomingBody | undefined;
  /** The protocols that it offers to switch to. */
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
  /** The head of its answer has been given. */
  readonly hasResponded: boolean;
  inform(head: ResponseHead): void;
  /** Sends the head at once. Throws, with nothing sent, if the protocol cannot carry it. */
  respond(head: ResponseHead): void;
  /** Takes the chunk, whose memory may then be used again: whoever else wants it keeps a copy. */
  write(chunk: Buffer): boolean;
  end(trailers: Fields): void;
  /** Ends a begun answer so that the client cannot take it for whole. After `end` it does nothing. */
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
   * Whether a pipelined request may start before its turn. It then holds its place on a backend until
   * the earlier ones are answered, so it must not if one of those could come to wait for that place.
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

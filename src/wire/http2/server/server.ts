import { createServer, type Http2Server as NodeServer, type ServerHttp2Session } from 'node:http2';
import type { Socket } from 'node:net';
import { MAX_HEAD_BYTES, type Fields } from '../../http/fields.js';
import { CONNECTION_WINDOW_BYTES, SESSION_OPTIONS } from '../streams.js';
import { whenIdle } from '../idle-session.js';
import { closeSoon } from '../../net/linger.js';
import type { CallerHandler, ClientLimits, Peer } from '../../http/caller.js';
import { badRequest } from '../../http/refusal.js';
import { refuse } from '../../http/refuse.js';
import { RETIREMENT_MS } from '../../http/retirement.js';
import { Http2Caller } from './caller.js';

/** Streams at once on one client connection. */
const MAX_STREAMS = 1000;

/** Turns the streams of the HTTP/2 connections that it is given into callers. */
export class Http2Server {
  readonly #server: NodeServer = createServer({
    ...SESSION_OPTIONS,
    settings: { ...SESSION_OPTIONS.settings, maxConcurrentStreams: MAX_STREAMS },
  });
  readonly #goodbyes = new Set<() => void>();
  #retiring = false;

  constructor(
    private readonly limits: ClientLimits,
    private readonly handle: CallerHandler,
  ) {}

  accept(socket: Socket, peer: Peer): void {
    socket.allowHalfOpen = false;
    this.#server.once('session', (session) => this.#onSession(session, socket, peer));
    this.#server.emit('connection', socket);
  }

  /** A client that comes straight back gets a while before its next GOAWAY, or it would spin. */
  retire(): void {
    if (!this.#retiring) this.drain();
    this.#retiring = true;
  }

  /** Sends GOAWAY: streams under way finish, and clients take new ones elsewhere. */
  drain(): void {
    for (const goodbye of this.#goodbyes) goodbye();
  }

  #onSession(session: ServerHttp2Session, socket: Socket, peer: Peer): void {
    const { headTimeout, clientIdle } = this.limits;
    let streams = 0;
    const goodbye = (): void => session.close();
    const handshake = setTimeout(() => socket.destroy(), headTimeout);
    const retirement = this.#retiring ? setTimeout(goodbye, RETIREMENT_MS) : undefined;
    this.#goodbyes.add(goodbye);

    session.setLocalWindowSize(CONNECTION_WINDOW_BYTES);
    session.once('remoteSettings', () => clearTimeout(handshake));
    const idle = whenIdle(session, clientIdle, () => {
      if (streams === 0) goodbye();
    });
    // Node waits for the client to close its half, which an idle one may never do.
    socket.once('finish', () => closeSoon(socket));
    socket.once('close', () => {
      clearTimeout(handshake);
      clearTimeout(retirement);
      this.#goodbyes.delete(goodbye);
    });
    session.on('stream', (stream, headers, _flags, raw: Fields = []) => {
      streams++;
      stream.once('close', () => {
        if (--streams === 0) idle.refresh();
      });
      const caller = new Http2Caller(stream, headers, raw, peer);
      if (raw.reduce((bytes, part) => bytes + part.length, 0) <= MAX_HEAD_BYTES)
        this.handle(caller);
      else refuse(caller, badRequest("the request's head is over 64 KiB", 431));
    });
  }
}

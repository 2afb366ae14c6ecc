import { createServer, type Http2Server as NodeServer } from 'node:http2';
import type { Socket } from 'node:net';
import type { Peer, Service } from '../../http/caller.js';
import { RETIREMENT_MS } from '../../http/retirement.js';
import { SESSION_OPTIONS } from '../streams.js';
import { Http2Connection } from './connection.js';
import { Gate } from './gate.js';

/** Streams at once on one client connection. */
const MAX_STREAMS = 1000;

/** Turns the streams of the HTTP/2 connections that it is given into callers. */
export class Http2Server {
  readonly #server: NodeServer = createServer({
    ...SESSION_OPTIONS,
    settings: { ...SESSION_OPTIONS.settings, maxConcurrentStreams: MAX_STREAMS },
  });
  readonly #connections = new Set<Http2Connection>();
  #retiring = false;

  constructor(private readonly service: Service) {}

  accept(socket: Socket, peer: Peer): void {
    const gate = new Gate(socket, this.service);
    this.#server.once('session', (session) => {
      const connection = new Http2Connection(session, socket, gate, peer, this.service);
      const retirement = this.#retiring
        ? this.service.clock.after(RETIREMENT_MS, () => connection.goAway())
        : undefined;
      this.#connections.add(connection);
      socket.once('close', () => {
        retirement?.cancel();
        this.#connections.delete(connection);
      });
    });
    this.#server.emit('connection', gate);
  }

  /** A client that comes straight back gets a while before its next GOAWAY, or it would spin. */
  retire(): void {
    if (!this.#retiring) this.drain();
    this.#retiring = true;
  }

  closeUnused(): void {
    for (const connection of this.#connections) connection.closeIfUnused();
  }

  drain(): void {
    for (const connection of this.#connections) connection.goAway();
  }
}

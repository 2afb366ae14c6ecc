import type { Socket } from 'node:net';
import type { CallerHandler, ClientLimits, Peer } from '../../http/caller.js';
import { Http1Connection } from './connection.js';

/** Turns the HTTP/1.1 connections that it is given into callers. */
export class Http1Server {
  readonly #connections = new Set<Http1Connection>();
  #retiring = false;

  constructor(
    private readonly limits: ClientLimits,
    private readonly handle: CallerHandler,
  ) {}

  accept(socket: Socket, peer: Peer): void {
    const connection = new Http1Connection(socket, peer, this.limits, this.handle);
    if (this.#retiring) connection.retire();
    this.#connections.add(connection);
    socket.once('close', () => this.#connections.delete(connection));
  }

  retire(): void {
    this.#retiring = true;
    for (const connection of this.#connections) connection.retire();
  }

  drain(): void {
    for (const connection of this.#connections) connection.drain();
  }
}

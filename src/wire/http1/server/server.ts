import type { Socket } from 'node:net';
import type { Peer, Service } from '../../http/caller.js';
import { Http1ServerConnection } from './connection.js';

/** Turns the HTTP/1.1 connections that it is given into callers. */
export class Http1Server {
  readonly #connections = new Set<Http1ServerConnection>();
  #retiring = false;

  constructor(private readonly service: Service) {}

  accept(socket: Socket, peer: Peer): void {
    const connection = new Http1ServerConnection(socket, peer, this.service);
    if (this.#retiring) connection.retire();
    this.#connections.add(connection);
    socket.once('close', () => this.#connections.delete(connection));
  }

  retire(): void {
    this.#retiring = true;
    for (const connection of this.#connections) connection.retire();
  }

  closeUnused(): void {
    for (const connection of this.#connections) connection.closeIfUnused();
  }

  drain(): void {
    for (const connection of this.#connections) connection.drain();
  }
}

import type { Socket } from 'node:net';
import type { Peer, Service } from '../../http/caller.js';
import { RETIREMENT_MS } from '../../http/retirement.js';
import { ServerSession } from './session.js';

/** Turns the streams of the HTTP/2 connections that it is given into callers. */
export class Http2Server {
  readonly #sessions = new Set<ServerSession>();
  #retiring = false;

  constructor(private readonly service: Service) {}

  accept(socket: Socket, peer: Peer): void {
    const session = new ServerSession(socket, peer, this.service);
    const retirement = this.#retiring
      ? this.service.clock.after(RETIREMENT_MS, () => session.goAway())
      : undefined;
    this.#sessions.add(session);
    socket.once('close', () => {
      retirement?.cancel();
      this.#sessions.delete(session);
    });
  }

  /** A client that comes straight back gets a while before its next GOAWAY, or it would spin. */
  retire(): void {
    if (!this.#retiring) this.drain();
    this.#retiring = true;
  }

  closeUnused(): void {
    for (const session of this.#sessions) session.closeIfUnused();
  }

  drain(): void {
    for (const session of this.#sessions) session.goAway();
  }
}

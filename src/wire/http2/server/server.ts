import type { Socket } from 'node:net';
import { RETIREMENT_MS, type Peer, type Service } from '../../http/caller.js';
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

  /** A client that reconnects at once gets `RETIREMENT_MS` before its next GOAWAY, or it would loop. */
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

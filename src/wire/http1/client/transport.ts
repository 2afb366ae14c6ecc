import { isIdempotent } from '../../http/message.js';
import type { Call, Link, Receiver, Request, Transport } from '../../http/transport.js';
import { authorityOf, type Address } from '../../net/address.js';
import { Http1Call } from './call.js';
import { Http1ClientConnection, type ConnectionOwner } from './connection.js';
import { IdleLimit } from './idle-limit.js';

/** Idle connections kept to one backend. */
const MAX_IDLE_CONNECTIONS = 256;

/** HTTP/1.1 to one backend: a connection for each request under way, kept alive for the next. */
export class Http1Transport implements Transport, ConnectionOwner {
  closed = false;
  readonly #all = new Set<Http1ClientConnection>();
  /** The most recently used is last, and is taken first, so that spare ones can expire. */
  readonly #idle: Http1ClientConnection[] = [];
  readonly #limit = new IdleLimit();

  constructor(
    readonly address: Address,
    readonly link: Link,
  ) {}

  send(request: Request, receiver: Receiver): Call {
    const call = new Http1Call(request, request.host ?? authorityOf(this.address), receiver);
    (this.#idleFor(request) ?? this.#newConnection()).dispatch(call);
    return call;
  }

  closeIdle(): void {
    for (const connection of this.#idle.splice(0)) connection.close();
  }

  close(): void {
    this.closed = true;
    for (const connection of this.#all) connection.close();
  }

  release(connection: Http1ClientConnection): void {
    if (this.#idle.length < MAX_IDLE_CONNECTIONS) this.#idle.push(connection);
    else connection.close();
  }

  remove(connection: Http1ClientConnection, closedAfterMs?: number): void {
    this.#all.delete(connection);
    const index = this.#idle.indexOf(connection);
    if (index >= 0) this.#idle.splice(index, 1);
    if (closedAfterMs !== undefined) this.#limit.closedAfter(closedAfterMs);
  }

  /** An idle connection for this request. One that is skipped as too old stays open, to test the time-out estimate. */
  #idleFor({ method }: Request): Http1ClientConnection | undefined {
    const idle = this.#idle;
    // Idempotent requests can use any connection, since they are retried if they race with a close.
    if (isIdempotent(method)) return idle.pop();
    const [oldest, newest] = [idle[0], idle.at(-1)];
    if (!oldest || !newest) return undefined;
    const nowMs = this.link.dialer.clock.now();
    this.#limit.openAfter(nowMs - oldest.idleSinceMs);
    return this.#limit.allows(nowMs - newest.idleSinceMs) ? idle.pop() : undefined;
  }

  #newConnection(): Http1ClientConnection {
    const connection = new Http1ClientConnection(this);
    this.#all.add(connection);
    return connection;
  }
}

import type { Socket } from 'node:net';
import Client from 'undici/lib/dispatcher/client.js';
import { fieldValue, MAX_HEAD_BYTES, NO_FIELDS, type Fields } from '../../http/fields.js';
import { isCloseDelimited } from '../node-fields.js';
import { hasNoBody } from '../../http/message.js';
import { authorityOf, type Address } from '../../net/address.js';
import type { Dialer } from '../../net/dialer.js';
import { exchangeFailure, unaskedStatus, type Reach } from '../../net/failure.js';
import { wasReset, watchForReset } from '../../net/reset.js';
import { ContinueMask, MASKED_CONTINUE } from './continue-mask.js';
import {
  IDLE_CONNECTION_MS,
  MAX_IDLE_CONNECTIONS,
  type Call,
  type Receiver,
  type Request,
  type Transport,
} from '../../http/transport.js';

/**
 * HTTP/1.1 for requests that are whole in memory: the hot path. It pools undici's single-connection
 * clients itself, because a safe retry needs to know which socket a request went out on.
 */
export class UndiciTransport implements Transport {
  closed = false;
  readonly #all = new Set<Connection>();
  /** The most recently used is last, and is taken first, so that spare ones can expire. */
  readonly #idle: Connection[] = [];

  constructor(
    readonly address: Address,
    readonly dialer: Dialer,
  ) {}

  send(request: Request, receiver: Receiver): Call {
    const connection = this.#idle.pop() ?? this.#newConnection();
    const call = new UndiciCall(connection, request.method, receiver);
    connection.client.dispatch(
      {
        method: request.method,
        path: request.target,
        headers: ['host', request.host ?? authorityOf(this.address), ...request.fields],
        body: request.body?.whole(),
        // Else the connection is closed after HEAD, and after GET or DELETE with a body.
        reset: false,
      },
      call,
    );
    return call;
  }

  closeIdle(): void {
    for (const connection of this.#idle.splice(0)) this.discard(connection);
  }

  close(): void {
    this.closed = true;
    for (const connection of this.#all) this.discard(connection);
  }

  release(connection: Connection): void {
    if (this.#idle.length < MAX_IDLE_CONNECTIONS) this.#idle.push(connection);
    else this.discard(connection);
  }

  discard(connection: Connection): void {
    const index = this.#idle.indexOf(connection);
    if (index >= 0) this.#idle.splice(index, 1);
    if (this.#all.delete(connection)) connection.close();
  }

  /** A busy client either fails its request or, if that is still unsent, connects again. */
  onDisconnect(connection: Connection): void {
    if (this.#idle.includes(connection)) this.discard(connection);
  }

  #newConnection(): Connection {
    const connection = new Connection(this);
    this.#all.add(connection);
    return connection;
  }
}

class Connection {
  readonly client: Client;
  readonly mask = new ContinueMask();
  socket: Socket | undefined;
  /** Requests written to the current socket. */
  requests = 0;
  readonly #closed = new AbortController();

  constructor(readonly pool: UndiciTransport) {
    // The origin is never used: the dialer connects, and each request names its own host.
    this.client = new Client('http://backend.invalid', {
      connect: (_options, done) => {
        pool.dialer.dial(pool.address, this.#closed.signal, 'http/1.1').then(
          (socket) => done(null, this.#adopt(socket)),
          (error: unknown) => done(error as Error, null),
        );
      },
      maxHeaderSize: MAX_HEAD_BYTES,
      headersTimeout: 0,
      bodyTimeout: 0,
      keepAliveTimeout: IDLE_CONNECTION_MS,
      keepAliveMaxTimeout: IDLE_CONNECTION_MS,
      keepAliveTimeoutThreshold: 1000,
    });
    this.client.on('disconnect', () => pool.onDisconnect(this));
  }

  close(): void {
    this.client.destroy(null, () => undefined);
    this.#closed.abort();
  }

  #adopt(socket: Socket): Socket {
    this.socket = socket;
    this.requests = 0;
    watchForReset(socket);
    const push = socket.push.bind(socket);
    socket.push = (chunk: Buffer | null) => {
      if (chunk) this.mask.apply(chunk);
      return push(chunk);
    };
    return socket;
  }
}

/** undici's raw handler: the newer one merges repeated fields and decodes them as UTF-8. */
class UndiciCall implements Call {
  #receiver: Receiver | undefined;
  #reach: Reach = 'declined';
  #cancelled = false;
  #answering = false;
  #closeDelimited = false;
  #resume: (() => void) | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly method: string,
    receiver: Receiver,
  ) {
    this.#receiver = receiver;
  }

  resume(): void {
    if (this.#receiver) this.#resume?.();
  }

  cancel(): void {
    this.#cancelled = true;
    if (this.#finish()) this.connection.pool.discard(this.connection);
  }

  onConnect(): void {
    this.#reach = this.connection.requests++ > 0 ? 'stale' : 'sent';
    this.connection.mask.expectAnswer();
    this.#receiver?.onSent();
  }

  onResponseStarted(): void {
    this.#reach = 'sent';
    this.#answering = true;
  }

  onHeaders(status: number, raw: Buffer[], resume: () => void, text: string): boolean {
    // undici has decoded the reason as UTF-8.
    const reason = text === 'OK' ? text : Buffer.from(text).toString('latin1');
    const head = { status, reason, fields: toFields(raw) };
    if (status < 200) {
      if (status < 100 || status === 101) this.onError(unaskedStatus(status));
      else if (status !== MASKED_CONTINUE) this.#receiver?.onInterim(head);
      return true;
    }
    const empty = hasNoBody(this.method, status);
    this.#closeDelimited = !empty && isCloseDelimited(head.fields);
    this.#resume = resume;
    this.#receiver?.onHead(head);

    // A 304 may state the length of the body it stands for; undici would call that a cut body.
    if (empty && this.method !== 'HEAD' && Number(fieldValue(head.fields, 'content-length')) > 0) {
      const receiver = this.#receiver;
      this.cancel();
      receiver?.onEnd(NO_FIELDS);
    }
    return true;
  }

  onData(chunk: Buffer): boolean {
    return chunk.length === 0 || (this.#receiver?.onData(chunk) ?? true);
  }

  onComplete(trailers: readonly (Buffer | string)[] | null): void {
    const { socket, pool } = this.connection;
    if (this.#closeDelimited && socket && wasReset(socket)) return this.onError(new Error('reset'));
    const receiver = this.#finish();
    if (!receiver) return;
    if (this.#closeDelimited) pool.discard(this.connection);
    else pool.release(this.connection);
    receiver.onEnd(trailers?.length ? toFields(trailers) : NO_FIELDS);
  }

  onError(error: Error): void {
    const receiver = this.#finish();
    if (!receiver) return;
    this.connection.pool.discard(this.connection);
    // undici refuses a malformed request before `dispatch` returns.
    queueMicrotask(() => {
      if (!this.#cancelled)
        receiver.onFailure(exchangeFailure(error, this.#reach, this.#answering));
    });
  }

  #finish(): Receiver | undefined {
    const receiver = this.#receiver;
    this.#receiver = undefined;
    return receiver;
  }
}

function toFields(raw: readonly (Buffer | string)[]): Fields {
  return raw.map((bytes) => bytes.toString('latin1'));
}

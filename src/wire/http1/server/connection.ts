import { STATUS_CODES, type IncomingMessage, type ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import { serializeHead } from '../../http/fields.js';
import { linger } from '../../net/linger.js';
import { sever } from '../../net/reset.js';
import type { Caller, Peer } from '../../http/caller.js';
import { renderRefusal, type Refusal } from '../../http/refusal.js';
import { RETIREMENT_MS } from '../../http/retirement.js';

const NOTHING = Buffer.alloc(0);

/** One request of a connection, with its answer. */
interface Turn extends Pick<Caller, 'request' | 'watcher'> {
  readonly message: IncomingMessage;
  readonly response: ServerResponse;
}

/** Answers on a socket that has no request to answer through, and closes it. */
export function refuseConnection(socket: Duplex, refusal: Refusal): void {
  if (!socket.writable) return void socket.destroy();
  const { fields, body } = renderRefusal(refusal);
  const reason = STATUS_CODES[refusal.status] ?? '';
  socket.write(serializeHead(refusal.status, reason, [...fields, 'Connection', 'close']));
  socket.write(body);
  linger(socket);
}

/** A client's HTTP/1.1 connection: its requests in order, and the ways it can end. */
export class Http1Connection {
  /** It takes no further request. */
  closing = false;
  /** Requests whose answer is not yet flushed: more than one only when the client pipelines. */
  readonly #callers: Turn[] = [];
  #latest: Turn | undefined;
  #draining = false;
  #handedOver = false;
  #afterAnswers: (() => void) | undefined;
  #grace: NodeJS.Timeout | undefined;
  #retirement: NodeJS.Timeout | undefined;

  constructor(
    readonly socket: Duplex,
    readonly peer: Peer,
    private readonly halfCloseGraceMs: number,
  ) {
    // node:http calls this after the last answer of a connection.
    Object.assign(socket, { destroySoon: () => this.#close() });
    socket.on('end', () => this.#onFin());
    socket.on('close', () => {
      clearTimeout(this.#grace);
      clearTimeout(this.#retirement);
      for (const caller of new Set([...this.#callers, this.#latest])) caller?.watcher?.onLeave();
    });
  }

  /** Whether every request so far has been read and answered in full. */
  get idle(): boolean {
    return this.#callers.length === 0 && !this.#isReceiving();
  }

  add(caller: Turn): void {
    this.#callers.push(caller);
    this.#latest = caller;
    caller.response.on('finish', this.#onAnswered);
  }

  /** Takes no further request, and runs the last step once the earlier answers are out. */
  finally(step: () => void): void {
    this.closing = true;
    if (this.#callers.length === 0) return step();
    this.#afterAnswers = () => {
      this.#afterAnswers = undefined;
      step();
    };
  }

  closesAfter(caller: Turn): boolean {
    const ending = this.#draining || this.closing || this.#retirement !== undefined;
    return ending && caller === this.#latest && !this.#afterAnswers;
  }

  /** The client has sent something that cannot be read, and so nothing after it can be. */
  refuse(refusal: Refusal): void {
    if (!this.#isReceiving()) {
      if (!this.closing) this.finally(() => refuseConnection(this.socket, refusal));
      return;
    }
    this.closing = true;
    this.#latest?.watcher?.onLeave(refusal);
    if (this.socket.writable) this.finally(() => linger(this.socket));
  }

  /** Breaks off an answer, after what was already written of it has had its chance to go out. */
  cut(caller: Turn, unframed: boolean): void {
    this.closing = true;
    const close = (): void => {
      // A plain close is how a body with no framing ends when it is whole.
      setImmediate(() => (unframed ? sever(this.socket) : this.socket.destroy()));
    };
    if (caller.response.socket) close();
    else caller.response.once('socket', close);
  }

  /** The socket has a new owner, such as a tunnel, which will see to its end. */
  handOver(): Duplex {
    this.closing = this.#handedOver = true;
    clearTimeout(this.#grace);
    return this.socket;
  }

  /** Its next answer is its last. If none is asked for soon, it is drained. */
  retire(): void {
    this.#retirement ??= setTimeout(() => this.drain(), RETIREMENT_MS);
  }

  /** Closes it now if it is idle, and else after the answers that it is owed. */
  drain(): void {
    this.#draining = true;
    if (this.idle && !this.closing) this.socket.destroy();
  }

  readonly #onAnswered = (): void => {
    this.#callers.shift();
    if (this.#callers.length > 0) return;
    if (this.#afterAnswers) this.#afterAnswers();
    else if (this.#draining) this.#close();
  };

  #isReceiving(): boolean {
    return this.#latest?.request.body !== undefined && !this.#latest.message.complete;
  }

  #close(): void {
    const unread = this.closing || this.#isReceiving();
    this.closing = true;
    if (unread) linger(this.socket);
    else this.socket.end(() => this.socket.destroy());
  }

  /** TCP cannot tell a client that left from one that has only finished sending. */
  #onFin(): void {
    const [caller] = this.#callers;
    if (!caller || this.#handedOver) return;
    const { response } = caller;
    if (response.headersSent && !response.writableEnded) return void this.socket.destroy();

    this.#grace = setTimeout(() => {
      if (!response.headersSent) return void this.socket.destroy();
      // If it had left, the head has drawn a reset by now, which only a write can discover.
      if (this.socket.writable) this.socket.write(NOTHING);
      this.#grace?.refresh();
    }, this.halfCloseGraceMs);
    // For the same reason: a reset that came along with the request is reported as an end.
    if (this.socket.writable) this.socket.write(NOTHING);
  }
}

import type { IncomingHttpHeaders, ServerHttp2Session, ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import { timeOut, type Timer } from '../../../support/clock.js';
import type { Peer, Service } from '../../http/caller.js';
import { MAX_HEAD_BYTES, type Fields } from '../../http/fields.js';
import { badRequest } from '../../http/refusal.js';
import { refuse } from '../../http/refuse.js';
import { closeSoon } from '../../net/linger.js';
import { followWindow, whenIdle } from '../session.js';
import { ResetBudget } from '../reset-budget.js';
import { CONNECTION_WINDOW_BYTES } from '../streams.js';
import { Http2Caller } from './caller.js';
import type { Gate } from './gate.js';

/** Between the two GOAWAYs, for a client that does not answer the ping that would end the wait. */
const NOTICE_MS = 1000;
/** With this share of the reset budget left, the first GOAWAY goes out, and then the second. */
const RESETS = { notice: 0.5, close: 0.1 };

/** A client's HTTP/2 connection, and the ways it is sent away. */
export class Http2Connection {
  #streams = 0;
  /** A stream has opened since `closeIfUnused` was last called. */
  #wasUsed = true;
  #notice: Timer | undefined;
  readonly #restartIdle: () => void;

  constructor(
    private readonly session: ServerHttp2Session,
    socket: Socket,
    private readonly gate: Gate,
    private readonly peer: Peer,
    private readonly service: Service,
  ) {
    const { limits, clock, memory } = service;
    const handshake = timeOut(clock, limits.headTimeout, () => socket.destroy());
    session.setLocalWindowSize(CONNECTION_WINDOW_BYTES);
    followWindow(session, memory);
    session.once('remoteSettings', () => handshake.cancel());
    session.on('stream', (stream, headers, _flags, raw: Fields = []) => {
      this.#onStream(stream, headers, raw);
    });
    this.#restartIdle = whenIdle(session, limits.clientIdle, clock, () => {
      if (this.#streams === 0) this.goAway();
    });

    const resets = new ResetBudget();
    gate.onReset = () => {
      const left = resets.spend(clock.now());
      // nghttp2 stops counting once it has sent a GOAWAY, after which no stream can open.
      if (left < RESETS.close) session.close();
      else if (left < RESETS.notice) this.goAway();
    };
    // After a breach of the protocol, nghttp2 sends one and stops, and Node may leave the socket open.
    gate.onGoaway = () => {
      if (!session.closed) closeSoon(socket, clock);
    };
    // Node waits for the client to close its half, which an idle one may never do.
    socket.once('finish', () => closeSoon(socket, clock));
    socket.once('close', () => {
      handshake.cancel();
      this.#notice?.cancel();
    });
  }

  /**
   * Sends the client elsewhere in two steps, a round trip apart, so that the streams which were
   * already on their way are served. Those under way finish.
   */
  goAway(): void {
    const { session } = this;
    if (this.#notice || session.closed || session.destroyed) return;
    this.gate.announceGoaway();
    this.#notice = this.service.clock.after(NOTICE_MS, () => session.close());
    // A client may answer a ping ahead of the streams that it has queued, but not two.
    const afterPing = (next: () => void): void => {
      if (!session.destroyed) session.ping((error) => error ?? next());
    };
    afterPing(() => afterPing(() => session.close()));
  }

  /** Sends the client away if it has been idle since the last call. */
  closeIfUnused(): void {
    if (!this.#wasUsed && this.#streams === 0) this.goAway();
    this.#wasUsed = false;
  }

  #onStream(stream: ServerHttp2Stream, headers: IncomingHttpHeaders, raw: Fields): void {
    this.#streams++;
    this.#wasUsed = true;
    stream.on('close', this.#onStreamClosed);
    const caller = new Http2Caller(stream, headers, raw, this.peer, this.service);
    if (raw.reduce((bytes, part) => bytes + part.length, 0) <= MAX_HEAD_BYTES)
      this.service.serve(caller);
    else refuse(caller, badRequest("the request's head is over 64 KiB", 431));
  }

  readonly #onStreamClosed = (): void => {
    if (--this.#streams === 0) this.#restartIdle();
  };
}

import type { IncomingHttpHeaders, ServerHttp2Session, ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import { systemClock, timeOut } from '../../../support/clock.js';
import type { CallerHandler, ClientLimits, Peer } from '../../http/caller.js';
import { MAX_HEAD_BYTES, type Fields } from '../../http/fields.js';
import { badRequest } from '../../http/refusal.js';
import { refuse } from '../../http/refuse.js';
import { closeSoon } from '../../net/linger.js';
import { whenIdle } from '../idle-session.js';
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
  #notice: NodeJS.Timeout | undefined;
  readonly #idle: ReturnType<typeof whenIdle>;

  constructor(
    private readonly session: ServerHttp2Session,
    socket: Socket,
    private readonly gate: Gate,
    private readonly peer: Peer,
    { headTimeout, clientIdle }: ClientLimits,
    private readonly handle: CallerHandler,
  ) {
    const handshake = timeOut(systemClock, headTimeout, () => socket.destroy());
    session.setLocalWindowSize(CONNECTION_WINDOW_BYTES);
    session.once('remoteSettings', () => handshake.cancel());
    session.on('stream', (stream, headers, _flags, raw: Fields = []) => {
      this.#onStream(stream, headers, raw);
    });
    this.#idle = whenIdle(session, clientIdle, () => {
      if (this.#streams === 0) this.goAway();
    });

    const resets = new ResetBudget();
    gate.onReset = () => {
      const left = resets.spend(performance.now());
      // nghttp2 stops counting once it has sent a GOAWAY, after which no stream can open.
      if (left < RESETS.close) session.close();
      else if (left < RESETS.notice) this.goAway();
    };
    // After a breach of the protocol, nghttp2 sends one and stops, and Node may leave the socket open.
    gate.onGoaway = () => {
      if (!session.closed) closeSoon(socket);
    };
    // Node waits for the client to close its half, which an idle one may never do.
    socket.once('finish', () => closeSoon(socket));
    socket.once('close', () => {
      handshake.cancel();
      clearTimeout(this.#notice);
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
    this.#notice = setTimeout(() => session.close(), NOTICE_MS);
    // A client may answer a ping ahead of the streams that it has queued, but not two.
    const afterPing = (next: () => void): void => {
      if (!session.destroyed) session.ping((error) => error ?? next());
    };
    afterPing(() => afterPing(() => session.close()));
  }

  #onStream(stream: ServerHttp2Stream, headers: IncomingHttpHeaders, raw: Fields): void {
    this.#streams++;
    stream.on('close', this.#onStreamClosed);
    const caller = new Http2Caller(stream, headers, raw, this.peer);
    if (raw.reduce((bytes, part) => bytes + part.length, 0) <= MAX_HEAD_BYTES) this.handle(caller);
    else refuse(caller, badRequest("the request's head is over 64 KiB", 431));
  }

  readonly #onStreamClosed = (): void => {
    if (--this.#streams === 0) this.#idle.refresh();
  };
}

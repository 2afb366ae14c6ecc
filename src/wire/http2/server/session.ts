import type { Socket } from 'node:net';
import { Watchdog, type Timer } from '../../../support/clock.js';
import type { Peer, Service } from '../../http/caller.js';
import { onNotice } from '../../net/identity.js';
import { Budget } from '../bounds.js';
import { requestIn } from '../codec/head.js';
import type { Entry } from '../codec/hpack.js';
import { CODE, ConnectionError, MAX_STREAM_ID, SETTING } from '../codec/protocol.js';
import { MAX_STREAMS, Session } from '../session.js';
import { Stream, type Abort } from '../stream.js';
import { Http2Caller } from './caller.js';

/** Between the two GOAWAYs, for a client that does not answer the pings that would end the wait. */
const NOTICE_MS = 1000;
/** A client may answer a ping ahead of the streams that it has queued, but not two. */
const NOTICE_PINGS = ['goaway 1', 'goaway 2'];
/**
 * A stream that is reset as soon as it is opened costs us a request, and the client no place under its
 * limit. When such resets have spent the budget, the client is sent away; `beyond` it, with no more wait.
 */
const RAPID_RESETS = { burst: 1000, perSecond: 100, beyond: 500 };

/** `noticed`: the first GOAWAY has gone out. `closing`: so has the second, and no stream is taken. */
type Phase =
  | { readonly is: 'serving' }
  | { readonly is: 'noticed'; readonly timer: Timer }
  | { readonly is: 'closing'; readonly lastId: number };

/** A client's HTTP/2 connection, and the ways it is sent away. */
export class ServerSession extends Session {
  #phase: Phase = { is: 'serving' };
  /** Served once the read that brought them is over, when a short body has come too, or a reset. */
  #arrivals: Http2Caller[] = [];
  /** A stream has opened since `closeIfUnused` was last called. */
  #wasUsed = true;
  #isReady = false;
  readonly #resets: Budget;
  /** For the client's settings, and for the rest of a header block. */
  readonly #headTimer: Watchdog;

  constructor(
    socket: Socket,
    private readonly peer: Peer,
    private readonly service: Service,
  ) {
    const { limits, clock, memory } = service;
    super(socket, { isServer: true, clock, memory, idleMs: limits.clientIdle });
    this.#resets = new Budget(RAPID_RESETS.burst, RAPID_RESETS.perSecond, clock);
    this.#headTimer = new Watchdog(clock, () => this.#calm('a head has not arrived in time'));
    this.#headTimer.expectWithin(limits.headTimeout);
    this.sendSettings([[SETTING.maxConcurrentStreams, MAX_STREAMS]]);
    socket.once('close', () => {
      this.#headTimer.stop();
      if (this.#phase.is === 'noticed') this.#phase.timer.cancel();
    });
    onNotice(socket, () => this.goAway());
    socket.on('data', (bytes: Buffer) => this.#onBytes(bytes)).resume();
  }

  /**
   * Sends the client elsewhere in two steps, a round trip apart, so that the streams which were
   * already on their way are served. Those under way finish.
   */
  goAway(): void {
    if (this.#phase.is !== 'serving' || this.hasEnded) return;
    this.#phase = {
      is: 'noticed',
      timer: this.service.clock.after(NOTICE_MS, () => this.#takeNoMore()),
    };
    this.sender.control.goaway(MAX_STREAM_ID, CODE.noError);
    this.#pingFrom(0);
  }

  /** Sends the client away if it has been idle since the last call. */
  closeIfUnused(): void {
    if (!this.#wasUsed && this.streams.size === 0) this.goAway();
    this.#wasUsed = false;
  }

  override onPing(payload: string, isAck: boolean): void {
    super.onPing(payload, isAck);
    if (isAck && this.#phase.is === 'noticed' && NOTICE_PINGS.includes(payload))
      this.#pingFrom(NOTICE_PINGS.indexOf(payload) + 1);
  }

  override onHeaders(id: number, entries: readonly Entry[], isEnd: boolean): void {
    this.#headTimer.stop();
    super.onHeaders(id, entries, isEnd);
  }

  /** It only says that the client takes no pushes, and will soon close. */
  onGoaway(): void {
    this.guard.charge('idle');
  }

  protected onReady(): void {
    this.#isReady = true;
    this.#headTimer.stop();
  }

  protected onNewStream(id: number, entries: readonly Entry[], isEnd: boolean): void {
    this.lastStreamId = id;
    this.#wasUsed = true;
    if (this.#phase.is === 'closing' || this.streams.size >= MAX_STREAMS) {
      this.guard.charge('late');
      return this.sendReset(id, CODE.refusedStream);
    }
    const stream = new Stream(id, this);
    this.add(stream);
    this.onHeaders(id, entries, isEnd);
  }

  protected onHead(stream: Stream, entries: readonly Entry[], isEnd: boolean): void {
    const head = requestIn(entries);
    stream.expectBody(head.method === 'CONNECT' ? undefined : head.length);
    if (isEnd) stream.receiveEnd();
    this.#arrivals.push(new Http2Caller(stream, head, this.peer, this.service));
  }

  protected override abort(stream: Stream, abort: Abort): void {
    const { owner } = stream;
    const isRapid =
      abort.is === 'reset' ? owner instanceof Http2Caller && owner.isFresh : abort.is === 'faulty';
    if (abort.is === 'faulty' && !stream.isClosed)
      this.service.onRejected(this.peer, `an HTTP/2 stream is not valid: ${abort.reason}`);
    super.abort(stream, abort);
    if (!isRapid) return;
    const left = this.#resets.spend(1);
    if (left < 0 && this.#phase.is === 'serving') {
      this.service.onRejected(this.peer, 'it resets too many streams as soon as it opens them');
      this.goAway();
    }
    if (left < -RAPID_RESETS.beyond) this.#takeNoMore();
  }

  protected override break(error: ConnectionError): void {
    if (!this.hasEnded)
      this.service.onRejected(this.peer, `its HTTP/2 connection is closed: ${error.message}`);
    super.break(error);
  }

  protected chunkOf(view: Buffer): Buffer {
    return view;
  }

  protected onEmpty(): void {
    if (this.#phase.is === 'closing') this.end();
  }

  protected onIdle(): void {
    this.goAway();
  }

  protected get lastAcceptedId(): number {
    return this.#phase.is === 'closing' ? this.#phase.lastId : this.lastStreamId;
  }

  #onBytes(bytes: Buffer): void {
    if (this.hasEnded) return;
    this.read(bytes, bytes.length);
    const arrivals = this.#arrivals;
    if (arrivals.length > 0) this.#arrivals = [];
    for (const caller of arrivals) caller.serve();
    if (this.#isReady && this.reader.isInBlock) this.#awaitBlock();
  }

  #awaitBlock(): void {
    const { limits, memory } = this.service;
    if (this.streams.size === 0 && !memory.hasRoomFor('refusingConnections'))
      this.#calm('there is too little memory left');
    else if (!this.#headTimer.line) this.#headTimer.expectWithin(limits.headTimeout);
  }

  #calm(reason: string): void {
    this.break(new ConnectionError(CODE.enhanceYourCalm, reason));
  }

  #pingFrom(index: number): void {
    const payload = NOTICE_PINGS[index];
    if (payload) this.sender.control.ping(payload, false);
    else this.#takeNoMore();
  }

  #takeNoMore(): void {
    if (this.#phase.is !== 'noticed' || this.hasEnded) return;
    this.#phase.timer.cancel();
    this.#phase = { is: 'closing', lastId: this.lastStreamId };
    this.sender.control.goaway(this.lastStreamId, CODE.noError);
    if (this.streams.size === 0) this.end();
  }
}

import type { Socket } from 'node:net';
import { Watchdog, type Timer } from '../../../support/clock.js';
import type { Peer, Service } from '../../http/caller.js';
import { onNotice } from '../../net/identity.js';
import { TokenBucket } from '../bounds.js';
import { requestIn } from '../codec/head.js';
import type { Entry } from '../codec/hpack.js';
import { CODE, ConnectionError, MAX_STREAM_ID, SETTING } from '../codec/protocol.js';
import { MAX_STREAMS, Session } from '../session.js';
import { Stream, type Abort } from '../stream.js';
import { Http2Caller } from './caller.js';

/** The longest wait between the two GOAWAYs, for a client that does not acknowledge the pings. */
const GOAWAY_WAIT_MS = 1000;
/** Two round trips: a client may acknowledge one ping ahead of the streams that it has queued, but not two. */
const GOAWAY_PINGS = ['goaway 1', 'goaway 2'];
/**
 * Rapid reset: a stream that is reset right after it opens costs us a request, but does not count
 * against the client's stream limit. Once the tokens run out, the client gets GOAWAY. After `beyond`
 * more resets, it gets the final GOAWAY without the usual wait.
 */
const RAPID_RESETS = { burst: 1000, perSecond: 100, beyond: 500 };

/** `draining`: the first GOAWAY has been sent. `closing`: so has the second, and new streams are refused. */
type Phase =
  | { readonly is: 'serving' }
  | { readonly is: 'draining'; readonly timer: Timer }
  | { readonly is: 'closing'; readonly lastId: number };

/** A client's HTTP/2 connection, and its graceful shutdown. */
export class ServerSession extends Session {
  #phase: Phase = { is: 'serving' };
  /** New requests are served only after the whole read is parsed, since it may also hold their body or a reset. */
  #newCallers: Http2Caller[] = [];
  /** A stream has opened since `closeIfUnused` was last called. */
  #wasUsed = true;
  #isReady = false;
  readonly #resets: TokenBucket;
  /** The time-out for the client's SETTINGS, and for the rest of a header block. */
  readonly #headTimer: Watchdog;

  constructor(
    socket: Socket,
    private readonly peer: Peer,
    private readonly service: Service,
  ) {
    const { limits, clock, memory } = service;
    super(socket, { isServer: true, clock, memory, idleMs: limits.clientIdle });
    this.#resets = new TokenBucket(RAPID_RESETS.burst, RAPID_RESETS.perSecond, clock);
    this.#headTimer = new Watchdog(clock, () =>
      this.#enhanceYourCalm('a head has not arrived in time'),
    );
    this.#headTimer.expectWithin(limits.headTimeout);
    this.sendSettings([[SETTING.maxConcurrentStreams, MAX_STREAMS]]);
    socket.once('close', () => {
      this.#headTimer.stop();
      if (this.#phase.is === 'draining') this.#phase.timer.cancel();
    });
    onNotice(socket, () => this.goAway());
    socket.on('data', (bytes: Buffer) => this.#onBytes(bytes)).resume();
  }

  /**
   * Shuts down gracefully with two GOAWAYs, a round trip apart, so that streams that the client has
   * already sent are served. Open streams finish.
   */
  goAway(): void {
    if (this.#phase.is !== 'serving' || this.hasEnded) return;
    this.#phase = {
      is: 'draining',
      timer: this.service.clock.after(GOAWAY_WAIT_MS, () => this.#sendFinalGoaway()),
    };
    this.sender.control.goaway(MAX_STREAM_ID, CODE.noError);
    this.#pingFrom(0);
  }

  /** Sends GOAWAY if the connection has been idle since the last call. */
  closeIfUnused(): void {
    if (!this.#wasUsed && this.streams.size === 0) this.goAway();
    this.#wasUsed = false;
  }

  override onPing(payload: string, isAck: boolean): void {
    super.onPing(payload, isAck);
    if (isAck && this.#phase.is === 'draining' && GOAWAY_PINGS.includes(payload))
      this.#pingFrom(GOAWAY_PINGS.indexOf(payload) + 1);
  }

  override onHeaders(id: number, entries: readonly Entry[], isEnd: boolean): void {
    this.#headTimer.stop();
    super.onHeaders(id, entries, isEnd);
  }

  /** A client's GOAWAY only says that it accepts no pushes, and will soon close. */
  onGoaway(): void {
    this.guard.charge('overhead');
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
    this.#newCallers.push(new Http2Caller(stream, head, this.peer, this.service));
  }

  protected override abort(stream: Stream, abort: Abort): void {
    const { owner } = stream;
    const isRapid =
      abort.is === 'reset'
        ? owner instanceof Http2Caller && owner.isJustOpened
        : abort.is === 'faulty';
    if (abort.is === 'faulty' && !stream.isClosed)
      this.service.onRejected(this.peer, `an HTTP/2 stream is not valid: ${abort.reason}`);
    super.abort(stream, abort);
    if (!isRapid) return;
    const left = this.#resets.spend(1);
    if (left < 0 && this.#phase.is === 'serving') {
      this.service.onRejected(this.peer, 'it resets too many streams as soon as it opens them');
      this.goAway();
    }
    if (left < -RAPID_RESETS.beyond) this.#sendFinalGoaway();
  }

  protected override failConnection(error: ConnectionError): void {
    if (!this.hasEnded)
      this.service.onRejected(this.peer, `its HTTP/2 connection is closed: ${error.message}`);
    super.failConnection(error);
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
    const newCallers = this.#newCallers;
    if (newCallers.length > 0) this.#newCallers = [];
    for (const caller of newCallers) caller.serve();
    if (this.#isReady && this.reader.isInBlock) this.#awaitBlock();
  }

  #awaitBlock(): void {
    const { limits, memory } = this.service;
    if (this.streams.size === 0 && !memory.hasRoomFor('refusingConnections'))
      this.#enhanceYourCalm('there is too little memory left');
    else if (!this.#headTimer.line) this.#headTimer.expectWithin(limits.headTimeout);
  }

  #enhanceYourCalm(reason: string): void {
    this.failConnection(new ConnectionError(CODE.enhanceYourCalm, reason));
  }

  #pingFrom(index: number): void {
    const payload = GOAWAY_PINGS[index];
    if (payload) this.sender.control.ping(payload, false);
    else this.#sendFinalGoaway();
  }

  #sendFinalGoaway(): void {
    if (this.#phase.is !== 'draining' || this.hasEnded) return;
    this.#phase.timer.cancel();
    this.#phase = { is: 'closing', lastId: this.lastStreamId };
    this.sender.control.goaway(this.lastStreamId, CODE.noError);
    if (this.streams.size === 0) this.end();
  }
}
